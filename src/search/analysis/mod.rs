//! Turns text into the terms that are indexed and searched for.
//!
//! Each word is a term, and may bring derived terms: its stem, its sound and its groups of
//! synonyms. Those are spelt with a leading control byte, which no word has, so that one dictionary
//! holds them all.

mod case;
mod sounds;
mod stems;
mod stop_words;
mod synonyms;
mod tags;
mod words;

use std::ops::Range;

pub use case::fold_case;
use stop_words::StopWords;
pub use synonyms::Synonyms;
pub use tags::split_tags;
pub use words::{Words, is_ideograph, is_separator};

use super::schema::{Definition, Language, TextOptions};

pub const STEM: u8 = 1;
pub const SOUND: u8 = 2;
pub const SYNONYM: u8 = 3;

/// Shorter words have no stem, or no sound, in the index.
const MIN_STEMMED_BYTES: usize = 4;
const MIN_SOUNDED_BYTES: usize = 3;

pub fn is_derived(term: &[u8]) -> bool {
    matches!(term.first(), Some(STEM..=SYNONYM))
}

/// A term as replies show it, with a visible mark on a derived one.
pub fn printable(term: &[u8]) -> Vec<u8> {
    match term {
        [STEM, rest @ ..] => [b"+", rest].concat(),
        [SOUND, rest @ ..] => [b"<", rest].concat(),
        [SYNONYM, rest @ ..] => [b"~", rest].concat(),
        _ => term.into(),
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Token<'a> {
    pub term: &'a [u8],
    /// A derived term has the position of the word before it.
    pub is_derived: bool,
    /// Where the word is in the text.
    pub span: Range<usize>,
}

#[derive(Clone, Debug)]
pub struct Analyzer {
    pub synonyms: Synonyms,
    stop_words: StopWords,
}

impl Analyzer {
    pub fn new(definition: &Definition) -> Self {
        Self {
            synonyms: Synonyms::default(),
            stop_words: StopWords::new(definition.stop_words.as_deref()),
        }
    }

    /// Gives each word of a document's field, and then its derived terms. Stop words are left out.
    pub fn tokens(
        &self,
        text: &[u8],
        options: TextOptions,
        language: Language,
        mut each: impl FnMut(Token),
    ) {
        let mut words = Words::new(text, language);
        while let Some((word, span)) = words.next_word() {
            if self.is_stop_word(word) {
                continue;
            }
            each(Token { term: word, is_derived: false, span: span.clone() });
            let mut derive =
                |term: &[u8]| each(Token { term, is_derived: true, span: span.clone() });
            // A word that is its own stem needs no second entry: queries look for the bare stem too.
            if options.is_stemmed
                && word.len() >= MIN_STEMMED_BYTES
                && let Some(stem) = stems::stem(word, language)
                && stem[1..] != *word
            {
                derive(&stem);
            }
            if options.is_phonetic
                && word.len() >= MIN_SOUNDED_BYTES
                && let Some(sound) = sounds::sound(word)
            {
                derive(&sound);
            }
            self.synonyms.groups(word).iter().for_each(|group| derive(group));
        }
    }

    /// The word must be in lower case.
    pub fn is_stop_word(&self, word: &[u8]) -> bool {
        self.stop_words.contains(word)
    }

    /// A query's word, and then the terms that it also stands for.
    pub fn expand(&self, word: Vec<u8>, language: Language, by_sound: bool) -> Vec<Vec<u8>> {
        let stem = stems::stem(&word, language);
        let mut terms = Vec::with_capacity(3);
        terms.push(word);
        terms.extend_from_slice(self.synonyms.groups(&terms[0]));
        if by_sound {
            terms.extend(sounds::sound(&terms[0]));
        }
        if let Some(stem) = stem {
            terms.push(stem.to_vec());
            if stem[1..] != terms[0] {
                terms.push(stem[1..].to_vec());
            }
        }
        terms
    }
}

#[cfg(test)]
mod tests;
