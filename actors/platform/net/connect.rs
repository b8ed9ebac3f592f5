//! Opens a TCP connection.

use std::io::{self, ErrorKind};

use socket2::Socket;
use tokio::net::{TcpSocket, TcpStream, lookup_host};
use troupe_engine::settings::Address;

/// `source` is the local address to connect from, or empty for any.
pub async fn connect(address: &Address, source: &str) -> io::Result<Socket> {
    let target = (address.host.as_str(), address.port);
    let stream = if source.is_empty() {
        TcpStream::connect(target).await?
    } else {
        connect_from(source, target).await?
    };
    stream.set_nodelay(true)?;
    Ok(stream.into_std()?.into())
}

async fn connect_from(source: &str, target: (&str, u16)) -> io::Result<TcpStream> {
    let source = lookup_host((source, 0)).await?.next().ok_or(ErrorKind::AddrNotAvailable)?;
    let target = lookup_host(target).await?.find(|target| target.is_ipv4() == source.is_ipv4());
    let socket = if source.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.bind(source)?;
    socket.connect(target.ok_or(ErrorKind::AddrNotAvailable)?).await
}
