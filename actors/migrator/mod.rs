//! The migrator: the actor that sends MIGRATE's keys to another server, so that the executor does not
//! wait for the network. It caches its connections for a while, as keys are moved in runs.
//!
//! INFO THREADS and the metrics call it `courier`.

pub mod messages;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, WrapFuture};
use messages::{Migrate, MigratorMailbox};
use troupe_engine::formats::rdb::payload;
use troupe_engine::resp::{Error, encode_request};
use troupe_engine::settings::Address;
use troupe_engine::state::{MigrateJob, MigrateResult};

use crate::platform::mailbox::{Mailbox, Receive};
use crate::platform::net::AsyncTransport;
use crate::platform::net::tls::Tls;
use crate::platform::runtime::{self, Instant, timeout};
use crate::platform::stats::{ActorId, Registry};
use crate::platform::timers::Timers;

const CACHED_FOR: Duration = Duration::from_secs(10);
const MAX_CACHED: usize = 64;
/// The timeout applies to each piece of this size.
const PIECE: usize = 64 * 1024;

pub struct Migrator {
    registry: Arc<Registry>,
    /// Idle connections, the least recently used first.
    cached: Vec<(Address, AsyncTransport, Instant)>,
}

impl Migrator {
    pub fn start(registry: Arc<Registry>) -> io::Result<MigratorMailbox> {
        let thread = runtime::thread(&ActorId::Migrator.name())?;
        let (mailbox, inbox) = Mailbox::new(registry.register(ActorId::Migrator));

        inbox.start_on(&thread, || Self { registry, cached: Vec::new() });
        Ok(mailbox)
    }

    fn close_idle(&mut self, ctx: &mut Context<Self>) {
        self.cached.retain(|(.., used)| used.elapsed() < CACHED_FOR);
        self.registry.migrate_cached_sockets.set(self.cached.len() as u64);
        ctx.run_after(CACHED_FOR / 10, Self::close_idle);
    }
}

impl Actor for Migrator {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.close_idle(ctx);
    }
}

impl Receive<Migrate> for Migrator {
    fn receive(&mut self, Migrate(job, tls, ack): Migrate, ctx: &mut Context<Self>) {
        let address = job.address.clone();
        let cached = self
            .cached
            .iter()
            .position(|(other, ..)| *other == address)
            .map(|index| self.cached.remove(index).1);
        ctx.spawn(migrate(job, tls, cached).into_actor(self).map(
            |(stream, receipt), migrator, _| {
                migrator.cached.extend(stream.map(|stream| (address, stream, Instant::now())));
                migrator.cached.drain(..migrator.cached.len().saturating_sub(MAX_CACHED));
                migrator.registry.migrate_cached_sockets.set(migrator.cached.len() as u64);
                _ = ack.send(receipt);
            },
        ));
    }
}

/// Sends the keys and reads the replies. Gives the connection back if it can be used again.
async fn migrate(
    job: MigrateJob,
    tls: Tls,
    mut cached: Option<AsyncTransport>,
) -> (Option<AsyncTransport>, MigrateResult) {
    let mut receipt = MigrateResult::default();
    let tls = Some(&tls).filter(|_| job.settings.tls_cluster);
    let failed_step = loop {
        let is_old = cached.is_some();
        let stream = match cached.take() {
            Some(stream) => stream,
            None if let Ok(Ok(stream)) = timeout(
                job.timeout,
                AsyncTransport::connect(&job.address, &job.settings.source_address, tls),
            )
            .await =>
            {
                stream
            }
            None => break "connecting to the client",
        };
        let (error, step) = match send(&stream, &job).await {
            Err(error) => (error, "writing to target instance"),
            Ok(()) => match read_replies(&stream, &job, &mut receipt).await {
                Err(error) => (error, "reading to target instance"),
                Ok(()) => return (Some(stream), receipt),
            },
        };
        // The target may have closed a connection that was kept. After a timeout the keys may yet arrive.
        if !is_old
            || error.kind() == io::ErrorKind::TimedOut
            || !receipt.delivered.is_empty()
            || receipt.error.is_some()
        {
            break step;
        }
    };
    receipt
        .error
        .get_or_insert(Error::with_code("IOERR", format_args!("error or timeout {failed_step}")));
    (None, receipt)
}

async fn send(stream: &AsyncTransport, job: &MigrateJob) -> io::Result<()> {
    let mut out = Vec::new();
    if !job.credentials.is_empty() {
        encode_request(&mut out, [&[b"AUTH".to_vec()], &job.credentials[..]].concat().iter());
    }
    encode_request(&mut out, ["SELECT", &job.db.to_string()].iter());
    let restore = if job.settings.cluster_enabled { "RESTORE-ASKING" } else { "RESTORE" };
    for (index, (entry, ttl)) in job.entries.iter().enumerate() {
        let (ttl, payload) = (ttl.to_string(), payload::dump_for_target(entry, &job.settings));
        let words = [restore.as_bytes(), entry.key(), ttl.as_bytes(), &payload, b"REPLACE"];
        encode_request(&mut out, words[..4 + usize::from(job.replaces)].iter());
        if out.len() >= PIECE || index + 1 == job.entries.len() {
            for piece in std::mem::take(&mut out).chunks(PIECE) {
                timeout(job.timeout, stream.write_all(piece)).await??;
            }
        }
    }
    Ok(())
}

/// Notes the keys that the target has stored. If AUTH or SELECT has failed, none counts.
async fn read_replies(
    stream: &AsyncTransport,
    job: &MigrateJob,
    receipt: &mut MigrateResult,
) -> io::Result<()> {
    let (mut input, mut is_in_place) = (Vec::new(), true);
    let preliminaries = std::iter::repeat_n(None, 1 + usize::from(!job.credentials.is_empty()));
    for key in preliminaries.chain(job.entries.iter().map(|(entry, _)| Some(entry.key()))) {
        let reply = stream.read_line(&mut input, job.timeout).await?;
        if reply == "+OK" {
            receipt.delivered.extend(key.filter(|_| is_in_place).map(Into::into));
        } else {
            is_in_place &= key.is_some();
            receipt.error.get_or_insert_with(|| {
                Error::new(format_args!(
                    "Target instance replied with error: {}",
                    reply.trim_start_matches('-')
                ))
            });
        }
    }
    Ok(())
}
