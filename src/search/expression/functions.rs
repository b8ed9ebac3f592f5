//! The functions of expressions.

use std::ops::RangeInclusive;

use memchr::memmem::Finder;

use super::{Work, time};
use crate::resp::{Error, Outcome};
use crate::search::value::{Value, number_text};
use crate::types::geo_point::Point;

/// It gives `None` if an argument is of the wrong type. Reading each argument once is paid for.
pub type Function = fn(&[Value], &mut Work) -> Outcome<Option<Value>>;

/// How many arguments a function takes, and the function. `name` is in lower case.
pub fn find(name: &[u8]) -> Option<(RangeInclusive<usize>, Function)> {
    let entry = |counts, function: Function| Some((counts, function));
    match name {
        b"log" => entry(1..=1, |args, _| math(args, f64::ln)),
        b"log2" => entry(1..=1, |args, _| math(args, f64::log2)),
        b"exp" => entry(1..=1, |args, _| math(args, f64::exp)),
        b"sqrt" => entry(1..=1, |args, _| math(args, f64::sqrt)),
        b"abs" => entry(1..=1, |args, _| math(args, f64::abs)),
        b"ceil" => entry(1..=1, |args, _| math(args, f64::ceil)),
        b"floor" => entry(1..=1, |args, _| math(args, f64::floor)),
        b"to_number" => entry(1..=1, |args, _| math(args, |number| number)),

        b"upper" => entry(1..=1, |args, _| recase(args, str::to_uppercase, u8::to_ascii_uppercase)),
        b"lower" => entry(1..=1, |args, _| recase(args, str::to_lowercase, u8::to_ascii_lowercase)),
        b"strlen" => entry(1..=1, |args, _| Ok(args[0].as_bytes().map(|it| it.len().into()))),
        b"startswith" => entry(2..=2, |args, _| {
            Ok(strings(args).map(|(text, prefix)| text.starts_with(prefix).into()))
        }),
        b"contains" => entry(2..=2, contains),
        b"substr" => entry(3..=3, |args, _| Ok(substring(args))),
        b"format" => entry(1..=usize::MAX, format),
        b"split" => entry(1..=3, split),
        b"to_str" => entry(1..=1, |args, _| Ok(Some(to_string(&args[0])))),
        // The parser puts all the terms before the arguments that were written.
        b"matched_terms" => entry(1..=2, |args, _| Ok(first_terms(args))),

        b"timefmt" => entry(1..=2, time::format),
        b"parsetime" => entry(1..=2, |args, _| Ok(time::parse(args))),
        b"minute" => entry(1..=1, |args, _| time::round(args, 60)),
        b"hour" => entry(1..=1, |args, _| time::round(args, 60 * 60)),
        b"day" => entry(1..=1, |args, _| time::round(args, time::DAY)),
        b"month" => entry(1..=1, |args, _| time::of_date(args, time::start_of_month)),
        b"year" => entry(1..=1, |args, _| time::of_date(args, |date| date.year().into())),
        b"monthofyear" => entry(1..=1, |args, _| time::of_date(args, |it| (it.month() - 1).into())),
        b"dayofmonth" => entry(1..=1, |args, _| time::of_date(args, |date| date.day().into())),
        b"dayofyear" => {
            entry(1..=1, |args, _| time::of_date(args, |date| (date.day_of_year() - 1).into()))
        }
        b"dayofweek" => entry(1..=1, |args, _| {
            time::of_date(args, |date| date.weekday().to_sunday_zero_offset().into())
        }),

        b"geodistance" => entry(2..=4, |args, _| Ok(geodistance(args))),
        _ => None,
    }
}

fn math(args: &[Value], apply: fn(f64) -> f64) -> Outcome<Option<Value>> {
    Ok(args[0].to_number().map(apply).map(Value::Number))
}

fn strings(args: &[Value]) -> Option<(&[u8], &[u8])> {
    args[0].as_bytes().zip(args[1].as_bytes())
}

fn recase(
    args: &[Value],
    unicode: fn(&str) -> String,
    ascii: fn(&u8) -> u8,
) -> Outcome<Option<Value>> {
    Ok(args[0].as_bytes().map(|text| match str::from_utf8(text) {
        Ok(text) => Value::string(&unicode(text)),
        Err(_) => Value::string(&Vec::from_iter(text.iter().map(ascii))),
    }))
}

/// Occurrences may overlap.
fn contains(args: &[Value], work: &mut Work) -> Outcome<Option<Value>> {
    let Some((text, part)) = strings(args) else { return Ok(None) };
    if part.is_empty() {
        return Ok(Some((text.len() + 1).into()));
    }
    let (finder, mut rest, mut count) = (Finder::new(part), text, 0);
    while let Some(at) = finder.find(rest) {
        work.spend(size_of::<Value>() + part.len())?;
        (rest, count) = (&rest[at + 1..], count + 1);
    }
    Ok(Some(Value::from(count as usize)))
}

fn substring(args: &[Value]) -> Option<Value> {
    let (text, offset, count) = (args[0].as_bytes()?, args[1].to_number()?, args[2].to_number()?);
    let start = if offset.trunc() < 0.0 { text.len() as f64 + offset.trunc() } else { offset };
    let rest = text.get(start as usize..).filter(|_| start > -1.0).unwrap_or_default();
    let len = match count as isize {
        -1 => rest.len(),
        left_out @ ..0 => rest.len().saturating_add_signed(left_out),
        count => rest.len().min(count as usize),
    };
    Some(Value::string(&rest[..len]))
}

fn to_string(value: &Value) -> Value {
    match value.operand() {
        Value::Number(number) => Value::string(&number_text(*number)),
        text @ Value::String(_) => text.clone(),
        _ => Value::string(""),
    }
}

fn format(args: &[Value], _: &mut Work) -> Outcome<Option<Value>> {
    let Some(template) = args[0].as_bytes() else { return Ok(None) };
    let (mut template, mut values, mut text) = (template.iter(), args[1..].iter(), Vec::new());
    while let Some(&byte) = template.next() {
        match if byte == b'%' { template.next() } else { Some(&b'%') } {
            Some(b'%') => text.push(byte),
            Some(b's') => match values.next().map(Value::operand) {
                Some(Value::Null) => text.extend(b"(null)"),
                Some(value) => text.extend(to_string(value).as_bytes().unwrap_or_default()),
                None => return Err(Error::fixed("Not enough arguments for format")),
            },
            Some(_) => return Err(Error::fixed("Unknown format specifier passed")),
            None => return Err(Error::fixed("Bad format string!")),
        }
    }
    Ok(Some(Value::string(&text)))
}

fn split(args: &[Value], work: &mut Work) -> Outcome<Option<Value>> {
    let byte_set = |index: usize, default: &[u8]| {
        let mut set = [false; 256];
        let bytes = args.get(index).map_or(Some(default), Value::as_bytes)?;
        bytes.iter().for_each(|byte| set[usize::from(*byte)] = true);
        Some(move |byte: &u8| set[usize::from(*byte)])
    };
    let (Some(text), Some(separates), Some(is_stripped)) =
        (args[0].as_bytes(), byte_set(1, b","), byte_set(2, b" "))
    else {
        return Ok(None);
    };
    let pieces = text.split(separates).filter_map(|piece| {
        let is_kept = |byte| !is_stripped(byte);
        let piece = &piece[piece.iter().position(is_kept)?..=piece.iter().rposition(is_kept)?];
        Some(work.spend(size_of::<Value>()).map(|()| Value::string(piece)))
    });
    pieces.collect::<Outcome<Value>>().map(Some)
}

fn first_terms(args: &[Value]) -> Option<Value> {
    const MOST: f64 = 100.0;
    let Value::Array(terms) = &args[0] else { return None };
    let count = args.get(1).map_or(Some(MOST), Value::to_number)?.clamp(1.0, MOST);
    Some(terms.iter().take(count as usize).cloned().collect())
}

/// Takes a longitude and a latitude, as one string or as two numbers.
fn take_point(args: &mut &[Value]) -> Option<Point> {
    let first = args.split_off_first()?;
    if let Some(longitude) = first.to_number() {
        return Some(Point { longitude, latitude: args.split_off_first()?.to_number()? });
    }
    let (longitude, latitude) = str::from_utf8(first.as_bytes()?).ok()?.split_once([',', ' '])?;
    Some(Point {
        longitude: longitude.trim().parse().ok()?,
        latitude: latitude.trim().parse().ok()?,
    })
}

/// In metres, to the centimetre.
fn geodistance(mut args: &[Value]) -> Option<Value> {
    let (from, to) = (take_point(&mut args)?, take_point(&mut args)?);
    args.is_empty().then(|| Value::Number((from.distance(to) * 100.0).round() / 100.0))
}
