//! DUMP and RESTORE: a value as bytes that Redis and Valkey understand too.

use crate::commands::framework::compatibility::check_value;
use crate::commands::prelude::*;
use crate::formats::rdb::KeyAccess;
use crate::formats::rdb::payload::{self, PayloadError};
use crate::keyspace::Free;
use crate::settings::CompatibilityTarget;
use crate::types::time_series::TimeSeries;
use crate::types::{Entry, Stored};

fn dump(call: &mut Call) -> Outcome {
    /// Encoding so many bytes is about as much work as replying with one element.
    const BYTES_PER_ELEMENT: usize = 16;
    call.allow_offload();
    let Some(entry) = call.db.find(call.args.key()?) else { return call.reply.null() };
    check_value(entry, &call.state.settings)?;
    call.reply.expect_work(entry.heap_bytes(8) / BYTES_PER_ELEMENT)?;
    // A time series may be restored beside other keys than those that its rules name.
    let alone = entry.object().and_then(TimeSeries::of).map(|series| {
        let mut series = series.clone();
        series.forget_rules();
        Entry::from_object(entry.key(), series.into(), None)
    });
    let entry = alone.as_ref().unwrap_or(entry);
    call.reply.bulk(&bytes::Bytes::from(payload::dump_for_target(entry, &call.state.settings)))
}

#[derive(Default)]
struct Options {
    replaces: bool,
    is_absolute: bool,
    idle_seconds: Option<i64>,
    /// The access counter. It is ignored unless `maxmemory-policy` is an LFU one.
    frequency: Option<i64>,
}

impl Options {
    fn parse(args: &mut Args) -> Outcome<Self> {
        let mut options = Self::default();
        while let Some(keyword) = args.keyword() {
            match &*keyword {
                "REPLACE" => options.replaces = true,
                "ABSTTL" => options.is_absolute = true,
                "IDLETIME" if !args.is_done() && options.frequency.is_none() => {
                    options.idle_seconds = Some(not_negative(args.int()?, "IDLETIME")?);
                }
                "FREQ" if !args.is_done() && options.idle_seconds.is_none() => {
                    options.frequency = Some(args.int()?).filter(|count| (0..=255).contains(count));
                    if options.frequency.is_none() {
                        return Err(Error::new("Invalid FREQ value, must be >= 0 and <= 255"));
                    }
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }
}

fn not_negative(value: i64, name: &str) -> Outcome<i64> {
    let error = || Error::new(format_args!("Invalid {name} value, must be >= 0"));
    if value < 0 { Err(error()) } else { Ok(value) }
}

fn restore(call: &mut Call) -> Outcome {
    let (key, mut ttl, payload) = (call.args.key()?, call.args.split_off(1)?, call.args.bytes()?);
    let options = Options::parse(&mut call.args)?;
    if !options.replaces && call.db.contains(key) {
        return Err(Error::fixed("BUSYKEY Target key name already exists."));
    }
    let ttl = not_negative(ttl.int()?, "TTL")?;
    let mut entry = payload::restore(&key, payload, &call.state.settings).map_err(payload_error)?;
    // The payload may be in a version that the target does not read, so it gets a new one.
    let settings = &call.state.settings;
    let has_target =
        settings.compatibility_target != CompatibilityTarget::Auto && call.db.is_new_write();
    if has_target {
        check_value(&entry, settings)?;
    }
    let new_payload =
        (has_target && call.db.feed.is_read()).then(|| payload::dump_for_target(&entry, settings));
    let start = if options.is_absolute { 0 } else { call.db.now() };
    let deadline = (ttl > 0).then(|| start.saturating_add(ttl));
    let free = Free::lazily_if(call.state.settings.lazy_server_del);
    if deadline.is_some_and(|deadline| deadline <= call.db.expiry_now()) {
        if call.db.remove(key, free) {
            call.db.propagate(|record| _ = record.arg(free.command()).arg(key));
        }
        call.db.discard_entry(entry, free);
        return call.reply.ok();
    }
    let (replaced, kind) = (call.db.take(key, Event::SILENT), entry.kind());
    let replaced_kind = replaced.as_ref().map(Entry::kind);
    if let Some(replaced) = replaced {
        call.db.discard_entry(replaced, free);
    }
    entry.set_deadline(deadline);
    call.db.put(key, entry, Event::generic("restore"));
    if let Some(old) = replaced_kind {
        call.db.notify_overwritten(key, old, kind);
    }
    let idle = options.idle_seconds.map(|seconds| KeyAccess::idle(seconds as u64));
    idle.or(options.frequency.map(|count| KeyAccess::Frequency(count as u8)))
        .inspect(|used| call.db.set_use(key, *used));
    let is_relative = deadline.is_some() && !options.is_absolute;
    if is_relative || new_payload.is_some() {
        let rest = call.args.request().args().skip(4);
        call.db.propagate(|record| {
            record.arg("RESTORE").arg(key).int(deadline.unwrap_or(0));
            record
                .arg(new_payload.as_deref().unwrap_or(payload))
                .args(rest)
                .args(is_relative.then_some("ABSTTL"));
        });
    }
    call.reply.ok()
}

fn payload_error(refusal: PayloadError) -> Error {
    match refusal {
        PayloadError::VersionOrChecksum => Error::new("DUMP payload version or checksum are wrong"),
        PayloadError::Value(damage) => {
            log::info!("RESTORE refused a payload {damage}");
            Error::new("Bad data format")
        }
    }
}

fn restore_command(
    name: &'static str,
    flags: Flags,
    since: &'static str,
    summary: &'static str,
) -> Command {
    const SYNTAX: &str =
        "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]";
    const COST: &str = "O(N) in the value's size, and O(N log N) for a sorted set";
    let command = Command::new(name, -4, restore, WRITE | DENYOOM | flags).key(1, OW | UPDATE);
    command.acl(ACL_KEYSPACE | ACL_DANGEROUS).doc(since, COST, SYNTAX, summary)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("dump", 2, dump, READONLY).key(1, RO | ACCESS).tips(&[tips::RANDOM])
            .doc("2.6.0", "O(N) in the value's size", "key", "Gives a value as a payload for RESTORE."),
        restore_command("restore", Flags::default(), "2.6.0", "Creates a key from a payload that DUMP gave."),
    ]
}

/// COMMAND DOCS lists RESTORE-ASKING in the `server` group, apart from RESTORE.
pub fn server_commands() -> Vec<Command> {
    vec![restore_command(
        "restore-asking",
        ASKING,
        "3.0.0",
        "Acts as RESTORE. A cluster's nodes send it when they migrate a key.",
    )]
}
