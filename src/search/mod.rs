//! Secondary indexes over hashes and JSON documents, and the queries that use them.
//!
//! | module | job |
//! | --- | --- |
//! | [`schema`], [`analysis`] | what an index is to hold, and how text becomes terms |
//! | [`catalog`], [`index`], [`source`], [`fields`], [`store`] | keeping indexes true as keys change |
//! | [`query`], [`matching`] | parsing a query, and finding and scoring its matches |
//! | [`run`], [`view`] | running a query in steps, beside other commands |
//!
//! A write changes a document in place, and a deletion removes every trace of it at once. So there
//! are no tombstones to collect, and the statistics that scores rest on are always exact.

pub mod analysis;
pub mod catalog;
pub mod dictionaries;
pub mod expression;
pub mod fields;
pub mod highlight;
pub mod index;
pub mod matching;
pub mod pipeline;
pub mod query;
pub mod run;
pub mod saved;
pub mod schema;
pub mod source;
pub mod spelling;
pub mod store;
pub mod usage;
pub mod value;
pub mod view;
mod watch;

/// A document's number in its index. It lasts as long as the key is indexed, and is then used again.
pub type DocId = u32;
pub type DocSet = roaring::RoaringBitmap;
