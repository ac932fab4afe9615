//! SPARQL's functions on terms, numbers and moments. Those on strings are in `string`.

use std::borrow::Cow;

use oxrdf::vocab::rdf;
use quadmill_upi::{Family, Kind, Scope, Tag};
use spargebra::algebra::Function as F;

use super::compile::Expr;
use super::evaluate::Row;
use super::exact::{Exact, Rounding};
use super::language::conventional_case;
use super::moment::{Moment, Part};
use super::number::Number;
use super::string::hex;
use super::term::{
    Need, Term, Text, Value, XSD, datatype_of, lexical_form, part_of, quote, split_literal,
    split_triple,
};
use super::{EvalError, Outcome, random_bytes};
use crate::Error;
use crate::parse::names;

/// As deep as the store takes triple terms.
const MAX_NESTING: usize = 128;

/// What a function can need of its operands.
pub(super) fn need(function: &F) -> Need {
    match function {
        F::IsIri | F::IsBlank | F::IsLiteral | F::IsTriple | F::IsNumeric | F::HasLang => {
            Need::Identity
        }
        F::Abs | F::Ceil | F::Floor | F::Round | F::Subject | F::Predicate | F::Object => {
            Need::Value
        }
        F::Year | F::Month | F::Day | F::Hours | F::Minutes | F::Seconds => Need::Value,
        F::Timezone | F::Tz | F::Adjust => Need::Value,
        F::Str | F::Datatype | F::Iri | F::StrDt | F::Triple => Need::Text,
        _ => Need::Literal,
    }
}

fn boolean<'a>(value: bool) -> Outcome<Term<'a>> {
    Ok(Value::Boolean(value).into())
}

impl<'a> Row<'a> {
    pub fn call(&self, function: &F, operands: &'a [Expr]) -> Outcome<Term<'a>> {
        let is_a = |kind, term| boolean(self.term(term)?.kind() == Some(kind));
        match (function, operands) {
            (F::IsIri, [term]) => is_a(Kind::Iri, term),
            (F::IsBlank, [term]) => is_a(Kind::BlankNode, term),
            (F::IsLiteral, [term]) => is_a(Kind::Literal, term),
            (F::IsTriple, [term]) => is_a(Kind::TripleTerm, term),
            (F::IsNumeric, [term]) => boolean(is_numeric(&self.term(term)?)),
            (F::HasLang, [term]) => boolean(match self.value(term)? {
                Value::String(string) => !string.tag.is_empty(),
                value => matches!(value, Value::Opaque(upi) if upi.tag() == Tag::TAGGED_STRING),
            }),
            (F::HasLangDir, [term]) => {
                boolean(matches!(self.value(term)?, Value::String(s) if s.tag.contains("--")))
            }
            (F::Str, [term]) => Ok(Value::string(self.lexical_form(self.term(term)?)?).into()),
            (F::Lang | F::LangDir, [term]) => self.language(term, *function == F::LangDir),
            (F::Custom(_), [term]) => self.in_conventional_case(term),
            (F::Datatype, [term]) => self.datatype(term),
            (F::Iri, [term]) => self.iri(term),
            (F::BNode, []) => Ok(Term::Known(self.evaluation.terms.fresh_blank_node(), "")),
            (F::BNode, [label]) => self.blank_node(label),
            (F::StrDt, [text, datatype]) => self.typed_literal(text, datatype),
            (F::StrLang, [text, tag]) => self.tagged_string(text, tag, None),
            (F::StrLangDir, [text, tag, way]) => self.tagged_string(text, tag, Some(way)),
            (F::Triple, [subject, predicate, object]) => self.triple([subject, predicate, object]),
            (F::Subject, [triple]) => self.part_of_triple(triple, 0),
            (F::Predicate, [triple]) => self.part_of_triple(triple, 1),
            (F::Object, [triple]) => self.part_of_triple(triple, 2),
            _ => self.compute(function, operands).map(Term::Computed),
        }
    }

    fn compute(&self, function: &F, operands: &'a [Expr]) -> Outcome<Value<'a>> {
        let round = |number, how| self.number(number).map(|n| n.round(how).map(Value::Number));
        let part = |moment, part| {
            self.moment(moment).map(|at| at.part(part).map(Number::integer).map(Value::Number))
        };
        match (function, operands) {
            (F::Abs, [number]) => self.number(number)?.absolute().map(Value::Number),
            (F::Ceil, [number]) => round(number, Rounding::Up)?,
            (F::Floor, [number]) => round(number, Rounding::Down)?,
            (F::Round, [number]) => round(number, Rounding::Nearest)?,
            (F::Rand, []) => Some(Value::Number(Number::Double(fastrand::f64()))),
            (F::Uuid, []) => Some(Value::Iri(format!("urn:uuid:{}", uuid()?).into())),
            (F::StrUuid, []) => Some(Value::string(uuid()?)),
            (F::Now, []) => Some(Value::Moment(*self.evaluation.now.get_or_init(Moment::now))),
            (F::Year, [moment]) => part(moment, Part::Year)?,
            (F::Month, [moment]) => part(moment, Part::Month)?,
            (F::Day, [moment]) => part(moment, Part::Day)?,
            (F::Hours, [moment]) => part(moment, Part::Hours)?,
            (F::Minutes, [moment]) => part(moment, Part::Minutes)?,
            (F::Seconds, [moment]) => {
                let seconds = self.moment(moment)?.seconds().and_then(|text| Exact::parse(&text));
                seconds.map(|seconds| Value::Number(Number::Decimal(seconds)))
            }
            (F::Timezone, [moment]) => {
                let zone = self.moment(moment)?.zone().map(oxsdatatypes::DayTimeDuration::from);
                zone.map(|zone| Value::XsdDuration(zone.into()))
            }
            (F::Tz, [moment]) => {
                let zone = self.moment(moment)?.zone();
                Some(Value::string(zone.map(|zone| zone.to_string()).unwrap_or_default()))
            }
            (F::Adjust, [moment, zone]) => match (self.moment(moment)?, self.value(zone)?) {
                (moment, Value::XsdDuration(zone)) => moment.adjust(zone).map(Value::Moment),
                _ => None,
            },
            _ => return self.on_strings(function, operands),
        }
        .ok_or(EvalError::Type)
    }

    pub fn number(&self, node: &'a Expr) -> Outcome<Number> {
        match self.value(node)? {
            Value::Number(number) => Ok(number),
            _ => Err(EvalError::Type),
        }
    }

    fn moment(&self, node: &'a Expr) -> Outcome<Moment> {
        match self.value(node)? {
            Value::Moment(moment) => Ok(moment),
            _ => Err(EvalError::Type),
        }
    }

    fn lexical_form(&self, term: Term<'a>) -> Outcome<Cow<'a, str>> {
        match term {
            Term::Computed(Value::String(Text { text, .. }) | Value::Iri(text)) => Ok(text),
            term => part_of(term.into_canonical(self.encoder())?, lexical_form),
        }
    }

    fn language(&self, node: &'a Expr, wants_direction: bool) -> Outcome<Term<'a>> {
        let term = self.term(node)?;
        if term.kind() != Some(Kind::Literal) {
            return Err(EvalError::Type);
        }
        let Value::String(Text { tag, .. }) = term.into_value() else {
            return Ok(Value::string("").into());
        };
        let part = part_of(tag, |tag| {
            let (language, direction) = tag.split_once("--").unwrap_or((tag, ""));
            Some(if wants_direction {
                direction.into()
            } else {
                conventional_case(language.into())
            })
        })?;
        Ok(Value::string(part).into())
    }

    /// The only custom function that is no cast.
    fn in_conventional_case(&self, node: &'a Expr) -> Outcome<Term<'a>> {
        let term = self.term(node)?;
        Ok(match term.clone().into_value() {
            Value::String(Text { text, tag }) if tag.is_empty() => {
                Value::string(conventional_case(text)).into()
            }
            _ => term,
        })
    }

    fn datatype(&self, node: &'a Expr) -> Outcome<Term<'a>> {
        let datatype = part_of(self.term(node)?.into_canonical(self.encoder())?, |text| {
            let (_, suffix) = split_literal(text)?;
            Some(match datatype_of(suffix) {
                Some(datatype) => datatype.into(),
                None if suffix.is_empty() => [XSD, "string"].concat().into(),
                None if suffix.contains("--") => rdf::DIR_LANG_STRING.as_str().into(),
                None => rdf::LANG_STRING.as_str().into(),
            })
        })?;
        Ok(Value::Iri(datatype).into())
    }

    fn iri(&self, node: &'a Expr) -> Outcome<Term<'a>> {
        let iri = match self.value(node)? {
            Value::Iri(iri) => iri,
            Value::String(Text { text, tag }) if tag.is_empty() => {
                names::resolve(text, self.evaluation.base.as_ref()).map_err(|_| EvalError::Type)?
            }
            _ => return Err(EvalError::Type),
        };
        Ok(Value::Iri(iri).into())
    }

    /// One node for a label within a solution, and another in each other solution.
    fn blank_node(&self, label: &'a Expr) -> Outcome<Term<'a>> {
        let name = [&self.number.to_le_bytes()[..], self.plain(label)?.as_bytes()].concat();
        let labels = &self.evaluation.labels;
        let scope = match labels.get() {
            Some(scope) => *scope,
            None => Scope::from_bytes(random_bytes()?),
        };
        Ok(Term::Known(labels.get_or_init(|| scope).node(&name), ""))
    }

    fn typed_literal(&self, text: &'a Expr, datatype: &'a Expr) -> Outcome<Term<'a>> {
        let (text, Value::Iri(datatype)) = (self.plain(text)?, self.value(datatype)?) else {
            return Err(EvalError::Type);
        };
        if rdf::LANG_STRING == *datatype || rdf::DIR_LANG_STRING == *datatype {
            return Err(EvalError::Type);
        } else if datatype.strip_prefix(XSD) == Some("string") {
            return Ok(Value::string(text).into());
        }
        let length = text.len() + datatype.len();
        self.evaluation.allocate(length, length)?;
        Ok(Term::written(quote(&text) + "^^<" + &datatype + ">", self.encoder()))
    }

    fn tagged_string(
        &self,
        text: &'a Expr,
        language: &'a Expr,
        direction: Option<&'a Expr>,
    ) -> Outcome<Term<'a>> {
        let (text, mut tag) = (self.plain(text)?, self.plain(language)?.to_ascii_lowercase());
        if !names::is_language(&tag) {
            return Err(EvalError::Type);
        }
        match direction.map(|direction| self.plain(direction)).transpose()?.as_deref() {
            Some(direction @ ("ltr" | "rtl")) => tag.extend(["--", direction]),
            Some(_) => return Err(EvalError::Type),
            None => {}
        }
        Ok(Value::String(Text { text, tag: tag.into() }).into())
    }

    fn triple(&self, [subject, predicate, object]: [&'a Expr; 3]) -> Outcome<Term<'a>> {
        let (subject, predicate) = (self.term(subject)?, self.term(predicate)?);
        if !matches!(subject.kind(), Some(Kind::Iri | Kind::BlankNode))
            || predicate.kind() != Some(Kind::Iri)
        {
            return Err(EvalError::Type);
        }
        let text = |term: Term<'a>| term.into_canonical(self.encoder());
        let (subject, predicate, object) =
            (text(subject)?, text(predicate)?, text(self.term(object)?)?);
        let objects = std::iter::successors(Some(&*object), |text| Some(split_triple(text)?[2]));
        if objects.count() > MAX_NESTING {
            let problem =
                "the query makes a triple term that is nested deeper than the limit of 128";
            return Err(Error::Limit(problem.into()).into());
        }
        let length = subject.len() + predicate.len() + object.len();
        self.evaluation.allocate(length, length)?;
        Ok(Value::Triple(format!("<<( {subject} {predicate} {object} )>>").into()).into())
    }

    fn part_of_triple(&self, triple: &'a Expr, place: usize) -> Outcome<Term<'a>> {
        let Value::Triple(triple) = self.value(triple)? else {
            return Err(EvalError::Type);
        };
        let part = part_of(triple, |triple| Some(split_triple(triple)?[place].into()))?;
        Ok(Term::written(part, self.encoder()))
    }
}

fn is_numeric(term: &Term<'_>) -> bool {
    use Family::{Decimal, Double, Float, Integer, Latitude, Longitude, TripleId};
    match term {
        Term::Known(upi, _) | Term::Written(upi, _) => matches!(
            upi.tag().family(),
            Some(Integer | Decimal | Float | Double | Latitude | Longitude | TripleId)
        ),
        Term::Computed(value) => matches!(value, Value::Number(_)),
    }
}

/// Version 4.
fn uuid() -> Outcome<String> {
    let mut bytes = random_bytes()?;
    bytes[6] = bytes[6] & 0x0f | 0x40;
    bytes[8] = bytes[8] & 0x3f | 0x80;
    Ok([0..4, 4..6, 6..8, 8..10, 10..16].map(|group| hex(&bytes[group])).join("-"))
}
