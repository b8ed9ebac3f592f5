//! XTRIM, and the trimming options that it shares with XADD.

use super::{REFERENCES, ids};
use crate::commands::prelude::*;
use crate::keyspace::{Edit, FeedRecord};
use crate::types::stream::{BlockLimits, References, Stream, Threshold, Trim};

pub const TRIM: Event = Event::stream("xtrim");

#[derive(Default)]
pub struct TrimOptions {
    threshold: Option<Threshold>,
    is_approximate: bool,
    limit: Option<usize>,
    references: Option<References>,
}

impl TrimOptions {
    /// Takes the next option if it is one of these.
    pub fn eat(&mut self, args: &mut Args) -> Outcome<bool> {
        if self.references.is_none()
            && let Ok(references) = args.one_of(REFERENCES)
        {
            self.references = Some(references);
            return Ok(true);
        }
        if args.len() < 2 {
            return Ok(false);
        }
        if args.eat("LIMIT") {
            self.limit = Some(natural(args, "LIMIT")?);
            return Ok(true);
        }
        let Ok(by_length) = args.one_of(&[("MAXLEN", true), ("MINID", false)]) else {
            return Ok(false);
        };
        if self.threshold.is_some() {
            return Err(Error::new(
                "syntax error, MAXLEN and MINID options at the same time are not compatible",
            ));
        }
        self.is_approximate =
            args.len() > 1 && args.one_of(&[("~", true), ("=", false)]) == Ok(true);
        self.threshold = Some(match by_length {
            true => Threshold::MaxLen(natural(args, "MAXLEN")?),
            false => Threshold::MinId(ids::exact(args.bytes()?)?),
        });
        Ok(true)
    }

    pub fn finish(self, call: &Call, is_required: bool) -> Outcome<Option<Trim>> {
        let limits = call.state.settings.stream_limits();
        let fault = match (self.threshold, self.limit) {
            (None, Some(1..)) => "LIMIT cannot be used without specifying a trimming strategy",
            (None, _) if is_required => "XTRIM must be called with a trimming strategy",
            // Redis logs an approximate trim as an exact one, and keeps its LIMIT option.
            (_, Some(_)) if !self.is_approximate && !call.db.is_replaying => {
                "LIMIT cannot be used without the special ~ option"
            }
            (threshold, limit) => {
                return Ok(threshold.map(|threshold| Trim {
                    threshold,
                    approximate: self.is_approximate.then(|| trim_limit(limit, limits)),
                    references: self.references.unwrap_or_default(),
                }));
            }
        };
        Err(Error::new(format_args!("syntax error, {fault}")))
    }
}

/// The most entries that an approximate trim removes: by default, a hundred blocks' worth.
fn trim_limit(limit: Option<usize>, limits: BlockLimits) -> usize {
    match (limit, limits.entries) {
        (Some(0), _) => usize::MAX,
        (Some(limit), _) => limit,
        (None, 0) => 10_000,
        (None, entries) => entries.saturating_mul(100).min(1_000_000),
    }
}

fn natural(args: &mut Args, option: &str) -> Outcome<usize> {
    let value = args.int()?.try_into();
    value.map_err(|_| Error::new(format_args!("The {option} argument must be >= 0.")))
}

/// Trims the stream. Returns how many entries went, and an exact trim with the same effect. That
/// is what is propagated, since one with `~` or ACKED depends on where a server's blocks end.
pub fn apply(stream: &mut Edit<Stream>, trim: Trim) -> (usize, Trim) {
    let trimmed = stream.trim(trim);
    let allocations = trimmed.blocks.len();
    stream.discard(trimmed.blocks, allocations);
    let depends_on_blocks = trim.approximate.is_some() || trim.references == References::Respect;
    let threshold = if depends_on_blocks { trimmed.exact } else { trim.threshold };
    (trimmed.entries, Trim { threshold, approximate: None, ..trim })
}

pub fn record_trim(record: &mut FeedRecord, trim: Trim) {
    match trim.threshold {
        Threshold::MaxLen(len) => record.args(["MAXLEN", "="]).int(len),
        Threshold::MinId(id) => record.args(["MINID", "="]).arg(&*id.text()),
    };
    // KEEPREF is the default, and is left out because Redis before 8.2 does not know it.
    let option = REFERENCES.iter().find(|(_, references)| *references == trim.references);
    record.args(option.filter(|_| trim.references != References::Keep).map(|(name, _)| name));
}

fn xtrim(call: &mut Call) -> Outcome {
    let (key, mut options) = (call.args.key()?, TrimOptions::default());
    while options.eat(&mut call.args)? {}
    call.args.finish()?;
    let trim = options.finish(call, true)?.expect("it is required");
    let Some(mut stream) = call.db.edit::<Stream>(key, TRIM)? else { return call.reply.int(0) };
    let (removed, exact) = apply(&mut stream, trim);
    stream.changed_by(removed);
    if removed > 0 {
        call.db.propagate(|record| record_trim(record.arg("XTRIM").arg(key), exact));
    }
    call.reply.int(removed)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("xtrim", -4, xtrim, WRITE).key(1, RW | DELETE).tips(&[tips::RANDOM])
            .doc("5.0.0", "O(N) in the trimmed entries", "key <MAXLEN | MINID> [= | ~] threshold [LIMIT count:int] [KEEPREF | DELREF | ACKED]",
                "Removes a stream's oldest entries."),
    ]
}
