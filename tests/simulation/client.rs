//! A client's connection, and the replies that it reads.

use std::time::Duration;

use troupe_engine::resp::{ReplyScanner, encode_request};

use crate::platform::net::{AsyncTransport, Socket, Transport};
use crate::platform::runtime::timeout;
use crate::world::network::{self, Fd};
use crate::world::scheduler::Process;
use crate::world::{Machine, trace};

pub const PORT: u16 = 6379;

/// The errors by which a server says that it has not run a command, whatever the data is.
const REFUSALS: &[&str] = &[
    "ASK",
    "CLUSTERDOWN",
    "EXECABORT",
    "LOADING",
    "MASTERDOWN",
    "MISCONF",
    "MOVED",
    "OOM",
    "READONLY",
    "TRYAGAIN",
];

#[derive(Clone, Debug, PartialEq, Hash)]
pub enum Value {
    Null,
    Int(i64),
    Text(String),
    Error(String),
    Array(Vec<Value>),
}

impl Value {
    /// Takes a whole reply of RESP2 from the start of `input`.
    pub fn read(input: &mut &[u8]) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let end = memchr::memchr(b'\n', input).expect("the reply is whole");
        let (kind, line) = (input[0], text(&input[1..end - 1]));
        *input = &input[end + 1..];
        match (kind, line.parse::<usize>()) {
            (b'+', _) => Self::Text(line),
            (b'-', _) => Self::Error(line),
            (b':', _) => Self::Int(line.parse().expect("an integer")),
            (b'$', Ok(len)) => Self::Text(text(&input.split_off(..len + 2).unwrap()[..len])),
            (b'*', Ok(len)) => Self::Array((0..len).map(|_| Self::read(input)).collect()),
            _ => Self::Null,
        }
    }

    pub fn text(&self) -> &str {
        if let Self::Text(text) = self { text } else { "" }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::Array(items) = self { items } else { &[] }
    }

    pub fn is_ok(&self) -> bool {
        self.text().starts_with("OK")
    }

    /// Of a flat list of names and values.
    pub fn field(&self, name: &str) -> &Self {
        let mut pairs = self.items().chunks_exact(2);
        pairs.find(|pair| pair[0].text() == name).map_or(&Self::Null, |pair| &pair[1])
    }

    /// Of the text of INFO.
    pub fn info(&self, name: &str) -> &str {
        let found = self.text().lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        found.unwrap_or_default()
    }
}

/// The first refusal among some replies: its code, and the node that it redirects to.
pub fn refusal(replies: &[Value]) -> Option<(&'static str, Option<Machine>)> {
    replies.iter().find_map(|reply| {
        let Value::Error(error) = reply else { return None };
        let code = REFUSALS.iter().find(|code| error.starts_with(**code))?;
        let host = error.rsplit([' ', ':']).nth(1);
        Some((*code, host.and_then(network::machine_at)))
    })
}

/// A command's words are parted by spaces, so a script has tabs instead.
pub fn encode(commands: &[impl AsRef<str>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for command in commands {
        encode_request(&mut bytes, command.as_ref().split(' ').collect::<Vec<_>>().iter());
    }
    bytes
}

pub fn transaction(commands: impl IntoIterator<Item = String>) -> Vec<String> {
    ["MULTI".into()].into_iter().chain(commands).chain(["EXEC".into()]).collect()
}

pub struct Connection {
    pub node: Machine,
    fd: Fd,
    stream: AsyncTransport,
}

impl Connection {
    pub async fn open(from: Machine, node: Machine) -> Option<Self> {
        let connect = network::connect(from, node, PORT);
        let fd = timeout(Duration::from_millis(500), connect).await.ok()?.ok()?;
        Some(Self { node, fd, stream: AsyncTransport::new(Transport::new(Socket(fd), None)).ok()? })
    }

    /// The server's process, which no real client could tell.
    pub fn process(&self) -> Process {
        network::owner(network::peer(self.fd))
    }

    pub fn local_address(&self) -> String {
        network::address(self.fd).to_string()
    }

    /// With `None` the connection is of no more use, and any of the commands may have run.
    pub async fn pipeline(&self, commands: &[impl AsRef<str>]) -> Option<Vec<Value>> {
        let exchange = async {
            self.stream.write_all(&encode(commands)).await.ok()?;
            let (mut input, mut scanner) = (Vec::new(), ReplyScanner::new(commands.len()));
            let len = loop {
                match scanner.scan(&input).expect("replies are well formed") {
                    Some(len) => break len,
                    None => self.stream.read(&mut input).await.ok()?,
                }
            };
            let mut rest = &input[..len];
            Some(commands.iter().map(|_| Value::read(&mut rest)).collect::<Vec<_>>())
        };
        let replies = timeout(Duration::from_secs(2), exchange).await.ok().flatten();
        if replies.is_none() {
            network::reset(self.fd);
        }
        let sent = std::fmt::from_fn(|out| {
            commands.iter().try_for_each(|it| write!(out, "{:.100}; ", it.as_ref()))
        });
        let last = replies.as_ref().and_then(|replies| replies.last());
        let last = std::fmt::from_fn(|out| write!(out, "{:.200}", format!("{last:?}")));
        trace::note(format_args!("  to {}: {sent}=> {last}", self.node));
        replies
    }

    pub async fn call(&self, command: &str) -> Option<Value> {
        self.pipeline(&[command]).await?.pop()
    }
}
