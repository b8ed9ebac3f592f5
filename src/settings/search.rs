//! The kinds of value that the `search-*` settings take, and their names from before Redis 8.

use super::Parameter;
use super::kinds::{Int, Kind, LONG_MAX, choice};

choice! {
    /// What becomes of a query that runs out of time.
    OnTimeout { Return = "return", ReturnStrict = "return-strict", Fail = "fail", }
}

choice! {
    /// What becomes of a query while memory is over `maxmemory`.
    OnOutOfMemory { Ignore = "ignore", Return = "return", Fail = "fail", }
}

choice! {
    Scorer {
        Bm25Standard = "BM25STD",
        Bm25Normalised = "BM25STD.NORM",
        Bm25Tanh = "BM25STD.TANH",
        Bm25 = "BM25",
        TfIdf = "TFIDF",
        TfIdfByLength = "TFIDF.DOCNORM",
        DisMax = "DISMAX",
        DocScore = "DOCSCORE",
        Hamming = "HAMMING",
    }
}

/// A count, or -1 for no limit, which is held as `usize::MAX`.
pub struct CountOrUnlimited;

impl Kind<usize> for CountOrUnlimited {
    fn parse(&self, text: &[u8], _: &usize) -> Result<usize, String> {
        let count: i64 = Int(-1, LONG_MAX).parse(text, &0)?;
        Ok(count.try_into().unwrap_or(usize::MAX))
    }

    fn print(&self, value: &usize) -> Vec<u8> {
        i64::try_from(*value).unwrap_or(-1).to_string().into()
    }
}

/// What FT.CONFIG lists. Each is a parameter's name, but for `search-` and the punctuation.
pub const OLD_SEARCH_NAMES: &str = "
    EXTLOAD NOGC MINPREFIX MINSTEMLEN FORKGC_SLEEP_BEFORE_EXIT MAXDOCTABLESIZE MAXSEARCHRESULTS
    MAXAGGREGATERESULTS MAXEXPANSIONS MAXPREFIXEXPANSIONS TIMEOUT WORKERS MIN_OPERATION_WORKERS
    FRISOINI ON_TIMEOUT ON_OOM GCSCANSIZE MIN_PHONETIC_TERM_LEN GC_POLICY FORK_GC_RUN_INTERVAL
    FORK_GC_CLEAN_THRESHOLD FORK_GC_RETRY_INTERVAL FORK_GC_CLEAN_NUMERIC_EMPTY_NODES
    UNION_ITERATOR_HEAP CURSOR_MAX_IDLE INDEX_CURSOR_LIMIT NO_MEM_POOLS PARTIAL_INDEXED_DOCS
    RAW_DOCID_ENCODING DEFAULT_DIALECT DEFAULT_SCORER VSS_MAX_RESIZE MULTI_TEXT_SLOP
    BG_INDEX_SLEEP_GAP TIERED_HNSW_BUFFER_LIMIT";

/// The arguments of `loadmodule` that have no value.
pub(super) const SEARCH_SWITCHES: &[&str] =
    &["NOGC", "NO_MEM_POOLS", "SAFEMODE", "CONCURRENT_WRITE_MODE"];

impl Parameter {
    /// `MINPREFIX` is `search-min-prefix`.
    pub fn by_old_search_name(old: &[u8]) -> Option<Self> {
        let letters = |name: &[u8]| -> Vec<u8> {
            name.iter().filter(|byte| !b"-_".contains(byte)).map(u8::to_ascii_lowercase).collect()
        };
        let old = letters(old);
        let is_it = |name: &&str| {
            let rest = name.strip_prefix("search-");
            rest.is_some_and(|rest| [rest, name].iter().any(|it| letters(it.as_bytes()) == old))
        };
        Self::all().find(|parameter| parameter.names().iter().any(is_it))
    }
}

#[test]
fn every_old_name_is_a_parameter() {
    for name in OLD_SEARCH_NAMES.split_ascii_whitespace().chain(SEARCH_SWITCHES.iter().copied()) {
        assert!(Parameter::by_old_search_name(name.as_bytes()).is_some(), "{name}");
    }
}
