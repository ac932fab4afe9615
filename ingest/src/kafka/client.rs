//! Creates librdkafka clients, and keeps secrets out of their error messages.
//!
//! A client setting's value reaches librdkafka and nothing else: `Debug` hides it, and it is cut
//! out of any text that librdkafka hands back.

use std::collections::BTreeMap;
use std::fmt;

use parking_lot::Mutex;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::{BaseConsumer, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::{ClientConfig, ClientContext, TopicPartitionList};
use serde::{Deserialize, Deserializer};

use super::error::{Error, Result};

/// librdkafka's build drops a feature in silence when it misses a library.
const FEATURES: [&str; 7] = ["gzip", "snappy", "lz4", "zstd", "ssl", "sasl_plain", "sasl_scram"];

/// Consumer settings that exactly-once reading rests on.
pub(super) const FIXED: [(&str, &str); 6] = [
    ("enable.auto.commit", "false"),
    ("enable.auto.offset.store", "false"),
    ("auto.offset.reset", "error"),
    ("isolation.level", "read_committed"),
    ("enable.partition.eof", "true"),
    ("allow.auto.create.topics", "false"),
];

/// Settings that follow from another key, with that key.
const DERIVED: [(&str, &str); 6] = [
    ("bootstrap.servers", "brokers"),
    ("metadata.broker.list", "brokers"),
    ("group.id", "group"),
    ("fetch.max.bytes", "memory"),
    ("queued.max.messages.kbytes", "memory"),
    ("queued.min.messages", "memory"),
];

const MECHANISMS: [&str; 3] = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"];

const SECRET_WORDS: [&str; 6] =
    ["password", "passphrase", "secret", "pem", "jaas", "bearer.config"];
const HIDDEN: &str = "[hidden]";

/// The `client` table of a source: settings for librdkafka, by its own names.
#[derive(Clone, Default, PartialEq, Eq, Deserialize)]
pub struct ClientSettings(BTreeMap<String, Value>);

#[derive(Clone, PartialEq, Eq)]
struct Value(String);

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(
            untagged,
            expecting = "a client setting is a string, a whole number or a boolean, and a name \
                         with dots needs quotes, as in \"security.protocol\""
        )]
        enum Written {
            Text(String),
            Number(i64),
            Flag(bool),
        }
        Ok(Self(match Written::deserialize(deserializer)? {
            Written::Text(text) => text,
            Written::Number(number) => number.to_string(),
            Written::Flag(flag) => flag.to_string(),
        }))
    }
}

impl fmt::Debug for ClientSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}

impl ClientSettings {
    /// Says what is wrong with the first setting that librdkafka or quadmill refuses.
    pub(super) fn check(&self) -> Result<(), String> {
        for (name, Value(value)) in &self.0 {
            let bare = name.strip_prefix("topic.").unwrap_or(name);
            if let Some((_, key)) = DERIVED.iter().find(|(derived, _)| *derived == bare) {
                return Err(format!("{name:?} follows from `{key}`; set that instead"));
            }
            if let Some((_, fixed)) = FIXED.iter().find(|(n, v)| *n == bare && v != value) {
                return Err(format!("{name:?} must stay {fixed:?}, or messages could be lost"));
            }
            if let Err(error) = ClientConfig::new().set(name, value).create_native_config() {
                let refusal = describe(&error).replace(&format!("\"{value}\""), HIDDEN);
                return Err(format!("{name:?}: {}", hide(&refusal, &self.secrets())));
            }
        }
        self.check_mechanism()
    }

    /// librdkafka takes any name here, and fails only when it makes a client or logs in.
    fn check_mechanism(&self) -> Result<(), String> {
        let protocol = self.get("security.protocol").unwrap_or_default().to_ascii_uppercase();
        let named = ["sasl.mechanism", "sasl.mechanisms"].map(|name| self.get(name));
        let mechanism = named.into_iter().flatten().min_by_key(|it| MECHANISMS.contains(it));
        let problem = match mechanism {
            Some(known) if MECHANISMS.contains(&known) => return Ok(()),
            None if !protocol.starts_with("SASL") => return Ok(()),
            None => "is missing, and its default, GSSAPI (Kerberos), is not supported",
            Some(name) if name.eq_ignore_ascii_case("GSSAPI") => {
                "is GSSAPI (Kerberos), which is not supported"
            }
            Some(name) if name.eq_ignore_ascii_case("OAUTHBEARER") => {
                "is OAUTHBEARER, which is not supported"
            }
            // Any other value is not repeated, since it may be a secret in the wrong place.
            Some(_) => "names no mechanism that is supported",
        };
        Err(format!("\"sasl.mechanism\" {problem}; write one of {}", MECHANISMS.join(", ")))
    }

    /// Makes a client that knows no broker. That reads the certificates and keys, and finds
    /// settings that are missing or do not go together.
    pub fn check_connection_settings(&self) -> Result<()> {
        self.create::<_, BaseConsumer<ErrorListener>>("", &[], &FIXED, ()).map(drop)
    }

    /// Whether to look for the system's authorities. The built-in OpenSSL knows none by itself.
    fn trusts_the_system(&self) -> bool {
        let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
        self.get("ssl.ca.pem").is_none() && !is_set("SSL_CERT_FILE") && !is_set("SSL_CERT_DIR")
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|value| value.0.as_str())
    }

    fn secrets(&self) -> Vec<String> {
        (self.0.iter())
            .filter(|(name, _)| SECRET_WORDS.iter().any(|word| name.contains(word)))
            .map(|(_, value)| value.0.clone())
            .filter(|value| !value.is_empty())
            .collect()
    }

    /// Makes a client. These settings override `defaults`, and `fixed` overrides both.
    pub(super) fn create<S: Send + Sync, T: FromClientConfigAndContext<ErrorListener<S>>>(
        &self,
        brokers: &str,
        defaults: &[(&str, &str)],
        fixed: &[(&str, &str)],
        state: S,
    ) -> Result<T> {
        check_features()?;
        let mut config = ClientConfig::new();
        config.set("client.id", "quadmill");
        config.set("socket.keepalive.enable", "true");
        config.set("socket.nagle.disable", "true");
        config.set("reconnect.backoff.max.ms", "2000");
        if self.trusts_the_system() {
            config.set("ssl.ca.location", "probe");
        }
        let own = self.0.iter().map(|(name, value)| (&**name, &*value.0));
        for (name, value) in (defaults.iter().copied().chain(own)).chain(fixed.iter().copied()) {
            config.set(name, value);
        }
        config.set("bootstrap.servers", brokers);
        config.set_log_level(match self.get("debug") {
            Some(_) => RDKafkaLogLevel::Debug,
            None => RDKafkaLogLevel::Error,
        });
        let (last_error, report_error) = Default::default();
        let listener = ErrorListener { secrets: self.secrets(), last_error, report_error, state };
        (config.create_with_context(listener))
            .map_err(|error| Error::Client(hide(&describe(&error), &self.secrets())))
    }
}

/// rdkafka's own text for a wrong setting repeats the value.
fn describe(error: &KafkaError) -> String {
    match error {
        KafkaError::ClientConfig(_, description, ..) | KafkaError::ClientCreation(description) => {
            description.clone()
        }
        KafkaError::Nul(_) => "it holds a NUL character".to_owned(),
        other => other.to_string(),
    }
}

fn hide(text: &str, secrets: &[String]) -> String {
    let hidden =
        (secrets.iter()).fold(text.to_owned(), |text, secret| text.replace(secret, HIDDEN));
    hidden.replace(char::is_control, " ")
}

fn check_features() -> Result<()> {
    let built = (ClientConfig::new().create_native_config())
        .and_then(|config| config.get("builtin.features"))
        .map_err(|error| Error::Client(describe(&error)))?;
    let has = |feature: &str| built.split([',', '\0']).any(|name| name == feature);
    match FEATURES.iter().find(|feature| !has(feature)) {
        Some(missing) => Err(Error::Client(format!(
            "librdkafka was built without {missing}; build quadmill again"
        ))),
        None => Ok(()),
    }
}

/// Collects a client's background errors, which give the cause when a call only reports a timeout.
pub(super) struct ErrorListener<S = ()> {
    /// What the callbacks of a producer or of a group member work on.
    pub state: S,
    secrets: Vec<String>,
    last_error: Mutex<Option<String>>,
    report_error: Mutex<Option<String>>,
}

impl<S> ErrorListener<S> {
    pub fn hide(&self, text: &str) -> String {
        hide(text, &self.secrets)
    }

    pub fn last_error(&self) -> Option<String> {
        self.last_error.lock().clone()
    }

    pub fn forget_error(&self) {
        *self.last_error.lock() = None;
    }

    /// Why the last report of positions to the consumer group failed, if it did.
    pub fn report_error(&self) -> Option<String> {
        self.report_error.lock().clone()
    }
}

impl<S: Send + Sync> ClientContext for ErrorListener<S> {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        // Errors repeat at every retry; the source logs each problem once.
        tracing::debug!(target: "librdkafka", "{facility}: {}", self.hide(message));
    }

    fn error(&self, error: KafkaError, reason: &str) {
        // "All brokers are down" follows the error that says why.
        let mut last = self.last_error.lock();
        if last.is_none() || error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            *last = Some(self.hide(reason));
        }
    }
}

impl ConsumerContext for ErrorListener {
    fn commit_callback(&self, result: KafkaResult<()>, _: &TopicPartitionList) {
        *self.report_error.lock() = result.err().map(|error| error.to_string());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(name: &str, value: &str) -> ClientSettings {
        ClientSettings([(name.to_owned(), Value(value.to_owned()))].into())
    }

    #[test]
    fn librdkafka_has_every_codec_tls_and_sasl() {
        check_features().unwrap();
    }

    #[test]
    fn a_value_shows_in_no_refusal_and_no_debug_output() {
        for name in ["sasl.pasword", "security.protocol", "socket.timeout.ms", "group.id"] {
            let settings = settings(name, "hunter2");
            let refusal = settings.check().unwrap_err();
            assert!(refusal.contains(name), "{refusal}");
            assert!(!format!("{refusal} {settings:?}").contains("hunter2"), "{refusal}");
        }
    }

    #[test]
    fn a_fixed_setting_may_only_be_repeated() {
        assert!(settings("enable.auto.commit", "false").check().is_ok());
        assert!(settings("enable.auto.commit", "true").check().is_err());
        assert!(settings("topic.auto.offset.reset", "latest").check().is_err());
    }
}
