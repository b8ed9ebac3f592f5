use std::collections::{BTreeMap, BTreeSet};

use super::*;

type Model = BTreeMap<Vec<u8>, (Vec<u8>, Option<i64>)>;

fn listed<'a>(fields: impl Iterator<Item = Field<'a>>) -> Model {
    let mut model = Model::new();
    for Field { name, value, deadline } in fields {
        assert!(model.insert(name.into(), (value.to_vec(), deadline)).is_none(), "twice");
    }
    model
}

/// One random write to both. Returns the name, if it was removed.
fn write(table: &mut FieldTable, model: &mut Model, grows: bool, rng: &mut Rng) -> Option<Vec<u8>> {
    let name = rng.u16(..1500).to_string().into_bytes();
    let deadline = (rng.u8(..20) == 0).then(|| rng.i64(1..99));
    match rng.u8(..10) {
        0 => {
            let known = model.get_mut(&name).map(|field| field.1 = deadline);
            assert_eq!(table.set_deadline(&name, deadline), known.is_some());
            None
        }
        1 => table.pop(rng, <[u8]>::to_vec).inspect(|name| assert!(model.remove(name).is_some())),
        roll if roll < if grows { 9 } else { 3 } => {
            let value = vec![rng.u8(..); *rng.choice(&[0, 3, 3, 3, 3, 9, 124, 126, 300]).unwrap()];
            let is_new = table.set(Field { name: &name, value: value[..].into(), deadline });
            assert_eq!(is_new, model.insert(name, (value, deadline)).is_none());
            None
        }
        _ => {
            assert_eq!(table.remove(&name), model.remove(&name).is_some());
            Some(name)
        }
    }
}

#[test]
fn behaves_like_a_map_and_copies_stay_as_they_were() {
    let (mut table, mut model, mut rng) = (FieldTable::default(), Model::new(), Rng::with_seed(1));
    for round in 0..60 {
        let copy = (table.share(), model.clone());
        (0..500).for_each(|_| _ = write(&mut table, &mut model, round % 20 < 10, &mut rng));
        let (mut next, mut defragmenter) = (Some(0), Defragmenter::default());
        while let Some(index) = next {
            next = table.defragment(index, &mut defragmenter);
        }
        assert_eq!((table.len(), &listed(table.iter())), (model.len(), &model));
        assert_eq!(listed(model.keys().filter_map(|name| table.get(name))), model);
        assert_eq!(table.due() == NEVER, model.values().all(|field| field.1.is_none()));
        assert_eq!(listed(copy.0.iter()), copy.1);
    }
}

#[test]
fn a_capture_gets_each_field_once_as_it_was() {
    let (mut table, mut model, mut rng) = (FieldTable::default(), Model::new(), Rng::with_seed(2));
    for round in 0..80 {
        let (before, mut out, writes) = (model.clone(), Fragment::default(), rng.usize(1..60));
        table.begin_capture();
        loop {
            (0..writes).for_each(|_| _ = write(&mut table, &mut model, round % 8 < 4, &mut rng));
            let effort = out.effort() + 3000;
            if table.capture(&mut out, effort) {
                break;
            }
        }
        table.end_capture();
        let rows = out.rows.iter();
        let fields =
            rows.map(|row| Field { name: row.name, value: row.value, deadline: row.number });
        assert_eq!(listed(fields), before, "round {round}");
    }
}

#[test]
fn a_scan_misses_nothing_while_fields_move_and_the_tables_resize() {
    let (mut table, mut model, mut rng) = (FieldTable::default(), Model::new(), Rng::with_seed(3));
    for round in 0..40 {
        let (mut unseen, mut cursor) = (model.keys().cloned().collect::<BTreeSet<_>>(), 0);
        loop {
            cursor = table.scan(cursor, |field| _ = unseen.remove(field.name));
            for _ in 0..8 {
                write(&mut table, &mut model, round % 6 < 3, &mut rng).map(|it| unseen.remove(&it));
            }
            if cursor == 0 {
                break;
            }
        }
        assert_eq!(unseen, BTreeSet::new());

        let mut seen = Vec::new();
        while let next @ 1.. = table.scan(cursor, |field| seen.push(field)) {
            cursor = next;
        }
        assert_eq!(listed(seen.into_iter()), model, "with no writes, nothing comes twice");
    }
}

#[test]
fn picks_are_fair_between_the_two_tables() {
    let (mut table, mut rng) = (FieldTable::default(), Rng::with_seed(4));
    for number in 0..50u8 {
        table.set(Field { name: &[number], value: "".into(), deadline: (number < 5).then_some(9) });
    }
    let mut counts = [0; 50];
    (0..50_000).for_each(|_| counts[usize::from(table.random(&mut rng).unwrap().name[0])] += 1);
    assert!(counts.iter().all(|count| (820..1180).contains(count)), "{counts:?}");
}

#[test]
fn a_field_whose_bucket_is_full_gets_a_record() {
    let mut table = FieldTable::default();
    let names = (0u32..).map(u32::to_le_bytes);
    let colliding: Vec<_> =
        names.filter(|name| Key::new(name).hash.is_multiple_of(64)).take(90).collect();
    for name in &colliding {
        assert!(table.set(Field { name, value: "v".into(), deadline: None }));
    }
    assert_eq!((table.packed.len(), table.len()), (bucket::MAX_FIELDS, 90));
    assert!(colliding.iter().all(|name| table.remove(name)) && table.len() == 0);
}

#[test]
fn the_few_live_fields_are_found_without_reading_the_expired_ones() {
    let (mut hash, mut rng) = (FieldTable::default(), Rng::with_seed(1));
    let names: Vec<_> = (0..60_000).map(|number| number.to_string().into_bytes()).collect();
    for name in &names {
        hash.set(Field { name, value: "".into(), deadline: None });
    }
    names[1..].iter().for_each(|name| _ = hash.set_deadline(name, Some(5)));
    hash.set_deadline(&names[1], Some(100));
    // Removing some merges buckets, which moves fields between segments.
    names[40_000..].iter().for_each(|name| _ = hash.remove(name));

    let mut live: Vec<_> = hash.some_live(10, 9, &mut rng).iter().map(|it| it.name).collect();
    live.sort();
    assert_eq!(live, [b"0", b"1"]);
    assert!(hash.records.maybe_live(10, 77).count() < hash.records.len() / 4);
}
