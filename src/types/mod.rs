//! The data types, and the structures that they are built from.
//!
//! Each data type has a folder, and implements [`DataType`]. `value.rs` has the one list of them.
//! `bitmap` and `hyperloglog` are ways of reading a string, and `table` is the hash table behind the
//! keyspace and the large collections.

pub mod array;
pub mod bitmap;
pub mod capture;
mod chunk;
mod chunk_deque;
mod data_type;
mod decoder;
mod defrag;
mod entry;
mod field_table;
mod footprint;
pub mod geo_point;
mod hash;
pub mod hnsw;
pub mod hyperloglog;
pub mod json;
mod key;
mod list;
mod murmur;
mod packed;
mod prefetch;
pub mod probabilistic;
mod record;

mod pointers;
mod set;
pub mod sorted_set;
pub mod stream;
pub mod string;
pub mod suggestions;
mod table;
pub mod time_series;
mod value;
pub mod vector_set;

pub use chunk::Chunk;
pub use data_type::DataType;
pub use decoder::{Decoder, EncodingLimits};
pub use defrag::Defragmenter;
pub use entry::Entry;
pub use field_table::Field;
use field_table::FieldTable;
use footprint::extrapolate;
pub use hash::{Hash, HashLimits, read_template as read_hash_template};
pub use key::{Key, KeyedHash, KeyedMap, KeyedSet, SLOTS, hash_tag, seed_hash, slot_of};
pub use list::{End, List, ListLimit};
pub use packed::{Packed, PackedIter};
pub use prefetch::{prefetch, prefetch_lines};
pub use record::{Record, RecordObject};

use pointers::{UnalignedBox, UnalignedBytes};
pub use set::{Member, Set, SetLimits};
pub use table::{Item, PREFETCH_WINDOW, Position, PrefetchStep, Sweep, Table};
pub use value::{Kind, Stored, Value};

pub use crate::codec::Scalar;

/// The due time of what never expires.
pub const NEVER: i64 = i64::MAX;
