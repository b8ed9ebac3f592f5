//! Greeting, authenticating and leaving.

use super::printable;
use crate::clients::{Closing, ReplyMode};
use crate::commands::access::{internal_user, log_denial};
use crate::commands::prelude::*;
use crate::commands::server::modules::reply_with_modules;
use crate::migration::INTERNAL_USER;
use crate::resp::Protocol;
use crate::users::{Denied, SharedUser};

fn ping(call: &mut Call) -> Outcome {
    if call.args.len() > 1 {
        return Err(call.wrong_arity());
    }
    match call.args.blob().ok() {
        message if call.client.is_in_subscriber_mode() && call.origin != Origin::Script => {
            call.reply.bulks(["pong".into(), message.unwrap_or("".into())].into_iter())
        }
        Some(message) => call.reply.bulk(message),
        None => call.reply.raw(b"+PONG\r\n"),
    }
}

fn echo(call: &mut Call) -> Outcome {
    call.reply.bulk(call.args.blob()?)
}

fn select(call: &mut Call) -> Outcome {
    if call.args.clone().int_between(i32::MIN.into(), i32::MAX.into())? != 0 {
        call.refuse_in_single_db_cluster("SELECT is not allowed in cluster mode")?;
    }
    call.client.db = call.db_index()?;
    call.reply.ok()
}

fn authenticate(call: &mut Call, name: &[u8], password: &[u8]) -> Outcome {
    let cluster = call.state.cluster().filter(|_| name == INTERNAL_USER.as_bytes());
    let (user, refusal) = match cluster.map(|cluster| cluster.is_secret(password)) {
        Some(is_secret) => (
            is_secret.then(|| SharedUser::new(internal_user(&call.state.settings).into())),
            "WRONGPASS invalid internal password",
        ),
        None => (
            call.state.users.verify(name, password),
            "WRONGPASS invalid username-password pair or user is disabled.",
        ),
    };
    let Some(user) = user else {
        log_denial(
            call.state,
            call.client,
            Denied::Auth,
            "toplevel",
            call.args.request().arg(0),
            name,
        );
        return Err(Error::fixed(refusal));
    };
    (call.client.authenticated, call.client.user) = (true, Some(user));
    Ok(())
}

fn auth(call: &mut Call) -> Outcome {
    let user = match call.args.len() {
        1 if call.state.users.default_access().has_no_password => {
            return Err(Error::new(
                "AUTH <password> called without any password configured for the default user. \
                 Are you sure your configuration is correct?",
            ));
        }
        1 => b"default",
        2 => call.args.bytes()?,
        _ => return Err(Error::SYNTAX),
    };
    let attempt = call.args.bytes()?;
    authenticate(call, user, attempt)?;
    call.reply.ok()
}

fn hello(call: &mut Call) -> Outcome {
    let protocol = match (!call.args.is_done())
        .then(|| call.args.int_or(.., "Protocol version is not an integer or out of range"))
        .transpose()?
    {
        None => call.client.protocol,
        Some(2) => Protocol::Resp2,
        Some(3) => Protocol::Resp3,
        Some(_) => return Err(Error::fixed("NOPROTO unsupported protocol version")),
    };
    let (mut credentials, mut name) = (None, None);
    while let Some(word) = call.args.keyword() {
        match (&*word, call.args.len()) {
            ("AUTH", 2..) => credentials = Some((call.args.bytes()?, call.args.bytes()?)),
            ("SETNAME", 1..) => name = Some(printable(call.args.bytes()?, "Client names")?),
            _ => {
                return Err(Error::new(format_args!(
                    "Syntax error in HELLO option '{}'",
                    word.typed()
                )));
            }
        }
    }
    if let Some((user, attempt)) = credentials {
        authenticate(call, user, attempt)?;
    }
    if call.state.needs_auth(call.client) {
        return Err(Error::fixed(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> \
             option can be used to authenticate the client and select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        call.client.name = name;
    }
    (call.client.protocol, call.reply.protocol) = (protocol, protocol);
    let zone = Some(&call.state.settings.availability_zone).filter(|zone| !zone.is_empty());
    call.reply.map(7 + usize::from(zone.is_some()))?;
    call.reply.field("server")?.bulk("redis")?;
    call.reply.field("version")?.bulk(crate::REDIS_VERSION)?;
    call.reply.field("proto")?.int(protocol as u8)?;
    call.reply.field("id")?.int(call.client.id)?;
    call.reply.field("mode")?.bulk(call.state.settings.mode())?;
    call.reply.field("role")?.bulk(if call.state.replication.is_replica() {
        "replica"
    } else {
        "master"
    })?;
    reply_with_modules(call.reply.field("modules")?)?;
    zone.map_or(Ok(()), |zone| call.reply.field("availability_zone")?.bulk(zone))
}

fn quit(call: &mut Call) -> Outcome {
    call.client.closing = Some(Closing::AfterReplies);
    call.reply.ok()
}

fn reset(call: &mut Call) -> Outcome {
    if call.client.is_replica {
        return Err(Error::new("can only reset normal client connections"));
    }
    call.state.clients.reset(call.client);
    let client = &mut *call.client;
    (client.db, client.protocol, client.reply_mode) = (0, Protocol::Resp2, ReplyMode::On);
    (client.no_touch, client.no_evict, client.is_import_source) = (false, false, false);
    (client.is_asking, client.reads_replicas) = (false, false);
    client.authenticated = call.state.users.default_access().is_logged_in;
    client.user = Some(call.state.users.default_user().clone());
    client.name.clear();
    call.reply.status("RESET")
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let anytime = NOSCRIPT | LOADING | STALE | FAST | NO_AUTH | ALLOW_BUSY;
    vec![
        Command::new("auth", -2, auth, anytime | SECRET)
            .doc("1.0.0", "O(1)", "[username] password", "Logs the connection in."),
        Command::new("echo", 2, echo, LOADING | STALE | FAST)
            .doc("1.0.0", "O(1)", "message", "Sends a message back."),
        Command::new("hello", -1, hello, anytime | SECRET)
            .doc("6.0.0", "O(1)", "[protover:int [AUTH <username password>] [SETNAME name]]", "Chooses the protocol, and describes the server."),
        Command::new("ping", -1, ping, FAST | WHILE_SUBSCRIBED).tips(&[tips::TO_ALL_SHARDS, tips::ALL_SUCCEED])
            .doc("1.0.0", "O(1)", "[message]", "Checks that the server answers."),
        Command::new("quit", -1, quit, anytime | UNQUEUED | WHILE_SUBSCRIBED)
            .doc("1.0.0", "O(1)", "", "Closes the connection after its last reply.")
            .deprecated("7.2.0", "closing the socket"),
        Command::new("reset", 1, reset, anytime | UNQUEUED | WHILE_SUBSCRIBED)
            .doc("6.2.0", "O(1)", "", "Puts the connection back as it was when it was opened."),
        Command::new("select", 2, select, LOADING | STALE | FAST)
            .doc("1.0.0", "O(1)", "index:int", "Switches the connection to another database."),
    ]
}
