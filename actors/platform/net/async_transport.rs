//! A connected socket for async code: the cluster bus, the master link, MIGRATE and closing clients.

use std::io::{self, ErrorKind};
use std::time::Duration;

use tokio::io::Interest;
use troupe_engine::settings::Address;

use super::readiness::{self, AsyncFd};
use super::tls::Tls;
use super::{Transport, connect};
use crate::platform::runtime::timeout;

const READ_SIZE: usize = 64 * 1024;

/// A transport that the thread's runtime watches, so that a task can await it.
pub struct AsyncTransport(AsyncFd<Transport>);

impl AsyncTransport {
    pub fn new(transport: Transport) -> io::Result<Self> {
        readiness::watch(transport, Interest::READABLE | Interest::WRITABLE).map(Self)
    }

    pub async fn connect(address: &Address, source: &str, tls: Option<&Tls>) -> io::Result<Self> {
        Self::connect_named(address, source, tls.map(|tls| (tls, &*address.host))).await
    }

    /// `tls` has the name to ask for in the handshake.
    pub async fn connect_named(
        address: &Address,
        source: &str,
        tls: Option<(&Tls, &str)>,
    ) -> io::Result<Self> {
        let socket = connect(address, source).await?;
        let session = tls.map(|(tls, name)| tls.connect(name)).transpose()?;
        let stream = Self::new(Transport::new(socket, session))?;
        stream.handshake().await.map(|()| stream)
    }

    /// Takes the next line out of `input`, reading as needed. Empty lines are skipped.
    pub async fn read_line(&self, input: &mut Vec<u8>, time_limit: Duration) -> io::Result<String> {
        const MAX_LINE: usize = 16 * 1024;
        loop {
            match memchr::memchr(b'\n', input) {
                Some(end) => {
                    let line = String::from_utf8_lossy(input.drain(..=end).as_slice())
                        .trim_end()
                        .to_owned();
                    if !line.is_empty() {
                        return Ok(line);
                    }
                }
                None if input.len() > MAX_LINE => {
                    return Err(io::Error::other("a line of the reply is too long"));
                }
                None => timeout(time_limit, self.read(input)).await??,
            }
        }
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

    /// The same, for a connection that is mostly idle and should hold no buffer meanwhile.
    pub async fn read_without_buffer(&self) -> io::Result<Vec<u8>> {
        let read = |transport: &Transport| {
            let mut buffer = Vec::with_capacity(READ_SIZE);
            let received = transport.read(&mut buffer)?;
            if received.at_end && buffer.is_empty() {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            Ok(buffer[..].to_vec())
        };
        self.0.async_io(Interest::READABLE, read).await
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
