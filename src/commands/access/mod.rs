//! Access control lists.

pub mod acl;
mod check;
mod databases;
mod file;
mod further_keys;
mod restart;
mod rules;

pub use check::{Denial, authorize, check_request, log_denial, log_in_by_certificate};
pub use databases::named_databases;
pub use file::{default_user, describe_users, initial_users, internal_user};
pub use further_keys::allowed_keys;
pub use restart::CurrentAccess;
