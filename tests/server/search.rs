//! Search on one server. `tests/interop` compares it with RediSearch.

mod finding;
mod settings;
mod steps;
