//! Random queries and updates from the whole grammar, and small mutations of them.

use fastrand::Rng;

/// Each rule with its alternatives, which ` ¦ ` separates. A word that starts with `%` names a rule.
/// Deep down, only the first alternative is taken, so it must lead to an end.
const RULES: &str = r##"
query = %prologue %form
prologue = ¦ ¦ ¦ PREFIX x: <x/> ¦ BASE <http://f/> %prologue ¦ VERSION '1.2' PREFIX : <http://g/>
form = SELECT %columns %from %where %modifiers ¦ SELECT %columns %where %modifiers ¦ %grouped ¦ ASK %from %where %modifiers ¦ CONSTRUCT { %template } %from %where %modifiers ¦ CONSTRUCT %from WHERE { %template } %modifiers ¦ DESCRIBE %name %iri %from %where %modifiers ¦ DESCRIBE * %where ¦ DESCRIBE %name
grouped = SELECT %variable ( %summary AS ?n ) %where GROUP BY ?a %key %having %modifiers ¦ SELECT ( %summary AS ?n ) ( %summary AS ?m ) %where %having %modifiers
columns = * ¦ DISTINCT * ¦ %variable ¦ REDUCED ?a %variable ¦ %variable ( %expression AS %target )
from = ¦ ¦ FROM %iri %from ¦ FROM NAMED %iri %from
where = %group ¦ WHERE %group
key = %variable ¦ ?b ?c ¦ %call ¦ ( %expression ) ¦ ( %call AS %target )
having = ¦ HAVING ( %summary > 1 ) ¦ HAVING %aggregate %constraint ¦ ORDER BY %aggregate
summary = %aggregate ¦ %aggregate + %aggregate ¦ COALESCE( %variable , %aggregate ) ¦ IF( BOUND( ?d ) , %variable , %aggregate )
aggregate = COUNT( %distinct * ) ¦ %reducer %distinct %expression ) ¦ SUM( ?a ) ¦ GROUP_CONCAT( %distinct ?b ; SEPARATOR = %string )
reducer = COUNT( ¦ sum( ¦ MIN( ¦ MAX( ¦ AVG( ¦ SAMPLE( ¦ GROUP_CONCAT(
distinct = ¦ DISTINCT
modifiers = ¦ ¦ %order %slice ¦ %slice ¦ %slice %values
order = ORDER BY %variable ¦ ORDER BY ASC( %expression ) %constraint ¦ order by DESC( ?a ) ?b
slice = ¦ LIMIT 1 ¦ OFFSET 2 ¦ LIMIT 0 OFFSET 3 ¦ OFFSET 0 LIMIT 4
group = { %pattern } ¦ { %elements } ¦ { %elements } ¦ { %pattern . %elements } ¦ { %subquery } ¦ { }
subquery = SELECT %columns %where %modifiers ¦ %grouped
elements = %element ¦ %element %elements ¦ %element . %pattern ¦ %pattern %element ¦ %element %pattern . %elements
element = %group ¦ OPTIONAL %group ¦ MINUS %group ¦ LATERAL %group ¦ GRAPH %name %group ¦ SERVICE %silent %name %group ¦ %group UNION %union ¦ FILTER %constraint ¦ FILTER %constraint ¦ BIND( %expression AS %target ) ¦ %values
union = %group ¦ %group UNION %union
values = VALUES %target { %value %value } ¦ VALUES ( ?a %target ) { ( %value %value ) ( UNDEF 1 ) } ¦ VALUES ( ) { ( ) }
value = %iri ¦ %literal ¦ UNDEF ¦ <<( %iri a %value )>>
pattern = %term %verbs ¦ %term %verbs . %pattern ¦ %node %verbs ¦ [ %verbs ] ¦ %reified
verbs = %predicate %objects ¦ %path %node ¦ %path %node , %term ; %verbs ¦ %predicate %objects ; ; %verbs ¦ %predicate %term ;
objects = %term ¦ %node ¦ %node , %objects ¦ %term %reifier ¦ %term {| %verbs |} ¦ %node %reifier {| %verbs |} %reifier
node = %term ¦ %term ¦ [ %verbs ] ¦ ( %node %node ) ¦ ( ) ¦ %reified
reified = << %term %predicate %term >> ¦ << %reified %predicate %reified %reifier >>
reifier = ~ ¦ ~ %name ¦ ~ %blank
path = %step ¦ %step / %path ¦ %step | %path ¦ ^ %step
step = %iri ¦ a ¦ %iri * ¦ %iri + ¦ ( %path ) ? ¦ ( %path ) ¦ ! %iri ¦ ! ^ a ¦ ! ( %iri | ^ %iri | a ) ¦ ! ( ^ %iri )
template = %term %plain ¦ %term %plain . %template ¦ [ %plain ] . ¦ ( %term ) %plain ¦ %reified ¦
plain = %predicate %term ¦ %predicate [ %plain ] , %term ; %plain ¦ %predicate %term %reifier {| %plain |}
term = %variable ¦ %variable ¦ %variable ¦ %iri ¦ %iri ¦ %literal ¦ %blank ¦ <<( %term %predicate %term )>>
predicate = %name ¦ a
name = %variable ¦ %iri
variable = ?a ¦ ?b ¦ $c ¦ ?d
target = ?t ¦ ?u ¦ ?v ¦ ?w ¦ %variable
blank = [ ] ¦ [] ¦ [] ¦ _:x ¦ _:y.1
iri = :p ¦ :q ¦ : ¦ :a\-b%20.c ¦ <http://e/\u0072> ¦ <../s>
literal = 1 ¦ 01.50 ¦ 1e3 ¦ true ¦ false ¦ %string ¦ %string @en-GB ¦ %string @ar--rtl ¦ %string ^^ %iri
string = 'a' ¦ "" ¦ "\t\"\u00e9\\" ¦ '''a''b''' ¦ """#a"'"""
constraint = ( %expression ) ¦ ( %expression ) ¦ %call
expression = %sum ¦ %sum ¦ %sum || %expression ¦ %sum && %expression ¦ %sum %comparison %sum ¦ %sum IN( %list ) ¦ %sum NOT IN( %list )
comparison = = ¦ != ¦ < ¦ <= ¦ > ¦ >=
sum = %primary ¦ %primary ¦ %primary ¦ %primary %operator %sum ¦ ! %sum ¦ - %primary ¦ + %primary
operator = + ¦ - ¦ * ¦ /
primary = %variable ¦ %variable ¦ %iri ¦ %literal ¦ ( %expression ) ¦ %call ¦ <<( %name %predicate %literal )>>
list = ¦ %expression ¦ %expression , %primary
call = BOUND( %variable ) ¦ %nullary ) ¦ %unary %expression ) ¦ %unary ?a ) ¦ %binary %primary , %expression ) ¦ %ternary ?a , %primary , 1 ) ¦ REPLACE( ?a , 'a' , 'b' , 'i' ) ¦ CONCAT( %list ) ¦ COALESCE( %list ) ¦ %iri ( %list ) ¦ EXISTS %group ¦ NOT EXISTS %group
nullary = NOW( ¦ RAND( ¦ UUID( ¦ STRUUID( ¦ BNODE(
unary = STR( ¦ LANG( ¦ LANGDIR( ¦ DATATYPE( ¦ IRI( ¦ URI( ¦ BNODE( ¦ ABS( ¦ CEIL( ¦ FLOOR( ¦ ROUND( ¦ STRLEN( ¦ UCASE( ¦ LCASE( ¦ ENCODE_FOR_URI( ¦ YEAR( ¦ MONTH( ¦ DAY( ¦ HOURS( ¦ MINUTES( ¦ SECONDS( ¦ TIMEZONE( ¦ TZ( ¦ MD5( ¦ SHA1( ¦ SHA256( ¦ SHA384( ¦ SHA512( ¦ isIRI( ¦ isURI( ¦ isBlank( ¦ isLiteral( ¦ isNumeric( ¦ hasLang( ¦ hasLangDir( ¦ isTriple( ¦ SUBJECT( ¦ PREDICATE( ¦ OBJECT(
binary = LANGMATCHES( ¦ CONTAINS( ¦ STRSTARTS( ¦ STRENDS( ¦ STRBEFORE( ¦ STRAFTER( ¦ STRLANG( ¦ STRDT( ¦ sameTerm( ¦ regex( ¦ SUBSTR( ¦ ADJUST(
ternary = IF( ¦ REGEX( ¦ SUBSTR( ¦ REPLACE( ¦ STRLANGDIR( ¦ TRIPLE(
update = %prologue %operations
operations = %operation ¦ %operation ; ¦ %operation ; %operations
operation = LOAD %silent %iri ¦ LOAD %iri INTO GRAPH %iri ¦ CLEAR %silent %graphs ¦ DROP %silent %graphs ¦ CREATE %silent GRAPH %iri ¦ %transfer %silent %graph TO %graph ¦ INSERT DATA { %data } ¦ INSERT DATA { %data } ¦ DELETE DATA { %data } ¦ DELETE WHERE { %quads } ¦ %with %changes %using WHERE %group ¦ %with %changes WHERE %group
silent = ¦ SILENT
graphs = ALL ¦ NAMED ¦ DEFAULT ¦ GRAPH %iri
transfer = ADD ¦ COPY ¦ MOVE
graph = DEFAULT ¦ %iri ¦ GRAPH %iri
with = ¦ WITH %iri
changes = INSERT { %quads } ¦ DELETE { %quads } ¦ DELETE { ?a :p ?b } INSERT { %quads }
using = USING %iri ¦ USING NAMED %iri %using
quads = ?a :p ?b . ¦ %template ¦ GRAPH %name { %template } %quads ¦ ?a a %term GRAPH %name { %template } .
data = %iri %iri %value ¦ :s :p %literal , %blank . %data ¦ GRAPH %iri { %blank a %iri %reifier } %data ¦ %quads
"##;

const MAX_DEPTH: usize = 11;

pub struct Grammar {
    rules: Vec<(&'static str, Vec<&'static str>)>,
    random: Rng,
}

impl Grammar {
    pub fn new(seed: u64) -> Self {
        let rules = RULES.lines().filter_map(|line| line.split_once(" ="));
        let rules = rules.map(|(name, body)| (name, body.split('¦').collect())).collect();
        Self { rules, random: Rng::with_seed(seed) }
    }

    /// A text as the grammar makes it, and three with a word removed, added, replaced or moved.
    pub fn texts(&mut self, is_update: bool) -> [String; 4] {
        let [words, others] = [(); 2].map(|()| {
            let mut words = Vec::new();
            self.expand(if is_update { "update" } else { "query" }, 0, &mut words);
            words
        });
        [false, true, true, true].map(|is_mutated| {
            let mut words = words.clone();
            let [at, to] = [(); 2].map(|()| self.random.usize(..words.len()));
            let other = others[self.random.usize(..others.len())];
            match self.random.u8(..4) {
                _ if !is_mutated => {}
                0 => _ = words.remove(at),
                1 => words.insert(at, other),
                2 => words[at] = other,
                _ => words.swap(at, to),
            }
            words.join(" ")
        })
    }

    fn expand(&mut self, rule: &str, depth: usize, words: &mut Vec<&'static str>) {
        let (_, choices) = self.rules.iter().find(|(name, _)| *name == rule).expect(rule);
        let has_end = |choice: &&str| !choice.contains(" %");
        let may_choose = depth < MAX_DEPTH || choices.iter().all(has_end);
        let choice = choices[if may_choose { self.random.usize(..choices.len()) } else { 0 }];
        for word in choice.split_whitespace() {
            match word.strip_prefix('%') {
                Some(rule) => self.expand(rule, depth + 1, words),
                None => words.push(word),
            }
        }
    }
}
