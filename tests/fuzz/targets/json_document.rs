//! JSON text, and the stored forms. Text must be taken exactly if a plain parser takes it, and keep
//! its value in storage. What loads must survive being saved.
#![no_main]

use std::sync::LazyLock;

use crc_fast::CrcAlgorithm;
use serde_json::Value;
use troupe_engine::formats::rdb::payload;
use troupe_engine::settings::Settings;
use troupe_engine::types::json::{FloatType, Node, ParseOptions, parse};
use troupe_fuzz::assert_survives_saving;

static SETTINGS: LazyLock<Settings> = LazyLock::new(Settings::defaults);

fn restore(version: u8, fields: &[u8]) {
    let mut sealed = [b"\x07\x81E\xe2R8\xdf\x91,", &[version][..], fields, b"\0\x09\0"].concat();
    sealed.extend(crc_fast::checksum(CrcAlgorithm::Crc64Redis, &sealed).to_le_bytes());
    if let Ok(entry) = payload::restore(b"key", &sealed, &SETTINGS) {
        assert_survives_saving(&entry, &SETTINGS);
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    restore(0, data);
    restore(4, &[b"\x05\x80", &(data.len() as u32).to_be_bytes()[..], data].concat());
    let Ok(text) = str::from_utf8(data) else { return };
    // Repeats reach the forms of large values.
    let repeated = format!("[{}{text}]", format!("{text},").repeat(8000 / (20 + text.len())));
    for text in [text, &repeated] {
        let options = ParseOptions { max_depth: 127, ..ParseOptions::default() };
        let (parsed, plain) = (parse(text, options), serde_json::from_str::<Value>(text));
        assert_eq!(parsed.is_ok(), plain.is_ok());
        let (Ok(parsed), Ok(plain)) = (parsed, plain) else { return };
        let read_back = |node: &Node| serde_json::from_slice::<Value>(&node.as_ref().to_text());
        assert_eq!(read_back(&parsed.node).unwrap(), plain);

        let mut merged = parsed.node.clone();
        merged.merge(parsed.node.as_ref());
        read_back(&merged).unwrap();
        let types = [FloatType::F16, FloatType::BF16, FloatType::F32, FloatType::F64];
        let options = ParseOptions { float_type: Some(types[data.len() % 4]), ..options };
        parse(text, options).into_iter().for_each(|it| _ = read_back(&it.node).unwrap());
    }
});
