pub mod conditional;
pub mod counters;
pub mod get_set;
pub mod lcs;
mod options;
pub mod ranges;
