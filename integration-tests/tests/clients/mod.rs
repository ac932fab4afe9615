//! The RDF4J protocol and AllegroGraph's extensions: transactions, and a day of each real client.

mod protocol;
mod transactions;

use crate::support::{Daemon, Reply, Workspace, from_environment, project, python};

const MAIN: &str = "/repositories/main";
const FORM: &str = "application/x-www-form-urlencoded";

fn form(pairs: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

/// A transaction as RDF4J's client drives it.
struct Open<'a> {
    daemon: &'a Daemon,
    path: String,
}

impl<'a> Open<'a> {
    fn begin(daemon: &'a Daemon) -> Self {
        let reply = daemon.post(&format!("{MAIN}/transactions"), FORM, "").is(201);
        Self { daemon, path: reply.header("location").strip_prefix(&daemon.url).unwrap().into() }
    }

    fn act(&self, action: &str, content_type: &str, body: &str) -> Reply {
        let headers = [("Content-Type", content_type), ("Accept", "text/csv")];
        self.daemon.request(
            "PUT",
            &format!("{}?action={action}", self.path),
            &headers,
            body.as_bytes(),
        )
    }

    fn add(&self, quads: &str) -> Reply {
        self.act("ADD", "application/n-quads", quads)
    }

    /// The lines of the answer, without their heading.
    #[track_caller]
    fn select(&self, query: &str) -> Vec<String> {
        let answer = self.act("QUERY", "application/sparql-query", query).is(200).body;
        answer.lines().skip(1).map(str::to_owned).collect()
    }

    fn update(&self, text: &str) -> Reply {
        self.act("UPDATE", "application/sparql-update", text)
    }

    fn commit(&self) -> Reply {
        self.act("COMMIT", FORM, "")
    }

    fn roll_back(&self) {
        self.daemon.request("DELETE", &self.path, &[], b"").is(204);
    }
}

const TOKEN: &str = "a-token-that-only-these-tests-know";

fn guarded(here: &Workspace) -> Daemon {
    here.serve(&format!("[auth]\ntokens = [{{ role = 'admin', token = '{TOKEN}' }}]"))
}

fn java_day(program: &str) {
    let here = Workspace::new();
    let daemon = guarded(&here);
    let classes = from_environment("QUADMILL_JAVA_CLIENTS").join("*");
    let source = project(&format!("integration-tests/tests/clients/{program}.java"));
    let java = here.program("java").args(["-ea", "-XX:TieredStopAtLevel=1", "-cp"]).arg(classes);
    java.arg(source).args([&daemon.url, TOKEN]).run().ok().prints("the day is done");
    daemon.terminate().ok();
}

#[test]
#[ignore = "second tier: needs RDF4J's client"]
fn a_day_with_rdf4j() {
    java_day("Rdf4jDay");
}

#[test]
#[ignore = "second tier: needs Jena's client"]
fn a_day_with_jena() {
    java_day("JenaDay");
}

#[test]
#[ignore = "second tier: needs agraph-python"]
fn a_day_with_agraph_python() {
    let here = Workspace::new();
    let daemon = guarded(&here);
    let script = project("integration-tests/tests/clients/agraph_day.py");
    here.program(python())
        .arg(script)
        .args([&daemon.url, TOKEN])
        .run()
        .ok()
        .prints("the day is done");
    daemon.terminate().ok();
}
