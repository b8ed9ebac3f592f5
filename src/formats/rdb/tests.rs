use std::io::BufReader;

use super::*;
use crate::settings::Settings;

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
