use super::{file_of, forms, load, script};
use crate::formats::rdb::payload;
use crate::settings::Settings;
use crate::types::Entry;

fn mutate(value: &mut Vec<u8>, rng: &mut fastrand::Rng) {
    let at = rng.usize(..value.len());
    match rng.u8(..8) {
        0 => value.insert(at, rng.u8(..)),
        1 if value.len() > 1 => _ = value.remove(at),
        2 => {
            _ = value
                .splice(at..=at, [0x81, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, rng.u8(254..)])
        }
        3 => value[at] = *rng.choice(&[0, 0x7f, 0x80, 0xc3, 0xf4, 0xfe, 0xff]).unwrap(),
        4 => value[at] = value[rng.usize(..value.len())],
        _ => value[at] ^= 1 << rng.u8(..8),
    }
}

/// Tables list their members in an order of their own.
fn words(entry: Entry) -> Vec<String> {
    let mut words: Vec<_> = script(&[entry]).split([' ', ';']).map(String::from).collect();
    words.sort();
    words
}

#[test]
fn a_damaged_value_is_refused_or_else_survives_being_saved_again() {
    let tables = Settings {
        hash_max_packed_entries: 0,
        list_max_listpack_size: 1,
        set_max_intset_entries: 0,
        set_max_packed_entries: 0,
        stream_node_max_entries: 1,
        zset_packed_entries: 0,
        ..Settings::defaults()
    };
    let (all_settings, samples) = ([Settings::defaults(), tables], forms::sound());
    let (mut loaded, mut refused) = (0, 0);
    for seed in 0..40_000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut value, _) = rng.choice(&samples).unwrap().clone();
        (0..rng.u8(1..4)).for_each(|_| mutate(&mut value, &mut rng));
        let settings = rng.choice(&all_settings).unwrap();
        let magic = if rng.u8(..8) == 0 { "VALKEY080" } else { "REDIS0015" };
        let Ok(entries) = load(&file_of(magic, &value), settings) else {
            refused += 1;
            continue;
        };
        for mut entry in entries {
            entry.set_deadline(None);
            let again = payload::restore(entry.key(), &payload::dump(&entry, true), settings);
            assert_eq!(again.map(words), Ok(words(entry)), "seed {seed}");
            loaded += 1;
        }
    }
    assert!(loaded > 2000 && refused > 2000, "{loaded} loaded, {refused} refused");
}
