//! A document's shape and a query's, in well-known text, with `|` between them.
#![no_main]

use troupe_engine::search::fields::shape::ShapeIndex;
use troupe_engine::search::query::Relation::{Contains, Disjoint, Intersects, Within};
use troupe_engine::search::schema::Coordinates;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut texts = data.splitn(2, |byte| *byte == b'|');
    let texts = [(); 2].map(|()| texts.next().unwrap_or_default());
    for coordinates in [Coordinates::Flat, Coordinates::Spherical] {
        let mut index = ShapeIndex::new(coordinates);
        let [Ok(document), Ok(query)] = texts.map(|text| index.parse(text)) else { continue };
        // Enough entries for the tree to split its nodes.
        for doc in 0..16 {
            index.set(doc, if doc % 2 == 0 { document.clone() } else { query.clone() });
        }
        for relation in [Within, Contains, Intersects, Disjoint] {
            if index.matches(0, relation, &query) == Ok(true) {
                assert!(index.candidates(relation, &query).contains(0));
            }
        }
        (0..16).for_each(|doc| index.remove(doc));
        assert!(index.candidates(Intersects, &query).is_empty());
    }
});
