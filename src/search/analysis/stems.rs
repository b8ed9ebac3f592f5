//! Snowball's stemmers.
//!
//! `rust-stemmers` has the revisions that Redis uses, so it comes first. `frostem` has the
//! languages that it lacks.

use std::borrow::Cow;
use std::cell::RefCell;

use arrayvec::ArrayVec;
use xxhash_rust::xxh3::xxh3_64;

use super::STEM;
use crate::search::schema::Language;

/// No word is so long, and some stemmers take quadratic time.
const MAX_WORD_BYTES: usize = 96;

/// A stem with its leading [`STEM`].
pub type Stem = smallvec::SmallVec<[u8; 32]>;

/// Most of any text is a few thousand words, and stemming costs many times a look-up.
const CACHE_SLOTS: usize = 4096;

#[derive(Clone, Default)]
struct CacheSlot {
    language: Language,
    word: ArrayVec<u8, 24>,
    stem: Option<Stem>,
}

thread_local! {
    static CACHE: RefCell<Vec<CacheSlot>> = RefCell::new(vec![CacheSlot::default(); CACHE_SLOTS]);
}

/// There is none in a language without a stemmer, nor of what is not a word.
pub fn stem(word: &[u8], language: Language) -> Option<Stem> {
    let Ok(key) = ArrayVec::try_from(word) else { return run_stemmer(word, language) };
    CACHE.with_borrow_mut(|cache| {
        let slot = &mut cache[xxh3_64(word) as usize % CACHE_SLOTS];
        if slot.word != key || slot.language != language {
            *slot = CacheSlot { language, word: key, stem: run_stemmer(word, language) };
        }
        slot.stem.as_deref().map(Stem::from_slice)
    })
}

fn run_stemmer(word: &[u8], language: Language) -> Option<Stem> {
    use frostem::Algorithm as Newer;
    use rust_stemmers::Algorithm as Older;

    let word = str::from_utf8(word).ok().filter(|it| it.len() <= MAX_WORD_BYTES)?;
    let older = |algorithm| rust_stemmers::Stemmer::create(algorithm).stem(word);
    let stem: Cow<str> = match language.name() {
        "arabic" => older(Older::Arabic),
        "danish" => older(Older::Danish),
        "dutch" => older(Older::Dutch),
        "english" => older(Older::English),
        "finnish" => older(Older::Finnish),
        "french" => older(Older::French),
        "german" => older(Older::German),
        "greek" => older(Older::Greek),
        "hungarian" => older(Older::Hungarian),
        "italian" => older(Older::Italian),
        "norwegian" => older(Older::Norwegian),
        "portuguese" => older(Older::Portuguese),
        "romanian" => older(Older::Romanian),
        "russian" => older(Older::Russian),
        "spanish" => older(Older::Spanish),
        "swedish" => older(Older::Swedish),
        "tamil" => older(Older::Tamil),
        "turkish" => older(Older::Turkish),
        "malay" => frostem::Stemmer::new(Newer::Indonesian).stem(word),
        name => frostem::Stemmer::new(Newer::from_name(name).ok()?).stem(word),
    };
    (!stem.is_empty()).then(|| [STEM].into_iter().chain(stem.bytes()).collect())
}
