use fastrand::Rng;

use super::*;

const DIMENSIONS: usize = 8;

fn squared_distance(left: &[u8], right: &[u8]) -> f32 {
    let mut sum = 0;
    for index in 0..DIMENSIONS {
        sum += (i32::from(left[index]) - i32::from(right[index])).pow(2);
    }
    sum as f32
}

type Shape = fn(&mut Rng) -> [u8; DIMENSIONS];

const SHAPES: [(&str, Shape); 3] = [
    ("uniform", |rng| [0; DIMENSIONS].map(|_| rng.u8(..))),
    ("clusters", |rng| {
        let mut centre = Rng::with_seed(rng.u64(..12));
        [0; DIMENSIONS].map(|_| centre.u8(..240) + rng.u8(..16))
    }),
    ("repeats", |rng| {
        let mut point = Rng::with_seed(if rng.bool() { rng.u64(..4) } else { rng.u64(..) });
        [0; DIMENSIONS].map(|_| point.u8(..))
    }),
];

fn add(graph: &mut Hnsw, vector: &[u8], rng: &mut Rng) {
    graph.insert(vector, graph.level_for(&rng.u64(..).to_le_bytes()), 60);
}

/// Checks the links, and returns the share of the ten nearest that searches find.
fn audit(graph: &Hnsw, shape: Shape, rng: &mut Rng) -> f64 {
    for node in 0..graph.node_count() {
        for layer in 0..=graph.level(node) {
            let links = graph.links(node, layer);
            for (index, link) in links.iter().enumerate() {
                assert!(*link != node && !links[..index].contains(link));
                assert!(graph.links(*link, layer).contains(&node));
            }
        }
    }
    let mut found = 0;
    for _ in 0..50 {
        let query = shape(rng);
        let tenth = graph.search_exactly(&query, 10, None)[9].distance();
        let results = graph.search(&query, 40, None);
        found += results.iter().take(10).filter(|it| it.distance() <= tenth).count();
    }
    found as f64 / 500.0
}

#[test]
fn recall_holds_through_churn_and_after_most_nodes_are_removed() {
    for (name, shape) in SHAPES {
        let (mut graph, mut rng) = (Hnsw::new(DIMENSIONS, squared_distance, 8), Rng::with_seed(1));
        let mut model: Vec<_> = (0..1500).map(|_| shape(&mut rng)).collect();
        model.iter().for_each(|vector| add(&mut graph, vector, &mut rng));
        let (copy, copied) = (graph.share(), model.clone());
        for (removals, refills) in [(0, false), (1500, true), (1350, false)] {
            for _ in 0..removals {
                let node = if rng.u8(..20) == 0 {
                    graph.entry.unwrap()
                } else {
                    rng.u32(..graph.node_count())
                };
                graph.remove(node);
                model.swap_remove(node as usize);
                if refills {
                    model.push(shape(&mut rng));
                    add(&mut graph, &model[model.len() - 1], &mut rng);
                }
            }
            let recall = audit(&graph, shape, &mut rng);
            assert!(recall >= 0.95, "{name}, after {removals} removals: {recall}");
        }
        for (graph, model) in [(&graph, model), (&copy, copied)] {
            assert!((0..graph.node_count()).map(|node| graph.vector(node)).eq(&model));
        }
        (0..graph.node_count()).for_each(|_| graph.remove(0));
        assert_eq!(graph.heap_bytes(), 0);
    }
}

#[test]
fn a_filtered_search_passes_through_other_nodes_until_its_effort_is_spent() {
    let (mut graph, mut rng) = (Hnsw::new(DIMENSIONS, squared_distance, 8), Rng::with_seed(1));
    (0..1000).for_each(|_| add(&mut graph, &SHAPES[0].1(&mut rng), &mut rng));
    let (query, accepts) = ([9; DIMENSIONS], &mut |node: NodeId| node.is_multiple_of(100));
    let all = graph.search_exactly(&query, 20, Some(Filter { accepts, effort: 0 }));
    assert_eq!(all.len(), 10);
    assert_eq!(graph.search(&query, 20, Some(Filter { accepts, effort: 1000 })), all);
    assert!(graph.search(&query, 20, Some(Filter { accepts, effort: 5 })).len() < 5);
}

#[test]
fn neighbours_sort_by_distance() {
    let distances = [f32::NEG_INFINITY, -2.0, -0.5, 0.0, 1e-30, 3.0, f32::INFINITY];
    let neighbours = distances.map(|distance| Neighbour::new(distance, NodeId::MAX));
    assert!(neighbours.is_sorted() && neighbours.iter().all(|it| it.node() == NodeId::MAX));
    assert_eq!(neighbours.map(Neighbour::distance), distances);
}

#[test]
fn kernels_read_every_half_float_as_its_crate_does() {
    use half::{bf16, f16};
    use kernels::Layout;
    for bytes in (0..=u16::MAX).map(u16::to_le_bytes) {
        let read = [f16::read::<1>(&bytes, 0)[0], bf16::read::<1>(&bytes, 0)[0]];
        let expected = [f16::from_le_bytes(bytes).to_f32(), bf16::from_le_bytes(bytes).to_f32()];
        assert!(read.iter().zip(expected).all(|(a, b)| *a == b || (a.is_nan() && b.is_nan())));
    }
}

#[test]
fn kernels_agree_with_plain_sums_at_every_length() {
    let mut rng = Rng::with_seed(1);
    for len in (0..200).chain([384, 1536]) {
        let [a, b] = [0; 2].map(|_| (0..len).map(|_| rng.i8(..)).collect::<Vec<_>>());
        let dot: i32 = a.iter().zip(&b).map(|(a, b)| i32::from(*a) * i32::from(*b)).sum();
        let bytes = |it: &[i8]| it.iter().map(|it| it.cast_unsigned()).collect::<Vec<_>>();
        assert_eq!(kernels::dot_i8(&bytes(&a), &bytes(&b)), dot);
        let floats =
            |it: &[i8]| it.iter().flat_map(|it| f32::from(*it).to_le_bytes()).collect::<Vec<_>>();
        assert_eq!(kernels::dot::<f32>(&floats(&a), &floats(&b)), dot as f32);
        let differing = a.iter().zip(&b).take(len / 8 * 8).map(|(a, b)| (a ^ b).count_ones());
        assert_eq!(kernels::hamming(&bytes(&a), &bytes(&b)), differing.sum::<u32>());
    }
}
