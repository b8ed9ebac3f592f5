use std::collections::{BTreeMap, BTreeSet};

use super::*;
use crate::types::NEVER;

type Model = BTreeMap<Vec<u8>, (Vec<u8>, Option<i64>)>;

fn listed<'a>(fields: impl IntoIterator<Item = Field<'a>>) -> Model {
    let mut model = Model::new();
    for Field { name, value, deadline } in fields {
        assert!(model.insert(name.to_vec(), (value.to_vec(), deadline)).is_none());
    }
    model
}

fn live(model: &Model, now: i64) -> Model {
    let mut live = model.clone();
    live.retain(|_, (_, deadline)| deadline.is_none_or(|deadline| deadline >= now));
    live
}

/// Expires in steps of a few calls each, as the keyspace does.
fn expire_in_steps(hash: &mut Hash, model: &mut Model, now: i64) {
    let expected = live(model, now);
    while hash.due() < now {
        let mut steps = 0..3;
        hash.expire(now, || steps.next().is_some(), |name| assert!(model.remove(name).is_some()));
    }
    assert_eq!(*model, expected);
}

#[test]
fn behaves_like_a_map_and_copies_stay_as_they_were() {
    let mut forms = BTreeSet::new();
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let limits = HashLimits { entries: rng.usize(..60), value: rng.usize(195..210) };
        let (mut hash, mut model) = (Hash::default(), Model::new());
        let mut copy = (hash.share(), model.clone());
        for now in 0..250 {
            let (name, value) = (vec![b'n'; rng.usize(..40)], vec![rng.u8(..); rng.usize(..200)]);
            let deadline = (now > 20 && rng.bool()).then(|| now + rng.i64(0..60));
            assert_eq!(hash.get(&name).is_some(), model.contains_key(&name));
            match rng.u8(..12) {
                0..6 => {
                    let field = Field { name: &name, value: (&value).into(), deadline };
                    let is_new = hash.set(field, limits);
                    assert_eq!(is_new, model.insert(name, (value, deadline)).is_none());
                }
                6..9 => {
                    let found = model.get_mut(&name).map(|field| field.1 = deadline);
                    assert_eq!(hash.set_deadline(&name, deadline), found.is_some());
                }
                9 => assert_eq!(hash.remove(&name), model.remove(&name).is_some()),
                10 => expire_in_steps(&mut hash, &mut model, now),
                _ => {
                    let later = now + rng.i64(0..80);
                    let sample = hash.some_live(later, usize::MAX, &mut rng);
                    assert_eq!(listed(sample), live(&model, later));
                    assert_eq!(listed(copy.0.iter()), copy.1);
                    copy = (hash.share(), model.clone());
                }
            }
            assert_eq!((hash.len(), &listed(hash.iter())), (model.len(), &model), "seed {seed}");
            let earliest = model.values().filter_map(|field| field.1).min().unwrap_or(NEVER);
            assert!(hash.due() <= earliest && (hash.due() == NEVER) == (earliest == NEVER));
            forms.insert(hash.encoding());
        }
    }
    assert_eq!(forms.len(), 3);
}
