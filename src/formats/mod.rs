//! Redis's file formats. This layer works on readers and writers, and opens no files.

pub mod aof;
mod damage;
mod lzf;
pub mod rdb;

pub use damage::Damage;
