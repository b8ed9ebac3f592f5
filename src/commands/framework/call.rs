//! Calling a handler, and what it is given to work with.

use super::flags::*;
use super::{Args, Command, Group, compatibility, monitor, observe};
use crate::clients::{Client, ClientId, Closing, KeyWait, ReplyMode, TimeoutReply, Wait, Want};
use crate::keyspace::Keyspace;
use crate::resp::{Error, Outcome, Output, REPLY_TOO_LARGE, Reply, Request};
use crate::settings::CompatibilityTarget;
use crate::state::State;
use crate::text::excerpt;
use crate::text::number::{parse_f64, parse_i64};
use crate::types::{Key, Kind};

/// Why a command is running.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Client,
    /// It had blocked, and one of its keys has changed; or its script is to go on.
    Retry,
    Transaction,
    Script,
    /// It is a large read, and runs a second time, on the reader's thread.
    Offloaded,
}

/// All that a handler works with.
pub struct Call<'a> {
    pub command: &'static Command,
    pub args: Args<'a>,
    pub db: &'a mut Keyspace,
    pub reply: Reply<'a>,
    pub client: &'a mut Client,
    pub state: &'a mut State,
    pub origin: Origin,
    /// Set by a handler that has not replied, for the client to wait.
    pub wait: Option<Wait>,
    /// Set by a handler whose error is that of a command that it has called.
    pub is_error_counted: bool,
}

/// Runs a command that has passed its checks, and does the bookkeeping that every command needs.
#[inline]
pub fn invoke(
    command: &'static Command,
    request: Request,
    origin: Origin,
    db: &mut Keyspace,
    state: &mut State,
    client: &mut Client,
    out: &mut Output,
) -> Option<Wait> {
    let (started, writes, mark) = (state.process.nanos(), db.journal.writes(), out.mark());
    db.select(client.db);
    db.touches = !client.no_touch;
    // A write removes an expired key even on a replica, or it would make a second one.
    db.keeps_expired = (state.keeps_expired() || state.is_out_of_copies(db)) && {
        db.ignores_deadlines = client.is_import_source && state.settings.import_mode;
        !command.flags.has(WRITE)
    };
    db.journal.is_followed = state.clients.follow_keys();
    db.feed.rewritten = false;
    let carried = client.carried_nanos;

    let reply = Reply::new(out, client.protocol);
    let outer_keys = db.declare_keys(command.name, || {
        let keys = command.find_keys(request).into_iter().flatten();
        keys.flat_map(|(index, _)| Args::new(request, index).key())
    });
    let mut call = Call::new(command, request, origin, db, state, client, reply);
    if command.flags.has(READONLY) || !command.flags.has(WRITE | RUNS_SCRIPT | PUSHES) {
        call.bound_reply();
        if reads_collections(command) {
            call.allow_offload();
        }
    }
    let target = call.state.settings.compatibility_target;
    let outcome = if command.flags.has(WRITE)
        && target != CompatibilityTarget::Auto
        && call.db.is_new_write()
    {
        compatibility::check_write(target, command, request)
            .and_then(|()| (command.handler)(&mut call))
    } else {
        (command.handler)(&mut call)
    };
    let will_offload = call.will_offload(&outcome);
    let Call { mut wait, is_error_counted, .. } = call;
    db.restore_declared_keys(outer_keys);

    if let Err(error) = &outcome {
        out.truncate(mark);
        if will_offload {
            wait = Some(Wait::Offloaded);
        } else {
            Reply::new(out, client.protocol).error(error);
            if !is_error_counted {
                state.stats.count_error(error);
            }
        }
    }
    if command.flags.has(WRITE) && db.journal.writes() != writes && !db.feed.rewritten {
        db.feed.append(client.db, |record| {
            // Files and replicas may have other renames, or none.
            let name = if command.is_renamed() {
                command.family_name().as_bytes()
            } else {
                request.arg(0)
            };
            record.arg(name).args(request.args().skip(1));
        });
    }
    if db.is_capturing() {
        state.abandon_snapshot_if_too_costly(db);
    }
    state.announce_changes(db, Some(client.id));
    if client.tracking.is_some() && command.flags.has(READONLY) && !command.flags.has(RUNS_SCRIPT) {
        track_reads(command, request, state, client);
    }
    if state.clients.has_monitors()
        && origin != Origin::Retry
        && !command.flags.has(SKIP_MONITOR)
        && !matches!(wait, Some(Wait::Shards))
    {
        monitor::report(command, request, origin, state, client);
    }

    let nanos = carried + state.process.read_clock() - started;
    if matches!(
        wait,
        Some(Wait::Keys(_) | Wait::Script | Wait::Offloaded | Wait::Shards | Wait::Search)
    ) {
        client.carried_nanos = nanos;
        return wait;
    }
    let may_be_large = out.has_shared_since(mark)
        || state.diagnostics.is_notable_size(request.frame.len() + out.copied_since(mark));
    record_call(command, request, nanos, outcome.is_err(), state, client);
    if may_be_large {
        observe::traffic(command, request, origin, (nanos, out.len_since(mark)), state, client);
    }
    wait
}

#[inline]
fn record_call(
    command: &Command,
    request: Request,
    nanos: u64,
    has_failed: bool,
    state: &mut State,
    client: &mut Client,
) {
    (client.carried_nanos, client.commands_run) = (0, client.commands_run + 1);
    state.stats.count_call(command.id, nanos, has_failed, state.settings.latency_tracking);
    if state.diagnostics.is_notable(nanos) {
        observe::slow_command(command, request, nanos, state, client);
    }
}

/// Counts a read that has ended on the reader. `replied` is in bytes.
pub fn record_offloaded(
    request: Request,
    outcome: &Outcome,
    replied: usize,
    state: &mut State,
    client: &mut Client,
) {
    let (command, nanos) = (super::resolve_admitted(request), client.carried_nanos);
    if let Err(error) = outcome {
        state.stats.count_error(error);
    }
    record_call(command, request, nanos, outcome.is_err(), state, client);
    observe::traffic(command, request, Origin::Client, (nanos, replied), state, client);
}

/// These may move to the reader by default, as their keys are quick to share at any size.
#[inline]
fn reads_collections(command: &Command) -> bool {
    use Group::*;
    matches!(
        command.group,
        List | Hash | Set | SortedSet | Stream | Array | Json | TimeSeries | VectorSet
    ) && command.flags.has(READONLY)
        && !command.flags.has(BLOCKING)
        && !command.key_specs.is_empty()
}

/// Runs only the handler of a read that [`invoke`] has given up; see [`crate::offload`].
pub fn call_offloaded<'a>(
    command: &'static Command,
    request: Request<'a>,
    db: &'a mut Keyspace,
    state: &'a mut State,
    client: &'a mut Client,
    reply: Reply<'a>,
) -> Outcome {
    (command.handler)(&mut Call::new(command, request, Origin::Offloaded, db, state, client, reply))
}

fn track_reads(command: &Command, request: Request, state: &mut State, client: &Client) {
    if client.tracking.as_ref().is_some_and(|options| options.tracks_this_read()) {
        for (index, _) in command.possible_keys(request) {
            state.clients.track_read(client.id, Key::new(request.arg(index)));
        }
        state.trim_tracked_keys();
    }
}

impl<'a> Call<'a> {
    #[inline(always)]
    fn new(
        command: &'static Command,
        request: Request<'a>,
        origin: Origin,
        db: &'a mut Keyspace,
        state: &'a mut State,
        client: &'a mut Client,
        reply: Reply<'a>,
    ) -> Self {
        let args = Args::new(request, command.first_argument);
        Self {
            command,
            args,
            db,
            reply,
            client,
            state,
            origin,
            wait: None,
            is_error_counted: false,
        }
    }

    /// Lets a reply that outgrows the memory fail. That is the rule for commands that do not write.
    /// One that does asks for it where its arguments can multiply the reply, and nothing is lost.
    #[inline]
    pub fn bound_reply(&mut self) {
        if self.origin != Origin::Offloaded {
            let room = self.state.reply_room(self.reply.output());
            self.reply.bound(room);
        }
    }

    /// Lets the command move to the reader if it turns out large; see [`Reply::allow_offload`].
    /// In a transaction or script it runs in line.
    #[inline]
    pub fn allow_offload(&mut self) {
        if self.origin == Origin::Client && self.client.reply_mode == ReplyMode::On {
            self.reply.allow_offload();
        }
    }

    /// Whether the command is to move to the reader, if it ends so. It must then put the keys that
    /// it reads without naming them into [`State::offloaded_keys`].
    #[inline]
    pub fn will_offload(&self, outcome: &Outcome) -> bool {
        outcome.as_ref().is_err_and(|error| self.reply.may_offload() && *error == REPLY_TOO_LARGE)
    }

    /// Whether the client can be made to wait. Inside a transaction it cannot.
    pub fn can_wait(&self) -> bool {
        matches!(self.origin, Origin::Client | Origin::Retry)
    }

    /// Waits for one of `keys` to hold a `kind`, and then runs the command again.
    pub fn block_on<'k>(
        &mut self,
        keys: impl IntoIterator<Item = Key<'k>>,
        kind: Kind,
        deadline: Option<i64>,
        on_timeout: TimeoutReply,
    ) -> Outcome {
        let wants = keys.into_iter().map(|key| (key, Want::value(kind)));
        self.block(KeyWait::new(wants, deadline, on_timeout))
    }

    /// Where waiting is not allowed, the wait times out at once.
    pub fn block(&mut self, wait: KeyWait) -> Outcome {
        if !self.can_wait() {
            return wait.on_timeout.write(&mut self.reply);
        }
        self.wait = Some(Wait::Keys(Box::new(wait)));
        Ok(())
    }

    /// The deadline, in Unix microseconds, for a timeout given in seconds. Zero means none.
    pub fn deadline_in_seconds(&self, timeout: &[u8]) -> Outcome<Option<i64>> {
        let seconds =
            parse_f64(timeout).ok_or(Error::fixed("ERR timeout is not a float or out of range"))?;
        self.deadline_after((seconds * 1000.0).ceil() as i64)
    }

    /// The same for a timeout given in milliseconds.
    pub fn deadline_in_millis(&self, timeout: &[u8]) -> Outcome<Option<i64>> {
        self.deadline_after(
            parse_i64(timeout)
                .ok_or(Error::fixed("ERR timeout is not an integer or out of range"))?,
        )
    }

    fn deadline_after(&self, millis: i64) -> Outcome<Option<i64>> {
        if millis < 0 {
            return Err(Error::fixed("ERR timeout is negative"));
        }
        self.db.now().checked_add(millis).ok_or(Error::fixed("ERR timeout is out of range"))?;
        Ok((millis > 0)
            .then(|| self.state.process.unix_micros().saturating_add(millis.saturating_mul(1000))))
    }

    /// The longest string that the command may build. What a master or a log has done must be done here too.
    pub fn max_string_len(&self) -> usize {
        let limit = self.state.settings.max_bulk_len;
        if self.db.is_replaying { limit.max(u32::MAX as usize) } else { limit }
    }

    /// Reads the index of a database.
    pub fn db_index(&mut self) -> Outcome<usize> {
        let index = self.args.int_between(i32::MIN.into(), i32::MAX.into())?;
        self.check_db_index(index)
    }

    pub fn check_db_index(&self, index: i64) -> Outcome<usize> {
        let index = usize::try_from(index).ok().filter(|index| *index < self.db.dbs().len());
        index.ok_or(Error::fixed("ERR DB index is out of range"))
    }

    /// Fails with the message on a node that has only database 0, as Redis's nodes all do.
    pub fn refuse_in_single_db_cluster(&self, message: &str) -> Outcome {
        if self.db.dbs().len() == 1 { self.refuse_in_cluster(message) } else { Ok(()) }
    }

    /// Fails with the message in cluster mode.
    pub fn refuse_in_cluster(&self, message: &str) -> Outcome {
        if self.state.settings.cluster_enabled { Err(Error::new(message)) } else { Ok(()) }
    }

    /// The caller itself still gets its reply.
    pub fn close_client(&mut self, id: ClientId) {
        if id == self.client.id {
            self.client.closing = Some(Closing::AfterReplies);
        } else {
            self.state.clients.close(id);
        }
    }

    pub fn wrong_arity(&self) -> Error {
        Error::wrong_arity(self.command.name)
    }

    /// The error for a subcommand whose arguments are off in a way that its arity cannot express.
    pub fn bad_subcommand(&self) -> Error {
        let request = self.args.request();
        let (container, name) =
            (excerpt(request.arg(0), 128).to_uppercase(), excerpt(request.arg(1), 128));
        Error::new(format_args!(
            "unknown subcommand or wrong number of arguments for '{name}'. Try {container} HELP."
        ))
    }
}
