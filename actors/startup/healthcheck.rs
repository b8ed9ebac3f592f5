//! `troupe healthcheck`: a PING that needs no other program, and no password.

use std::error::Error;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use socket2::{SockAddr, Socket, Type};
use troupe_engine::settings::Settings;

use super::Launch;
use crate::listener::resolve;

const PATIENCE: Duration = Duration::from_secs(3);
const MAX_REPLY_BYTES: u64 = 256;
const TLS_ALERT: char = '\x15';
/// With no certificate to show, an alert is all that a TLS port gives.
const SPEAKS_TLS: &str = "TLS";

/// The server's answer, if it shows that commands are being run.
pub fn run(args: &[Vec<u8>]) -> Result<String, Box<dyn Error>> {
    let addresses = match args {
        [flag, pid] if flag == b"--pid" => {
            let pid =
                String::from_utf8_lossy(pid).parse().map_err(|_| "--pid takes a process id")?;
            addresses_of_process(pid)?
        }
        _ => addresses_in(&Launch::read(args)?.settings)?,
    };
    let mut outcome = Err("Cannot reach the server: it listens nowhere".into());
    for address in addresses {
        match connect(&address).map(ping) {
            // A plain port, if there is one, shows more.
            Ok(Ok(reply)) if reply == SPEAKS_TLS => outcome = Ok(reply),
            Err(_) if outcome.is_ok() => {}
            Ok(Ok(reply)) if reply.starts_with("HTTP") => {}
            Ok(answer) => return answer,
            Err(error) => outcome = Err(format!("Cannot reach the server: {error}").into()),
        }
    }
    outcome
}

fn connect(address: &SockAddr) -> io::Result<Socket> {
    let socket = Socket::new(address.domain(), Type::STREAM, None)?;
    socket.connect_timeout(address, PATIENCE)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    Ok(socket)
}

fn ping(mut socket: Socket) -> Result<String, Box<dyn Error>> {
    let mut reply = Vec::new();
    socket
        .write_all(b"PING\r\n")
        .and_then(|()| BufReader::new(socket.take(MAX_REPLY_BYTES)).read_until(b'\n', &mut reply))
        .map_err(|error| format!("The server does not answer: {error}"))?;
    match String::from_utf8_lossy(&reply).trim_end() {
        reply if reply.starts_with(TLS_ALERT) => Ok(SPEAKS_TLS.into()),
        // The port of the metrics.
        reply if reply.starts_with("HTTP") => Ok(reply.into()),
        "+PONG" => Ok("PONG".into()),
        // It is the executor that asks for the password, so this shows as much as PONG does.
        reply if reply.starts_with("-NOAUTH") => Ok("NOAUTH".into()),
        reply => Err(format!("The server answers PING with {reply:?}").into()),
    }
}

/// Local addresses come first, since protected mode turns the others away.
fn reachable(unix: Option<SockAddr>, tcp: impl Iterator<Item = SocketAddr>) -> Vec<SockAddr> {
    let mut tcp: Vec<_> = tcp.collect();
    for address in tcp.iter_mut().filter(|address| address.ip().is_unspecified()) {
        address.set_ip(match address.ip() {
            IpAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    tcp.sort_by_key(|address| !address.ip().is_loopback());
    unix.into_iter().chain(tcp.into_iter().map(SockAddr::from)).collect()
}

fn addresses_in(settings: &Settings) -> io::Result<Vec<SockAddr>> {
    let dir = settings.dir.clone().unwrap_or_default();
    let unix =
        settings.unix_socket.as_ref().map(|path| SockAddr::unix(dir.join(path))).transpose()?;
    let port = if settings.port == 0 { settings.tls_port } else { settings.port };
    let hosts = settings.bind.iter().filter(|_| port != 0);
    Ok(reachable(unix, hosts.flat_map(|host| resolve(host.trim_start_matches('-'), port))))
}

/// Asking the kernel where the server listens holds wherever its settings came from, and after
/// CONFIG SET. The process may also be the server's parent, as under `docker run --init`.
#[cfg(target_os = "linux")]
fn addresses_of_process(pid: i32) -> Result<Vec<SockAddr>, Box<dyn Error>> {
    use std::collections::HashSet;

    use procfs::net::TcpState;
    use procfs::process::{FDTarget, Process, all_processes};

    let (own_pid, program) = (std::process::id() as i32, std::env::current_exe()?);
    let is_troupe = |process: &Process| process.exe().is_ok_and(|exe| exe == program);
    let is_child = |process: &Process| process.stat().is_ok_and(|stat| stat.ppid == pid);
    let children =
        all_processes()?.flatten().filter(|process| process.pid != own_pid).filter(is_child);
    let server = Process::new(pid).into_iter().chain(children).find(is_troupe);
    let server = server
        .ok_or_else(|| format!("Neither process {pid} nor a child of it runs this program"))?;

    let inode = |target| if let FDTarget::Socket(inode) = target { Some(inode) } else { None };
    let sockets: HashSet<_> = server.fd()?.flatten().filter_map(|fd| inode(fd.target)).collect();
    let mut unix = server.unix()?.into_iter().filter(|socket| sockets.contains(&socket.inode));
    let dir = server.cwd()?;
    let unix = unix.find_map(|socket| SockAddr::unix(dir.join(socket.path?)).ok());
    // A kernel without IPv6 has no such table.
    let tcp = server.tcp()?.into_iter().chain(server.tcp6().unwrap_or_default());
    let tcp =
        tcp.filter(|socket| socket.state == TcpState::Listen && sockets.contains(&socket.inode));
    Ok(reachable(unix, tcp.map(|socket| socket.local_address)))
}

#[cfg(not(target_os = "linux"))]
fn addresses_of_process(_: i32) -> Result<Vec<SockAddr>, Box<dyn Error>> {
    Err("--pid works only on Linux. Give the server's file and flags instead.".into())
}
