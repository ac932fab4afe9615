//! What each search finds. Every case runs through the index and through the matcher alone.

use quadmill_freetext::{Options, Syntax, parse};

use super::{Shelf, request};

const PLAIN: Options = Options { fold_accents: false, stem: false, parts: false };

/// Each search comes with the numbers of the literals that it finds.
#[track_caller]
fn check(syntax: Syntax, options: Options, literals: &[&str], cases: &[(&str, &[usize])]) {
    let quoted =
        |text: &&str| if text.starts_with('"') { text.to_string() } else { format!("\"{text}\"") };
    let literals = Vec::from_iter(literals.iter().map(quoted));
    let shelf = Shelf::of(options, &Vec::from_iter(literals.iter().map(String::as_str)));
    for (search, expected) in cases {
        let request = request(search, syntax);
        let matched = literals.iter().enumerate().filter(|(_, literal)| {
            let (lexical, suffix) = literal[1..].rsplit_once('"').unwrap();
            request.expression.matches(lexical, suffix.strip_prefix('@'), options)
        });
        assert_eq!(Vec::from_iter(matched.map(|(at, _)| at)), *expected, "matching {search}");
        let mut found = Vec::from_iter(shelf.hits(request).iter().map(|hit| hit.id.0 as usize - 1));
        found.sort_unstable();
        assert_eq!(found, *expected, "searching {search}");
    }
}

const TREES: [&str; 6] = ["red oak", "Red Oak and elm", "oak, red", "an elm", "oats", "bored oaks"];

#[test]
fn words_combine() {
    let cases: &[(&str, &[usize])] = &[
        ("OAK red", &[0, 1, 2]),
        ("oak AND elm", &[1]),
        ("oats | elm", &[1, 3, 4]),
        ("oats OR oak elm", &[1, 4]),
        ("(oats|oak) red", &[0, 1, 2]),
        ("oak -elm", &[0, 2]),
        ("oak NOT (elm | oats)", &[0, 2]),
        ("-oak", &[3, 4, 5]),
        ("NOT NOT oats", &[4]),
        ("oats | -red", &[3, 4, 5]),
        ("and", &[1]),
        ("oak & elm", &[1]),
        ("oa*", &[0, 1, 2, 4, 5]),
        ("*s", &[4, 5]),
        ("o?k", &[0, 1, 2]),
        ("*e*d", &[0, 1, 2, 5]),
        ("*", &[0, 1, 2, 3, 4, 5]),
        ("oa\\*", &[]),
        ("ok~", &[0, 1, 2]),
        ("ok~2", &[0, 1, 2, 3, 5]),
        ("oaks~0", &[5]),
        ("\"red oak\"", &[0]),
        ("\"Red  Oak\"", &[1]),
        ("\"oak red\"", &[]),
        ("\"oak,\"", &[2]),
        ("\"oa*\"", &[]),
        ("oak -\"red oak\"", &[1, 2]),
        ("-(oak -\"red oak\")", &[0, 3, 4, 5]),
        ("\"red oak\" | elm", &[0, 1, 3]),
        ("(and \"oak\" \"elm\")", &[1]),
        ("(or (phrase \"Red Oak\") (and (match \"oa?s\") (not \"bored\")))", &[1, 4]),
        ("(fuzzy \"elk\" 1)", &[1, 3]),
        ("(NOT (oak | elm) oats)", &[4]),
    ];
    check(Syntax::Match, PLAIN, &TREES, cases);
}

#[test]
fn lucene_takes_any_word_and_ignores_the_case_of_phrases() {
    let cases: &[(&str, &[usize])] = &[
        ("oats elm", &[1, 3, 4]),
        ("oak AND elm", &[1]),
        ("+elm oak", &[1, 3]),
        ("oak oats -elm", &[0, 2, 4]),
        ("red && !elm", &[0, 2]),
        ("\"RED oak\"", &[0, 1]),
        ("\"red elm\"~2", &[1]),
        ("\"red elm\"~1", &[]),
        ("oats^2.5 (an AND elm)", &[3, 4]),
    ];
    check(Syntax::Lucene, PLAIN, &TREES, cases);
}

#[test]
fn keystrokes_are_never_malformed() {
    let cases: &[(&str, &[usize])] = &[
        ("Heat-pu", &[0]),
        ("heat-pump (\"", &[0]),
        ("hea", &[0, 1]),
        ("heat-", &[0, 1]),
        ("manual h", &[0]),
        ("man h", &[]),
        ("NOT", &[1]),
        ("東", &[2]),
        ("แอด", &[3]),
        ("", &[]),
        ("*", &[]),
    ];
    check(Syntax::Typeahead, PLAIN, &["Heat-pump manual", "heat nothing", "東京", "แอดัมส์"], cases);
}

#[test]
fn words_keep_their_inner_signs_and_any_length() {
    let (long, huge) = ("0123456789abcdef".repeat(8), "x".repeat(70_000));
    let literals =
        ["see heat-pump.", "v1.2.3, snake__case!", "wait...what", "a C++ I", &long, &huge, "5 €"];
    let cases: &[(&str, &[usize])] = &[
        ("heat-pump", &[0]),
        ("heat-pump,", &[0]),
        ("pump", &[]),
        ("heat-*", &[0]),
        ("v1.2.3 snake__case", &[1]),
        ("v1.2", &[]),
        ("what", &[2]),
        ("a i", &[3]),
        ("\"C++\"", &[3]),
        ("\"C#\"", &[]),
        (&long, &[4]),
        (&long[..100], &[]),
        ("xxx*", &[5]),
        (&huge[..60_000], &[]),
        ("€", &[6]),
    ];
    check(Syntax::Match, PLAIN, &literals, cases);
    check(Syntax::Match, PLAIN, &[&huge[..9000], &huge[..9001]], &[(&huge[..9000], &[0])]);
}

#[test]
fn case_and_normal_form_do_not_matter_in_any_script() {
    let literals = [
        "Caf\u{e9} noir",
        "Cafe\u{301} noir",
        "cafe",
        "Straße",
        "ΟΔΟΣ",
        "İstanbul",
        "हिन्दी भाषा",
        "한국어",
        "ＡＢＣ",
    ];
    let cases: &[(&str, &[usize])] = &[
        ("CAF\u{c9}", &[0, 1]),
        ("cafe\u{301}", &[0, 1]),
        ("\"Cafe\u{301} noir\"", &[0, 1]),
        ("caf?", &[0, 1, 2]),
        ("cafe", &[2]),
        ("STRASSE", &[3]),
        ("stra?e", &[3]),
        ("οδος", &[4]),
        ("istanbul", &[5]),
        ("हिन्दी", &[6]),
        ("हिन", &[]),
        ("\u{1112}\u{1161}\u{11ab}국어", &[7]),
        ("abc", &[8]),
    ];
    check(Syntax::Match, PLAIN, &literals, cases);
}

#[test]
fn chinese_and_japanese_need_no_spaces() {
    let literals = [
        "東京都に住む",
        "京都と東京",
        "銀河ヒッチハイク・ガイド",
        "iPhone手机壳",
        "カ\u{3099}イド",
        "ภาษาไทย",
    ];
    let cases: &[(&str, &[usize])] = &[
        ("東京", &[0, 1]),
        ("東京都", &[0]),
        ("住", &[0]),
        ("京都 -東京都", &[1]),
        ("東?都", &[0]),
        ("京*東*", &[1]),
        ("ガイド", &[2, 4]),
        ("\"ハイク・ガ\"", &[2]),
        ("ハイクガ", &[]),
        ("iphone 手机", &[3]),
        ("iPhone手机", &[3]),
        ("ไทย", &[5]),
    ];
    check(Syntax::Match, PLAIN, &literals, cases);
}

#[test]
fn settings_widen_what_a_predicate_finds() {
    let literals = [
        "\"Cafés\"@en-gb",
        "\"Häuser\"@de",
        "kettles",
        "air-heat-pump",
        "Łódź",
        "\"heat-pumps\"@en",
    ];
    let none: &[usize] = &[];
    let searches =
        ["cafes", "lodz", "CAF?S", "café", "haus", "kettle", "pump", "cafe", "\"Cafes\""];
    let expect = |options, found: [&[usize]; 9]| {
        check(Syntax::Match, options, &literals, &Vec::from_iter(searches.into_iter().zip(found)));
    };
    expect(PLAIN, [none, none, &[0], none, none, none, none, none, none]);
    expect(
        Options { fold_accents: true, ..PLAIN },
        [&[0], &[4], &[0], none, none, none, none, none, none],
    );
    expect(Options { stem: true, ..PLAIN }, [none, none, &[0], &[0], &[1], none, none, none, none]);
    expect(
        Options { parts: true, ..PLAIN },
        [none, none, &[0], none, none, none, &[3], none, none],
    );
    let all = Options { fold_accents: true, stem: true, parts: true };
    expect(all, [&[0], &[4], &[0], &[0], &[1], none, &[3, 5], &[0], none]);
}

#[test]
fn a_malformed_search_points_at_its_place() {
    let deep = "(".repeat(10_000);
    let wordy = "a ".repeat(2000);
    let long_phrase = format!("oak \"{wordy}\"");
    for (search, column, reason) in [
        ("oak (elm", 5, "never closed"),
        ("é \"red", 3, "quote is never closed"),
        ("oak) elm", 4, "closes nothing"),
        ("oak |", 6, "a word must follow"),
        ("| oak", 1, "a word must come before"),
        ("oak AND OR elm", 9, "a word must come before"),
        ("oak ()", 6, "a word must come before"),
        ("oak~7", 4, "0, 1 or 2"),
        ("o*k~", 1, "wildcards"),
        ("  ", 1, "empty"),
        ("(and \"oak\" (near \"elm\"))", 13, "opens with one of"),
        ("(and \"oak\"", 1, "never closed"),
        ("(phrase \"a\" \"b\")", 13, "must close"),
        (&deep, 129, "128 deep"),
        (&long_phrase, 5, "1,024 words"),
        (&wordy, 2049, "1,024 words"),
    ] {
        let error = parse(search, Syntax::Match).err().unwrap_or_else(|| panic!("{search} parses"));
        assert!(error.column == column && error.to_string().contains(reason), "{error}");
    }
    let shown = parse("oak (elm", Syntax::Match).err().unwrap().to_string();
    assert!(shown.ends_with("\n  oak (elm\n      ^"), "{shown}");
}

#[test]
fn any_jumble_is_refused_or_agrees_with_the_matcher() {
    const BITS: [&str; 26] = [
        "oak", "red", "Red", "elm", " ", " ", " ", "(", ")", "|", "\"", "-", "+", "*", "?", "~",
        "^2", "\\", "AND", "NOT", "(or ", "東", "京", "\u{301}", ".", "ß",
    ];
    let literals = ["red oak", "Red elm.", "oak-elm 東京", "京東 oakß", "", "(|)"];
    let shelf = Shelf::of(
        PLAIN,
        &literals.map(|text| format!("\"{text}\"")).each_ref().map(String::as_str),
    );
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..3000 {
        let search =
            String::from_iter((0..random.usize(1..8)).map(|_| BITS[random.usize(..BITS.len())]));
        assert!(parse(&search, Syntax::Typeahead).is_ok());
        for syntax in Syntax::ALL {
            let Ok(expression) = parse(&search, syntax) else { continue };
            let matching = literals.iter().filter(|text| expression.matches(text, None, PLAIN));
            assert_eq!(
                shelf.hits(request(&search, syntax)).len(),
                matching.count(),
                "{search} as {syntax:?}"
            );
        }
    }
}

#[test]
fn the_better_hit_comes_first_and_is_marked() {
    let far = format!("\"{}<b>kettle</b> & {}\"", "word ".repeat(100), "more ".repeat(100));
    let shelf = Shelf::of(
        PLAIN,
        &[&far, "\"a kettle of fish\"", "\"Kettle\"", "\"kettles\"", "\"settle\""],
    );
    let order = |search, syntax| {
        Vec::from_iter(shelf.hits(request(search, syntax)).iter().map(|hit| hit.id.0))
    };
    assert_eq!(order("kettle", Syntax::Match), [3, 2, 1]);
    assert_eq!(order("kettle", Syntax::Typeahead)[0], 3);
    assert_eq!(order("settle~", Syntax::Match)[..2], [5, 3]);
    assert_eq!(order("+kettle fish", Syntax::Lucene)[0], 2);

    let hits = shelf
        .freetext
        .search(&shelf.store.snapshot(), request("kettle -fish", Syntax::Match))
        .unwrap();
    let highlighter = hits.highlighter();
    let hits = Vec::from_iter(hits.flat_map(Result::unwrap));
    assert_eq!(highlighter.html(&hits[0], ""), "<mark>Kettle</mark>");
    let html = highlighter.html(&hits[1], &far);
    assert!(html.contains("word &lt;b&gt;<mark>kettle</mark>&lt;/b&gt; &amp; more"), "{html}");
    assert!(html.starts_with("…word ") && html.ends_with(" more…") && html.len() < 400, "{html}");
}

#[test]
fn signs_obey_the_operators_around_them() {
    let literals = ["5 €", "5 $", "€ or $", "kettle -> pan", "2 * 3"];
    let cases: &[(&str, &[usize])] = &[
        ("NOT €", &[1, 3, 4]),
        ("(not \"€\")", &[1, 3, 4]),
        ("€ | $", &[0, 1, 2]),
        ("€ $", &[2]),
        ("kettle | €", &[0, 2, 3]),
        ("5 -€", &[1]),
        ("€ -5", &[2]),
        ("kettle €", &[3]),
        ("kettle -> pan", &[3]),
        ("\\*", &[4]),
        ("\\?", &[]),
    ];
    check(Syntax::Match, PLAIN, &literals, cases);
    check(Syntax::Lucene, PLAIN, &literals, &[("kettle €", &[3]), ("kettle OR €", &[0, 2, 3])]);
}

#[test]
fn folding_accents_loses_no_stem() {
    let literals = ["\"красной\"@ru", "\"mangées\"@fr", "\"informações\"@pt"];
    let cases: &[(&str, &[usize])] = &[("красная", &[0]), ("manger", &[1]), ("informação", &[2])];
    for fold_accents in [false, true] {
        check(Syntax::Match, Options { fold_accents, stem: true, parts: false }, &literals, cases);
    }
}

#[test]
fn compatibility_forms_make_the_same_words() {
    let literals =
        ["ｈｅａｔ－ｐｕｍｐ ｖ１．２", "Heat-pump™", "ＡＢ＿＿ＣＤ", "10 ㎏", "20℃", "5㎞"];
    let cases: &[(&str, &[usize])] = &[
        ("heat-pump", &[0, 1]),
        ("ｈｅａｔ－ｐｕｍｐ", &[0, 1]),
        ("v1.2", &[0]),
        ("ab__cd", &[2]),
        ("kg", &[3]),
        ("20°C", &[4]),
        ("5km", &[5]),
    ];
    check(Syntax::Match, PLAIN, &literals, cases);
}
