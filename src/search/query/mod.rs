//! The query language.
//!
//! `parser` reads the text into the clauses of `syntax`, which are what was written, and which
//! FT.EXPLAIN shows. `resolve` then checks them against the schema and analyses their words, which
//! gives the [`Query`] that is run.

mod attributes;
mod explain;
mod filters;
mod lexer;
mod parser;
mod resolve;
mod syntax;
mod tree;
mod vectors;

use parser::Parser;
use resolve::Resolver;
pub use tree::*;

use super::analysis::Analyzer;
use super::schema::{Definition, Language, TextFields};
use crate::resp::{Error, Outcome};

/// How deeply parentheses, `-`, `~` and field names may nest.
pub const MAX_DEPTH: usize = 128;
/// Words, numbers and operators.
pub const MAX_TOKENS: usize = 250_000;
/// A parameter counts each time that it is used.
pub const MAX_BYTES: usize = 16 << 20;

#[derive(Clone, Copy, Debug)]
pub struct ParseOptions<'a> {
    pub dialect: u8,
    /// Names and values, sorted by name.
    pub params: &'a [(&'a [u8], &'a [u8])],
    pub language: Language,
    pub is_verbatim: bool,
    pub keeps_stop_words: bool,
    /// INFIELDS.
    pub fields: TextFields,
    /// SLOP and INORDER, which hold for every intersection that has none of its own.
    pub proximity: Option<Proximity>,
    pub min_prefix: usize,
}

impl Default for ParseOptions<'_> {
    fn default() -> Self {
        Self {
            dialect: 1,
            params: &[],
            language: Language::default(),
            is_verbatim: false,
            keeps_stop_words: false,
            fields: TextFields::MAX,
            proximity: None,
            min_prefix: 2,
        }
    }
}

pub fn parse(
    text: &[u8],
    definition: &Definition,
    analyzer: &Analyzer,
    options: &ParseOptions,
) -> Outcome<Query> {
    let written = Parser::new(text, definition, analyzer, options)?.query()?;
    Resolver::new(definition, analyzer, options).query(&written)
}

/// How a query is read, as FT.EXPLAIN shows it.
pub fn explain(
    text: &[u8],
    definition: &Definition,
    analyzer: &Analyzer,
    options: &ParseOptions,
) -> Outcome<Vec<u8>> {
    let written = Parser::new(text, definition, analyzer, options)?.query()?;
    let mut resolver = Resolver::new(definition, analyzer, options);
    resolver.query(&written)?;
    explain::write(&written, &resolver)
}

/// Search's errors have no code.
fn error(message: std::fmt::Arguments) -> Error {
    Error::verbatim(message.to_string())
}

/// A user's text, short enough for an error.
fn shown(text: &[u8]) -> std::borrow::Cow<'_, str> {
    crate::text::excerpt(text, 128)
}

fn too_many_tokens() -> Error {
    error(format_args!("Query is too long: the limit is {MAX_TOKENS} words and operators"))
}
