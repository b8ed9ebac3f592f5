//! RDB files, and the payloads of RESTORE and FUNCTION RESTORE.
#![no_main]

use std::sync::LazyLock;

use crc_fast::CrcAlgorithm;
use troupe_engine::formats::rdb::{Item, Reader, dump_index, payload};
use troupe_engine::keyspace::Keyspace;
use troupe_engine::settings::Settings;
use troupe_fuzz::assert_survives_saving;

static SETTINGS: LazyLock<Settings> = LazyLock::new(Settings::defaults);

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Ok(mut reader) = Reader::new(data, &SETTINGS) {
        while let Ok(Some(item)) = reader.next_item() {
            match item {
                Item::Entry(entry) => assert_survives_saving(&entry, &SETTINGS),
                Item::Indexes(indexes) => indexes.into_iter().for_each(|index| {
                    _ = dump_index(&index).unwrap();
                    Keyspace::new(&SETTINGS).restore_index(index);
                }),
                _ => {}
            }
        }
    }
    // The fuzzer would never find a checksum.
    let sealed = [data, &crc_fast::checksum(CrcAlgorithm::Crc64Redis, data).to_le_bytes()].concat();
    if let Ok(entry) = payload::restore(b"key", &sealed, &SETTINGS) {
        assert_survives_saving(&entry, &SETTINGS);
    }
    _ = payload::restore_libraries(&sealed);
});
