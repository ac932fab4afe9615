//! `config check` and `completions`.

use super::auth;
use crate::support::{Workspace, binary, project};

#[test]
fn a_sound_configuration_is_summed_up_and_nothing_is_opened() {
    let here = Workspace::new();
    let sample = project("configs/quadmill.toml");
    here.command(["config", "check"]).arg(sample).run().ok().prints("catalogue: rdf");

    here.write("q.toml", format!("listen = '0.0.0.0:7464'\n{}anonymous = 'write'", auth()));
    here.run(["config", "check", "--config", "q.toml"])
        .ok()
        .prints("q.toml is valid")
        .prints("http://0.0.0.0:7464")
        .prints("1 read token, 1 write token, 1 admin token")
        .says("unencrypted")
        .says("may write");
    here.write("q.toml", "[[auth.tokens]]\nrole = 'read'\ntoken = 'short'");
    here.run(["config", "check", "q.toml"]).ok().says("guessed");
    assert!(!here.store().exists());
}

#[test]
fn what_serve_would_refuse_fails_the_check() {
    let here = Workspace::new();
    here.run(["config", "check"]).exits(2).says("--config");
    for (text, hint) in [
        ("listen = '0.0.0.0:7464'", "[auth]"),
        ("[tls]\ncertificate = 'absent.pem'\nkey = 'absent.key'", "absent.pem"),
        ("[tls]\ncertificate = 'a.pem'", "missing key `key`"),
        ("[http]\nhosts = ['https://example.org']", "no scheme"),
        ("[http]\nmax_connections = 0", "line 2"),
        ("[http]\nclient_timeout = 30", "30s"),
        ("log_level = 'loud'", "debug"),
    ] {
        here.write("q.toml", text);
        let output = here.run(["config", "check", "q.toml"]).exits(1).says("q.toml").says(hint);
        assert_eq!(output.stdout, "");
    }
}

#[test]
fn a_mistake_in_auth_names_its_line_and_never_the_secret() {
    const SECRET: &str = "918273645546372819";
    let here = Workspace::new();
    here.write("empty", "\n");
    for (line, hint) in [
        ("tokens = 'S'", "role = "),
        ("tokens = S", "role = "),
        ("tokens = ['S']", "role = "),
        ("tokens = { 'S' = 'read' }", "role = "),
        ("tokens = [{ 'S' = 'read' }]", "unknown key"),
        ("tokens = [{ token = 'S' }]", "both role and token"),
        ("tokens = [{ role = 'S', token = 'read' }]", "\"write\""),
        ("tokens = [{ role = 'read', token = S }]", "quote"),
        ("tokens = [{ role = 'read', token = 'S S' }]", "no spaces"),
        ("tokens = [{ role = 'read', token = '${file:empty}' }]", "empty"),
        ("tokens = [{ role = 'read', token = 'S' }, { role = 'admin', token = 'S' }]", "earlier"),
        ("token = 'S'", "`tokens`"),
        ("anonymous = 'S'", "\"none\""),
    ] {
        here.write("q.toml", format!("[auth]\n{}", line.replace('S', SECRET)));
        let output = here.run(["config", "check", "q.toml"]).exits(1).says("line 2,").says(hint);
        assert!(!output.stderr.contains(SECRET), "{output:?}");
    }
}

#[test]
fn bash_completes_commands_flags_and_values() {
    let here = Workspace::new();
    let script = r#"source <("$0" completions bash)
        offer() { COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                  _quadmill "$1" "${!#}" "${COMP_WORDS[COMP_CWORD - 1]}"; echo "${COMPREPLY[@]}"; }
        offer quadmill repl; offer quadmill config ch
        offer quadmill serve --lis; offer quadmill serve --log-format j"#;
    let offered = here.program("bash").args(["-c", script, &binary()]).run().ok();
    assert_eq!(offered.stdout, "replay\ncheck\n--listen\njson\n");
    for shell in ["zsh", "fish", "elvish", "powershell"] {
        here.run(["completions", shell]).ok().prints("ca-certificate");
    }
    here.run(["completions", "tcsh"]).exits(2).says("bash");
}
