//! A connected socket, with or without TLS.

mod ciphers;
pub mod tls;
mod transport;
mod wire;

pub use transport::Transport;
pub use wire::Wire;
