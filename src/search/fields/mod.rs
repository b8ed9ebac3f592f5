//! The indexes of fields other than text.

pub mod shape;
pub mod vector;
