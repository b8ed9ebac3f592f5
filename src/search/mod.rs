//! Secondary indexes over hashes and JSON documents, and the queries that use them.

pub mod analysis;
pub mod fields;
pub mod query;
pub mod schema;

/// A document's number in its index. It lasts as long as the key is indexed, and is then used again.
pub type DocId = u32;
pub type DocSet = roaring::RoaringBitmap;
