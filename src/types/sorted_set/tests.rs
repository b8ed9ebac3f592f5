use std::convert::Infallible;

use fastrand::Rng;

use super::*;

type Model = Vec<(f64, Vec<u8>)>;

const ALWAYS_LARGE: Limits = Limits { members: 0, name_len: 0 };

fn assert_holds(set: &SortedSet, model: &Model) {
    assert_eq!(set.len(), model.len());
    assert!(set.iter().eq(model.iter().map(|(score, name)| (name.as_slice(), *score))));
    assert!(model.iter().all(|(score, name)| set.score(name) == Some(*score)));
    if let Form::Large(large) = &set.0 {
        large.tree.audit();
    }
}

/// Some names are prefixes of others, and some share more than a fence holds inline.
fn random_name(rng: &mut Rng) -> Vec<u8> {
    let stem = if rng.u8(..4) == 0 { "a stem that is longer than an inline prefix" } else { "" };
    format!("{stem}{}", rng.u32(..1500)).into_bytes()
}

fn random_ranks(rng: &mut Rng, len: usize, longest: usize) -> Range<usize> {
    let start = rng.usize(..=len);
    start..rng.usize(start..=len.min(start + longest))
}

fn check_reads(rng: &mut Rng, set: &SortedSet, model: &Model, score: f64, name: &[u8]) {
    let rank = model.iter().position(|(_, other)| other == name);
    assert_eq!(set.rank_and_score(name), rank.map(|rank| (rank, model[rank].0)));

    let start = model.partition_point(|other| (other.0, other.1.as_slice()) < (score, name));
    let end = model.partition_point(|other| other.0 <= score + 3.0);
    let from = Boundary { score, name: LexBoundary::Before(name) };
    assert_eq!(set.ranks_between(from, Boundary::after_score(score + 3.0)), start..end);

    let (ranks, mut seen) = (random_ranks(rng, model.len(), 40), Vec::new());
    let Ok(()) = set.walk(ranks.clone(), Order::Descending, |name, score| {
        seen.insert(0, (score, name.to_vec()));
        Ok::<_, Infallible>(())
    });
    assert_eq!(seen, model[ranks]);
}

fn exercise(seed: u64, limits: Limits, steps: usize, random_score: fn(&mut Rng) -> f64) {
    let mut rng = Rng::with_seed(seed);
    let (mut set, mut model, mut copies) = (SortedSet::default(), Model::new(), Vec::new());
    for step in 0..steps {
        let (name, score) = (random_name(&mut rng), random_score(&mut rng));
        let rank = model.iter().position(|(_, other)| *other == name);
        let is_growing = step < steps * 2 / 3;
        match rng.u8(..100) {
            0..70 if is_growing => {
                set.insert(&name, score, limits);
                rank.map(|rank| model.remove(rank));
                let member = (score, name);
                model.insert(model.partition_point(|other| *other < member), member);
            }
            0..80 => assert_eq!(set.remove(&name), rank.map(|rank| model.remove(rank)).is_some()),
            80 => {
                let ranks = random_ranks(&mut rng, model.len(), if is_growing { 30 } else { 300 });
                set.remove_ranks(ranks.clone());
                model.drain(ranks);
            }
            _ => check_reads(&mut rng, &set, &model, score, &name),
        }
        if step % 400 == 0 {
            assert_holds(&set, &model);
            copies.push((set.share(), model.clone()));
        }
    }
    copies.push((set, model));
    copies.iter().for_each(|(copy, model)| assert_holds(copy, model));
}

#[test]
fn the_large_form_behaves_like_a_sorted_vec_and_leaves_its_copies_alone() {
    let limits = Limits { members: 20, name_len: 64 };
    exercise(1, limits, 6000, Rng::f64);
    exercise(2, limits, 6000, |rng| rng.i8(-9..9).into());
    exercise(3, limits, 6000, |_| 0.0);
}

#[test]
fn the_small_form_keeps_scores_of_every_width() {
    exercise(4, Limits { members: usize::MAX, name_len: 64 }, 900, |rng| match rng.u8(..8) {
        0 => *rng.choice(&[f64::INFINITY, f64::NEG_INFINITY, f64::MAX, 5e-324]).unwrap(),
        1 => rng.f64(),
        _ => (rng.i64(..) >> rng.u8(..64)) as f64,
    });
}

#[test]
fn names_are_searched_whenever_they_ascend() {
    for scores in [|_| 7.0, |rank| f64::from(rank / 5)] {
        let name = |rank: u16| (rank * 2).to_be_bytes();
        let members = (0..500).map(|rank| Member::new(&name(rank), scores(rank)));
        let set = SortedSet::from_members(members, ALWAYS_LARGE);
        for boundary in 0..1000u16 {
            let (name, below) = (boundary.to_be_bytes(), usize::from(boundary.div_ceil(2)));
            assert_eq!(
                set.ranks_between_names(LexBoundary::Before(&name), LexBoundary::End),
                below..500
            );
            let through = usize::from(boundary / 2 + 1);
            assert_eq!(
                set.ranks_between_names(LexBoundary::Start, LexBoundary::After(&name)),
                0..through
            );
        }
    }
}

#[test]
fn leaves_stay_well_filled_in_any_order_of_insertion_and_after_removals() {
    let orders: [fn(&mut Rng, u32) -> f64; 3] =
        [|rng, _| rng.f64(), |_, step| step.into(), |_, step| -f64::from(step)];
    for order in orders {
        let (mut rng, mut large) = (Rng::with_seed(1), Large::default());
        for step in 0..10_000u32 {
            large.update(&step.to_be_bytes(), |_| Some(order(&mut rng, step)));
        }
        assert!(large.tree.audit() > 0.8, "{}", large.tree.audit());
        (0..10_000u32)
            .filter(|_| rng.bool())
            .for_each(|step| _ = large.remove(&step.to_be_bytes()));
        assert!(large.tree.audit() > 0.6, "{}", large.tree.audit());
    }
}

#[test]
fn removing_most_of_a_set_hands_the_old_one_back() {
    let members = (0..100u8).map(|rank| Member::new(&[rank], rank.into()));
    let mut set = SortedSet::from_members(members, ALWAYS_LARGE);
    assert!(set.remove_ranks(10..20).is_none());
    assert_eq!(set.remove_ranks(1..89).map(|old| old.len()), Some(90));
    assert_holds(&set, &vec![(0.0, vec![0]), (99.0, vec![99])]);
}
