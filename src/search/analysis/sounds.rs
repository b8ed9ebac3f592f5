//! What a word sounds like, by Double Metaphone.

use rphonetic::{DoubleMetaphone, Encoder};

use super::SOUND;

/// A code has at most four letters, so the end of a long word cannot matter.
const MAX_LETTERS: usize = 64;

/// The derived term, unless nothing in the word is sounded.
pub fn sound(word: &[u8]) -> Option<Vec<u8>> {
    // The crate slices its input at any byte, so it is given only ASCII.
    let letter = |&byte: &u8| if byte.is_ascii() { char::from(byte) } else { '_' };
    let word: String = word.iter().take(MAX_LETTERS).map(letter).collect();
    let code = DoubleMetaphone::default().encode(&word);
    (!code.is_empty()).then(|| [&[SOUND], code.as_bytes()].concat())
}
