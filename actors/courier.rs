//! Carries MIGRATE's keys to another server. It keeps its connections for a while, as moves come in runs.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::{Actor, ActorFutureExt, AsyncContext, Context, WrapFuture};
use tokio::time::timeout;
use troupe_engine::formats::rdb::payload;
use troupe_engine::resp::{Error, encode_request};
use troupe_engine::settings::Address;
use troupe_engine::state::{Receipt, Shipment};

use crate::mailbox::{self, Mailbox, Receive, metered};
use crate::messages::Ship;
use crate::meter::Meter;
use crate::net::Wire;
use crate::net::tls::Tls;
use crate::registry::{Registry, Role};

const KEPT_FOR: Duration = Duration::from_secs(10);
const MAX_KEPT: usize = 64;
/// The timeout applies to each piece of this size.
const PIECE: usize = 64 * 1024;

pub struct Courier {
    meter: Arc<Meter>,
    registry: Arc<Registry>,
    /// By their last use.
    kept: Vec<(Address, Wire, Instant)>,
}

impl Courier {
    pub fn start(registry: Arc<Registry>) -> io::Result<Mailbox<Self>> {
        let thread = mailbox::thread(&Role::Courier.name())?;
        let (mailbox, inbox) = Mailbox::new(registry.enrol(Role::Courier));
        let meter = mailbox.meter.clone();
        inbox.start_on(&thread, || Self { meter, registry, kept: Vec::new() });
        Ok(mailbox)
    }

    fn tidy(&mut self, ctx: &mut Context<Self>) {
        self.kept.retain(|(.., used)| used.elapsed() < KEPT_FOR);
        self.registry.kept_for_migrate.set(self.kept.len() as u64);
        ctx.run_later(KEPT_FOR / 10, Self::tidy);
    }
}

impl Actor for Courier {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.tidy(ctx);
    }
}

metered!(Courier);

impl Receive<Ship> for Courier {
    fn receive(&mut self, Ship(shipment, tls, ack): Ship, ctx: &mut Context<Self>) {
        let address = shipment.address.clone();
        let kept = self
            .kept
            .iter()
            .position(|(other, ..)| *other == address)
            .map(|index| self.kept.remove(index).1);
        ctx.spawn(deliver(shipment, tls, kept).into_actor(self).map(
            |(wire, receipt), courier, _| {
                courier.kept.extend(wire.map(|wire| (address, wire, Instant::now())));
                courier.kept.drain(..courier.kept.len().saturating_sub(MAX_KEPT));
                courier.registry.kept_for_migrate.set(courier.kept.len() as u64);
                _ = ack.send(receipt);
            },
        ));
    }
}

/// Gives the connection back if it can be used again.
async fn deliver(shipment: Shipment, tls: Tls, mut kept: Option<Wire>) -> (Option<Wire>, Receipt) {
    let mut receipt = Receipt::default();
    let tls = Some(&tls).filter(|_| shipment.settings.tls_cluster);
    let failed_step = loop {
        let is_old = kept.is_some();
        let wire = match kept.take() {
            Some(wire) => wire,
            None if let Ok(Ok(wire)) = timeout(
                shipment.patience,
                Wire::connect(&shipment.address, &shipment.settings.source_address, tls),
            )
            .await =>
            {
                wire
            }
            None => break "connecting to the client",
        };
        let (error, step) = match send(&wire, &shipment).await {
            Err(error) => (error, "writing to target instance"),
            Ok(()) => match hear(&wire, &shipment, &mut receipt).await {
                Err(error) => (error, "reading to target instance"),
                Ok(()) => return (Some(wire), receipt),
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

async fn send(wire: &Wire, shipment: &Shipment) -> io::Result<()> {
    let mut out = Vec::new();
    if !shipment.credentials.is_empty() {
        encode_request(&mut out, [&[b"AUTH".to_vec()], &shipment.credentials[..]].concat().iter());
    }
    encode_request(&mut out, ["SELECT", &shipment.db.to_string()].iter());
    let restore = if shipment.settings.cluster_enabled { "RESTORE-ASKING" } else { "RESTORE" };
    for (index, (entry, ttl)) in shipment.entries.iter().enumerate() {
        let (ttl, payload) =
            (ttl.to_string(), payload::dump(entry, shipment.settings.rdb_compression));
        let words = [restore.as_bytes(), entry.key(), ttl.as_bytes(), &payload, b"REPLACE"];
        encode_request(&mut out, words[..4 + usize::from(shipment.replaces)].iter());
        if out.len() >= PIECE || index + 1 == shipment.entries.len() {
            for piece in std::mem::take(&mut out).chunks(PIECE) {
                timeout(shipment.patience, wire.write_all(piece)).await??;
            }
        }
    }
    Ok(())
}

/// If AUTH or SELECT has failed, no key is where it should be.
async fn hear(wire: &Wire, shipment: &Shipment, receipt: &mut Receipt) -> io::Result<()> {
    let (mut input, mut is_in_place) = (Vec::new(), true);
    let preliminaries =
        std::iter::repeat_n(None, 1 + usize::from(!shipment.credentials.is_empty()));
    for key in preliminaries.chain(shipment.entries.iter().map(|(entry, _)| Some(entry.key()))) {
        let reply = wire.read_line(&mut input, shipment.patience).await?;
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
