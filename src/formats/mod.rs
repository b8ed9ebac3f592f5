//! Redis's file formats. This layer works on readers and writers, and opens no files.
//!
//! It frames whole files and payloads. Each value inside them is encoded by its data type.

pub mod aof;
pub mod graphs;
pub mod rdb;

pub use crate::codec::FormatError;
