//! Sockets on the world's network. There are no Unix sockets, no names to look up, and no TLS.

#[path = "../../../actors/platform/net/async_transport.rs"]
mod async_transport;
#[path = "../../../actors/platform/net/write_queue.rs"]
mod write_queue;

use std::io::{self, ErrorKind, IoSlice};
use std::net::{Shutdown, SocketAddr, TcpListener};
use std::os::fd::{AsRawFd, RawFd};
use std::path::PathBuf;
use std::time::Duration;

pub use async_transport::AsyncTransport;
use socket2::SockAddr;
use troupe_engine::settings::{Address, Settings};
pub use write_queue::{MAX_WRITE, WriteQueue};

use crate::world::network::{self, Fd};
use crate::world::scheduler;

pub struct Socket(pub Fd);

impl Socket {
    pub fn accept(&self) -> io::Result<(Self, SockAddr)> {
        let socket = Self(network::accept(self.0)?);
        socket.peer_addr().map(|address| (socket, address))
    }

    pub fn local_addr(&self) -> io::Result<SockAddr> {
        Ok(network::address(self.0).into())
    }

    pub fn peer_addr(&self) -> io::Result<SockAddr> {
        Ok(network::address(network::peer(self.0)).into())
    }

    pub fn send(&self, bytes: &[u8]) -> io::Result<usize> {
        network::send(self.0, bytes)
    }

    pub fn shutdown(&self, _: Shutdown) -> io::Result<()> {
        network::shut_down(self.0);
        Ok(())
    }

    pub fn set_linger(&self, _: Option<Duration>) -> io::Result<()> {
        network::reset_on_close(self.0);
        Ok(())
    }

    pub fn set_nonblocking(&self, _: bool) -> io::Result<()> {
        Ok(())
    }

    pub fn set_tcp_nodelay(&self, _: bool) -> io::Result<()> {
        Ok(())
    }
}

impl From<TcpListener> for Socket {
    fn from(_: TcpListener) -> Self {
        unreachable!("only a benchmark opens a real socket")
    }
}

impl AsRawFd for Socket {
    fn as_raw_fd(&self) -> RawFd {
        self.0 as RawFd
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        network::close(self.0);
    }
}

pub fn set_tcp_options(_: &Socket, _keepalive_seconds: u64) -> io::Result<()> {
    Ok(())
}

pub async fn connect(address: &Address, _source: &str) -> io::Result<Socket> {
    let machine = network::machine_at(&address.host).ok_or(ErrorKind::HostUnreachable)?;
    network::connect(scheduler::current_machine(), machine, address.port).await.map(Socket)
}

pub async fn lookup_host((host, port): (&str, u16)) -> io::Result<Option<SocketAddr>> {
    Ok(network::machine_at(host).map(|machine| (network::ip(machine), port).into()))
}

pub struct Port {
    pub socket: Socket,
    pub path: Option<PathBuf>,
    pub is_tls: bool,
}

impl Port {
    pub fn open(_: &Settings, port: u16, is_tls: bool) -> Result<Vec<Self>, String> {
        let open = || Self { socket: Socket(network::listen(port)), path: None, is_tls };
        Ok((port != 0).then(open).into_iter().collect())
    }

    pub fn open_tcp(settings: &Settings) -> Result<Vec<Self>, String> {
        Self::open(settings, settings.port, false)
    }

    pub fn open_unix(_: &Settings) -> Result<Option<Self>, String> {
        Ok(None)
    }
}

impl AsRawFd for Port {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

pub struct Transport {
    pub socket: Socket,
}

pub struct Received {
    pub bytes: usize,
    pub may_have_more: bool,
    pub at_end: bool,
}

impl Transport {
    pub fn new(socket: Socket, _: Option<tls::Session>) -> Self {
        Self { socket }
    }

    pub fn read(&self, buffer: &mut Vec<u8>) -> io::Result<Received> {
        let room = buffer.capacity() - buffer.len();
        let bytes = network::receive(self.socket.0, buffer)?;
        Ok(Received { bytes, may_have_more: bytes == room, at_end: bytes == 0 })
    }

    pub fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.send(bytes)
    }

    pub fn write_vectored(&self, slices: &mut [IoSlice]) -> io::Result<usize> {
        self.write(&slices.iter().map(|slice| &**slice).collect::<Vec<_>>().concat())
    }

    pub fn is_handshaking(&self) -> bool {
        false
    }

    pub fn has_unsent(&self) -> bool {
        false
    }

    pub fn peer_certificate(&self) -> Option<Vec<u8>> {
        None
    }

    pub fn close_notify(&self) {}
}

impl AsRawFd for Transport {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

pub mod readiness {
    use std::convert::Infallible;
    use std::io::{self, ErrorKind};
    use std::os::fd::AsRawFd;
    use std::task::{Context, Poll};

    use tokio::io::Interest;

    use crate::world::network::{self, Fd};

    pub struct AsyncFd<T>(T);

    pub fn watch<T: AsRawFd>(owner: T, _: Interest) -> io::Result<AsyncFd<T>> {
        Ok(AsyncFd(owner))
    }

    impl<T: AsRawFd> AsyncFd<T> {
        pub fn get_ref(&self) -> &T {
            &self.0
        }

        fn wait<R>(&self, task: &Context<'_>) -> Poll<R> {
            network::wait(self.0.as_raw_fd() as Fd, task.waker());
            Poll::Pending
        }

        pub async fn async_io<R>(
            &self,
            _: Interest,
            mut call: impl FnMut(&T) -> io::Result<R>,
        ) -> io::Result<R> {
            std::future::poll_fn(|task| match call(&self.0) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.wait(task),
                outcome => Poll::Ready(outcome),
            })
            .await
        }

        pub fn poll_read_ready(&self, task: &mut Context<'_>) -> Poll<io::Result<&Self>> {
            let is_ready = network::readiness(self.0.as_raw_fd() as Fd).is_readable;
            if is_ready { Poll::Ready(Ok(self)) } else { self.wait(task) }
        }

        pub fn try_io<R>(&self, call: impl FnOnce(&Self) -> R) -> Result<R, Infallible> {
            Ok(call(self))
        }
    }
}

pub mod tls {
    use std::io;

    use troupe_engine::settings::Settings;
    use troupe_engine::state::Info;

    pub enum Session {}
    pub enum Certificate {}

    impl Certificate {
        pub fn parse(_: &[u8]) -> Option<Self> {
            None
        }

        pub fn user_names<F>(&self, _field: F) -> Vec<Vec<u8>> {
            match *self {}
        }
    }

    #[derive(Clone, Default)]
    pub struct Tls(());

    impl Tls {
        pub fn load(_: &Settings) -> Result<Self, String> {
            Ok(Self(()))
        }

        pub fn announce(&self) {}

        pub fn describe(&self, _: &mut Info, _unix_seconds: u64) {}

        pub fn connect(&self, _host: &str) -> io::Result<Session> {
            Err(io::ErrorKind::Unsupported.into())
        }

        pub fn accept_node(&self) -> io::Result<Session> {
            Err(io::ErrorKind::Unsupported.into())
        }

        pub fn accept(&self) -> Option<Session> {
            None
        }
    }
}
