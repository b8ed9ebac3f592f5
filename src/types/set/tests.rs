use std::collections::{BTreeMap, BTreeSet};

use super::*;

type Model = BTreeSet<Vec<u8>>;

const LIMITS: SetLimits = SetLimits { ints: 24, entries: 16, value: 12 };

/// The later the `variety`, the wider the integers; from 4 on, there are strings too.
fn member(rng: &mut Rng, variety: u8) -> Vec<u8> {
    let small = rng.i64(-6..6);
    match rng.u8(..variety) {
        0 => small.to_string(),
        1 => (i64::from(i16::MAX) + small).to_string(),
        2 => (i64::from(i32::MIN) + small).to_string(),
        3 => (i64::MIN + small.abs()).to_string(),
        4 => format!("0{small}"),
        _ => "x".repeat(rng.usize(..16)),
    }
    .into_bytes()
}

fn listed<'a>(members: impl Iterator<Item = Member<'a>>) -> Model {
    let mut model = Model::new();
    members.for_each(|member| assert!(model.insert(member.to_vec()), "a member came twice"));
    model
}

fn build(rng: &mut Rng) -> (Set, Model) {
    let (mut set, variety) = (Set::default(), rng.u8(1..7));
    (0..rng.usize(..80)).for_each(|_| _ = set.insert(&member(rng, variety), LIMITS));
    let model = listed(set.iter());
    (set, model)
}

#[test]
fn behaves_like_a_set_and_copies_stay_as_they_were() {
    let mut forms = BTreeSet::new();
    for seed in 0..120 {
        let mut rng = Rng::with_seed(seed);
        let (mut set, mut model, variety) = (Set::default(), Model::new(), rng.u8(1..7));
        let mut copy = (set.share(), model.clone());
        for _ in 0..150 {
            let member = member(&mut rng, variety);
            assert_eq!(set.contains(&member), model.contains(&member));
            match rng.u8(..10) {
                0..6 => assert_eq!(set.insert(&member, LIMITS), model.insert(member)),
                6..8 => assert_eq!(set.remove(&member), model.remove(&member)),
                8 => assert_ne!(set.pop(&mut rng, |member| model.remove(member)), Some(false)),
                _ => {
                    assert_eq!(listed(copy.0.iter()), copy.1);
                    copy = (set.share(), model.clone());
                }
            }
            assert_eq!((set.len(), &listed(set.iter())), (model.len(), &model), "seed {seed}");
            assert!(!set.is_sorted() || set.iter().is_sorted_by_key(|member| parse_i64(&member)));
            forms.insert(set.encoding());
        }
    }
    assert_eq!(forms.len(), 3);
}

#[test]
fn algebra_agrees_with_the_model() {
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let (sets, models): (Vec<_>, Vec<_>) =
            (0..rng.usize(1..12)).map(|_| build(&mut rng)).unzip();
        let fold = |operator: fn(&Model, &Model) -> Model| {
            models[1..].iter().fold(models[0].clone(), |result, next| operator(&result, next))
        };
        assert_eq!(listed(Set::intersection(sets.iter().collect())), fold(|a, b| a & b));
        assert_eq!(listed(Set::union(sets.iter().collect())), fold(|a, b| a | b));
        assert_eq!(listed(sets[0].difference(sets[1..].iter().collect())), fold(|a, b| a - b));
    }
}

#[test]
fn picks_are_fair_in_every_form() {
    let mut rng = Rng::with_seed(1);
    for (prefix, len) in [("", 10), ("m", 10), ("m", 40)] {
        let mut set = Set::default();
        (0..len).for_each(|n| _ = set.insert(format!("{prefix}{n}").as_bytes(), LIMITS));
        let mut counts = BTreeMap::<_, usize>::new();
        for _ in 0..len * 250 {
            *counts.entry(set.random(&mut rng).unwrap().to_vec()).or_default() += 1;
            *counts.entry(set.clone().pop(&mut rng, <[u8]>::to_vec).unwrap()).or_default() += 1;
        }
        assert_eq!(counts.len(), len);
        assert!(counts.values().all(|count| (400..600).contains(count)), "{counts:?}");
    }
}
