use std::io::BufReader;

use super::{file, load, outcome};
use crate::formats::rdb::{Item, Options, Reader, Version, Writer};
use crate::settings::Settings;
use crate::types::{Entry, Field, Hash};

#[test]
fn strings_come_back_through_a_buffer_of_any_size() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut noise = |len| (0..len).map(|_| rng.u8(..)).collect::<Vec<u8>>();
    let mut strings = vec![noise(63), noise(64), noise(16_384), noise(1 << 20), vec![7; 1 << 20]];
    let short = ["", "0", "-128", "128", "-32769", "2147483647", "2147483648", "007", "-0"];
    strings.extend(short.map(Vec::from));
    let options = Options { compression: true, checksum: true, ..Options::default() };
    let mut writer = Writer::new(Vec::new(), options).unwrap();
    strings.iter().for_each(|string| writer.string(string, string, Some(5)).unwrap());
    let file = [writer.finish().unwrap(), b"*rest".into()].concat();
    for buffer in [7, 4096, 1 << 24] {
        let mut input = BufReader::with_capacity(buffer, file.as_slice());
        let mut reader = Reader::new(&mut input, &Settings::defaults()).unwrap();
        for string in &strings {
            let Ok(Some(Item::Entry(entry))) = reader.next_item() else { panic!("no entry") };
            assert!(entry.key() == string && *entry.string().unwrap() == **string);
            assert_eq!(entry.deadline(), Some(5));
        }
        assert!(reader.next_item().unwrap().is_none());
        assert_eq!(reader.offset(), file.len() as u64 - 5);
        assert_eq!(std::io::read_to_string(input).unwrap(), "*rest");
    }
}

#[test]
fn records_between_keys_are_read_or_refused_by_name() {
    for (magic, records, expected) in [
        (
            "REDIS0001",
            &b"\xfd\x02\0\0\0\0\x01k\x01v\0\x01j\x01w"[..],
            "SET k v; PEXPIREAT k 2000; SET j w",
        ),
        ("REDIS0012", b"\xfa\x01a\xc0\x01\xf4\x01\x02\x03\xf9\x05\0\x01k\x01v", "SET k v"),
        ("REDIS0009", b"\xfc\x01\0\0\0\0\0\0\0\x02\x01e\0\0\x01k\x01v", "SET k v"),
        ("VALKEY080", b"\xf3\x03job\x02\x01\x02\x05\x06\0\x01k\x01v", "SET k v"),
        ("REDIS0015", b"\xf2\x07\x02\x01a\x01b\x20\x01k\x07\x01x\x01y", "HSET k a x b y"),
        ("REDIS0015", b"\xf2\x07\0\xf2\x07\0", "a hash template occurs twice"),
        ("REDIS0013", b"\xf3\x01", "Troupe cannot hold a module's metadata for a key"),
        (
            "REDIS0011",
            b"\xf6\x01f",
            "a function is in the format of Redis 7.0's release candidates, which Redis refuses too",
        ),
        ("REDIS0011", b"\xfe\x10", "there is a database 16, but the setting `databases` is 16"),
        ("REDIS0011", b"\xf0", "a record is of the unknown type 240"),
        ("REDIS0016", b"", "Troupe cannot read RDB version 16"),
        ("VALKEY081", b"", "Troupe cannot read RDB version 81"),
        ("REDIS00x1", b"", "this is not an RDB file"),
    ] {
        assert_eq!(outcome(&file(magic, records)), expected);
    }
}

#[test]
fn idle_time_belongs_to_the_next_key_alone() {
    let file = file("REDIS0009", b"\xf8\x09\0\x01a\0\0\x01b\0\xf8\x80\xff\0\0\0\0\x01c\0");
    let clocks: Vec<_> =
        load(&file, &Settings::defaults()).unwrap().iter().map(Entry::clock).collect();
    assert_eq!(clocks, [9, 0, (1 << 23) - 1]);
}

#[test]
fn every_cut_and_every_changed_byte_is_noticed() {
    let mut writer =
        Writer::new(Vec::new(), Options { checksum: true, ..Options::default() }).unwrap();
    writer.select(3, Some((1, 1))).unwrap();
    writer.string(b"key", b"value", Some(1)).unwrap();
    let (file, settings) = (writer.finish().unwrap(), Settings::defaults());
    assert_eq!(load(&file, &settings).unwrap().len(), 1);
    for at in 0..file.len() {
        let mut changed = file.clone();
        changed[at] ^= 4;
        assert!(
            load(&file[..at], &settings).is_err() && load(&changed, &settings).is_err(),
            "{at}"
        );
    }
}

#[test]
fn a_field_deadline_takes_version_12_and_is_never_dropped() {
    let mut hash = Hash::default();
    let field = Field { name: b"f", value: "v".into(), deadline: Some(9) };
    hash.set(field, Settings::defaults().hash_limits());
    let entry = Entry::from_object(b"k", hash.into(), None);
    let write = |version| {
        let mut writer = Writer::new(Vec::new(), Options { version, ..Options::default() })?;
        writer.entry(&entry).and_then(|()| writer.finish())
    };
    let file = write(Version::REDIS_7_4).unwrap();
    assert!(file.starts_with(b"REDIS0012") && write(Version::BASELINE).is_err());
    assert_eq!(outcome(&file), "HSET k f v; HPEXPIREAT k 9 FIELDS 1 f");
}
