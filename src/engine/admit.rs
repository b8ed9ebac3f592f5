//! Decides whether a request is refused, held back, queued or run.

use super::Engine;
use crate::commands::flags::*;
use crate::commands::{Command, Origin, Resolved, invoke, script_effect};
use crate::resp::{Error, Mark, Outcome, Reply, Request};
use crate::state::{Client, Closing, ReplyMode, Wait};
use crate::text::excerpt;

/// How much of a client's text an error quotes.
const QUOTED: usize = 128;

impl Engine {
    #[inline]
    pub(super) fn process(&mut self, client: &mut Client, resolved: Resolved, request: Request) {
        if self.offer_to_debugger(client, Some(request)) {
            return;
        }
        let mark = self.outboxes[client.route].output.mark();
        let command = if let Resolved::Command(command) = resolved { Some(command) } else { None };
        client.last_command = command.map(|command| command.name);
        match self.check(client, resolved, request) {
            Err(error) => self.refuse(client, command, request, error),
            Ok((command, effect))
                if let Some(wait) = self.reason_to_hold(client, command, effect) =>
            {
                return self.begin_wait(client, wait, request);
            }
            Ok((command, effect))
                if client.transaction.is_some() && !command.flags.has(UNQUEUED) =>
            {
                self.enqueue(client, effect, request)
            }
            Ok((command, _)) => {
                if let Some(wait) = self.call(client, command, request, Origin::Client) {
                    return self.begin_wait(client, wait, request);
                }
            }
        }
        if client.reply_mode != ReplyMode::On || client.tracking.is_some() {
            self.end_command(client, command, mark);
        }
    }

    #[inline]
    pub(super) fn call(
        &mut self,
        client: &mut Client,
        command: &'static Command,
        request: Request,
        origin: Origin,
    ) -> Option<Wait> {
        self.keyspace.set_now(self.state.clock.unix_millis());
        self.keyspace.keeps_expired = self.state.pause.is_some();
        let fed = self.keyspace.feed.log.offset();
        let out = &mut self.outboxes[client.route].output;
        let wait =
            invoke(command, request, origin, &mut self.keyspace, &mut self.state, client, out);
        self.keyspace.is_mid_script = self.has_script();
        if !self.keyspace.is_mid_script {
            self.keyspace.feed.end_unit();
        }
        if self.keyspace.feed.log.offset() != fed {
            client.write_offset = self.keyspace.feed.log.offset();
        }
        wait
    }

    /// Applies the switches that last for one command. Its replies begin at `mark`.
    pub(super) fn end_command(
        &mut self,
        client: &mut Client,
        command: Option<&Command>,
        mark: Mark,
    ) {
        if client.reply_mode != ReplyMode::On
            && !command.is_some_and(|command| command.flags.has(PUSHES))
        {
            self.outboxes[client.route].output.truncate(mark);
        }
        client.reply_mode = match client.reply_mode {
            ReplyMode::SkipNext => ReplyMode::Skipping,
            ReplyMode::Skipping => ReplyMode::On,
            lasting => lasting,
        };
        let keeps_caching = client.transaction.is_some()
            || command.is_some_and(|command| command.name.starts_with("client|"));
        if let Some(options) = &mut client.tracking {
            options.is_reversed &= keeps_caching;
        }
    }

    #[inline]
    fn check(
        &self,
        client: &Client,
        resolved: Resolved,
        request: Request,
    ) -> Outcome<(&'static Command, Flags)> {
        let Resolved::Command(command) = resolved else { return Err(unknown(resolved, request)) };
        let flags = command.flags;
        if !command.accepts(request.argc()) {
            return Err(Error::wrong_arity(command.name));
        }
        if flags.has(DEBUG_ONLY) && !self.state.settings.debug_command.allows(client.peer.is_local)
        {
            return Err(Error::fixed(
                "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can run it from a local \
                 connection, otherwise you need to set this option in the configuration file, and then restart the server.",
            ));
        }
        if self.state.needs_auth(client) && !flags.has(NO_AUTH) {
            return Err(Error::fixed("NOAUTH Authentication required."));
        }
        if flags.has(NO_MULTI) && client.transaction.is_some() {
            return Err(Error::fixed("ERR Command not allowed inside a transaction"));
        }
        if client.is_in_subscriber_mode() && !flags.has(WHILE_SUBSCRIBED) {
            return Err(Error::new(format_args!(
                "Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context",
                command.name
            )));
        }
        if client.is_monitor && flags.has(READONLY | WRITE | MAY_REPLICATE) {
            return Err(Error::fixed("ERR Replica can't interact with the keyspace"));
        }
        let effect = self.effect(client, command, request);
        self.check_disk(command, effect, request)?;
        self.check_busy(command, request)?;
        Ok((command, effect))
    }

    #[inline]
    fn reason_to_hold(&self, client: &Client, command: &Command, flags: Flags) -> Option<Wait> {
        let runs_now = client.transaction.is_none() || command.flags.has(UNQUEUED);
        if self.state.pause.is_some_and(|pause| pause.reads_too || flags.has(WRITE | MAY_REPLICATE))
        {
            return Some(Wait::Unpause);
        }
        if self.is_held_by_disk(command, flags) {
            return Some(Wait::Disk);
        }
        (flags.has(STILL_VIEW) && runs_now && !self.has_still_view).then_some(Wait::StillView)
    }

    /// The flags of what the command will do: for EXEC its transaction's, and for a script its own.
    #[inline]
    fn effect(&self, client: &Client, command: &Command, request: Request) -> Flags {
        match &client.transaction {
            Some(transaction) if command.name == "exec" => Flags(transaction.flags),
            _ if command.flags.has(RUNS_SCRIPT) => {
                script_effect(command, request, &self.state, &self.keyspace)
            }
            _ => command.flags,
        }
    }

    fn enqueue(&mut self, client: &mut Client, effect: Flags, request: Request) {
        let transaction = client.transaction.as_mut().expect("a transaction is open");
        if !transaction.is_spoiled {
            transaction.flags |= effect.0;
            transaction.bytes += request.frame.len() + size_of_val(request.spans);
            transaction.queued.push(request.to_owned());
        }
        if transaction.bytes > self.state.settings.query_buffer_limit {
            log::warn!(
                "Closing client that reached max query buffer length: id={} addr={}",
                client.id,
                client.peer.address
            );
            client.closing = Some(Closing::Now);
        }
        Reply::encode(&mut self.outboxes[client.route].output, client.protocol, |reply| {
            reply.raw(b"+QUEUED\r\n")
        });
    }

    #[cold]
    fn refuse(
        &mut self,
        client: &mut Client,
        command: Option<&Command>,
        request: Request,
        mut error: Error,
    ) {
        if [&b"post"[..], b"host:"].iter().any(|word| request.arg(0).eq_ignore_ascii_case(word)) {
            return self.drop_http_client(client);
        }
        if command.is_some_and(|command| command.name == "exec") {
            client.transaction = None;
            self.state.watches.unwatch(client.id);
            let cause = if error.code() == "ERR" { error.message() } else { error.text() };
            error = Error::with_code(
                "EXECABORT",
                format_args!("Transaction discarded because of: {cause}"),
            );
        }
        if let Some(transaction) = &mut client.transaction {
            transaction.is_spoiled = true;
        }
        if let Some(command) = command {
            self.state.stats.command(command.id).rejected += 1;
        }
        self.state.stats.count_error(&error);
        Reply::new(&mut self.outboxes[client.route].output, client.protocol).error(&error);
    }

    /// A web page can make a browser post commands to the port, so HTTP ends the connection.
    fn drop_http_client(&mut self, client: &mut Client) {
        const LOG_EVERY_MILLIS: i64 = 60_000;
        let now = self.state.clock.unix_millis();
        if now - self.http_logged_at > LOG_EVERY_MILLIS {
            self.http_logged_at = now;
            log::warn!(
                "Possible SECURITY ATTACK detected: {} sent an HTTP request to this port, and was disconnected.",
                client.peer.address
            );
        }
        client.closing = Some(Closing::Now);
    }
}

#[cold]
fn unknown(resolved: Resolved, request: Request) -> Error {
    if let Resolved::UnknownSubcommand(container) = resolved {
        return Error::new(format_args!(
            "unknown subcommand '{}'. Try {} HELP.",
            excerpt(request.arg(1), QUOTED),
            container.title()
        ));
    }
    let mut quoted = String::new();
    for arg in request.args().skip(1) {
        let Some(room @ 1..) = QUOTED.checked_sub(quoted.len()) else { break };
        quoted += &format!("'{}' ", excerpt(arg, room));
    }
    Error::new(format_args!(
        "unknown command '{}', with args beginning with: {quoted}",
        excerpt(request.arg(0), QUOTED)
    ))
}
