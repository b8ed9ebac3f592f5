//! Rows as shards send them to one another.

use super::Row;
use crate::search::value::Value;

/// Past what JSON and the longest pipeline can nest together.
const MAX_DEPTH: usize = 1024;

const MISSING: u8 = 0;
const NULL: u8 = 1;
const NUMBER: u8 = 2;
const STRING: u8 = 3;
const ARRAY: u8 = 4;
const MAP: u8 = 5;
const SELECTION: u8 = 6;

/// Seven bits to a byte, the lowest first.
fn put_count(out: &mut Vec<u8>, mut count: u64) {
    while count >= 0x80 {
        out.push(count as u8 | 0x80);
        count >>= 7;
    }
    out.push(count as u8);
}

fn take_count(input: &mut &[u8]) -> Option<u64> {
    let len = 1 + input.iter().take(10).position(|byte| *byte < 0x80)?;
    Some(input.split_off(..len)?.iter().rfold(0, |count, byte| count << 7 | u64::from(byte & 0x7f)))
}

pub fn put_value(out: &mut Vec<u8>, value: &Value) {
    let (kind, items) = match value {
        Value::Null => return out.push(NULL),
        Value::Number(number) => return out.extend([NUMBER].iter().chain(&number.to_le_bytes())),
        Value::String(text) => {
            out.push(STRING);
            put_count(out, text.len() as u64);
            return out.extend_from_slice(text);
        }
        Value::Array(items) => (ARRAY, items),
        Value::Map(items) => (MAP, items),
        Value::Selection(items) => (SELECTION, items),
    };
    out.push(kind);
    put_count(out, items.len() as u64);
    items.iter().for_each(|item| put_value(out, item));
}

pub fn take_value(input: &mut &[u8], depth: usize) -> Option<Value> {
    let kind = *input.split_off_first().filter(|_| depth < MAX_DEPTH)?;
    match kind {
        NULL => return Some(Value::Null),
        NUMBER => {
            return Some(Value::Number(f64::from_le_bytes(*input.split_off(..8)?.first_chunk()?)));
        }
        _ => {}
    }
    let len = usize::try_from(take_count(input)?).ok()?;
    let list = match kind {
        STRING => return input.split_off(..len).map(Value::string),
        ARRAY => Value::Array,
        MAP if len.is_multiple_of(2) => Value::Map,
        SELECTION if len == 2 => Value::Selection,
        _ => return None,
    };
    let items: Option<Vec<_>> = (0..len).map(|_| take_value(input, depth + 1)).collect();
    Some(list(items?.into()))
}

pub fn put_row(out: &mut Vec<u8>, row: &Row) {
    out.extend([row.query, row.is_partial.into()]);
    [row.order, row.values.len() as u64].into_iter().for_each(|count| put_count(out, count));
    for value in &row.values {
        match value {
            Some(value) => put_value(out, value),
            None => out.push(MISSING),
        }
    }
}

pub fn take_row(input: &mut &[u8]) -> Option<Row> {
    let [query, is_partial] = *input.split_off(..2)?.first_chunk()?;
    let order = take_count(input)?;
    let values = (0..take_count(input)?).map(|_| match input.first()? {
        &MISSING => input.split_off_first().map(|_| None),
        _ => take_value(input, 0).map(Some),
    });
    let values = values.collect::<Option<_>>()?;
    Some(Row { values, order, query, is_partial: is_partial != 0, ..Row::default() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_comes_back_whole_and_no_damage_panics() {
        let map = Value::Map(vec![Value::string(&vec![7; 200]), Value::Number(f64::NAN)].into());
        let selection = Value::selection(Value::Null, Value::from_iter([map]));
        let values = vec![None, Some(selection), Some(Value::Number(0.1))];
        let mut bytes = Vec::new();
        put_row(&mut bytes, &Row { values: values.clone(), order: u64::MAX, ..Row::default() });
        let row = take_row(&mut &bytes[..]).unwrap();
        assert_eq!((format!("{:?}", row.values), row.order), (format!("{values:?}"), u64::MAX));
        for at in 0..bytes.len() {
            assert!(take_row(&mut &bytes[..at]).is_none());
            for byte in [MISSING, STRING, ARRAY, MAP, SELECTION, 0xff] {
                take_row(&mut &[&bytes[..at], &[byte], &bytes[at + 1..]].concat()[..]);
            }
        }
    }
}
