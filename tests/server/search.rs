//! Search on one server. `tests/interop` compares it with RediSearch.

mod aggregate;
mod finding;
mod hybrid;
mod settings;
mod steps;
