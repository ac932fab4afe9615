//! The algebra without what two correct parsers may choose differently: made-up names, the
//! grouping of associative operators, and where triples stand among the other parts of a join.

use std::sync::LazyLock;

use regex::Regex;

static TOKEN: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r#""(?:[^"\\]|\\.)*"|<[^<> ]*>|[()]|[^ ()"]+"#).unwrap());

enum Tree<'a> {
    Atom(&'a str),
    List(Vec<Tree<'a>>),
}

/// With `sorts_columns`, the order of the outermost projection is left out too.
pub fn normal_form(algebra: &str, mut sorts_columns: bool) -> String {
    let tokens = &mut TOKEN.find_iter(algebra).map(|token| token.as_str());
    let mut words = Vec::new();
    write(read(tokens, &mut sorts_columns), &mut words);
    let mut made_up = Vec::new();
    let rename = |word: &str| {
        let name = word.trim_start_matches(['?', '_', ':']);
        if name.len() < 24 || !name.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return word.to_owned();
        }
        if !made_up.iter().any(|earlier| earlier == word) {
            made_up.push(word.to_owned());
        }
        format!("#{}", made_up.iter().take_while(|earlier| *earlier != word).count())
    };
    words.into_iter().map(rename).collect::<Vec<_>>().join(" ")
}

impl<'a> Tree<'a> {
    fn head(&self) -> &'a str {
        match self {
            Self::Atom(atom) => atom,
            Self::List(list) => list.first().map_or("", Self::head),
        }
    }
}

fn read<'a>(tokens: &mut dyn Iterator<Item = &'a str>, sorts_columns: &mut bool) -> Tree<'a> {
    let mut list: Vec<Tree<'a>> = Vec::new();
    while let Some(token) = tokens.next().filter(|token| *token != ")") {
        let head = if let Some(Tree::Atom(head)) = list.first() { head } else { "" };
        let child = if token == "(" { read(tokens, sorts_columns) } else { Tree::Atom(token) };
        match (head, child.head(), child) {
            ("join" | "union" | "alt" | "||" | "&&", same, Tree::List(inner)) if same == head => {
                list.extend(inner.into_iter().skip(1));
            }
            ("project", _, Tree::List(mut columns)) if std::mem::take(sorts_columns) => {
                columns.sort_by_key(Tree::head);
                list.push(Tree::List(columns));
            }
            (.., child) => list.push(child),
        }
    }
    if matches!(list.first(), Some(Tree::Atom("join"))) {
        let mut triples = vec![Tree::Atom("bgp")];
        for pattern in list.extract_if(.., |part| part.head() == "bgp") {
            if let Tree::List(pattern) = pattern {
                triples.extend(pattern.into_iter().skip(1));
            }
        }
        list.push(Tree::List(triples));
    }
    Tree::List(list)
}

fn write<'a>(tree: Tree<'a>, words: &mut Vec<&'a str>) {
    match tree {
        Tree::Atom(atom) => words.push(atom),
        Tree::List(list) => {
            words.push("(");
            list.into_iter().for_each(|inner| write(inner, words));
            words.push(")");
        }
    }
}
