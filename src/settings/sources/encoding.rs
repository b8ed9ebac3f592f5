//! Undoes what editors do to a text file.

/// The text without its byte-order mark, and as UTF-8 if it was UTF-16. Any other bytes are kept
/// as they are, since a password may hold any.
pub fn decode(bytes: &[u8]) -> Result<Vec<u8>, &'static str> {
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => from_utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => from_utf16(bytes, u16::from_be_bytes)?,
        _ => bytes.to_vec(),
    };
    if text.contains(&0) {
        return Err("This is not a text file in UTF-8 or UTF-16: it holds a zero byte.");
    }
    Ok(text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&text).to_vec())
}

pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, &'static str> {
    const BROKEN: &str = "The file starts as UTF-16 but is not valid. Save it as UTF-8.";
    let (pairs, []) = bytes.as_chunks() else { return Err(BROKEN) };
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.map(String::into_bytes).map_err(|_| BROKEN)
}

/// The lines of a text, whether they end in LF, CRLF or CR.
pub fn lines(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    std::iter::from_fn(move || {
        let line = text.split_inclusive(|byte| *byte == end).next()?;
        text = &text[line.len()..];
        let line = line.strip_suffix(b"\n").unwrap_or(line);
        Some(line.strip_suffix(b"\r").unwrap_or(line))
    })
}
