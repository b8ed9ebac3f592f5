use std::io::{self, ErrorKind};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::Transport;
use crate::process::readiness;

const READ_SIZE: usize = 64 * 1024;

/// A transport that a task awaits, for the connections that carry no commands of clients.
pub struct Wire(AsyncFd<Transport>);

impl Wire {
    pub fn new(transport: Transport) -> io::Result<Self> {
        readiness::watch(transport, Interest::READABLE | Interest::WRITABLE).map(Self)
    }

    pub fn transport(&self) -> &Transport {
        self.0.get_ref()
    }

    /// Appends what comes next, which under TLS may be nothing. The end of the stream is an error.
    pub async fn read(&self, buffer: &mut Vec<u8>) -> io::Result<()> {
        buffer.reserve(READ_SIZE);
        let before = buffer.len();
        let received =
            self.0.async_io(Interest::READABLE, |transport| transport.read(buffer)).await?;
        if received.at_end && buffer.len() == before {
            Err(io::Error::new(ErrorKind::UnexpectedEof, "the peer has closed the connection"))
        } else {
            Ok(())
        }
    }

    pub async fn when_writable<T>(
        &self,
        write: impl FnMut(&Transport) -> io::Result<T>,
    ) -> io::Result<T> {
        self.0.async_io(Interest::WRITABLE, write).await
    }

    pub async fn write_all(&self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() || self.transport().has_unsent() {
            bytes = &bytes[self.when_writable(|transport| transport.write(bytes)).await?..];
        }
        Ok(())
    }

    /// Finishes TLS's handshake. Any input that comes with its end is dropped.
    pub async fn handshake(&self) -> io::Result<()> {
        self.write_all(&[]).await?;
        while self.transport().is_handshaking() {
            self.read(&mut Vec::new()).await?;
            self.write_all(&[]).await?;
        }
        Ok(())
    }
}
