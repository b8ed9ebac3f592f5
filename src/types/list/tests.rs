use bytes::Bytes;
use fastrand::Rng;

use super::*;

fn random_element(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..20) {
        0..5 => (rng.i64(..) >> rng.u32(..64)).to_string().into(),
        5..8 => rng.i8(-1..2).to_string().into(),
        8..17 => vec![rng.u8(b'a'..b'c'); rng.usize(..3)],
        _ => {
            vec![b'x'; rng.choice([245, 246, 255, 1000, 3000, 4084, 4085, 30_000, 70_000]).unwrap()]
        }
    }
}

fn assert_holds(list: &List, model: &[Vec<u8>]) {
    let expected = model.iter().map(Scalar::new);
    assert!(list.iter(End::Front).eq(expected.clone()));
    assert!(list.iter(End::Back).eq(expected.rev()));
}

#[test]
fn behaves_like_a_vec() {
    let mut rng = Rng::with_seed(1);
    let compressing = [(2, 1), (5, 2), (-1, 1)]
        .map(|(size, depth)| ListLimit::new(size).with_compress_depth(depth));
    let unpacked = compressing.map(|limit| limit.with_largest_text(Some(2)));
    let plain = [0, 2, 5, 128, -1, -5].map(ListLimit::new);
    for limit in plain.into_iter().chain(compressing).chain(unpacked) {
        let (mut list, mut model) = (List::default(), Vec::<Vec<u8>>::new());
        let mut snapshot = (list.share(), model.clone());
        for _ in 0..1500 {
            let (text, len) = (random_element(&mut rng), model.len());
            let (element, index) = (Scalar::new(&text), rng.usize(..=len));
            let end = if rng.bool() { End::Front } else { End::Back };
            match rng.u8(..20) {
                0..9 => {
                    list.push(end, element, limit);
                    model.insert(end.index(0, len + 1), text);
                }
                9..12 => {
                    list.insert(index, element, limit);
                    model.insert(index, text);
                }
                12..15 if index < len => {
                    list.set(index, element, limit);
                    model[index] = text;
                }
                15..17 => {
                    let count = if rng.u8(..20) == 0 { index + 1 } else { rng.usize(..3) };
                    list.trim(end, count, limit);
                    (0..count.min(len)).for_each(|_| _ = model.remove(end.index(0, model.len())));
                }
                17..19 => {
                    let most = rng.choice([1, 2, usize::MAX]).unwrap();
                    let places = (0..len).map(|steps| end.index(steps, len));
                    let mut gone: Vec<_> =
                        places.filter(|at| model[*at] == text).take(most).collect();
                    assert_eq!(list.remove_equal(element, end, most, limit), gone.len());
                    gone.sort();
                    gone.iter().rev().for_each(|at| _ = model.remove(*at));
                }
                _ => {
                    assert_holds(&snapshot.0, &snapshot.1);
                    snapshot = (list.share(), model.clone());
                }
            }
            assert_holds(&list, &model);
            assert_eq!(list.get(index).map(|it| it.scalar().to_vec()).as_ref(), model.get(index));
            assert!(list.iter_from(index).eq(model.iter().skip(index).map(Scalar::new)));
        }
    }
}

#[test]
fn sparse_blocks_merge() {
    let (mut list, limit) = (List::default(), ListLimit::new(10));
    (0..1000).for_each(|n| list.push(End::Back, Scalar::Int((n % 10).min(1)), limit));
    assert_eq!(list.allocations(), 100);
    list.remove_equal(Scalar::Int(1), End::Front, usize::MAX, limit);
    assert_eq!((list.len(), list.allocations()), (100, 10));
}

#[test]
fn the_middle_is_compressed_and_stays_so_through_reads_and_writes() {
    let (mut list, limit) = (List::default(), ListLimit::new(10).with_compress_depth(2));
    let layout = |list: &List| {
        let Form::Chained(chain) = &list.0 else { panic!("it is long") };
        let letter = |node: &Node| if matches!(node, Node::Compressed(_)) { 'c' } else { '-' };
        chain.nodes.iter().map(letter).collect::<String>()
    };
    let text = Scalar::new("a text that repeats");
    (0..40).for_each(|_| {
        [End::Front, End::Back].into_iter().for_each(|end| list.push(end, text, limit))
    });
    let nodes = layout(&list).len();
    let expected = format!("--{}--", "c".repeat(nodes - 4));
    assert_eq!(layout(&list), expected);
    assert!(list.iter(End::Back).all(|element| element == text));
    list.set(40, Scalar::Int(7), limit);
    assert_eq!(list.remove_equal(Scalar::Int(7), End::Front, 1, limit), 1);
    assert_eq!(layout(&list), expected);
}

#[test]
fn a_capped_list_takes_little_more_than_its_elements() {
    let (text, limit) = (Scalar::new("twenty bytes of text"), ListLimit::new(-2));
    for cap in [10, 100, 300, 1000, 5000] {
        let (mut list, mut total, rounds) = (List::default(), 0, 2000);
        for round in 0..cap + rounds {
            list.push(End::Front, text, limit);
            list.trim(End::Back, list.len().saturating_sub(cap), limit);
            total += if round < cap { 0 } else { list.heap_bytes(usize::MAX) };
        }
        assert!(total / rounds <= cap * 21 * 5 / 4 + 32, "{cap}: {}", total / rounds);
    }
}

#[test]
fn a_large_element_is_not_copied() {
    let (mut list, text) = (List::default(), Bytes::from(vec![b'x'; 100_000]));
    list.push(End::Back, Scalar::new(&text), ListLimit::new(-2));
    let shared = list.get(0).unwrap().with_text(|held| held.share());
    assert_eq!(shared.unwrap().as_ptr(), text.as_ptr());
}

#[test]
fn fits_in_two_words() {
    assert!(size_of::<List>() <= 2 * size_of::<usize>());
}
