//! The prologue, and single terms.

use oxiri::Iri;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BaseDirection, BlankNode, Literal, NamedNode, Variable};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::error::excerpt;
use super::lexer::{Kind, unescape};
use super::parser::{Content, Parser, Result};

impl Parser<'_> {
    pub fn prologue(&mut self) -> Result<()> {
        const IRI: &str = "an IRI in angle brackets";
        self.content = Content::Prologue;
        loop {
            if self.eat("BASE")? {
                self.require(self.token.kind == Kind::Iri, "BASE", IRI)?;
                self.names.base = Some(Iri::parse_unchecked(self.iri()?.into_string()));
            } else if self.eat("PREFIX")? {
                let name = self.token.text.split_once(':').filter(|(_, local)| local.is_empty());
                let fits = self.token.kind == Kind::PrefixedName && name.is_some();
                self.require(fits, "PREFIX", "a name that ends in a colon")?;
                let prefix = self.advance()?.text.trim_end_matches(':');
                self.require(self.token.kind == Kind::Iri, "PREFIX", IRI)?;
                let namespace = self.iri()?.into_string();
                self.names.prefixes.insert(prefix, namespace);
            } else if self.eat("VERSION")? {
                let fits = self.token.kind == Kind::String && quotes(self.token.text) == 1;
                self.require(fits, "VERSION", "a short string")?;
                self.advance()?;
            } else {
                self.content = Content::Clauses;
                return Ok(());
            }
        }
    }

    fn require(&self, fits: bool, keyword: &str, wanted: &str) -> Result<()> {
        if fits { Ok(()) } else { Err(self.token.fault(format!("{keyword} needs {wanted} here"))) }
    }

    pub fn at_iri(&self) -> bool {
        matches!(self.token.kind, Kind::Iri | Kind::PrefixedName)
    }

    pub fn at_variable(&self) -> bool {
        self.token.kind == Kind::Variable
    }

    pub fn at_literal(&self) -> bool {
        matches!(self.token.kind, Kind::String | Kind::Number)
            || self.at("true")
            || self.at("false")
    }

    pub fn iri(&mut self) -> Result<NamedNode> {
        if !self.at_iri() {
            return Err(self.unexpected());
        }
        let iri = self.names.iri(self.token)?;
        // Resolving against a long base takes its time and memory, even if the result is short.
        self.count(0, iri.capacity())?;
        self.advance().map(|_| NamedNode::new_unchecked(iri))
    }

    /// In a pattern the variable comes into scope, and in an expression it is noted as an operand.
    pub fn variable(&mut self) -> Result<Variable> {
        let token = self.take(Kind::Variable)?;
        self.first_uses.entry(&token.text[1..]).or_insert(token.at);
        let variable = Variable::new_unchecked(&token.text[1..]);
        match self.content {
            Content::Pattern => _ = self.scope.visible.insert(variable.clone()),
            Content::Expression | Content::Terms => {
                self.operands.push((variable.clone(), token.at))
            }
            _ => {}
        }
        Ok(variable)
    }

    pub fn variable_or_iri(&mut self) -> Result<NamedNodePattern> {
        Ok(if self.at_variable() { self.variable()?.into() } else { self.iri()?.into() })
    }

    /// Whether `a` is next, which is the one keyword whose case matters.
    pub fn at_a(&self) -> bool {
        self.at("a") && self.token.text.trim_end_matches(|c: char| c.is_ascii_digit()) == "a"
    }

    pub fn property(&mut self) -> Result<NamedNode> {
        if self.at_a() { self.eat("a").map(|_| rdf::TYPE.into()) } else { self.iri() }
    }

    pub fn predicate(&mut self) -> Result<NamedNodePattern> {
        Ok(if self.at_variable() { self.variable()?.into() } else { self.property()?.into() })
    }

    pub fn string(&mut self) -> Result<String> {
        let token = self.take(Kind::String)?;
        let quotes = quotes(token.text);
        unescape(&token.text[quotes..token.text.len() - quotes])
            .ok_or_else(|| token.fault("the string holds a bad escape"))
    }

    pub fn literal(&mut self) -> Result<Literal> {
        if self.token.kind == Kind::Number {
            let text = self.advance()?.text;
            let exact = if text.contains('.') { xsd::DECIMAL } else { xsd::INTEGER };
            let datatype = if text.contains(['e', 'E']) { xsd::DOUBLE } else { exact };
            return Ok(Literal::new_typed_literal(text, datatype));
        } else if self.eat("true")? || self.eat("false")? {
            return Ok(self.before.is("true").into());
        }
        let value = self.string()?;
        if self.eat("^^")? {
            return Ok(Literal::new_typed_literal(value, self.iri()?));
        } else if self.token.kind != Kind::Language {
            return Ok(Literal::new_simple_literal(value));
        }
        let token = self.advance()?;
        let (tag, direction) =
            token.text.split_at(token.text.find("--").unwrap_or(token.text.len()));
        let tag = tag[1..].to_ascii_lowercase();
        let direction = match direction {
            "" => return Ok(Literal::new_language_tagged_literal_unchecked(value, tag)),
            "--ltr" => BaseDirection::Ltr,
            "--rtl" => BaseDirection::Rtl,
            _ => return Err(token.fault("a base direction is either --ltr or --rtl")),
        };
        Ok(Literal::new_directional_language_tagged_literal_unchecked(value, tag, direction))
    }

    /// A term that brings no triples with it.
    pub fn term(&mut self) -> Result<TermPattern> {
        let allows_blank_nodes = matches!(self.content, Content::Pattern | Content::Template);
        Ok(match self.token.kind {
            Kind::Variable => self.variable()?.into(),
            Kind::Iri | Kind::PrefixedName => self.iri()?.into(),
            Kind::BlankNode if allows_blank_nodes => self.labelled_node()?.into(),
            _ if self.at("[") && allows_blank_nodes => {
                self.within("[", self.content, |_| Ok(BlankNode::default().into()))?
            }
            _ if self.at("<<(") => self.triple_term()?.into(),
            _ => self.literal()?.into(),
        })
    }

    fn triple_term(&mut self) -> Result<TriplePattern> {
        let is_operand = self.content == Content::Expression;
        self.within("<<(", if is_operand { Content::Terms } else { self.content }, |this| {
            if is_operand && !this.at_iri() && !this.at_variable() {
                return Err(this
                    .token
                    .fault("the subject of a triple term is an IRI or a variable"));
            }
            Ok(TriplePattern {
                subject: this.term()?,
                predicate: this.predicate()?,
                object: this.term()?,
            })
        })
    }

    fn labelled_node(&mut self) -> Result<BlankNode> {
        let token = self.advance()?;
        if *self.labels.entry(token.text).or_insert(self.block) == self.block {
            return Ok(BlankNode::new_unchecked(&token.text[2..]));
        }
        let rule = match self.content {
            Content::Pattern => "a label holds in one basic graph pattern only",
            _ => "a blank node label may be used in only one operation",
        };
        Err(token.fault(format!("unexpected `{}`; {rule}", excerpt(token.text))))
    }
}

/// The number of quotes at each end of a string.
fn quotes(string: &str) -> usize {
    if string.starts_with("'''") || string.starts_with("\"\"\"") { 3 } else { 1 }
}
