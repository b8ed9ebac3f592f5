//! A connection to another node's port for clients, logged in with the cluster's secret.

use std::io;
use std::time::Duration;

use troupe_engine::migration::{Contact, Exchange};

use crate::platform::net::AsyncTransport;
use crate::platform::net::tls::Tls;
use crate::platform::runtime::timeout;

pub(super) struct NodeConnection {
    pub stream: AsyncTransport,
    /// What has come after the last reply.
    pub input: Vec<u8>,
    /// `repl-timeout`, for any one step.
    pub time_limit: Duration,
}

impl NodeConnection {
    pub async fn open(contact: &Contact, tls: &Tls) -> io::Result<Self> {
        let settings = &contact.settings;
        let time_limit = Duration::from_secs(settings.replication_timeout as u64);
        let tls = Some(tls).filter(|_| settings.tls_replication);
        let connect = AsyncTransport::connect(&contact.address, &settings.source_address, tls);
        let stream = timeout(time_limit, connect).await??;
        let mut connection = Self { stream, input: Vec::new(), time_limit };
        match connection.call(&contact.login).await {
            Err(error) if error.to_string().contains("invalid username-password pair") => {
                Err(io::Error::other(
                    "it has no login for nodes, so it may be Valkey, whose protocol differs",
                ))
            }
            reply => reply.map(|_| connection),
        }
    }

    /// Gives the reply, which is one line or a short string.
    pub async fn call(&mut self, exchange: &Exchange) -> io::Result<String> {
        const MAX_STRING: usize = 1 << 20;
        timeout(self.time_limit, self.stream.write_all(&exchange.request)).await??;
        let reply = self.stream.read_line(&mut self.input, self.time_limit).await?;
        let len = match reply.strip_prefix('$').map(str::parse) {
            None if reply.starts_with(exchange.expected) => return Ok(reply),
            Some(Ok(len @ ..MAX_STRING)) if exchange.expected == "$" => len,
            _ => return Err(io::Error::other(format!("it has answered {reply}"))),
        };
        while self.input.len() < len + 2 {
            timeout(self.time_limit, self.stream.read(&mut self.input)).await??;
        }
        Ok(String::from_utf8_lossy(&self.input.drain(..len + 2).as_slice()[..len]).into())
    }
}
