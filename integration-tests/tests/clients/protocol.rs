//! What the routes do with requests that no well-behaved client sends.

use super::{FORM, MAIN, Open, form};
use crate::support::Workspace;

const BINARY: &str = "application/x-binary-rdf";
/// `<a:s> <a:p> "é"`.
const ONE_STATEMENT: &[u8] =
    b"BRDF\0\0\0\x02\x05UTF-8\x01\x01\x03a:s\x01\x03a:p\x03\x02\xC3\xA9\0\x7F";

#[test]
fn binary_rdf_is_taken_whole_or_not_at_all() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let path = format!("{MAIN}/statements");
    for length in 1..ONE_STATEMENT.len() {
        daemon.post(&path, BINARY, &ONE_STATEMENT[..length]).is(400).says("MALFORMED DATA: ");
    }
    assert_eq!(here.count(), 0);
    daemon.post(&path, BINARY, ONE_STATEMENT).is(204);
    assert_eq!(here.export(), "<a:s> <a:p> \"é\" .\n");
}

#[test]
fn mangled_binary_rdf_never_panics_and_what_is_taken_reads_back() {
    let mut random = fastrand::Rng::with_seed(1);
    for seed in ["version-1", "version-2"] {
        let seed = std::fs::read(format!("fuzz/seeds/binary/{seed}")).unwrap();
        for _ in 0..3000 {
            let mut bytes = seed.clone();
            (0..random.u8(..3))
                .for_each(|_| bytes[random.usize(8..seed.len())] = random.u8(..) >> random.u8(..8));
            quadmill_formats::fuzzing::check_binary(&bytes);
        }
    }
}

#[test]
fn a_reader_changes_nothing_by_a_transaction_or_a_query() {
    let here = Workspace::new();
    let daemon = here.serve("[auth]\nanonymous = 'read'");
    let (open, insert) = (Open::begin(&daemon), "INSERT DATA { <a:s> <a:p> 1 }");
    open.add("<a:s> <a:p> <a:o> .\n").is(401);
    open.update(insert).is(401);
    open.act("DELETE", "application/n-quads", "<a:s> <a:p> <a:o> .\n").is(401);
    let headers = [("Content-Type", FORM), ("Accept", "application/json")];
    for name in ["query", "update"] {
        daemon.request("POST", MAIN, &headers, form(&[(name, insert)]).as_bytes()).is(401);
    }
    open.commit().is(200);
    assert_eq!(here.count(), 0);
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    let here = Workspace::new();
    let daemon = here.serve("[auth]\nanonymous = 'admin'");
    let validating = b"[] <tag:rdf4j.org,2023:config/sail.type> 'rdf4j:ShaclSail' .";
    daemon.request("PUT", "/repositories/new", &[], validating).is(400).says("ShaclSail");
    daemon.get(&format!("{MAIN}/geo/types")).is(400).says("geospatial");
    daemon
        .post(&format!("{MAIN}/statements?file=/a.nt"), "text/plain", "")
        .is(400)
        .says("files on the server");
    daemon.post(&format!("{MAIN}/statements?graph=a:g"), "text/turtle", "").is(400).says("`graph`");
    daemon.get(&format!("{MAIN}/rdf-graphs/service")).is(400).says("/store?graph=");
    daemon.get(&format!("{MAIN}?query=x&queryLn=serql")).is(400).says("not serql");
    daemon
        .request("DELETE", &format!("{MAIN}/statements?subject=x"), &[], b"")
        .is(400)
        .says("`subject`");
}

#[test]
fn a_repository_is_made_listed_and_dropped_within_the_data_folder() {
    let here = Workspace::new();
    let daemon = here.serve("[auth]\nanonymous = 'admin'");
    let call =
        |method, name: &str| daemon.request(method, &format!("/repositories/{name}"), &[], b"");
    call("PUT", "shop").is(204);
    daemon.post("/repositories/shop/statements", BINARY, ONE_STATEMENT).is(204);
    call("PUT", "shop").is(409);
    assert_eq!((call("GET", "shop/size").body, here.count()), ("1".into(), 0));
    daemon.request("GET", "/repositories", &[("Accept", "text/csv")], b"").says(",shop,");
    for name in ["..%2Fout", "%2Ftmp%2Fout", ".hidden", "a%00b"] {
        call("PUT", name).is(400);
    }
    call("DELETE", "main").is(400);
    call("DELETE", "shop").is(204);
    call("GET", "shop/size").is(404);
    assert_eq!(std::fs::read_dir(here.store().join("repositories")).unwrap().count(), 0);
    call("PUT", "shop").is(204);
    assert_eq!(call("GET", "shop/size").body, "0");
}
