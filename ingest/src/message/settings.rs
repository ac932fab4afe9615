//! How a source reads its messages: their format, their base, and the graph that each goes to.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use quadmill_formats::encode::Target;
use quadmill_formats::syntax::{Fault, Format, Options, Reason, check_iri};
use quadmill_upi::Encoder;
use serde::{Deserialize, Serialize};

use super::Labels;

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
    /// Its base may hold `{key}` too. Without one, `replace-graph` takes the document's graph.
    pub options: Options,
    pub labels: Labels,
}

impl Settings {
    fn graph_template(&self) -> Option<&str> {
        self.graph.as_deref().or((self.mode == Mode::ReplaceGraph).then_some(KEY))
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            mode: Mode::Add,
            graph: None,
            format: Format::NQuads,
            options: Options::default(),
            labels: Labels::default(),
        }
    }
}

/// Checks [`Settings::graph`] before any message depends on it.
pub fn check_graph(template: &str) -> Result<(), Fault> {
    check_template(template, false)
}

/// The same for the base.
pub fn check_base(template: &str) -> Result<(), Fault> {
    check_template(template, true)
}

fn check_template(template: &str, strict: bool) -> Result<(), Fault> {
    if template == KEY {
        return Ok(());
    }
    check_iri(&template.replace(KEY, "key")).enforce(strict)
}

/// Makes `iri` the template with the key filled in, or says why the key does not fit.
fn fill(template: &str, key: Option<&[u8]>, iri: &mut String) -> Result<(), &'static str> {
    let key = || key.filter(|key| !key.is_empty()).ok_or("the message has none");
    iri.clear();
    if template == KEY {
        iri.push_str(str::from_utf8(key()?).map_err(|_| "it is not UTF-8")?);
        return Ok(());
    }
    for (index, literal) in template.split(KEY).enumerate() {
        if index > 0 {
            iri.extend(percent_encode(key()?, ESCAPED));
        }
        iri.push_str(literal);
    }
    Ok(())
}

/// Gives each key the base of its relative IRIs.
pub(super) struct Bases {
    template: Option<String>,
    options: Options,
}

impl Bases {
    pub fn new(settings: &Settings) -> Self {
        let own_graph = settings.graph_template().filter(|_| settings.mode == Mode::ReplaceGraph);
        let template = settings.options.base.as_deref().or(own_graph).map(str::to_owned);
        Self { template, options: settings.options.clone() }
    }

    /// A key that makes no base is no fault by itself: only a relative IRI then is.
    pub fn options(&mut self, format: Format, key: Option<&[u8]>) -> &Options {
        if let Some(template) = self.template.as_ref().filter(|_| !format.is_line_based()) {
            let mut base = self.options.base.take().unwrap_or_default();
            if fill(template, key, &mut base).is_ok() && check_iri(&base).enforce(true).is_ok() {
                self.options.base = Some(base);
            }
        }
        &self.options
    }
}

/// Gives each `Content-Type` its format. A producer keeps to one, so the last is remembered.
pub(super) struct Formats {
    default: Format,
    last: Option<(Vec<u8>, Format)>,
}

impl Formats {
    pub fn new(default: Format) -> Self {
        Self { default, last: None }
    }

    pub fn of(&mut self, content_type: Option<&[u8]>) -> Result<Format, Fault> {
        let Some(content_type) = content_type else {
            return Ok(self.default);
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
        match settings.graph_template() {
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
        fill(template, key, iri).map_err(refuse)?;
        target.set(*encoder, iri).map_err(|fault| refuse(&fault.message))?;
        Ok(target)
    }
}
