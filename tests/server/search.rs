//! Search on one server. `tests/interop` compares it with RediSearch.

mod settings;
