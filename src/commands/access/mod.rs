//! Access control lists.

pub mod acl;
mod check;
mod file;
mod rules;

pub use check::{Denial, authorize, judge, note_incident};
pub use file::{default_user, initial_users, lines_to_rewrite};
