//! Search on one server. `tests/interop` compares it with RediSearch.

mod aggregate;
mod finding;
mod graphs;
mod highlights;
mod hybrid;
mod phrases;
mod queries;
mod settings;
mod shapes;
mod spelling;
mod steps;
mod suggestions;
mod vectors;
