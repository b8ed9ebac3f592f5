//! The options that all commands with a query share.

use super::arguments::{counted, error, integer, word};
use crate::commands::prelude::*;
use crate::search::index::Index;
use crate::search::matching::{MatchOptions, Matcher};
use crate::search::pipeline::JsonForm;
use crate::search::query::{self, ParseOptions, Proximity, Query};
use crate::search::schema::{Definition, KeyType, Language, TextFields};
use crate::settings::{Choice, Scorer, SearchSettings};
use crate::text::excerpt;
use crate::text::number::{parse_i64, parse_u64};

pub struct QueryOptions<'a> {
    pub dialect: u8,
    pub params: Vec<(&'a [u8], &'a [u8])>,
    /// In milliseconds. 0 is none.
    pub timeout: u64,
    /// FORMAT EXPAND.
    pub is_expanded: bool,
    pub scorer: Scorer,
    language: Option<Language>,
    is_verbatim: bool,
    keeps_stop_words: bool,
    proximity: Option<Proximity>,
    fields: Option<Args<'a>>,
    min_prefix: usize,
    matching: MatchOptions,
}

impl<'a> QueryOptions<'a> {
    pub fn new(settings: &SearchSettings) -> Self {
        Self {
            dialect: settings.default_dialect,
            params: Vec::new(),
            timeout: settings.timeout,
            is_expanded: false,
            scorer: settings.default_scorer,
            language: None,
            is_verbatim: false,
            keeps_stop_words: false,
            proximity: None,
            fields: None,
            min_prefix: settings.min_prefix,
            matching: MatchOptions {
                scorer: None,
                tanh_factor: 4.0,
                bm25: None,
                payload: Vec::new(),
                keys: None,
                max_expansions: settings.max_prefix_expansions,
            },
        }
    }

    /// Reads an option's values, if it is one of these.
    pub fn read(&mut self, option: &str, args: &mut Args<'a>) -> Outcome<bool> {
        const ANYWHERE: Proximity = Proximity { slop: None, is_in_order: false };
        match option {
            "VERBATIM" => self.is_verbatim = true,
            "NOSTOPWORDS" => self.keeps_stop_words = true,
            "INORDER" => self.proximity.get_or_insert(ANYWHERE).is_in_order = true,
            "SLOP" => {
                let slop = integer(args, option)?;
                self.proximity.get_or_insert(ANYWHERE).slop = slop.try_into().ok();
            }
            "LANGUAGE" => {
                let language = Language::parse(word(args, option)?);
                self.language = Some(language.ok_or(Error::fixed("No such language"))?);
            }
            // The built-in expanders are all there are, and all of them are in use.
            "EXPANDER" => _ = word(args, option)?,
            "SCORER" => {
                let name = word(args, option)?;
                let unknown = |_| error(format_args!("No such scorer {}", excerpt(name, 128)));
                self.scorer = Scorer::from_word(name).map_err(unknown)?;
            }
            "BM25STD_TANH_FACTOR" => {
                let factor = integer(args, option)?;
                if !(1..=10_000).contains(&factor) {
                    return Err(error("BM25STD_TANH_FACTOR must be between 1 and 10000 inclusive"));
                }
                self.matching.tanh_factor = factor as f64;
            }
            "PAYLOAD" => self.matching.payload = word(args, option)?.into(),
            "INFIELDS" => self.fields = Some(counted(args, option)?).filter(|it| !it.is_done()),
            "INKEYS" => {
                let keys =
                    self.matching.keys.insert(counted(args, option)?.map(Vec::from).collect());
                keys.sort_unstable();
            }
            "PARAMS" => self.read_params(args)?,
            "DIALECT" => {
                let dialect = args.next().ok_or(Error::fixed("Need an argument for DIALECT"))?;
                let dialect = parse_i64(dialect).filter(|dialect| (1..=4).contains(dialect));
                let wrong = Error::fixed("DIALECT requires a non negative integer >=1 and <= 4");
                self.dialect = dialect.ok_or(wrong)? as u8;
            }
            "TIMEOUT" => {
                let timeout = args.next().ok_or(Error::fixed("Need argument for TIMEOUT"))?;
                let wrong = Error::fixed("TIMEOUT requires a non negative integer");
                self.timeout = parse_u64(timeout).ok_or(wrong)?;
            }
            "FORMAT" => {
                let format = args.keyword().ok_or(Error::fixed("Need an argument for FORMAT"))?;
                if !matches!(&*format, "STRING" | "EXPAND") {
                    return Err(error(format_args!("FORMAT {} is not supported", format.typed())));
                }
                self.is_expanded = &*format == "EXPAND";
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Sets `k1` and `b`.
    pub fn tune_bm25(&mut self, k1: f64, b: f64) -> Outcome {
        use Scorer::{Bm25, Bm25Normalised, Bm25Standard, Bm25Tanh};
        if !matches!(self.scorer, Bm25 | Bm25Standard | Bm25Normalised | Bm25Tanh) {
            return Err(error("Only BM25 scorers take parameters"));
        }
        self.matching.bm25 = Some((k1, b));
        Ok(())
    }

    fn read_params(&mut self, args: &mut Args<'a>) -> Outcome {
        let mut words = counted(args, "PARAMS")?;
        if !self.params.is_empty() {
            return Err(error(
                "Multiple PARAMS are not allowed. Parameters can be defined only once",
            ));
        }
        if words.is_done() || !words.len().is_multiple_of(2) {
            return Err(error("Parameters must be specified in PARAM VALUE pairs"));
        }
        self.params.extend(std::iter::from_fn(|| words.next().zip(words.next())));
        self.params.sort_by_key(|(name, _)| *name);
        match self.params.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some(pair) => {
                Err(error(format_args!("Duplicate parameter `{}`", excerpt(pair[0].0, 128))))
            }
            None => Ok(()),
        }
    }

    pub fn parse(&self, text: &[u8], index: &Index) -> Outcome<Query> {
        let definition = index.definition();
        query::parse(text, definition, &index.analyzer, &self.for_parser(definition))
    }

    pub fn for_parser(&self, definition: &Definition) -> ParseOptions<'_> {
        let bit = |name| definition.field(name).map_or(0, |(id, _)| definition.text_bit(id));
        let named = |names: Args<'a>| names.fold(0, |fields, name| fields | bit(name));
        ParseOptions {
            dialect: self.dialect,
            params: &self.params,
            language: self.language.unwrap_or(definition.language),
            is_verbatim: self.is_verbatim,
            keeps_stop_words: self.keeps_stop_words,
            fields: self.fields.clone().map_or(TextFields::MAX, named),
            proximity: self.proximity.filter(|it| it.is_in_order || it.slop.is_some()),
            min_prefix: self.min_prefix,
        }
    }

    pub fn matcher(&self, query: Query, index: &Index, is_scored: bool) -> Outcome<Matcher> {
        let scorer = is_scored.then_some(self.scorer);
        Matcher::new(query, MatchOptions { scorer, ..self.matching.clone() }, index)
    }

    /// How JSON is to be shown.
    pub fn json_form(&self, index: &Index, reply: &Reply) -> Outcome<JsonForm> {
        match self.is_expanded {
            true if !reply.is_resp3() => Err(error("EXPAND format is only supported with RESP3")),
            true if index.definition().key_type != KeyType::Json => {
                Err(error("EXPAND format is only supported with JSON"))
            }
            true => Ok(JsonForm::Expanded),
            false if self.dialect >= 3 => Ok(JsonForm::AllMatches),
            false => Ok(JsonForm::FirstMatch),
        }
    }
}
