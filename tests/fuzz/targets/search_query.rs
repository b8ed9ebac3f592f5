//! Each line as a query in both grammars, and as a document's text to analyse and summarise.
#![no_main]

use troupe_engine::search::analysis::{Analyzer, is_derived};
use troupe_engine::search::highlight::{Marked, Summary, Tags};
use troupe_engine::search::query::{ParseOptions, explain, parse};
use troupe_engine::search::schema::*;

const TEXT: TextOptions = TextOptions { weight: 1.0, is_stemmed: true, is_phonetic: true };
const LANGUAGES: [&str; 8] =
    ["english", "chinese", "greek", "arabic", "turkish", "tamil", "serbian", "yiddish"];

fn definition() -> Definition {
    let (element, metric, graph) = (ElementType::Float32, Metric::L2, Some(GraphOptions::DEFAULT));
    let kinds = [
        ("t", FieldKind::Text(TEXT)),
        ("u", FieldKind::Text(TEXT)),
        ("g", FieldKind::Tag(TagOptions { separator: Some(b','), is_case_sensitive: false })),
        ("n", FieldKind::Numeric),
        ("p", FieldKind::Geo),
        ("s", FieldKind::GeoShape(Coordinates::Flat)),
        ("v", FieldKind::Vector(VectorOptions { element, dimensions: 1, metric, graph })),
    ];
    let flags = FieldFlags::INDEX_MISSING;
    let fields =
        kinds.map(|(it, kind)| Field { identifier: it.into(), name: it.into(), kind, flags });
    Definition { fields: fields.into(), ..Definition::new(b"i", KeyType::Hash) }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let definition = definition();
    let analyzer = Analyzer::new(&definition);
    let language = Language::parse(LANGUAGES[data.len() % LANGUAGES.len()].as_bytes()).unwrap();
    let params: [(&[u8], &[u8]); 3] = [(b"n", b"2"), (b"p", data), (b"v", b"1234")];
    for line in data.split(|byte| *byte == b'\n') {
        for dialect in [1, 2] {
            let options = ParseOptions { dialect, params: &params, language, ..Default::default() };
            if let Err(error) = parse(line, &definition, &analyzer, &options) {
                assert_eq!(explain(line, &definition, &analyzer, &options), Err(error));
            } else {
                _ = explain(line, &definition, &analyzer, &options);
            }
        }
    }

    let mut terms = Vec::new();
    analyzer.tokens(data, TEXT, language, |token| {
        assert_eq!(token.is_derived, is_derived(token.term));
        terms.push(token.term.to_vec());
    });
    let terms = terms.iter().step_by(23).map(|term| (&term[..], 1.0)).collect();
    let marked = Marked::new(data, &terms, &analyzer, TEXT, language);
    let tags = Tags { open: Vec::new(), close: Vec::new() };
    assert_eq!(marked.show(Some(&tags), None, usize::MAX).unwrap(), data);
    let summary = Summary { fragments: 2, words: data.len() % 7, separator: b"|".into() };
    marked.show(Some(&tags), Some(&summary), usize::MAX).unwrap();
});
