//! Search on one server. `tests/interop` compares it with RediSearch.

mod access;
mod aggregate;
mod finding;
mod graphs;
mod highlights;
mod hybrid;
mod indexes;
mod phrases;
mod queries;
mod settings;
mod shapes;
mod spelling;
mod steps;
pub mod storage;
mod suggestions;
mod vectors;
