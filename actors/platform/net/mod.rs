//! Sockets: listening ones, and connected ones with or without TLS.

mod async_transport;
mod blocking_transport;
mod connect;
mod port;
pub mod readiness;
mod tcp_options;
pub mod tls;
mod transport;
mod write_queue;

pub use async_transport::AsyncTransport;
pub use blocking_transport::BlockingTransport;
pub use connect::connect;
pub use port::{Port, resolve};
pub use socket2::Socket;
pub use tcp_options::set_tcp_options;
pub use tokio::net::lookup_host;
pub use transport::Transport;
pub use write_queue::{MAX_WRITE, WriteQueue};
