//! The configuration file.
//!
//! Every error names its line. None quotes the line itself, which may hold a secret.

mod auth;
mod expand;
mod freetext;
mod http;
mod query;
mod s3;
mod syntax_hints;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use quadmill_cluster::{self as cluster, StoreUrl};
use quadmill_database::operations::StoreLocation;
use quadmill_database::{Flavours, Memory, Settings, Thresholds};
use quadmill_formats::input;
use quadmill_ingest::kafka::{self, SinkConfig, SourceConfig};
use quadmill_server::HttpSettings;
use serde::Deserialize;
use serde::de::IgnoredAny;
use toml::de::{DeTable, Deserializer};
use toml::{Spanned, Value};

use expand::{ConfigError, Expansion};

const DEFAULT_STORE: &str = "quadmill-data";
const DEFAULT_PORT: u16 = 7464;

#[derive(Clone)]
pub struct Config {
    pub settings: Settings,
    pub http: HttpSettings,
    /// How any bucket is reached, the store's or a backup's.
    s3: cluster::Settings,
    pub log_format: LogFormat,
    pub log_level: LogLevel,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Default, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            settings: Settings { store: DEFAULT_STORE.into(), ..Settings::default() },
            http: SocketAddr::from((Ipv4Addr::LOCALHOST, DEFAULT_PORT)).into(),
            log_level: LogLevel::default(),
            s3: cluster::Settings::default(),
            log_format: LogFormat::default(),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    store: Option<Spanned<PathBuf>>,
    listen: Option<Spanned<Value>>,
    memory: Option<Spanned<Value>>,
    history: Option<Spanned<Value>>,
    history_size: Option<Spanned<Value>>,
    log_format: LogFormat,
    log_level: LogLevel,
    union_default_graph: bool,
    /// Read apart, by [`auth::read`].
    auth: Option<IgnoredAny>,
    http: http::Section,
    tls: Option<http::Tls>,
    index: Index,
    freetext: freetext::Section,
    query: query::Section,
    s3: s3::Section,
    jsonld: JsonLd,
    kafka: Vec<SourceConfig>,
    sink: Vec<SinkConfig>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table, headed [index]")]
struct Index {
    flavours: Option<Spanned<Flavours>>,
    unindexed_threshold: Option<Spanned<Value>>,
    max_unindexed_age: Option<Spanned<Value>>,
    max_chunks: Option<Spanned<Value>>,
    workers: Option<Spanned<Value>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table, headed [jsonld.contexts]")]
struct JsonLd {
    contexts: BTreeMap<String, Spanned<PathBuf>>,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self> {
        let text = input::read_text(path)
            .with_context(|| format!("cannot read the configuration {}", path.display()))?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let mut expansion = Expansion::new(folder);
        Self::parse(&text, folder, &mut expansion).map_err(|ConfigError { span, message }| {
            let place = span.map_or_else(String::new, |span| place(&text, span));
            anyhow!("{}{place}: {}", path.display(), expansion.redact(message))
        })
    }

    /// What a path or an `s3://` URL names. It refuses what would become a folder with a strange name.
    pub fn site(&self, path: &Path) -> Result<StoreLocation, &'static str> {
        match path.to_string_lossy() {
            text if text.starts_with(StoreUrl::SCHEME) => Ok(StoreLocation::Bucket(
                cluster::Settings { url: text.parse()?, ..self.s3.clone() }.into(),
            )),
            text if text.is_empty() => Err("the store needs the path of a folder"),
            text if text.contains(char::is_control) && !path.exists() => Err(
                "the path holds a line end or a tab; in double quotes, write \\\\ for a backslash",
            ),
            text if text.contains("://") => {
                Err("a store is a local folder or s3://bucket/prefix; --server reaches a daemon")
            }
            _ if path.starts_with("~") => Err("`~` is not expanded here; write ${HOME} instead"),
            _ => Ok(StoreLocation::Folder(path.into())),
        }
    }

    /// A relative `path` starts at `folder`.
    pub fn set_store(&mut self, path: &Path, folder: &Path) -> Result<(), &'static str> {
        (self.settings.store, self.settings.cluster) = match self.site(path)? {
            StoreLocation::Folder(path) => (folder.join(path), None),
            StoreLocation::Bucket(bucket) => (bucket.folder(), Some(*bucket)),
        };
        Ok(())
    }

    pub fn store(&self) -> StoreLocation {
        let bucket =
            self.settings.cluster.clone().map(|bucket| StoreLocation::Bucket(bucket.into()));
        bucket.unwrap_or_else(|| StoreLocation::Folder(self.settings.store.clone()))
    }

    fn parse(text: &str, folder: &Path, expansion: &mut Expansion) -> Result<Self, ConfigError> {
        let mut table =
            DeTable::parse(text).map_err(|error| syntax_hints::explain(text, error.into()))?;
        expansion.table(table.get_mut())?;
        for (key, what) in [("kafka", "source"), ("sink", "sink")] {
            if let Some(single) = table.get_ref().get(key).filter(|it| !it.get_ref().is_array()) {
                let advice = format!("head each {what} with [[{key}]], in double brackets");
                return Err(ConfigError::at(single, advice));
            }
        }
        let file = File::deserialize(Deserializer::from(table.clone()))?;
        let locate = |key: &str, error: kafka::ConfigError| {
            let wrong = table.get_ref().get(key).and_then(|all| all.get_ref().get(error.index));
            let value = wrong.and_then(|wrong| wrong.get_ref().get(error.key)).or(wrong);
            ConfigError { span: value.map(Spanned::span), message: error.to_string() }
        };
        kafka::check(&file.kafka).map_err(|error| locate("kafka", error))?;
        kafka::check_sinks(&file.sink, &file.kafka).map_err(|error| locate("sink", error))?;

        let mut config =
            Self { log_format: file.log_format, log_level: file.log_level, ..Self::default() };
        config.s3 = file.s3.settings(folder)?;
        if let Some(store) = &file.store {
            config.set_store(store.get_ref(), folder).map_err(|why| ConfigError::at(store, why))?;
        }
        let settings = &mut config.settings;
        (settings.sources, settings.sinks) = (file.kafka, file.sink);
        file.freetext.apply(settings)?;
        file.query.apply(settings, file.union_default_graph)?;
        settings.memory = parse_setting(&file.memory, memory)?.unwrap_or_default();
        settings.history = read("history", &file.history, history)?;
        if let Some(history) = file.history.as_ref().filter(|_| !settings.sinks.is_empty())
            && settings.history == Some(Duration::ZERO)
        {
            let why = "history: a sink reads its changes from the history, so keep some";
            return Err(ConfigError::at(history, why));
        }
        settings.history_size = read("history_size", &file.history_size, history_size)?;
        settings.thresholds = file.index.thresholds()?;
        if let Some(flavours) = &file.index.flavours {
            settings.flavours =
                Some(flavours.get_ref().check().map_err(|why| ConfigError::at(flavours, why))?);
        }
        for (url, path) in file.jsonld.contexts {
            let text = read_context(&folder.join(path.get_ref()))
                .map_err(|why| ConfigError::at(&path, why))?;
            settings.contexts.insert(url, text);
        }
        let http = &mut config.http;
        http.listen = read("listen", &file.listen, listen_address)?.unwrap_or(http.listen);
        http.auth = file.auth.and(table.get_ref().get("auth")).map(auth::read).transpose()?;
        http.tls = file.tls.map(|tls| tls.files(folder)).transpose()?;
        file.http.apply(http)?;
        Ok(config)
    }
}

impl Index {
    fn thresholds(&self) -> Result<Thresholds, ConfigError> {
        let mut thresholds = Thresholds::default();
        for (name, value) in [
            ("unindexed_threshold", &self.unindexed_threshold),
            ("max_unindexed_age", &self.max_unindexed_age),
            ("max_chunks", &self.max_chunks),
            ("workers", &self.workers),
        ] {
            let set = |text: &str| thresholds.with(name, text).map_err(|error| error.to_string());
            // These errors name their setting already.
            thresholds = parse_setting(value, set)?.unwrap_or(thresholds);
        }
        Ok(thresholds)
    }
}

/// Like [`parse_setting`], with the name of the setting before the reason of an error.
fn read<T>(
    name: &str,
    setting: &Option<Spanned<Value>>,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<Option<T>, ConfigError> {
    parse_setting(setting, |text| parse(text).map_err(|why| format!("{name}: {why}")))
}

/// Parses a setting from its text. A number may be quoted, so that `${NAME}` can give it.
fn parse_setting<T>(
    setting: &Option<Spanned<Value>>,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<Option<T>, ConfigError> {
    let Some(setting) = setting else {
        return Ok(None);
    };
    let parsed = match setting.get_ref() {
        Value::String(text) => parse(text.trim()),
        other => parse(&other.to_string()),
    };
    parsed.map(Some).map_err(|why| ConfigError::at(setting, why))
}

fn memory(text: &str) -> Result<Memory, String> {
    let size: bytesize::ByteSize = text
        .parse()
        .map_err(|_| r#"memory: write a size with its unit, as in "512MiB" or "4GiB""#)?;
    Memory::new(size.as_u64()).map_err(|error| error.to_string())
}

fn duration(text: &str) -> Result<Duration, String> {
    let positive = humantime::parse_duration(text).ok().filter(|time| !time.is_zero());
    positive.ok_or_else(|| r#"write a duration above zero, as in "500ms" or "30s""#.to_owned())
}

fn history(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text).map_err(|_| r#"write a duration, as in "0s" or "12h""#.into())
}

fn history_size(text: &str) -> Result<u64, String> {
    // A bare number is more likely to lack its unit than to mean bytes.
    let size =
        text.parse::<bytesize::ByteSize>().ok().filter(|_| text.ends_with(char::is_alphabetic));
    let size = size.map(|size| size.as_u64()).filter(|bytes| *bytes > 0);
    size.ok_or_else(|| r#"write a size above zero with its unit, as in "10GiB""#.into())
}

pub fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let local =
        text.strip_prefix("localhost:").map(|port| format!("{}:{port}", Ipv4Addr::LOCALHOST));
    let address = local.as_deref().unwrap_or(text).parse();
    address.map_err(|_| format!("write an IP address and a port, as in 127.0.0.1:{DEFAULT_PORT}"))
}

pub fn read_context(path: &Path) -> Result<String, String> {
    let wrong =
        |why: &dyn std::fmt::Display| format!("cannot read the context {}: {why}", path.display());
    let text = input::read_text(path).map_err(|error| wrong(&error))?;
    serde_json::from_str::<IgnoredAny>(&text)
        .map_err(|error| wrong(&syntax_hints::explain_json(&text, &error)))?;
    Ok(text)
}

fn place(text: &str, span: Range<usize>) -> String {
    let before = &text[..text.floor_char_boundary(span.start)];
    let column = before.chars().rev().take_while(|&letter| letter != '\n').count() + 1;
    format!(", line {}, column {column}", before.split('\n').count())
}

impl ConfigError {
    fn at<T>(value: &Spanned<T>, why: impl ToString) -> Self {
        Self { span: Some(value.span()), message: why.to_string() }
    }
}

impl From<toml::de::Error> for ConfigError {
    fn from(error: toml::de::Error) -> Self {
        let message = error.message().replacen("unknown field", "unknown key", 1);
        let message = message.replacen("missing field", "missing key", 1);
        Self {
            span: error.span(),
            message: message.replacen("unknown variant", "unknown value", 1),
        }
    }
}
