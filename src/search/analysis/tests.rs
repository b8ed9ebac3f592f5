use super::*;
use crate::search::schema::{KeyType, TagOptions};

const PLAIN: TextOptions = TextOptions { weight: 1.0, is_stemmed: false, is_phonetic: false };
const STEMMED: TextOptions = TextOptions { is_stemmed: true, ..PLAIN };

fn analyzer() -> Analyzer {
    Analyzer::new(&Definition::new(b"i", KeyType::Hash))
}

fn terms(analyzer: &Analyzer, text: &str, options: TextOptions, language: &str) -> String {
    let mut terms = Vec::new();
    let language = Language::parse(language.as_bytes()).unwrap();
    analyzer.tokens(text.as_bytes(), options, language, |token| {
        assert_eq!(token.is_derived, is_derived(token.term));
        let term = str::from_utf8(token.term).unwrap();
        terms.push(term.replace('\x01', "+").replace('\x02', "<").replace('\x03', "~"));
    });
    terms.join("/")
}

#[test]
fn text_is_cut_at_punctuation_and_white_space() {
    for (text, expected) in [
        ("foo-bar.baz...bag_x", "foo/bar/baz/bag_x"),
        ("one\ntwo\r\n\x01three\\\x02four", "one/two/three/four"),
        (r"hello\-World x\ y b\\c d\e \ \", r"hello-world/x y/b\c/de/ "),
        ("The cat IS in", "cat"),
        ("ÉCOLE ΣΑΣ σας Straße", "école/σασ/σασ/straße"),
    ] {
        assert_eq!(terms(&analyzer(), text, PLAIN, "english"), expected);
    }
}

#[test]
fn words_bring_stems_sounds_and_synonyms() {
    let mut analyzer = analyzer();
    analyzer.synonyms.add(b"G", b"John");
    let options = TextOptions { is_phonetic: true, ..STEMMED };
    let found = terms(&analyzer, "running john al 123", options, "english");
    assert_eq!(found, "running/+run/<RNNK/john/<JN/~G/al/123");
    let expanded = analyzer.expand(b"runs".into(), Language::default(), false);
    assert_eq!(expanded, [&b"runs"[..], b"\x01run", b"run"]);
}

#[test]
fn stems_follow_the_language() {
    assert_eq!(terms(&analyzer(), "stücke", STEMMED, "german"), "stücke/+stuck");
    assert_eq!(terms(&analyzer(), "stücke", STEMMED, "english"), "stücke");
    assert_eq!(terms(&analyzer(), "makanan", STEMMED, "indonesian"), "makanan/+makan");
}

#[test]
fn each_chinese_ideograph_is_a_word() {
    let found = terms(&analyzer(), "Redis支持，é同步v2。", STEMMED, "chinese");
    assert_eq!(found, "redis/支/持/é/同/步/v2");
}

#[test]
fn tags_are_trimmed_and_folded() {
    let mut tags = Vec::new();
    let options = TagOptions { separator: Some(b','), is_case_sensitive: false };
    split_tags(" A b ,,É\n".as_bytes(), options, |tag| tags.push(tag.to_vec()));
    assert_eq!(tags, ["a b", "", "é"].map(str::as_bytes));
}
