//! Cuts text into words.
//!
//! Chinese has no spaces, and Troupe has no dictionary of it. So there each ideograph is a word,
//! and a query looks for its ideographs as a phrase, which finds every occurrence.

use std::ops::Range;

use super::case::push_folded;
use crate::search::schema::Language;

const PLAIN: u8 = 0;
/// A byte that may have to be folded or unescaped.
const CHANGES: u8 = 1;
const SEPARATES: u8 = 2;

static CLASSES: [u8; 256] = {
    let mut classes = [CHANGES; 256];
    let mut byte = 0u8;
    while byte < 128 {
        classes[byte as usize] = match byte {
            b'a'..=b'z' | b'0'..=b'9' | b'_' => PLAIN,
            b'A'..=b'Z' | b'\\' => CHANGES,
            _ => SEPARATES,
        };
        byte += 1;
    }
    classes
};

/// White space, control characters, and ASCII's punctuation but for `_` and `\`.
pub fn is_separator(byte: u8) -> bool {
    CLASSES[usize::from(byte)] == SEPARATES
}

pub fn is_ideograph(letter: char) -> bool {
    matches!(letter, '\u{3400}'..='\u{9fff}' | '\u{f900}'..='\u{faff}' | '\u{20000}'..='\u{3ffff}')
}

pub struct Words<'a> {
    text: &'a [u8],
    at: usize,
    is_chinese: bool,
    /// Holds the last word, if it differs from its spelling in the text.
    buffer: Vec<u8>,
}

impl<'a> Words<'a> {
    pub fn new(text: &'a [u8], language: Language) -> Self {
        Self { text, at: 0, is_chinese: language == Language::CHINESE, buffer: Vec::new() }
    }

    /// The next word, unescaped and in lower case, and its place in the text.
    pub fn next_word(&mut self) -> Option<(&[u8], Range<usize>)> {
        loop {
            let start = self.at + self.text[self.at..].iter().position(|&it| !is_separator(it))?;
            let (mut end, is_plain) = self.end_of_word(start);
            self.at = end;
            if is_plain {
                return Some((&self.text[start..end], start..end));
            }
            if self.is_chinese {
                (end, self.at) = self.cut_chinese(start);
            }
            self.normalise(&self.text[start..end]);
            if !self.buffer.is_empty() {
                return Some((&self.buffer, start..end));
            }
        }
    }

    /// Also tells whether the word can be used as it stands. In Chinese, this stops after the first
    /// byte that is not ASCII, so that a long run of ideographs is not read once for each.
    fn end_of_word(&self, start: usize) -> (usize, bool) {
        let (mut end, mut classes) = (start, PLAIN);
        while let Some(&byte) = self.text.get(end).filter(|&&it| !is_separator(it)) {
            classes |= CLASSES[usize::from(byte)];
            end += 1 + usize::from(self.escapes(end));
            if self.is_chinese && !byte.is_ascii() {
                break;
            }
        }
        (end, classes == PLAIN)
    }

    /// Where the word ends, and where to go on.
    fn cut_chinese(&self, start: usize) -> (usize, usize) {
        let mut end = start;
        while self.text.get(end).is_some_and(|&it| !is_separator(it)) {
            let head = &self.text[end..self.text.len().min(end + 4)];
            let letter = head.utf8_chunks().next().and_then(|it| it.valid().chars().next());
            let next = end + letter.map_or(1, char::len_utf8) + usize::from(self.escapes(end));
            match letter {
                Some(letter) if is_ideograph(letter) && end == start => return (next, next),
                Some(letter) if is_ideograph(letter) => break,
                Some(letter) if !letter.is_ascii() && !letter.is_alphanumeric() => {
                    return (end, next);
                }
                _ => end = next,
            }
        }
        (end, end)
    }

    /// Control characters cannot be escaped, which keeps them free to mark derived terms.
    fn escapes(&self, at: usize) -> bool {
        self.text[at] == b'\\' && matches!(self.text.get(at + 1), Some(b' '..=b'~'))
    }

    fn normalise(&mut self, mut word: &[u8]) {
        self.buffer.clear();
        while let Some(at) = word.iter().position(|&it| it == b'\\') {
            push_folded(&word[..at], &mut self.buffer);
            word = &word[at + 1..];
            if let Some(rest) = word.strip_prefix(b"\\") {
                self.buffer.push(b'\\');
                word = rest;
            }
        }
        push_folded(word, &mut self.buffer);
    }
}
