//! Rules and selects as they were written. Prefixes and functors are looked up when a select runs.

use std::collections::BTreeMap;
use std::sync::Arc;

use oxrdf::Variable;
use quadmill_formats::namespaces::Namespaces;
use quadmill_formats::syntax::excerpt;

use super::reader::{self, Location, SExpr, SExprKind};
use crate::parse::{MAX_BYTES, SyntaxError};

type Parsed<T> = Result<T, SyntaxError>;

/// A name, and a number of arguments.
pub(super) type Functor = (String, usize);

#[derive(Clone, Debug)]
pub(super) enum Argument {
    Variable(Variable),
    /// In Turtle.
    Term(String, Location),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    Same,
    Different,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

#[derive(Clone, Debug)]
pub(super) struct Test {
    pub relation: Relation,
    pub sides: [Argument; 2],
    pub location: Location,
}

#[derive(Clone, Debug)]
pub(super) enum Goal {
    Pattern {
        terms: Box<[Argument; 3]>,
        graph: Option<Argument>,
        is_stored_only: bool,
    },
    Test(Test),
    /// Each alternative is goals that must all hold.
    Or(Vec<Vec<Goal>>),
    Not(Vec<Goal>),
    Rule(RuleCall),
}

#[derive(Clone, Debug)]
pub(super) struct RuleCall {
    pub functor: Functor,
    pub arguments: Vec<Argument>,
    pub location: Location,
}

#[derive(Debug)]
pub(super) struct Clause {
    pub head: RuleCall,
    pub body: Vec<Goal>,
    bytes: usize,
}

/// The clauses that have been defined. Cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct Rules(pub(super) Arc<BTreeMap<Functor, Vec<Arc<Clause>>>>);

impl Rules {
    /// Takes all the `<-` and `<--` forms of a text, or none.
    pub fn define(&mut self, text: &str) -> Parsed<()> {
        *self = self.with(&reader::read(text)?.0)?;
        Ok(())
    }

    fn with(&self, forms: &[SExpr]) -> Parsed<Self> {
        let Some(last) = forms.last() else {
            return Ok(self.clone());
        };
        let mut all = (*self.0).clone();
        for form in forms {
            let Some((arrow @ ("<-" | "<--"), [head, body @ ..])) = form.call() else {
                return Err(form.location.error(
                    "expected a rule, as in (<- (parent ?a ?b) (q ?a !ex:child ?b)); \
                     only the last form of a query is a select",
                ));
            };
            let mut parser = GoalParser::default();
            let is_own = head.call().is_some_and(|(name, _)| name != "and");
            let (true, Some(Goal::Rule(head))) = (is_own, parser.goals([head])?.pop()) else {
                return Err(head.location.error("a rule cannot redefine what is built in"));
            };
            let clauses = all.entry(head.functor.clone()).or_default();
            if arrow == "<--" {
                clauses.clear();
            }
            clauses.push(Arc::new(Clause { head, body: parser.goals(body)?, bytes: form.bytes }));
        }
        if all.values().flatten().map(|clause| clause.bytes).sum::<usize>() > MAX_BYTES {
            return Err(last
                .location
                .error("the rules together are longer than the limit of 1 MiB"));
        }
        Ok(Self(Arc::new(all)))
    }
}

/// A select, with the rules that it may call.
#[derive(Debug)]
pub struct Program {
    pub(super) rules: Rules,
    pub(super) namespaces: Namespaces,
    pub(super) selected: Vec<(Variable, Location)>,
    pub(super) goals: Vec<Goal>,
    pub(super) is_distinct: bool,
    pub(super) offset: usize,
    pub(super) limit: Option<usize>,
}

impl Program {
    /// Reads any rules, which go on from the `earlier` ones, and then one select.
    pub fn parse(text: &str, earlier: &Rules, namespaces: Namespaces) -> Parsed<Self> {
        const EXAMPLE: &str = "(select (?s) (q ?s !rdf:type !foaf:Person))";
        let (forms, end) = reader::read(text)?;
        let no_select = |location: &Location| {
            location.error(format!("a query ends in a select, as in {EXAMPLE}"))
        };
        let (last, rules) = forms.split_last().ok_or_else(|| no_select(&end))?;
        let (is_distinct, names, members) = match last.call() {
            Some(("select" | "select0", [names, members @ ..])) => (false, names, members),
            Some(("select-distinct" | "select0-distinct", [names, members @ ..])) => {
                (true, names, members)
            }
            _ => return Err(no_select(&last.location)),
        };
        let (rules, selected, goals) = (earlier.with(rules)?, selected(names)?, Vec::new());
        let mut program =
            Self { rules, namespaces, selected, goals, is_distinct, offset: 0, limit: None };
        let mut parser = GoalParser::default();
        for form in members {
            match form.call() {
                Some((option, values)) if option.starts_with(':') => {
                    program.set(option, values).map_err(|problem| form.location.error(problem))?;
                }
                _ => program.goals.extend(parser.goals([form])?),
            }
        }
        Ok(program)
    }

    /// Applies a further offset and limit to the select's own.
    pub fn sliced(self, offset: usize, limit: Option<usize>) -> Self {
        let left = self.limit.map(|own| own.saturating_sub(offset));
        Self {
            offset: self.offset.saturating_add(offset),
            limit: left.into_iter().chain(limit).min(),
            ..self
        }
    }

    fn set(&mut self, option: &str, values: &[SExpr]) -> Result<(), String> {
        let value = if let [only] = values { only.word().unwrap_or_default() } else { "" };
        let number = || value.parse().map_err(|_| format!("{option} takes a whole number"));
        match (option, value) {
            (":limit", _) => self.limit = Some(number()?),
            (":offset", _) => self.offset = number()?,
            (":distinct", "t" | "nil") => self.is_distinct = value == "t",
            (":distinct", _) => return Err(":distinct takes t or nil".into()),
            _ => {
                let option = excerpt(option);
                return Err(format!(
                    "unknown option `{option}`; there are :limit, :offset and :distinct"
                ));
            }
        }
        Ok(())
    }
}

fn selected(names: &SExpr) -> Parsed<Vec<(Variable, Location)>> {
    let forms = match &names.shape {
        SExprKind::List(forms) => forms,
        SExprKind::Word(_) => std::slice::from_ref(names),
    };
    let (mut selected, mut seen) = (Vec::new(), hashbrown::HashSet::new());
    for form in forms {
        let name = form.word().and_then(|word| word.strip_prefix('?')).filter(|it| !it.is_empty());
        let name = name.ok_or_else(|| {
            form.location.error("a select first lists named variables, as in (?a ?b)")
        })?;
        if !seen.insert(name) {
            return Err(form.location.error(format!("?{} is selected twice", excerpt(name))));
        }
        selected.push((variable(name, &form.location)?, form.location.clone()));
    }
    Ok(selected)
}

/// The name heads a column in every format, so it may hold nothing that one would have to escape.
fn variable(name: &str, location: &Location) -> Parsed<Variable> {
    if name.chars().all(|letter| letter.is_alphanumeric() || "-_".contains(letter)) {
        return Ok(Variable::new_unchecked(name));
    }
    Err(location
        .error(format!("the variable ?{} may hold only letters, digits, - and _", excerpt(name))))
}

/// The goals of one clause or select.
#[derive(Default)]
struct GoalParser {
    anonymous: usize,
}

impl GoalParser {
    fn goals<'a>(&mut self, forms: impl IntoIterator<Item = &'a SExpr>) -> Parsed<Vec<Goal>> {
        let mut goals = Vec::new();
        for form in forms {
            let no_goal =
                || form.location.error("expected a goal, as in (q ?s !rdfs:label ?label)");
            match form.call().ok_or_else(no_goal)? {
                ("and", members) => goals.extend(self.goals(members)?),
                ("not", members) => goals.push(Goal::Not(self.goals(members)?)),
                ("or", members) => {
                    let alternatives = members.iter().map(|member| self.goals([member]));
                    goals.push(Goal::Or(alternatives.collect::<Parsed<_>>()?));
                }
                (name, members) => goals.push(self.goal(name, members, &form.location)?),
            }
        }
        Ok(goals)
    }

    fn goal(&mut self, name: &str, members: &[SExpr], location: &Location) -> Parsed<Goal> {
        let relation = match name {
            "lisp" | "lispp" | "lisp*" | "lispp*" | "lisp!" | "??" | "is" => {
                return Err(no_lisp(name, location));
            }
            "=" | "part=" | "upi=" => Some(Relation::Same),
            "\\=" | "/=" => Some(Relation::Different),
            "<" => Some(Relation::Less),
            "<=" | "=<" => Some(Relation::AtMost),
            ">" => Some(Relation::Greater),
            ">=" => Some(Relation::AtLeast),
            _ if name.starts_with(['?', '!', '"', ':']) => {
                return Err(location
                    .error(format!("a goal starts with a functor, not `{}`", excerpt(name))));
            }
            _ => None,
        };
        let arguments = members.iter().map(|member| self.argument(member));
        let mut arguments = arguments.collect::<Parsed<Vec<_>>>()?;
        let takes = |what: &str| location.error(format!("`{name}` takes {what}"));
        if let Some(relation) = relation {
            let sides = arguments.try_into().map_err(|_| takes("two arguments"))?;
            return Ok(Goal::Test(Test { relation, sides, location: location.clone() }));
        }
        if matches!(name, "q" | "q-") {
            let graph = if arguments.len() == 4 { arguments.pop() } else { None };
            let wanted = "a subject, a predicate, an object and perhaps a graph";
            let terms = arguments.try_into().map_err(|_| takes(wanted))?;
            return Ok(Goal::Pattern { terms, graph, is_stored_only: name == "q-" });
        }
        Ok(Goal::Rule(RuleCall {
            functor: (name.into(), arguments.len()),
            arguments,
            location: location.clone(),
        }))
    }

    fn argument(&mut self, form: &SExpr) -> Parsed<Argument> {
        let term = |text: &str| {
            // A datatype may have a `!` of its own.
            let text = match text.rsplit_once("\"^^!") {
                Some((value, datatype)) if !datatype.contains('"') => {
                    format!("{value}\"^^{datatype}")
                }
                _ => text.into(),
            };
            Ok(Argument::Term(text, form.location.clone()))
        };
        let is_literal = |letter: char| letter.is_ascii_digit() || "\"+-.".contains(letter);
        match (form.word().unwrap_or_default(), form.call()) {
            (_, Some((name @ "??", _))) => Err(no_lisp(name, &form.location)),
            ("?", _) => {
                self.anonymous += 1;
                Ok(Argument::Variable(Variable::new_unchecked(format!(".{}", self.anonymous))))
            }
            (word, _) if word.starts_with('?') => {
                variable(&word[1..], &form.location).map(Argument::Variable)
            }
            (word, _) if word.starts_with('!') => term(&word[1..]),
            (word, _) if word.starts_with(is_literal) => term(word),
            _ => Err(form
                .location
                .error("expected a variable or a term, as in ?x, !ex:name, !\"text\" or 5")),
        }
    }
}

fn no_lisp(name: &str, location: &Location) -> SyntaxError {
    location.error(format!(
        "`{name}` runs Lisp, which quadmill does not; compare with =, \\=, <, <=, > or >="
    ))
}
