//! Case folding.

use std::borrow::Cow;

/// The text in lower case, in every script. Bytes that are not UTF-8 stay as they are.
pub fn fold_case(text: &[u8]) -> Cow<'_, [u8]> {
    if text.iter().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return Cow::Borrowed(text);
    }
    let mut folded = Vec::with_capacity(text.len());
    push_folded(text, &mut folded);
    Cow::Owned(folded)
}

pub(super) fn push_folded(text: &[u8], out: &mut Vec<u8>) {
    if text.is_ascii() {
        return out.extend(text.iter().map(u8::to_ascii_lowercase));
    }
    for chunk in text.utf8_chunks() {
        for letter in chunk.valid().chars().flat_map(char::to_lowercase) {
            // One capital stands for both of Greek's small sigmas.
            let letter = if letter == 'ς' { 'σ' } else { letter };
            out.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
        }
        out.extend_from_slice(chunk.invalid());
    }
}
