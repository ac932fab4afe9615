//! What a `[[sink]]` table may say.

use crate::support::Workspace;

const SINK: &str = "[[sink]]\nname = 'out'\nbrokers = '127.0.0.1:9'\ntopic = 'changes'\n";
const SOURCE: &str = "[[kafka]]\nname = 'in'\nbrokers = '127.0.0.1:9'\ntopics = ['changes']\n";

#[test]
fn config_check_refuses_a_sink_that_could_not_be_exact() {
    let here = Workspace::new();
    let check = |text: String| {
        here.write("a.toml", text);
        here.run(["config", "check", "a.toml"])
    };
    check(format!("{SINK}{SOURCE}repository = 'copy'")).ok().prints("sink    out: changes");
    for (more, words) in [
        (SOURCE, "into the same repository"),
        (SINK, "another sink is named"),
        ("graphs = []", "at least one graph"),
        ("graphs = ['public']", "names no graph"),
        ("start = 'earliest'", "snapshot"),
        ("client.acks = 1", "must stay \"all\""),
        ("client.'enable.idempotence' = false", "must stay \"true\""),
        ("client.'transactional.id' = 'mine'", "follows from `name` and `topic`"),
        ("client.'max.in.flight' = 9", "max.in.flight"),
    ] {
        check(format!("{SINK}{more}")).exits(1).says("a.toml").says(words);
    }
    check(format!("history = '0s'\n{SINK}")).exits(1).says("keep some");
    check(SINK.replace("[[sink]]", "[sink]")).exits(1).says("double brackets");
}
