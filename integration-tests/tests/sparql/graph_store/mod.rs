//! `/store`, beyond adding to it.

mod conditions;

use super::*;

const GRAPH: &str = "/store?graph=http://e/g";

fn send(endpoint: &Endpoint, method: &str, path: &str, content_type: &str, body: &str) -> Reply {
    endpoint.daemon.request(method, path, &[("Content-Type", content_type)], body.as_bytes())
}

#[test]
fn a_graph_is_put_read_and_deleted() {
    let endpoint = Endpoint::new("", ":a :p 0 .");
    let (daemon, here) = (&endpoint.daemon, &endpoint.here);
    let put = |path, body| send(&endpoint, "PUT", path, TURTLE, &format!("{PREFIX}{body}"));
    daemon.get(GRAPH).is(404);
    put(GRAPH, ":a :p 1, 2 .").is(201);
    let id = here.run(["get", "--ids", "-o", "2"]).ok().stdout;
    put(GRAPH, ":a :p 2, 3 .").is(200);
    assert_eq!(here.run(["get", "--ids", "-o", "2"]).ok().stdout, id);
    put("/store?default", ":a :p 4 .").is(200);
    endpoint.holds(":a :p 4 . :g { :a :p 2, 3 }");

    for (accept, extension) in
        [("*/*", "ttl"), ("application/rdf+xml", "rdf"), ("application/ld+json", "jsonld")]
    {
        let body = daemon.request("GET", GRAPH, &[("Accept", accept)], b"").is(200).body;
        assert_same_dataset(&to_nquads(body, extension, None), &dataset(":a :p 2, 3 ."));
    }
    assert_eq!(daemon.request("HEAD", GRAPH, &[], b"").is(200).body, "");
    daemon.request("GET", "/store", &[("Accept", TURTLE)], b"").is(406).says("application/trig");
    daemon.get("/store?format=turtle").is(406);

    daemon.request("DELETE", "/store?grpah=http://e/g", &[], b"").is(400).says("grpah");
    daemon.request("DELETE", "/store?graph=", &[], b"").is(400);
    daemon.request("DELETE", GRAPH, &[], b"").is(204);
    daemon.request("DELETE", GRAPH, &[], b"").is(404);
    endpoint.holds(":a :p 4 .");

    put("/store/people/1", "<#me> :p 5 .").is(201);
    endpoint.holds(&format!(
        ":a :p 4 . <{0}> {{ <{0}#me> :p 5 }}",
        daemon.url.clone() + "/store/people/1"
    ));
    send(&endpoint, "PUT", "/store", "application/trig", &format!("{PREFIX}:h {{ :a :p 6 }}"))
        .is(200);
    endpoint.holds(":h { :a :p 6 }");
    daemon.request("DELETE", "/store", &[], b"").is(204);
    endpoint.holds("");
    daemon.get("/store?default").is(200);
}

#[test]
fn a_bad_body_replaces_nothing() {
    let endpoint = Endpoint::new("", ":g { :a :p 1 }");
    let statement = "<http://e/a> <http://e/p> \"x\"";
    send(&endpoint, "PUT", GRAPH, TURTLE, &format!("{statement} .\noops")).is(400).says("line 2");
    let elsewhere = format!("{statement} <http://e/h> .");
    send(&endpoint, "PUT", GRAPH, "application/n-quads", &elsewhere).is(400).says("other");
    send(&endpoint, "PUT", GRAPH, "application/rdf-patch", &format!("A {statement} .")).is(400);
    endpoint.here.run(["rejects", "retry"]).ok();
    endpoint.holds(":g { :a :p 1 }");
}

#[test]
fn patch_takes_an_rdf_patch() {
    let endpoint = Endpoint::new("", ":a :p 1 . :g { :a :p 1 }");
    let patch = |path, body| send(&endpoint, "PATCH", path, "application/rdf-patch", body);
    let rows = "TX .\nD <http://e/a> <http://e/p> 1 .\nA <http://e/a> <http://e/p> 2 .\n";
    let whole = format!("{rows}TC .");
    patch(GRAPH, rows).is(400);
    patch(GRAPH, &whole).is(200);
    endpoint.holds(":a :p 1 . :g { :a :p 2 }");
    patch("/store", &whole).is(200);
    endpoint.holds(":a :p 2 . :g { :a :p 2 }");
    send(&endpoint, "PATCH", "/store", TURTLE, "").is(415).says("application/rdf-patch");
}

#[test]
fn the_files_of_a_form_are_stored_together_or_not_at_all() {
    let endpoint = Endpoint::new("", "");
    let part = |name: &str, number: &str| {
        format!(
            "--edge\r\nContent-Disposition: form-data; name=\"f\"; filename=\"{name}\"\r\n\
             Content-Type: application/octet-stream\r\n\r\n_:n <http://e/p> {number} .\r\n"
        )
    };
    let post =
        |body: String| send(&endpoint, "POST", GRAPH, "multipart/form-data; boundary=edge", &body);
    post(part("a.ttl", "1") + &part("b.ttl", "oops") + "--edge--").is(400);
    post(part("a.ttl", "1") + &part("b.png", "2") + "--edge--").is(400).says("b.png");
    post(part("a.ttl", "1") + &part("b.ttl", "2")).is(400).says("cut off");
    endpoint.holds("");
    let as_text = part("b.ttl", "2").replace("application/octet-stream", "Text/Plain");
    post(part("a.ttl", "1") + &as_text + "--edge--\r\n").is(200);
    endpoint.holds(":g { [] :p 1 . [] :p 2 }");
}

#[test]
fn the_boundary_of_a_form_needs_no_quotes() {
    let endpoint = Endpoint::new("", "");
    let body =
        "----=_Part/1\r\nContent-Type: text/turtle\r\n\r\n_:n <http://e/p> 1 .\r\n----=_Part/1--";
    send(&endpoint, "POST", GRAPH, "multipart/form-data; boundary=--=_Part/1", body).is(200);
    endpoint.holds(":g { [] :p 1 }");
}

#[test]
fn a_slip_deletes_nothing() {
    let trig = ":a :p 0 . :g { :a :p 1 } :h { :a :p 2 }";
    let endpoint = Endpoint::new("", trig);
    send(&endpoint, "DELETE", "/store", FORM, "graph=http://e/g").is(400).says("no body");
    endpoint.daemon.request("DELETE", "/store?default=false", &[], b"").is(400);
    endpoint.daemon.request("PUT", "/store", &[], b"").is(400).says("DELETE");
    let row = "D <http://e/a> <http://e/p> 2 <http://e/h> .";
    for (method, path) in [("PATCH", GRAPH), ("POST", GRAPH), ("PATCH", "/store?default")] {
        send(&endpoint, method, path, "application/rdf-patch", row).is(400).says("other");
    }
    endpoint.here.run(["rejects", "retry"]).ok();
    endpoint.holds(trig);
    send(&endpoint, "PATCH", "/store?graph=http://e/h", "application/rdf-patch", row).is(200);
    send(&endpoint, "PUT", GRAPH, TURTLE, "").is(200);
    endpoint.holds(":a :p 0 .");
}

#[test]
fn a_download_that_fails_midway_says_so_even_over_http_1_0() {
    use std::io::{Read, Write};
    let endpoint = Endpoint::new("", "");
    let text = "x".repeat(200);
    endpoint.add(&String::from_iter((0..6000).map(|row| format!(":a{row} :p '{text}' ."))));
    let download = || {
        let address = endpoint.daemon.url.trim_start_matches("http://");
        let (mut socket, mut reply) = (std::net::TcpStream::connect(address).unwrap(), Vec::new());
        write!(socket, "GET /store?default&format=xml HTTP/1.0\r\nHost: localhost\r\n\r\n")
            .unwrap();
        (socket.read_to_end(&mut reply), String::from_utf8_lossy(&reply).into_owned())
    };
    let (end, whole) = download();
    assert!(end.is_ok() && whole.trim_end().ends_with("</rdf:RDF>"));
    // Subjects lie in hash order. One that falls into the first piece gets a plain 406, as about a
    // third do, and then the next is tried.
    let failure = (0..40).find_map(|attempt| {
        let statement = format!("DATA {{ :s{attempt} :p '\\u0001' }}");
        endpoint.update(&format!("INSERT {statement}")).is(204);
        let (end, reply) = download();
        endpoint.update(&format!("DELETE {statement}")).is(204);
        (!reply.starts_with("HTTP/1.0 406")).then_some(end)
    });
    assert_eq!(failure.unwrap().unwrap_err().kind(), std::io::ErrorKind::ConnectionReset);
}
