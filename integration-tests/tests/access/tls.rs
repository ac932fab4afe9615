//! TLS, on the daemon and on the command line.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::{READER, STATEMENT, WRITER, auth, remotely, rest_of};
use crate::support::{PATIENCE, Running, Workspace, wait_until};

const TLS: &str = "[tls]\ncertificate = 'daemon.pem'\nkey = 'daemon.key'\n";

fn params(name: &str, is_authority: bool) -> CertificateParams {
    let mut params = CertificateParams::new([name.to_owned()]).unwrap();
    params.distinguished_name.push(DnType::CommonName, name);
    if is_authority {
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    }
    params
}

/// Writes the daemon's certificate and key, and the certificate of its authority.
fn issue(here: &Workspace, name: &str) {
    let [key, authority_key] = [(); 2].map(|()| KeyPair::generate().unwrap());
    let authority = params("authority.example", true);
    here.write("authority.pem", authority.self_signed(&authority_key).unwrap().pem());
    let issuer = Issuer::new(authority, authority_key);
    here.write("daemon.pem", params(name, false).signed_by(&key, &issuer).unwrap().pem());
    here.write("daemon.key", key.serialize_pem());
}

fn sign_itself(here: &Workspace, params: &CertificateParams) {
    let key = KeyPair::generate().unwrap();
    here.write("daemon.pem", params.self_signed(&key).unwrap().pem());
    here.write("daemon.key", key.serialize_pem());
}

/// The daemon and its URL.
fn serve(here: &Workspace, more: &str) -> (Running, String) {
    here.write("q.toml", format!("listen = '127.0.0.1:0'\n{TLS}{}{more}", auth()));
    let mut daemon = here.command(["serve", "--config", "q.toml"]).spawn();
    wait_until("the store", || daemon.stderr().contains("serving") || daemon.has_ended());
    let log = daemon.stderr();
    let url = log.split_whitespace().find(|word| word.starts_with("https://")).unwrap().to_owned();
    (daemon, url)
}

#[test]
fn programs_and_commands_reach_a_daemon_whose_authority_they_know() {
    let here = Workspace::new();
    issue(&here, "127.0.0.1");
    let (daemon, url) = serve(&here, "");
    let lines = (0..20_000).map(|n| format!("<http://e/s{n}> <http://e/p> \"{n}\" .\n"));
    let replay = remotely(&here, &url, WRITER, "replay - --ca-certificate authority.pem");
    replay.stdin(String::from_iter(lines)).run().ok();
    let export = || remotely(&here, &url, READER, "export");
    for variable in ["QUADMILL_CA_CERTIFICATE", "SSL_CERT_FILE"] {
        let exported = export().env(variable, "authority.pem").run().ok();
        assert_eq!(exported.stdout.lines().count(), 20_000);
    }
    export().run().exits(1).says("--ca-certificate");

    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let authority = Certificate::from_pem(here.read("authority.pem").as_bytes()).unwrap();
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(provider)
        .root_certs(RootCerts::new_with_certs(&[authority]));
    let agent = ureq::Agent::config_builder().tls_config(tls.build()).proxy(None);
    let agent = agent.http_status_as_error(false).build().new_agent();
    let post = |origin: &str| {
        let request = agent.post(format!("{url}/store")).header("Origin", origin);
        request
            .header("Authorization", format!("Bearer {WRITER}"))
            .send(STATEMENT)
            .unwrap()
            .status()
    };
    assert_eq!([post(&url.replace("https", "http")), post(&url)], [403, 200]);
    daemon.terminate().ok();
}

#[test]
fn a_local_command_knows_the_daemon_by_its_very_certificate() {
    let here = Workspace::new();
    issue(&here, "rdf.example.org");
    let (_daemon, url) = serve(&here, "");
    here.run(["add", "http://e/a", "http://e/p", "1"]).ok();
    assert_eq!(here.count(), 1);
    let by_address = remotely(&here, &url, READER, "get --ca-certificate authority.pem");
    by_address.run().exits(1).says("not valid for name").says("rdf.example.org");

    let mut address: serde_json::Value =
        serde_json::from_str(&here.read("quadmill-data/daemon.json")).unwrap();
    address["fingerprint"] = "0".repeat(64).into();
    here.write("quadmill-data/daemon.json", address.to_string());
    here.run(["get"]).exits(1).says("another process holds the store");
}

#[test]
fn a_self_signed_certificate_vouches_for_itself_within_its_names_and_dates() {
    let mut expired = params("127.0.0.1", true);
    expired.not_after = rcgen::date_time_ymd(2020, 1, 1);
    for (params, mismatch_error) in [
        (params("127.0.0.1", false), None),
        (params("127.0.0.1", true), None),
        (params("rdf.example.org", true), Some("not valid for name")),
        (expired, Some("expired")),
    ] {
        let here = Workspace::new();
        issue(&here, "127.0.0.1");
        sign_itself(&here, &params);
        let (_daemon, url) = serve(&here, "");
        let trusting =
            |file| remotely(&here, &url, READER, "get").args(["--ca-certificate", file]).run();
        match mismatch_error {
            None => trusting("daemon.pem").ok(),
            Some(mismatch_error) => trusting("daemon.pem").exits(1).says(mismatch_error),
        };
        trusting("authority.pem").exits(1).says("cannot trust");
    }
}

#[test]
fn the_wrong_scheme_is_named_and_a_silent_handshake_ends() {
    let here = Workspace::new();
    issue(&here, "127.0.0.1");
    let (_daemon, url) = serve(&here, "[http]\nclient_timeout = '1s'");
    remotely(&here, &url.replace("https", "http"), READER, "get").run().exits(1).says("https://");
    for start in [&b""[..], b"\x16\x03"] {
        let mut socket = std::net::TcpStream::connect(url.trim_start_matches("https://")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        std::io::Write::write_all(&mut socket, start).unwrap();
        assert_eq!(rest_of(socket), "");
    }

    let plain = Workspace::new();
    let daemon = plain.serve("");
    let url = daemon.url.replace("http", "https");
    remotely(&here, &url, READER, "get --ca-certificate authority.pem")
        .run()
        .exits(1)
        .says("[tls]");
}

#[test]
fn files_are_read_however_they_were_saved_and_faults_quote_no_key() {
    let here = Workspace::new();
    issue(&here, "127.0.0.1");
    let [certificate, key, authority] =
        ["daemon.pem", "daemon.key", "authority.pem"].map(|name| here.read(name));
    here.write("q.toml", TLS);
    let check = |certificate: &[u8], key: &[u8]| {
        here.write("daemon.pem", certificate);
        here.write("daemon.key", key);
        here.run(["config", "check", "q.toml"])
    };
    let both = format!("subject=CN = x\n{key}\n{certificate}{authority}");
    for saved in [
        both.trim_end().into(),
        format!("\u{feff}{}", both.replace('\n', " \r\n  ")).into_bytes(),
        Vec::from_iter(format!("\u{feff}{both}").encode_utf16().flat_map(u16::to_le_bytes)),
    ] {
        check(&saved, &saved).ok().prints("https://");
    }

    let secret = key.lines().nth(1).unwrap();
    let locked = key.replace("PRIVATE", "ENCRYPTED PRIVATE");
    for (certificate, key, hint) in [
        (&*key, certificate.as_bytes(), "daemon.pem holds no certificate"),
        (&certificate, certificate.as_bytes(), "daemon.key holds no private key"),
        (&(authority + &certificate), key.as_bytes(), "own certificate first"),
        (&certificate, &key.as_bytes()[..120], "cut off"),
        (&certificate, locked.as_bytes(), "passphrase"),
        (&certificate, &KeyPair::generate().unwrap().serialize_der(), "not PEM"),
    ] {
        assert!(!check(certificate.as_bytes(), key).exits(1).says(hint).stderr.contains(secret));
        here.run(["serve", "--config", "q.toml", "--listen", "127.0.0.1:0"]).exits(1).says(hint);
    }
    here.write("daemon.key", &key);
    here.write("q.toml", TLS.replace("'daemon.key'", "'${file:daemon.key}'"));
    let inlined = here.run(["config", "check", "q.toml"]).exits(1).says("line 3").says("path");
    assert!(!inlined.stderr.contains(secret) && !here.store().exists());
}
