//! Sends a query to each shard, over connections that are kept for the next.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt::Display;
use std::io;
use std::time::Duration;

use bytes::Bytes;
use futures::future::try_join_all;
use troupe_engine::resp::{Error, REPLY_TOO_LARGE, ReplyScanner};
use troupe_engine::shard_query::{MIGRATING, Shard, ShardFailure, ShardQuery};

use crate::platform::net::AsyncTransport;
use crate::platform::net::tls::Tls;
use crate::platform::runtime::{Instant, timeout_at};

const KEPT_FOR: Duration = Duration::from_secs(30);

/// A connection that is logged in, and when it was last used.
type Idle = (AsyncTransport, Instant);

#[derive(Default)]
pub struct Connections {
    /// By host and port.
    idle: RefCell<BTreeMap<(String, u16), Vec<Idle>>>,
    /// The bytes that all running queries have received.
    received: Cell<usize>,
}

/// One query's share of [`Connections::received`].
struct Received<'a> {
    total: &'a Cell<usize>,
    own: Cell<usize>,
    room: usize,
}

impl Received<'_> {
    fn add(&self, bytes: usize) -> Result<(), Failure> {
        self.own.update(|own| own + bytes);
        self.total.update(|total| total + bytes);
        if self.total.get() > self.room { Err(Failure::Reply(REPLY_TOO_LARGE)) } else { Ok(()) }
    }
}

impl Drop for Received<'_> {
    fn drop(&mut self) {
        self.total.update(|total| total - self.own.get());
    }
}

enum Failure {
    Network(io::Error),
    /// The shard's reply to the login or the preface.
    Refused(String),
    /// The client is to get this error.
    Reply(Error),
}

struct Answer {
    reply: Bytes,
    is_migrating: bool,
}

impl Connections {
    pub fn close_idle(&self) {
        self.idle.borrow_mut().retain(|_, streams| {
            streams.retain(|(_, used)| used.elapsed() < KEPT_FOR);
            !streams.is_empty()
        });
    }

    /// The first failure ends it, and closes the connections that have not answered.
    pub async fn ask_all(
        &self,
        query: &ShardQuery,
        tls: &Tls,
        deadline: Instant,
    ) -> Result<Vec<Bytes>, ShardFailure> {
        let received = Received { total: &self.received, own: Cell::new(0), room: query.room };
        let ask = async |shard: &Shard| {
            let answer = timeout_at(deadline, self.ask(shard, query, tls, &received)).await;
            let timed_out =
                |_| Err(Failure::Network(io::Error::other("cluster-node-timeout has passed")));
            let (host, port) = (&shard.address.host, shard.address.port);
            let unanswered = |cause: &dyn Display| {
                Error::new(format_args!("the shard at {host}:{port} did not answer: {cause}"))
            };
            answer.unwrap_or_else(timed_out).map_err(|failure| match failure {
                Failure::Reply(error) if query.is_write => {
                    Error::verbatim(format!("{} (from the shard at {host}:{port})", error.text()))
                        .into()
                }
                Failure::Reply(error) => error.into(),
                Failure::Network(cause) => unanswered(&cause).into(),
                Failure::Refused(line) => {
                    let hint = if shard.is_troupe { "" } else { " Every master must be Troupe." };
                    let error = unanswered(&format_args!("it has said {line}{hint}"));
                    ShardFailure { error, is_transient: line.starts_with("-WRONGPASS") }
                }
            })
        };
        let first = try_join_all(query.shards.iter().filter(|it| it.is_needed).map(&ask)).await?;
        let second = match first.iter().any(|answer| answer.is_migrating) {
            true => try_join_all(query.shards.iter().map(&ask)).await?,
            false => Vec::new(),
        };
        // Of a key that comes twice, the handler keeps the first.
        Ok(second.into_iter().chain(first).map(|answer| answer.reply).collect())
    }

    async fn ask(
        &self,
        shard: &Shard,
        query: &ShardQuery,
        tls: &Tls,
        received: &Received<'_>,
    ) -> Result<Answer, Failure> {
        let place = (shard.address.host.clone(), shard.address.port);
        let mut kept = self.idle.borrow_mut().get_mut(&place).and_then(Vec::pop);
        loop {
            let (stream, login) = match kept.take() {
                Some((stream, _)) => (stream, &[][..]),
                None => {
                    let (source, tls) =
                        (&query.settings.source_address, shard.is_tls.then_some(tls));
                    let stream = AsyncTransport::connect(&shard.address, source, tls).await;
                    (stream.map_err(Failure::Network)?, &query.login[..])
                }
            };
            match exchange(&stream, [login, &shard.preface, &query.request], received).await {
                // The shard may have closed a connection that was kept.
                Err(Failure::Network(_) | Failure::Refused(_)) if login.is_empty() => {}
                Err(failure) => return Err(failure),
                Ok(answer) => {
                    self.idle.borrow_mut().entry(place).or_default().push((stream, Instant::now()));
                    return Ok(answer);
                }
            }
        }
    }
}

/// Sends a login, which may be empty, a preface and a request, and reads their replies.
async fn exchange(
    stream: &AsyncTransport,
    requests: [&[u8]; 3],
    received: &Received<'_>,
) -> Result<Answer, Failure> {
    stream.write_all(&requests.concat()).await.map_err(Failure::Network)?;
    let (mut input, mut is_migrating) = (Vec::new(), false);
    for _ in requests[..2].iter().filter(|request| !request.is_empty()) {
        let line = stream.read_line(&mut input, Duration::MAX).await.map_err(Failure::Network)?;
        let Some(status) = line.strip_prefix('+') else { return Err(Failure::Refused(line)) };
        is_migrating = status == MIGRATING;
    }
    let (mut scanner, mut counted) = (ReplyScanner::new(1), 0);
    while scanner.scan(&input).map_err(Failure::Reply)?.is_none() {
        stream.read(&mut input).await.map_err(Failure::Network)?;
        received.add(input.len() - std::mem::replace(&mut counted, input.len()))?;
    }
    if let Some(error) = input.strip_prefix(b"-") {
        return Err(Failure::Reply(Error::verbatim(
            String::from_utf8_lossy(error).trim_end().into(),
        )));
    }
    input.shrink_to_fit();
    Ok(Answer { reply: input.into(), is_migrating })
}
