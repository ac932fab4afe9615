//! A SPARQL server on loopback, and its answers in a form that two stores can be compared in.

use std::collections::HashMap;
use std::io::Read;
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::Deserialize;

const PATIENCE: Duration = Duration::from_secs(120);
const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

pub struct Endpoint {
    process: Child,
    url: String,
    query_path: &'static str,
    agent: ureq::Agent,
}

impl Endpoint {
    /// `serve` ends in the flag that takes an address.
    pub fn start(serve: &mut Command, query_path: &'static str) -> Result<Self> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
        let endpoint = Self {
            process: serve.arg(&address).stderr(Stdio::null()).spawn()?,
            url: format!("http://{address}"),
            query_path,
            agent: ureq::Agent::config_builder().proxy(None).build().new_agent(),
        };
        let began = Instant::now();
        while let Err(error) = endpoint.ask("ASK {}", &mut Vec::new()) {
            ensure!(began.elapsed() < PATIENCE, "{serve:?} does not answer: {error}");
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(endpoint)
    }

    /// Returns the seconds until the last byte of the answer.
    pub fn ask(&self, query: &str, answer: &mut Vec<u8>) -> Result<f64> {
        self.ask_with("", query, answer)
    }

    /// `parameters` follow the path, from their `?` on.
    pub fn ask_with(&self, parameters: &str, query: &str, answer: &mut Vec<u8>) -> Result<f64> {
        answer.clear();
        let request = self.agent.get(format!("{}{}{parameters}", self.url, self.query_path));
        let request =
            request.query("query", query).header("Accept", "application/sparql-results+json");
        let began = Instant::now();
        request.call()?.body_mut().as_reader().read_to_end(answer)?;
        Ok(began.elapsed().as_secs_f64())
    }

    pub fn add(&self, triples: &str) -> Result<()> {
        self.post("application/n-triples", triples)
    }

    pub fn post(&self, content_type: &str, body: &str) -> Result<()> {
        let request = self.agent.post(format!("{}/store?default", self.url));
        request.content_type(content_type).send(body)?.body_mut().read_to_vec()?;
        Ok(())
    }
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        drop(self.process.kill());
        drop(self.process.wait());
    }
}

#[derive(Deserialize)]
struct Answer {
    results: Bindings,
}

#[derive(Deserialize)]
struct Bindings {
    bindings: Vec<HashMap<String, Term>>,
}

#[derive(Deserialize)]
struct Term {
    r#type: String,
    value: String,
    #[serde(default)]
    datatype: String,
    #[serde(default, rename = "xml:lang")]
    language: String,
}

impl Term {
    /// Oxigraph does not keep how a number or a time was spelled.
    fn by_value(&self) -> String {
        let Self { r#type: kind, value, datatype, language } = self;
        match (datatype.strip_prefix(XSD), value.parse::<f64>()) {
            (Some("integer" | "int" | "decimal" | "double"), Ok(number)) => {
                format!("{number:.12e}")
            }
            (Some("dateTime"), _) => value.replace(".000", ""),
            _ => format!("{kind}:{value}:{datatype}:{language}"),
        }
    }
}

/// A line for each solution, sorted unless their order was asked for.
pub fn solutions(answer: &[u8], is_ordered: bool) -> Result<Vec<String>> {
    let line = |row: HashMap<String, Term>| {
        let mut terms =
            Vec::from_iter(row.iter().map(|(name, term)| format!("{name}={}", term.by_value())));
        terms.sort_unstable();
        terms.join(" ")
    };
    let rows = serde_json::from_slice::<Answer>(answer)?.results.bindings;
    let mut lines: Vec<String> = rows.into_iter().map(line).collect();
    if !is_ordered {
        lines.sort_unstable();
    }
    Ok(lines)
}
