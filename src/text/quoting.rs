//! The quoting shared by inline commands, redis.conf and MONITOR.

use std::fmt::Write;

/// Splits a line into words. `"…"` takes C escapes and `'…'` takes only `\'`.
/// Returns `None` if a quote is left open, or is closed in the middle of a word.
pub fn split(mut line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut words = Vec::new();
    loop {
        line = line.trim_ascii_start();
        if line.is_empty() {
            return Some(words);
        }
        let ends_plain = |byte: &u8| b" \t\r\n\"'".contains(byte);
        let (plain, rest) = line.split_at(line.iter().position(ends_plain).unwrap_or(line.len()));
        let mut word = plain.to_vec();
        line = match rest {
            [quote @ (b'"' | b'\''), quoted @ ..] => unquote(*quote, quoted, &mut word)?,
            _ => rest,
        };
        words.push(word);
    }
}

fn unquote<'a>(quote: u8, mut text: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        let (byte, rest) = match (quote, text) {
            (_, []) => return None,
            (b'"', [b'\\', b'x', high, low, rest @ ..]) if let Some(byte) = hex(*high, *low) => {
                (byte, rest)
            }
            (b'"', [b'\\', escaped, rest @ ..]) => (unescape(*escaped), rest),
            (b'\'', [b'\\', b'\'', rest @ ..]) => (b'\'', rest),
            (_, [byte, rest @ ..]) if *byte == quote => {
                return rest.first().is_none_or(u8::is_ascii_whitespace).then_some(rest);
            }
            (_, [byte, rest @ ..]) => (*byte, rest),
        };
        word.push(byte);
        text = rest;
    }
}

fn hex(high: u8, low: u8) -> Option<u8> {
    Some((char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8)
}

const ESCAPES: [(u8, u8); 5] = [(b'n', b'\n'), (b'r', b'\r'), (b't', b'\t'), (b'a', 7), (b'b', 8)];

fn unescape(letter: u8) -> u8 {
    ESCAPES.iter().find(|(name, _)| *name == letter).map_or(letter, |(_, byte)| *byte)
}

/// Quotes any bytes as one line of ASCII that [`split`] reads back.
pub fn quote(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len() + 2);
    text.push('"');
    for &byte in bytes {
        match ESCAPES.iter().find(|(_, escaped)| *escaped == byte) {
            Some((letter, _)) => text.extend(['\\', char::from(*letter)]),
            None if matches!(byte, b'"' | b'\\') => text.extend(['\\', char::from(byte)]),
            None if matches!(byte, b' '..=b'~') => text.push(char::from(byte)),
            None => write!(text, "\\x{byte:02x}").expect("a String accepts any text"),
        }
    }
    text.push('"');
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_words_and_quotes() {
        let words = split(br#" set	k"a b" 'it\'s' "\x41\n" "" "#).unwrap();
        assert_eq!(words, [&b"set"[..], b"ka b", b"it's", b"A\n", b""]);
        assert_eq!(split(br#""open"#), None);
        assert_eq!(split(br#""a"b"#), None);
    }

    #[test]
    fn every_byte_survives_quoting() {
        let bytes: Vec<u8> = (0..=255).collect();
        assert_eq!(split(quote(&bytes).as_bytes()).unwrap(), [bytes]);
    }
}
