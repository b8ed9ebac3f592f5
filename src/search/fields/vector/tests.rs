use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::search::schema::{ElementType, GraphOptions, Metric};

const GRAPH: GraphOptions =
    GraphOptions { m: 6, ef_construction: 24, ef_runtime: 10, ..GraphOptions::DEFAULT };
const METRICS: [Metric; 3] = [Metric::L2, Metric::InnerProduct, Metric::Cosine];

pub(super) fn options(dimensions: usize, metric: Metric) -> VectorOptions {
    VectorOptions { element: ElementType::Float32, dimensions, metric, graph: Some(GRAPH) }
}

fn pack(element: ElementType, numbers: &[f64]) -> Vec<u8> {
    let mut bytes = Vec::new();
    assert!(numbers.iter().all(|number| element.push(*number, &mut bytes)));
    bytes
}

/// Vectors that vary in four directions only, as real ones vary in few.
pub(super) fn draw(rng: &mut Rng, dimensions: usize, offset: f64) -> Vec<u8> {
    let (weights, mut basis) = ([0; 4].map(|_| rng.f64() - 0.5), Rng::with_seed(7));
    let mut number = || weights.iter().map(|it| it * (basis.f64() - 0.5)).sum::<f64>();
    let numbers = (0..dimensions).map(|at| number() + offset * (at as f64).sin());
    pack(ElementType::Float32, &numbers.collect::<Vec<_>>())
}

fn scanned(index: &VectorIndex, probe: &Probe, docs: &DocSet) -> Vec<(DocId, f64)> {
    let mut all: Vec<_> =
        docs.iter().filter_map(|it| Some((it, index.distance(probe, it)?))).collect();
    all.sort_by(|a, b| a.1.total_cmp(&b.1));
    all
}

/// The share of the five nearest that walks find. They must not give up.
pub(super) fn recall(
    index: &VectorIndex,
    docs: &DocSet,
    mut query: impl FnMut() -> Vec<u8>,
) -> f64 {
    let mut right = 0;
    for _ in 0..20 {
        let probe = index.probe(&query()).unwrap();
        let all = scanned(index, &probe, docs);
        let accepts = &mut |doc| docs.contains(doc);
        let found = index.nearest(&probe, 5, Some(16), all.len(), accepts).expect("a walk");
        assert!(found.len() == 5 && found.iter().all(|it| all.contains(it)));
        assert!(found.is_sorted_by(|a, b| a.1 <= b.1 && a.0 != b.0));
        right += found.iter().filter(|it| it.1 <= all[4].1).count();
    }
    right as f64 / 100.0
}

#[test]
fn distances_agree_with_plain_sums_for_every_type_and_metric() {
    use ElementType::*;
    let mut rng = Rng::with_seed(1);
    for element in [Float64, Float32, Float16, BFloat16, Int8, UInt8] {
        for (metric, dimensions) in
            METRICS.iter().flat_map(|m| [1, 3, 16, 87, 200].map(|d| (*m, d)))
        {
            let range = if element == UInt8 { 1..256 } else { -128..128 };
            let [a, b] = [0; 2].map(|_| {
                (0..dimensions).map(|_| f64::from(rng.i32(range.clone()) | 1)).collect::<Vec<_>>()
            });
            let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
            let (expected, tolerance) = match (metric, element) {
                (Metric::L2, _) => (dot(&a, &a) + dot(&b, &b) - 2.0 * dot(&a, &b), 0.0),
                (Metric::InnerProduct, _) => (1.0 - dot(&a, &b), 0.0),
                (Metric::Cosine, _) => (
                    1.0 - dot(&a, &b) / (dot(&a, &a) * dot(&b, &b)).sqrt(),
                    if element.bytes() == 2 { 1e-2 } else { 1e-6 },
                ),
            };
            for graph in [None, Some(GRAPH)] {
                let mut index =
                    VectorIndex::new(VectorOptions { element, dimensions, metric, graph });
                index.set(3, b"k", &pack(element, &a));
                let found = index.distance(&index.probe(&pack(element, &b)).unwrap(), 3).unwrap();
                assert!((found - expected).abs() <= tolerance, "{:?}: {found}", index.options);
            }
        }
    }
    for (element, number) in [(Int8, 128.0), (Int8, 0.5), (UInt8, -1.0), (UInt8, f64::NAN)] {
        assert!(!element.push(number, &mut Vec::new()));
    }
}

#[test]
fn coded_rows_give_back_their_floats() {
    use crate::types::hnsw::kernels::Layout;
    let mut rng = Rng::with_seed(1);
    for round in 0..500 {
        // Any bits at all, or numbers of about one size.
        let (base, spread) = (rng.u32(..), if round % 4 == 0 { u32::MAX } else { 0x87ff_ffff });
        let bits = [0; 70].map(|_| (base ^ rng.u32(..) & spread) * u32::from(rng.u8(..9) > 0));
        let numbers = bits.map(f32::from_bits);
        let row =
            Space::new(&options(70, Metric::L2)).row(bits.map(u32::to_le_bytes).as_flattened());
        let largest = f32::from_bits(numbers.iter().map(|it| it.abs().to_bits()).max().unwrap());
        for (read, number) in code::Coded::read::<70>(&row, 0).into_iter().zip(numbers) {
            let is_large =
                number.abs() >= largest / 250.0 && largest.is_finite() && largest > 1e-35;
            assert!(
                read.to_bits().abs_diff(number.to_bits()) <= if is_large { 0 } else { 128 }
                    || number.is_nan() && !read.is_finite()
            );
        }
    }
}

#[test]
fn the_longest_vectors_of_bytes_do_not_overflow() {
    for (element, [a, b]) in [(ElementType::Int8, [128, 127]), (ElementType::UInt8, [255, 0])] {
        let mut index =
            VectorIndex::new(VectorOptions { element, ..options(MAX_DIMENSIONS, Metric::L2) });
        index.set(0, b"k", &[a; MAX_DIMENSIONS]);
        let probe = index.probe(&[b; MAX_DIMENSIONS]).unwrap();
        assert_eq!(index.distance(&probe, 0), Some((255 * 255 * MAX_DIMENSIONS) as f64));
    }
}

#[test]
fn documents_keep_their_vectors_through_churn_and_give_their_memory_back() {
    for graph in [None, Some(GRAPH)] {
        let options = VectorOptions { graph, ..options(4, Metric::L2) };
        let (mut index, mut rng) = (VectorIndex::new(options), Rng::with_seed(1));
        let mut model = BTreeMap::new();
        for _ in 0..1500 {
            let (doc, count) = (rng.u32(..600), [1, 1, 1, 1, 2, 3, 20][rng.usize(..7)]);
            let vectors: Vec<_> = (0..count).map(|_| draw(&mut rng, 4, 0.0)).collect();
            match rng.u8(..8) {
                0 => (index.remove(doc), model.remove(&doc)),
                1 => (index.set_unlinked(doc, b"k", &vectors.concat()), model.insert(doc, vectors)),
                _ => (index.set(doc, b"k", &vectors.concat()), model.insert(doc, vectors)),
            };
            let mut steps = 0..rng.u8(..4);
            index.work(&mut || steps.next().is_some());
        }
        assert!(index.work(&mut || true) && index.unlinked().is_empty());
        assert_eq!(index.vector_count(), model.values().map(Vec::len).sum::<usize>());
        for (doc, vectors) in &model {
            assert!(!index.store(*doc, b"k", &vectors.concat()));
            let distance = |it: &Vec<u8>| index.distance(&index.probe(it).unwrap(), *doc);
            assert!(vectors.iter().all(|vector| distance(vector) == Some(0.0)));
        }
        if graph.is_some() {
            assert!(recall(&index, &model.keys().collect(), || draw(&mut rng, 4, 0.0)) >= 0.95);
        }
        (0..600).for_each(|doc| index.remove(doc));
        assert!(index.work(&mut || true));
        assert_eq!((index.doc_count(), index.heap_bytes()), (0, 0));
    }
}

#[test]
fn recall_holds_for_every_metric_even_where_codes_are_too_coarse() {
    // With an offset, all vectors round to nearly the same code.
    for (metric, offset, query_offset) in [
        (Metric::Cosine, 0.0, 0.0),
        (Metric::L2, 100.0, 100.0),
        (Metric::L2, 100.0, 0.0),
        (Metric::InnerProduct, 0.0, 0.0),
        (Metric::InnerProduct, 100.0, 0.0),
    ] {
        let (mut index, mut rng) = (VectorIndex::new(options(64, metric)), Rng::with_seed(1));
        let docs: DocSet = (0..1000).collect();
        docs.iter().for_each(|doc| index.set(doc, b"k", &draw(&mut rng, 64, offset)));
        let recall = recall(&index, &docs, || draw(&mut rng, 64, query_offset));
        assert!(recall >= 0.9, "{metric:?} {offset} {query_offset}: {recall}");
    }
}

#[test]
fn walks_filter_and_find_ranges_or_give_up() {
    let (mut index, mut rng) = (VectorIndex::new(options(4, Metric::Cosine)), Rng::with_seed(1));
    let docs: DocSet = (0..2000).collect();
    for doc in &docs {
        // Those with no direction must not spoil the graph, even as its first nodes.
        let odd =
            [0.0, f64::NAN].get(doc as usize % 10).map(|it| pack(ElementType::Float32, &[*it; 4]));
        index.set(doc, b"k", &odd.unwrap_or_else(|| draw(&mut rng, 4, 0.0)));
    }
    let even = docs.iter().step_by(2).collect();
    assert!(recall(&index, &even, || draw(&mut rng, 4, 0.0)) >= 0.95);
    let probe = index.probe(&draw(&mut rng, 4, 0.0)).unwrap();
    let all = scanned(&index, &probe, &docs);
    assert!(all[1600..].iter().all(|it| it.1.is_nan()) && !index.has_work());
    assert_eq!(index.in_range(&probe, all[11].1, None).unwrap(), all[..12]);
    assert_eq!(index.in_range(&probe, 2.0, None), None);
    assert_eq!(index.nearest(&probe, usize::MAX, None, 2000, &mut |_| true), None);
    assert_eq!(index.nearest(&probe, 1, Some(usize::MAX), 2000, &mut |_| true), None);
    assert_eq!(index.nearest(&probe, 1, None, 2000, &mut |_| false), None);
}
