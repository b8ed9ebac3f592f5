//! Numbers as Redis reads and prints them.

use std::io::Write;
use std::ops::Deref;

use rustc_apfloat::ieee::Double;
use rustc_apfloat::{Float, Round};

/// Reads an integer in its one canonical spelling: no `+`, spaces, leading zeros or `-0`.
#[inline]
pub fn parse_i64(text: &[u8]) -> Option<i64> {
    match text {
        [b'0'] => Some(0),
        [b'1'..=b'9', ..] => i64::try_from(parse_digits(text)?).ok(),
        [b'-', b'1'..=b'9', ..] => 0i64.checked_sub_unsigned(parse_digits(&text[1..])?),
        _ => None,
    }
}

/// Reads an unsigned integer as `strtoull` does, so `+` and leading zeros are allowed.
pub fn parse_u64(text: &[u8]) -> Option<u64> {
    str::from_utf8(text.trim_ascii_start()).ok()?.parse().ok()
}

#[inline]
fn parse_digits(digits: &[u8]) -> Option<u64> {
    digits.iter().try_fold(0u64, |value, byte| {
        let digit = byte.checked_sub(b'0').filter(|digit| *digit < 10)?;
        value.checked_mul(10)?.checked_add(digit.into())
    })
}

/// Reads a double. NaN is refused, and so is a finite number that rounds to infinity or to zero.
#[inline]
pub fn parse_f64(text: &[u8]) -> Option<f64> {
    if let Some(whole) = parse_i64(text) {
        return Some(whole as f64);
    }
    let text = str::from_utf8(text).ok()?;
    let Ok(value) = text.parse::<f64>() else {
        return parse_float::<Double>(text).map(|hex| f64::from_bits(hex.to_bits() as u64));
    };
    let mut mantissa = text.bytes().take_while(|byte| !matches!(byte, b'e' | b'E'));
    let left_range =
        (value == 0.0 || value.is_infinite()) && mantissa.any(|byte| matches!(byte, b'1'..=b'9'));
    (!left_range && !value.is_nan()).then_some(value)
}

/// Reads the end of a score range, or a weight for SORT. The text ends at a NUL byte, no text is
/// zero, and a number may round to zero or to infinity. Leading spaces are skipped, and NaN is
/// refused.
pub fn parse_f64_lax(text: &[u8]) -> Option<f64> {
    let text = text.split(|byte| *byte == 0).next()?;
    if text.is_empty() {
        return Some(0.0);
    }
    let text = text.trim_ascii_start();
    str::from_utf8(text)
        .ok()?
        .parse()
        .ok()
        .or_else(|| parse_f64(text))
        .filter(|value| !value.is_nan())
}

/// Reads what C's `strtod` family reads, hexadecimal included, under the rules of [`parse_f64`].
pub(super) fn parse_float<F: Float>(text: &str) -> Option<F> {
    const MAX_LEN: usize = 5 * 1024;
    if text.len() >= MAX_LEN {
        return None;
    }
    let mut text = text.to_ascii_lowercase();
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
    if matches!(unsigned, "inf" | "infinity") {
        return Some(if text.starts_with('-') { -F::INFINITY } else { F::INFINITY });
    }
    if let Some(hex) = unsigned.strip_prefix("0x") {
        if !hex.contains('p') {
            text.push_str("p0");
        }
    } else if text.parse::<f64>().ok()?.is_nan() {
        return None;
    }
    let parsed = F::from_str_r(&text, Round::NearestTiesToEven).ok()?;
    let underflowed = parsed.value.is_zero() && !parsed.status.is_empty();
    (parsed.value.is_finite() && !underflowed).then_some(parsed.value)
}

/// The text of a double, on the stack.
pub struct DoubleText {
    bytes: [u8; 40],
    len: usize,
}

impl Deref for DoubleText {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

/// Prints the shortest digits that read back as `value`, laid out as Redis lays them out.
pub fn format_f64(value: f64) -> DoubleText {
    double_text(value, (i64::MAX / 2) as f64)
}

/// The same, but a round whole number gets an exponent too, as it does in Redis's digests.
pub fn format_f64_compactly(value: f64) -> DoubleText {
    double_text(value, 0.0)
}

fn double_text(value: f64, max_integer: f64) -> DoubleText {
    let mut bytes = [0; 40];
    let mut rest = &mut bytes[..];
    write_f64(&mut rest, value, max_integer).expect("a double takes at most 32 bytes");
    let len = 40 - rest.len();
    DoubleText { bytes, len }
}

fn write_f64(out: &mut impl Write, value: f64, max_integer: f64) -> std::io::Result<()> {
    if value.is_nan() {
        return out.write_all(b"nan");
    }
    if value.is_sign_negative() {
        out.write_all(b"-")?;
    }
    let value = value.abs();
    if value.is_infinite() {
        return out.write_all(b"inf");
    }
    if value <= max_integer && value == (value as i64) as f64 {
        return out.write_all(itoa::Buffer::new().format(value as i64).as_bytes());
    }
    let mut shortest = ryu::Buffer::new();
    let shortest = shortest.format_finite(value);
    if (1e-3..1e4).contains(&value) {
        return out.write_all(shortest.strip_suffix(".0").unwrap_or(shortest).as_bytes());
    }
    let (digits, scale) = digits_and_scale(shortest);
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(digits);
    let count = digits.len() as i32;
    let exponent = scale + count - 1;
    if scale >= 0 && exponent < count + 7 {
        write!(out, "{digits:0<width$}", width = (count + scale) as usize)
    } else if scale < 0 && (scale > -7 || exponent.abs() < 4) {
        match usize::try_from(count + scale) {
            Ok(whole @ 1..) => write!(out, "{}.{}", &digits[..whole], &digits[whole..]),
            _ => write!(out, "0.{digits:0>width$}", width = -scale as usize),
        }
    } else {
        let point = if count > 1 { "." } else { "" };
        write!(out, "{}{point}{}e{exponent:+}", &digits[..1], &digits[1..])
    }
}

/// Takes apart ryu's text for a positive number, which equals `digits × 10^scale`.
pub fn digits_and_scale(text: &str) -> (u64, i32) {
    let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
    let decimals = mantissa.split_once('.').map_or(0, |(_, fraction)| fraction.len());
    let mut scale = exponent.parse::<i32>().expect("ryu prints an integer") - decimals as i32;
    let figures = mantissa.bytes().filter(u8::is_ascii_digit);
    let mut digits = figures.fold(0, |digits, figure| digits * 10 + u64::from(figure - b'0'));
    while digits % 10 == 0 {
        digits /= 10;
        scale += 1;
    }
    (digits, scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_have_one_spelling() {
        for value in [0, 7, -7, i64::MAX, i64::MIN] {
            assert_eq!(parse_i64(value.to_string().as_bytes()), Some(value));
        }
        for text in ["", "-", "-0", "01", "+1", " 1", "1 ", "1.0", "9223372036854775808"] {
            assert_eq!(parse_i64(text.as_bytes()), None, "{text:?}");
        }
    }

    #[test]
    fn doubles_are_read_strictly() {
        for (text, value) in [
            ("1.5", 1.5),
            ("-INF", f64::NEG_INFINITY),
            ("0x10", 16.0),
            ("0.0", 0.0),
            ("5e-324", 5e-324),
            ("0e999", 0.0),
            ("-0X1.8p1", -3.0),
            ("9223372036854775807", 2f64.powi(63)),
            (&"0".repeat(6000), 0.0),
        ] {
            assert_eq!(parse_f64(text.as_bytes()), Some(value), "{text:?}");
        }
        for text in ["", " 1", "1 ", "nan", "1e999", "1e-999", "e", ".", "1e", "0x", "--1"] {
            assert_eq!(parse_f64(text.as_bytes()), None, "{text:?}");
        }
    }

    #[test]
    fn range_ends_are_read_laxly() {
        for (text, value) in [
            ("", 0.0),
            ("1\0x", 1.0),
            ("0x10", 16.0),
            (" 1", 1.0),
            ("1e999", f64::INFINITY),
            ("1e-999", 0.0),
        ] {
            assert_eq!(parse_f64_lax(text.as_bytes()), Some(value), "{text:?}");
        }
        for text in [" ", "1 ", "nan", "0x", "+-1", "1e"] {
            assert_eq!(parse_f64_lax(text.as_bytes()), None, "{text:?}");
        }
    }

    #[test]
    fn doubles_are_laid_out_like_redis() {
        let texts = "0 -0 3 1.5 0.001 0.000001 1e-7 1.234e-5 1e+19 1.5e+300 -inf 5e-324 \
            100000000000000000 4611686018427387904 4611686018427389000 9223372036854776000";
        for text in texts.split(' ') {
            assert_eq!(&*format_f64(text.parse().unwrap()), text.as_bytes());
        }
    }

    #[test]
    fn whole_numbers_have_no_point_when_compact() {
        for text in ["0", "1", "100", "9999", "10000", "1e+8", "2.5"] {
            assert_eq!(&*format_f64_compactly(text.parse().unwrap()), text.as_bytes());
        }
    }

    #[test]
    fn every_double_reads_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        for value in (0..20_000).map(|_| f64::from_bits(rng.u64(..))).filter(|v| !v.is_nan()) {
            assert_eq!(parse_f64(&format_f64(value)), Some(value));
        }
    }
}
