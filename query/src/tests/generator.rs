//! Random queries over a few terms and variables, so that most patterns match and meet.
//!
//! Each comes in two spellings. Where spareval departs from the standard, its spelling writes out
//! the standard's definition: `GRAPH ?g` as a union over the graphs, and a path's outermost
//! alternatives as a union too.

use fastrand::Rng;

use super::{Quad, integer};

const VARIABLES: [&str; 4] = ["?a", "?b", "?c", "?d"];
const NODES: [&str; 5] = [":n0", ":n1", ":n2", ":g0", ":g1"];
const PREDICATES: [&str; 3] = [":p", ":q", ":r"];
pub const GRAPHS: [&str; 2] = [":g0", ":g1"];
const TEXT: &str = "\"a text that is not inline\"";

/// Our spelling, and the oracle's.
#[derive(Clone)]
pub struct Spelling(pub String, pub String);

impl From<String> for Spelling {
    fn from(text: String) -> Self {
        Self(text.clone(), text)
    }
}

/// Puts the parts in the places of the template's `%`.
fn fill(template: &str, parts: &[Spelling]) -> Spelling {
    let spell = |side: fn(&Spelling) -> &String| {
        let parts = parts.iter().map(side).map(String::as_str).chain([""]);
        template.split('%').zip(parts).flat_map(|(piece, part)| [piece, part]).collect()
    };
    Spelling(spell(|part| &part.0), spell(|part| &part.1))
}

pub struct Generator {
    pub random: Rng,
    made: usize,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), made: 0 }
    }

    fn pick(&mut self, choices: &[&str]) -> String {
        choices[self.random.usize(..choices.len())].into()
    }

    fn variable(&mut self) -> String {
        self.pick(&VARIABLES)
    }

    fn object(&mut self) -> String {
        match self.random.u8(..12) {
            0..=2 => integer(self.random.u8(..4)),
            3 => TEXT.into(),
            4 => format!("<<( {} :p {} )>>", self.pick(&NODES[..2]), self.pick(&NODES[..2])),
            _ => self.pick(&NODES),
        }
    }

    pub fn quad(&mut self) -> Quad {
        [
            self.pick(&NODES),
            self.pick(&PREDICATES),
            self.object(),
            self.pick(&["", "", ":g0", ":g1"]),
        ]
    }

    /// Statements that make each constant of a path a node of each graph. spareval gives no path of
    /// length zero from any other.
    pub fn anchors() -> Vec<Quad> {
        let anchor = |graph: &str| [":n0", ":anchor", ":n1", graph].map(String::from);
        ["", ":g0", ":g1"].map(anchor).into()
    }

    fn variable_or(&mut self, constant: impl FnOnce(&mut Self) -> String) -> String {
        if self.random.u8(..5) == 0 { constant(self) } else { self.variable() }
    }

    fn triple(&mut self) -> String {
        let subject = self.variable_or(|this| this.pick(&NODES));
        let predicate =
            if self.random.u8(..8) == 0 { self.variable() } else { self.pick(&PREDICATES) };
        let object = match self.random.u8(..14) {
            0 => format!(
                "<<( {} :p {} )>>",
                self.variable(),
                self.variable_or(|this| this.pick(&NODES))
            ),
            1 => "[]".into(),
            _ => self.variable_or(Self::object),
        };
        format!("{subject} {predicate} {object} .")
    }

    fn path(&mut self, depth: u8) -> String {
        match if depth == 0 { 0 } else { self.random.u8(..8) } {
            0..=2 => self.pick(&[":p", ":q", ":r", "^:p", "^:q", "!:p", "!(:q|^:r)"]),
            3 => format!("({}/{})", self.path(depth - 1), self.path(depth - 1)),
            4 => format!("({}|{})", self.path(depth - 1), self.path(depth - 1)),
            5 => format!("^({})", self.path(depth - 1)),
            _ => self.closure(depth - 1),
        }
    }

    fn closure(&mut self, depth: u8) -> String {
        format!("({}){}", self.path(depth), self.pick(&["*", "+", "?"]))
    }

    fn path_pattern(&mut self) -> Spelling {
        let [from, to] = [(); 2].map(|()| self.variable_or(|this| this.pick(&NODES[..2])));
        let (closure, link) = (self.closure(2), self.pick(&PREDICATES));
        match self.random.u8(..4) {
            0 => Spelling(
                format!("{from} {closure}|{link} {to} ."),
                format!("{{ {from} {closure} {to} }} UNION {{ {from} {link} {to} }}"),
            ),
            1 => format!("{from} {link}/{closure} {to} .").into(),
            _ => format!("{from} {closure} {to} .").into(),
        }
    }

    fn condition(&mut self, depth: u8) -> Spelling {
        let (variable, number) = (self.variable(), self.random.u8(..4));
        match self.random.u8(..if depth == 0 { 6 } else { 11 }) {
            0 => format!("BOUND({variable})").into(),
            1 => format!("!BOUND({variable})").into(),
            2 => format!("{variable} {} {number}", self.pick(&["<", "<=", ">", ">=", "="])).into(),
            3 if number == 0 => format!("sameTerm({variable}, {})", self.variable()).into(),
            3 if number == 1 => format!("{variable} = {}", self.variable()).into(),
            3 => format!("!sameTerm({variable}, {})", self.variable()).into(),
            4 => format!("{variable} IN ({}, {})", self.pick(&NODES), self.pick(&NODES)).into(),
            5 => format!("isIRI({variable})").into(),
            6 => fill("(% && %)", &[self.condition(depth - 1), self.condition(depth - 1)]),
            7 => fill("(% || %)", &[self.condition(depth - 1), self.condition(depth - 1)]),
            8 => fill("EXISTS { % }", &[self.tested(depth - 1)]),
            _ => fill("NOT EXISTS { % }", &[self.tested(depth - 1)]),
        }
    }

    /// The body of an `EXISTS`. The standard leaves open what substitution does to `MINUS`, `BIND`
    /// and subqueries, so it has none.
    fn tested(&mut self, depth: u8) -> Spelling {
        // spareval counts it as a match if substitution makes a triple term illegal.
        let mut triple = || loop {
            let triple = self.triple();
            if !triple.contains("<<( ?") {
                break Spelling::from(triple);
            }
        };
        let [first, second] = [triple(), triple()];
        match self.random.u8(..5) {
            0 => fill("% %", &[first, second]),
            1 => fill("{ % } UNION { % }", &[first, second]),
            2 => fill("% FILTER(%)", &[first, self.condition(depth)]),
            _ => first,
        }
    }

    fn subquery(&mut self, depth: u8) -> Spelling {
        let mut variables = VARIABLES;
        self.random.shuffle(&mut variables);
        let [x, y, z, _] = variables;
        let template = match self.random.u8(..7) {
            0 => format!("SELECT {x} {y} {{ % }}"),
            1 => format!("SELECT DISTINCT {x} {{ % }}"),
            2 => {
                format!("SELECT {x} (COUNT({y}) AS {z}1) {{ % }} GROUP BY {x} HAVING(COUNT(*) > 1)")
            }
            3 => format!("SELECT (COUNT(*) AS {z}1) (COUNT(DISTINCT {x}) AS {y}1) {{ % }}"),
            4 => format!(
                "SELECT {x} (SUM(DISTINCT COALESCE({y} + 0, 7)) AS {z}1) {{ % }} GROUP BY {x}"
            ),
            // How numbers sort among strings is left to each store, so they are sorted apart.
            number => format!(
                "SELECT {} {x} {y} {{ % }} ORDER BY isNumeric({x}) DESC({x}) isNumeric({y}) {y} LIMIT {} OFFSET {}",
                if number == 5 { "DISTINCT" } else { "" },
                self.random.u8(..5),
                self.random.u8(..2),
            ),
        };
        fill(&format!("{{ {template} }}"), &[self.group(depth)])
    }

    fn values(&mut self) -> String {
        let first = self.random.usize(..3);
        let mut value = || if self.random.u8(..4) == 0 { "UNDEF".into() } else { self.object() };
        let rows: String = (0..3).map(|_| format!("({} {}) ", value(), value())).collect();
        format!("VALUES ({} {}) {{ {rows}}}", VARIABLES[first], VARIABLES[first + 1])
    }

    fn graph(&mut self, depth: u8) -> Spelling {
        let body = self.group(depth);
        if self.random.bool() {
            return fill(&format!("GRAPH {} {{ % }}", self.pick(&GRAPHS)), &[body]);
        }
        let variable = self.variable();
        let one =
            |graph| format!("{{ GRAPH {graph} {{ {} }} VALUES {variable} {{ {graph} }} }}", body.1);
        Spelling(format!("GRAPH {variable} {{ {} }}", body.0), GRAPHS.map(one).join(" UNION "))
    }

    fn element(&mut self, depth: u8) -> Spelling {
        let Some(inner) = depth.checked_sub(1) else {
            return self.triple().into();
        };
        match self.random.u8(..22) {
            0..=2 => fill("OPTIONAL { % }", &[self.group(inner)]),
            3 | 4 => fill("{ % } UNION { % }", &[self.group(inner), self.group(inner)]),
            5 | 6 => fill("MINUS { % }", &[self.group(inner)]),
            7..=9 => fill("FILTER(%)", &[self.condition(inner)]),
            10 => fill("{ % }", &[self.group(inner)]),
            11 | 12 => self.graph(inner),
            13 | 14 => self.subquery(inner),
            15 => self.values().into(),
            16 | 17 => self.path_pattern(),
            18 => {
                // A group of its own, in which the bound variable is new but may meet one outside.
                let (triple, target) =
                    (self.pick(&["?a :p ?b", "?a :q ?b", ""]), self.pick(&VARIABLES[2..]));
                let value = self.pick(&["?a", "?b", "?b + 1", ":n0", "COALESCE(?c, ?d, 1)"]);
                format!("{{ {triple} BIND({value} AS {target}) }}").into()
            }
            19 => {
                self.made += 1;
                fill(&format!("BIND(% AS ?made{})", self.made), &[self.condition(inner)])
            }
            _ => self.triple().into(),
        }
    }

    fn group(&mut self, depth: u8) -> Spelling {
        let first =
            if self.random.u8(..4) == 0 { self.element(depth) } else { self.triple().into() };
        (0..self.random.u8(..3)).fold(first, |all, _| fill("% %", &[all, self.element(depth)]))
    }

    /// A pattern to follow `WHERE`.
    pub fn pattern(&mut self) -> Spelling {
        self.made = 0;
        fill("{ % % }", &[self.group(2), self.element(3)])
    }
}
