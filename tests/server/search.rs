//! Search on one server. `tests/interop` compares it with RediSearch.

mod aggregate;
mod finding;
mod graphs;
mod hybrid;
mod phrases;
mod settings;
mod shapes;
mod steps;
mod suggestions;
mod vectors;
