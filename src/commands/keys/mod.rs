pub mod dump;
pub mod expiry;
pub mod generic;
pub mod migrate;
pub mod object;
pub mod scan;
pub mod sort;
