pub mod dump;
pub mod expiry;
pub mod generic;
pub mod object;
pub mod scan;
pub mod sort;
