//! RDB: the format of snapshots, and of the payloads of DUMP and RESTORE.
//!
//! Every form that Redis and Valkey have written is read. Values are rebuilt element by element,
//! so no byte of a file is ever trusted as a structure. What is written is the oldest version that
//! holds the data, which both can load.

mod foreign;
mod index;
pub mod payload;
mod reader;
mod search;

mod key_access;
#[cfg(test)]
mod tests;
mod writer;

pub use reader::{Item, Reader, is_rdb};

pub use key_access::KeyAccess;
pub use search::{dump_index, index_refusal, restore_index, search_refusal};
pub use writer::{Options, StreamPosition, Writer};

pub use crate::codec::rdb::{Checksum, Version};
