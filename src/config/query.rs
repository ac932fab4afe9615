//! `[query]`.

use quadmill_database::Settings;
use quadmill_query::remote::{Prefix, Remote};
use serde::Deserialize;
use toml::{Spanned, Value};

use super::{ConfigError, duration, read};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table, headed [query]")]
pub(super) struct Section {
    timeout: Option<Spanned<Value>>,
    max_pause: Option<Spanned<Value>>,
    transaction_timeout: Option<Spanned<Value>>,
    allowed_urls: Vec<Spanned<String>>,
}

impl Section {
    pub fn apply(
        self,
        settings: &mut Settings,
        union_default_graph: bool,
    ) -> Result<(), ConfigError> {
        let query = &mut settings.query;
        query.union_default_graph = union_default_graph;
        for (name, setting, value) in [
            ("timeout", &self.timeout, &mut query.timeout),
            ("max_pause", &self.max_pause, &mut query.max_pause),
            ("transaction_timeout", &self.transaction_timeout, &mut query.transaction_timeout),
        ] {
            *value = read(name, setting, duration)?.unwrap_or(*value);
        }
        let prefixes = self.allowed_urls.iter().map(|url| {
            url.get_ref().parse::<Prefix>().map_err(|why| {
                let example = r#""https://example.org/data/""#;
                ConfigError::at(url, format!("allowed_urls: {why}; write a prefix as in {example}"))
            })
        });
        query.remote = Remote::new(prefixes.collect::<Result<_, _>>()?);
        Ok(())
    }
}
