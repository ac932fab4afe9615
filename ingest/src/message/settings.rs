//! How a source reads its messages: their format, and the graph that each goes to.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use quadmill_upi::Encoder;
use serde::{Deserialize, Serialize};

use crate::encode::Target;
use crate::syntax::{Fault, Format, Options, Reason, check_iri};

const KEY: &str = "{key}";
/// All but the unreserved characters, as in a URI template: no two keys give one graph.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// A message adds its statements, or applies as a patch.
    #[default]
    Add,
    /// A message is the whole new content of its graph.
    ReplaceGraph,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub mode: Mode,
    /// An IRI that may hold `{key}`. Without it, `replace-graph` takes the key itself.
    pub graph: Option<String>,
    /// For a message without a `Content-Type`.
    pub format: Format,
    pub options: Options,
}

impl Default for Settings {
    fn default() -> Self {
        Self { mode: Mode::Add, graph: None, format: Format::NQuads, options: Options::default() }
    }
}

/// Checks [`Settings::graph`] before any message depends on it.
pub fn check_graph(template: &str) -> Result<(), Fault> {
    if template == KEY {
        return Ok(());
    }
    check_iri(&template.replace(KEY, "key")).enforce(false)
}

/// Gives each `Content-Type` its format. A producer keeps to one, so the last is remembered.
pub(super) struct Formats {
    absent: Format,
    last: Option<(Vec<u8>, Format)>,
}

impl Formats {
    pub fn new(absent: Format) -> Self {
        Self { absent, last: None }
    }

    pub fn of(&mut self, content_type: Option<&[u8]>) -> Result<Format, Fault> {
        let Some(content_type) = content_type else {
            return Ok(self.absent);
        };
        if let Some((known, format)) = &self.last
            && known == content_type
        {
            return Ok(*format);
        }
        // Producers in the Telicent convention count on N-Quads for an unknown type.
        let named = Format::from_media_type(&String::from_utf8_lossy(content_type))?;
        let format = named.unwrap_or(Format::NQuads);
        self.last = Some((content_type.to_vec(), format));
        Ok(format)
    }
}

/// Gives each key its graph.
pub(super) enum Targets {
    Fixed(Result<Target, Fault>),
    Keyed { encoder: Encoder, template: String, iri: String, target: Target },
}

impl Targets {
    pub fn new(encoder: Encoder, settings: &Settings) -> Self {
        let by_default = (settings.mode == Mode::ReplaceGraph).then_some(KEY);
        match settings.graph.as_deref().or(by_default) {
            Some(template) if template.contains(KEY) => Self::Keyed {
                encoder,
                template: template.to_owned(),
                iri: String::new(),
                target: Target::default(),
            },
            fixed => Self::Fixed(Target::new(encoder, fixed)),
        }
    }

    pub fn of(&mut self, key: Option<&[u8]>) -> Result<&Target, Fault> {
        let (encoder, template, iri, target) = match self {
            Self::Fixed(target) => return target.as_ref().map_err(Fault::clone),
            Self::Keyed { encoder, template, iri, target } => (encoder, template, iri, target),
        };
        let refuse =
            |why: &str| Fault::new(Reason::Graph, format!("the key names no graph: {why}"));
        let key =
            key.filter(|key| !key.is_empty()).ok_or_else(|| refuse("the message has none"))?;
        iri.clear();
        if template == KEY {
            iri.push_str(str::from_utf8(key).map_err(|_| refuse("it is not UTF-8"))?);
        } else {
            for (index, piece) in template.split(KEY).enumerate() {
                if index > 0 {
                    iri.extend(percent_encode(key, ESCAPED));
                }
                iri.push_str(piece);
            }
        }
        target.set(*encoder, iri).map_err(|fault| refuse(&fault.message))?;
        Ok(target)
    }
}
