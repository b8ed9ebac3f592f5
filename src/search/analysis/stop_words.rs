//! The words that are too common to index.

use std::collections::BTreeSet;

use super::fold_case;

#[derive(Clone, Debug)]
pub enum StopWords {
    Default,
    Listed(BTreeSet<Vec<u8>>),
}

impl StopWords {
    pub fn new(list: Option<&[Vec<u8>]>) -> Self {
        let fold = |words: &[Vec<u8>]| words.iter().map(|it| fold_case(it).into_owned()).collect();
        list.map_or(Self::Default, |words| Self::Listed(fold(words)))
    }

    #[rustfmt::skip]
    pub fn contains(&self, word: &[u8]) -> bool {
        match self {
            Self::Listed(words) => words.contains(word),
            Self::Default => matches!(word,
                b"a" | b"an" | b"and" | b"are" | b"as" | b"at" | b"be" | b"but" | b"by" | b"for"
                | b"if" | b"in" | b"into" | b"is" | b"it" | b"no" | b"not" | b"of" | b"on" | b"or"
                | b"such" | b"that" | b"the" | b"their" | b"then" | b"there" | b"these" | b"they"
                | b"this" | b"to" | b"was" | b"will" | b"with"
            ),
        }
    }
}
