//! Listing and killing connections.

use super::client_filter::Filter;
use super::client_flags;
use crate::clients::{Client, ClientId, Topic, TrackingMode};
use crate::commands::prelude::*;
use crate::resp::Request;
use crate::state::State;
use crate::text::number::parse_i64;

/// What CLIENT LIST shows as `flags=`.
pub(super) fn flag_letters(client: &Client, state: &State) -> String {
    let tracking = client.tracking.as_deref();
    let letters = [
        (client.is_monitor, 'O'),
        (client.is_replica && !client.is_internal(), 'S'),
        (client.is_replica && client.is_internal(), 'g'),
        (client.is_master, 'M'),
        (!client.subscriptions.is_empty(), 'P'),
        (client.transaction.is_some(), 'x'),
        (client.is_blocked(), 'b'),
        (tracking.is_some(), 't'),
        (tracking.is_some_and(|options| options.is_redirect_broken), 'R'),
        (tracking.is_some_and(|options| options.mode == TrackingMode::Broadcast), 'B'),
        (state.clients.watches().is_dirty(client.id), 'd'),
        (client.peer.is_unix, 'U'),
        (client.reads_replicas, 'r'),
        (client.no_evict, 'e'),
        (client.no_touch, 'T'),
        (client.is_import_source, 'I'),
    ];
    let letters: String =
        letters.into_iter().filter_map(|(is_set, letter)| is_set.then_some(letter)).collect();
    if letters.is_empty() { "N".into() } else { letters }
}

/// A line of CLIENT LIST. There is no fixed reply buffer, so `rbs`, `rbp` and `obl` are zero.
pub fn describe(client: &Client, state: &State, now: i64) -> String {
    let Client { id, db, route, peer, name, library_name, library_version, .. } = client;
    let link = state.process.host().link(*id).unwrap_or_default();
    let subscribed = |topic| client.subscriptions.names(topic).len();
    let (queued, queued_bytes) =
        client.transaction.as_ref().map_or((-1, 0), |open| (open.queued.len() as i64, open.bytes));
    let waiting_bytes =
        client.waiting.as_ref().map_or(0, |waiting| waiting.request.borrow().frame.len());
    let total = state.clients.memory_of(client) + link.bytes();
    let [received, sent] = peer.traffic.totals();
    let fields = [
        format!(
            "id={id} addr={} laddr={} fd={} name={name}",
            peer.address, peer.local_address, peer.fd
        ),
        format!(
            "age={} idle={}",
            (now - client.connected_at) / 1000,
            (now - client.active_at) / 1000
        ),
        format!("flags={} db={db}", flag_letters(client, state)),
        format!(
            "sub={} psub={} ssub={}",
            subscribed(Topic::Channel),
            subscribed(Topic::Pattern),
            subscribed(Topic::Shard)
        ),
        format!("multi={queued} watch={}", state.clients.watches().keys_of(*id)),
        format!(
            "qbuf={} qbuf-free={} argv-mem={waiting_bytes} multi-mem={queued_bytes}",
            link.input_len, link.input_free
        ),
        format!(
            "rbs=0 rbp=0 obl=0 oll={} omem={} tot-mem={total}",
            link.output_chunks, link.output_len
        ),
        format!(
            "events={} cmd={}",
            if link.output_len > 0 { "rw" } else { "r" },
            client.last_command.unwrap_or("NULL")
        ),
        format!(
            "user={} redir={} resp={}",
            String::from_utf8_lossy(&client.user_name()),
            client.redirect(),
            client.protocol as u8
        ),
        format!("lib-name={library_name} lib-ver={library_version} io-thread={route}"),
        format!(
            "tot-net-in={received} tot-net-out={sent} tot-cmds={} capa={}\n",
            client.commands_run,
            client.capability_letters()
        ),
    ];
    fields.join(" ")
}

fn info(call: &mut Call) -> Outcome {
    call.reply.verbatim(&describe(call.client, call.state, call.db.now()))
}

/// Listing every client needs IO paused, so that none is on its way in or out.
fn lists_all(request: Request) -> bool {
    !request.args().nth(2).is_some_and(|filter| filter.eq_ignore_ascii_case(b"ID"))
}

fn list(call: &mut Call) -> Outcome {
    let mut args = call.args.clone();
    // Redis takes `ID` only by itself, and then keeps the order and allows any integer.
    let is_by_ids = args.eat("ID")
        && args.len() > 0
        && (args.len() < 3 || args.clone().all(|id| parse_i64(id).is_some()));
    let clients = if is_by_ids {
        let ids = (0..args.len()).map(|_| args.int_or(.., "Invalid client ID"));
        let find = |id| {
            if id == call.client.id { Some(&*call.client) } else { call.state.clients.get(id) }
        };
        ids.collect::<Outcome<Vec<_>>>()?
            .into_iter()
            .filter_map(|id| find(id as ClientId))
            .collect()
    } else {
        Filter::parse(call, false)?.select(call.client, call.state)
    };
    let begin = call.reply.begin();
    for client in clients {
        call.reply.raw(describe(client, call.state, call.db.now()).as_bytes())?;
    }
    call.reply.end_verbatim(begin)
}

fn kill(call: &mut Call) -> Outcome {
    let by_address_alone = call.args.len() == 1;
    let filter = if by_address_alone {
        Filter::by_address(call.args.bytes()?)
    } else {
        Filter::parse(call, true)?
    };
    let victims: Vec<_> =
        filter.select(call.client, call.state).into_iter().map(|client| client.id).collect();
    victims.iter().for_each(|id| call.close_client(*id));
    match victims.len() {
        0 if by_address_alone => Err(Error::new("No such client")),
        _ if by_address_alone => call.reply.ok(),
        count => call.reply.int(count),
    }
}

#[rustfmt::skip]
pub fn subcommands() -> Vec<Command> {
    macro_rules! filters {
        () => {
            "<ID id:int... | TYPE <NORMAL | MASTER | PRIMARY | SLAVE | REPLICA | PUBSUB> | USER username | ADDR address | LADDR address | IP ip | NAME name \
             | LIB-NAME name | LIB-VER version | DB db:int | FLAGS flags | CAPA capa | MAXAGE seconds:int | IDLE seconds:int | SKIPME <YES | NO> \
             | NOT-ID id:int... | NOT-TYPE type | NOT-USER username | NOT-ADDR address | NOT-LADDR address | NOT-IP ip | NOT-NAME name \
             | NOT-LIB-NAME name | NOT-LIB-VER version | NOT-DB db:int | NOT-FLAGS flags | NOT-CAPA capa>..."
        };
    }
    let flags = client_flags();
    vec![
        Command::new("client|info", 2, info, flags).tips(&[tips::RANDOM])
            .doc("6.2.0", "O(1)", "", "Describes this connection."),
        Command::new("client|kill", -3, kill, flags | ADMIN)
            .doc("2.4.0", "O(N) in the clients", concat!("<address | ", filters!(), ">"),
                "Closes the connections that match."),
        Command::new("client|list", -2, list, flags | ADMIN).pauses_io_if(lists_all).tips(&[tips::RANDOM])
            .doc("2.4.0", "O(N) in the clients", concat!("[", filters!(), "]"), "Describes the connections that match, a line each."),
    ]
}
