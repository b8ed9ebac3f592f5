//! One string of a dictionary, and the order of such strings.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::types::Defragmenter;

/// Redis keeps 255 characters.
pub const MAX_TEXT_BYTES: usize = 1024;

#[derive(Clone)]
pub struct Suggestion {
    /// The text, and then the payload.
    bytes: Arc<[u8]>,
    /// It is never NaN.
    pub score: f32,
    text_len: u16,
    pub(super) characters: u16,
}

impl Suggestion {
    /// `None` if the text is too long. An empty payload is none.
    pub fn new(text: &[u8], score: f32, payload: &[u8]) -> Option<Self> {
        (text.len() <= MAX_TEXT_BYTES).then(|| Self {
            bytes: text.iter().chain(payload).copied().collect(),
            score,
            text_len: text.len() as u16,
            characters: folded(text).count() as u16,
        })
    }

    pub fn text(&self) -> &[u8] {
        &self.bytes[..self.text_len.into()]
    }

    pub fn payload(&self) -> &[u8] {
        &self.bytes[self.text_len.into()..]
    }

    pub(super) fn heap_bytes(&self) -> usize {
        2 * size_of::<usize>() + self.bytes.len().next_multiple_of(8)
    }

    pub(super) fn defragment(&mut self, defragmenter: &mut Defragmenter) {
        if Arc::strong_count(&self.bytes) == 1
            && defragmenter.should_move(self.bytes.as_ptr().addr(), self.heap_bytes())
        {
            self.bytes = self.bytes[..].into();
            defragmenter.note_moved(self.bytes.as_ptr().addr());
        }
    }
}

/// A text's characters without their case, one for one. A byte that is not UTF-8 counts as one,
/// with a number that no character has.
pub(super) fn folded(mut text: &[u8]) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let first = *text.first()?;
        let (len, letter) = match first.is_ascii() {
            true => (1, first.to_ascii_lowercase().into()),
            false => fold_wide(text).unwrap_or((1, u32::from(char::MAX) + u32::from(first))),
        };
        text = &text[len..];
        Some(letter)
    })
}

/// The length and the folded form of the character with which a text begins.
fn fold_wide(text: &[u8]) -> Option<(usize, u32)> {
    let len = text[0].leading_ones() as usize;
    let letter = str::from_utf8(text.get(..len)?).ok()?.chars().next()?;
    // By way of the capital, so that Greek's two small sigmas are one.
    Some((len, letter.to_uppercase().next()?.to_lowercase().next()?.into()))
}

pub(super) fn compare(a: &[u8], b: &[u8]) -> Ordering {
    folded(a).cmp(folded(b)).then_with(|| a.cmp(b))
}
