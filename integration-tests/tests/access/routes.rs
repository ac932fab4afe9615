//! Every route, as the running daemon lists them, with every role.

use super::{ADMIN, READER, WRITER, auth, call, connect, rest_of};
use crate::support::{Daemon, Workspace};

const ROLES: [&str; 4] = ["anyone", "read", "write", "admin"];

/// What the lesser roles may do. A route that is not named here must need `admin`, or `read` if
/// it is a GET outside `/admin`: opening one further takes a line here.
const FOR_ANYONE: &[&str] = &["GET /healthz", "GET /readyz"];
const FOR_READERS: &[&str] = &["POST /sparql", "GET /admin/answers/{ticket}"];
const FOR_WRITERS: &[&str] = &["POST /store", "PUT /store", "PATCH /store", "DELETE /store"];
const READING_OPERATIONS: &str = "count export find graphs history ids-list mapping-list members namespace-list predicates query reach \
    rejects-list rejects-show rejects-summary search sink-list source-list term text-list";
const WRITING_OPERATIONS: &str = "add delete ids-next replay replay-finish replay-finished \
    replay-names replay-replace update";

/// The same within a repository or one of its transactions. A change in a reader's transaction,
/// and an update sent as a query, ask for the writer's role by themselves.
const CLIENTS_READING: &[&str] = &[
    "POST ",
    "PUT ",
    "POST /blankNodes",
    "POST /commit",
    "POST /functor",
    "POST /rollback",
    "POST /session",
    "POST /session/autoCommit",
    "POST /session/close",
    "POST /transactions",
    "DELETE ",
];
const CLIENTS_WRITING: &str = "/bulkMode /encodedIds /namespaces /namespaces/ /namespaces/{name} \
    /statement /statements /statements/delete /statements/duplicates /suppressDuplicates";

#[derive(Debug, serde::Deserialize)]
struct Route {
    method: String,
    path: String,
    role: String,
}

impl Route {
    fn all(daemon: &Daemon) -> Vec<Self> {
        let listed = call(daemon, "GET", "/admin/routes", Some(ADMIN)).is(200).json();
        let routes: Vec<Self> = serde_json::from_value(listed).unwrap();
        assert!(routes.len() > 25, "{routes:?}");
        routes
    }

    /// A path that it answers.
    fn example(&self) -> String {
        let path = self.path.replace("{repository}/", "main/");
        let steps = path.split('/').map(|step| if step.contains('{') { "x" } else { step });
        Vec::from_iter(steps).join("/")
    }

    fn rank(&self) -> usize {
        ROLES.iter().position(|role| *role == self.role).unwrap()
    }

    fn expected_role(&self) -> &'static str {
        let path = self.path.trim_end_matches("/{*path}");
        let of_main = path.strip_prefix("/repositories/{repository}");
        let of_main = of_main.filter(|path| ["/sparql", "/store"].contains(path));
        let name = format!("{} {}", self.method, of_main.unwrap_or(path));
        let is_among = |operations: &str| {
            let operation = name.strip_prefix("POST /admin/");
            operations.split_whitespace().any(|listed| Some(listed) == operation)
        };
        let is_safe = matches!(&*self.method, "GET" | "HEAD") && !self.path.starts_with("/admin");
        let within = path.strip_prefix("/repositories/{repository}");
        let within = within.map(|path| path.trim_start_matches("/transactions/{transaction}"));
        let manages = path == "/repositories/{repository}" && self.method != "POST";
        if let Some(within) = within.filter(|_| !is_safe && !manages) {
            if CLIENTS_READING.contains(&&*format!("{} {within}", self.method)) {
                return "read";
            } else if CLIENTS_WRITING.split_whitespace().any(|listed| listed == within) {
                return "write";
            }
        }
        match name.as_str() {
            name if FOR_ANYONE.contains(&name) => "anyone",
            name if is_safe || FOR_READERS.contains(&name) || is_among(READING_OPERATIONS) => {
                "read"
            }
            name if FOR_WRITERS.contains(&name) || is_among(WRITING_OPERATIONS) => "write",
            _ => "admin",
        }
    }
}

#[test]
fn no_route_is_open_wider_than_is_written_down_here() {
    let here = Workspace::new();
    let mut routes = Route::all(&here.serve(&auth()));
    routes.retain(|route| route.role != route.expected_role());
    assert!(routes.is_empty(), "these have an unexpected role: {routes:#?}");
}

#[test]
fn every_route_admits_its_role_and_no_lesser() {
    for (anonymous, name) in ["none", "read", "write"].into_iter().enumerate() {
        let here = Workspace::new();
        let daemon = here.serve(&format!("{}anonymous = '{name}'", auth()));
        let callers = [
            (None, anonymous, 401),
            (Some("not-a-token"), 0, 401),
            (Some(READER), anonymous.max(1), 403),
            (Some(WRITER), 2, 403),
            (Some(ADMIN), 3, 403),
        ];
        for route in Route::all(&daemon) {
            let head = (route.method == "GET").then_some("HEAD");
            for method in [&*route.method].into_iter().chain(head) {
                for (token, rank, refusal) in callers {
                    let reply = call(&daemon, method, &route.example(), token);
                    let is_right = match rank >= route.rank() {
                        true => ![401, 403, 405].contains(&reply.status) && reply.status < 500,
                        false => reply.status == refusal,
                    };
                    assert!(is_right, "{method} {route:?}, {token:?}, anonymous {name}: {reply:?}");
                }
            }
        }
    }
}

#[test]
fn what_is_no_route_tells_a_stranger_nothing() {
    let here = Workspace::new();
    let daemon = here.serve(&auth());
    for path in ["/made-up", "//status", "/status/", "/healthz/../status", "/%73tatus", "/admin/x"]
    {
        call(&daemon, "GET", path, None).is(401);
        call(&daemon, "GET", path, Some(READER)).is(404).says("/status");
    }
    call(&daemon, "DELETE", "/healthz", None).is(401);
    call(&daemon, "DELETE", "/status", Some(READER)).is(405).says("/status takes GET");
}

#[test]
fn no_route_but_the_probes_serves_another_sites_page() {
    let here = Workspace::new();
    let daemon = here.serve(&format!("{}anonymous = 'admin'", auth()));
    for route in Route::all(&daemon) {
        for foreign in [
            ("Origin", "http://example.org"),
            ("Host", "example.org"),
            ("Sec-Fetch-Site", "cross-site"),
        ] {
            let reply = daemon.request(&route.method, &route.example(), &[foreign], b"");
            let expected = if route.role == "anyone" { 200 } else { 403 };
            assert_eq!(reply.status, expected, "{route:?} with {foreign:?}");
            assert_eq!(reply.header("access-control-allow-origin"), "");
            assert_eq!(reply.header("x-content-type-options"), "nosniff");
        }
    }
}

#[test]
fn no_route_waits_for_ever_for_a_body() {
    let here = Workspace::new();
    let daemon = here.serve(&format!("{}[http]\nclient_timeout = '500ms'", auth()));
    let version = env!("CARGO_PKG_VERSION");
    let mut stalled = Vec::new();
    for route in Route::all(&daemon) {
        for content_type in ["application/n-quads", "application/x-www-form-urlencoded"] {
            let head = format!(
                "{} {} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {ADMIN}\r\n\
                 Quadmill-Version: {version}\r\nContent-Type: {content_type}\r\n\
                 Content-Length: 100\r\n\r\nJ",
                route.method,
                route.example()
            );
            stalled.push(connect(&daemon, &head));
        }
    }
    for socket in stalled {
        let reply = rest_of(socket);
        assert!(reply.starts_with("HTTP/1.1 "), "{reply}");
    }
}
