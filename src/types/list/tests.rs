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
    for limit in [0, 2, 5, 128, -1, -5].map(ListLimit::new) {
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
            assert_eq!(list.get(index).map(Scalar::to_vec).as_ref(), model.get(index));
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
