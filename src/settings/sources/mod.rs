//! The notations in which settings are written. Each is read into [`Directive`](super::Directive)s.

pub mod conf;
pub mod encoding;
pub mod flags;
