//! A file of vector graphs. It is given the right checksum, so that its content is read.
#![no_main]

use std::io::Cursor;

use troupe_engine::formats::graphs::{self, Place};
use troupe_engine::search::fields::vector::VectorIndex;
use troupe_engine::search::schema::{ElementType, GraphOptions, Metric, VectorOptions};

const DOCS: u8 = 100;

fn unlinked_index() -> VectorIndex {
    let graph =
        Some(GraphOptions { m: 2, ef_construction: 4, ef_runtime: 1, ..GraphOptions::DEFAULT });
    let (element, metric) = (ElementType::UInt8, Metric::L2);
    let mut index = VectorIndex::new(VectorOptions { element, dimensions: 1, metric, graph });
    (0..DOCS).for_each(|doc| index.set_unlinked(doc.into(), &[doc], &[doc]));
    index
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // It could not guess the fingerprints, so it writes over the part of a sound file that it picks.
    let Some((offset, patch)) = data.split_first_chunk() else { return };
    let (mut index, mut file) = (unlinked_index(), Vec::new());
    index.work(&mut || true);
    let place = Place { db: 0, index: Vec::new(), field: 0 };
    graphs::write(vec![(place, index.share_graph().unwrap())], &mut file).unwrap();
    file.truncate(file.len() - 8);
    let start = usize::from(u16::from_le_bytes(*offset)).min(file.len());
    file.splice(start..file.len().min(start + patch.len()), patch.iter().copied());
    file.extend(xxhash_rust::xxh3::xxh3_64(&file).to_le_bytes());

    let mut index = unlinked_index();
    _ = graphs::read(Cursor::new(file), |_, piece| {
        index.restore(piece);
        Ok(())
    });
    assert!(index.work(&mut || true));
    let probe = index.probe(&[0]).unwrap();
    for (doc, distance) in index.nearest(&probe, 1, None, 100, &mut |_| true).into_iter().flatten()
    {
        assert_eq!(distance, f64::from(doc * doc));
    }
    (0..DOCS).for_each(|doc| index.remove(doc.into()));
    assert_eq!(index.heap_bytes(), 0);
});
