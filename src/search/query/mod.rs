//! The query language.

mod tree;

pub use tree::*;
