//! Listing keys, and the options that the whole SCAN family shares.

use crate::commands::prelude::*;
use crate::text::glob;
use crate::text::number::parse_u64;

/// What a command of the SCAN family lists, which decides the options that it takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ScanTarget {
    Keys,
    Fields,
    Members,
    ScoredMembers,
}

pub fn parse_cursor(args: &mut Args) -> Outcome<u64> {
    parse_u64(args.bytes()?).ok_or(Error::fixed("ERR invalid cursor"))
}

pub struct ScanOptions<'a> {
    pattern: &'a [u8],
    count: usize,
    type_name: Option<&'a [u8]>,
    pub with_values: bool,
}

impl<'a> ScanOptions<'a> {
    pub fn parse(args: &mut Args<'a>, target: ScanTarget) -> Outcome<Self> {
        let mut options = Self { pattern: b"*", count: 10, type_name: None, with_values: true };
        while let Some(word) = args.keyword() {
            match (&*word, target) {
                ("MATCH", _) => options.pattern = args.bytes()?,
                ("COUNT", _) => {
                    options.count = usize::try_from(args.int()?)
                        .ok()
                        .filter(|count| *count > 0)
                        .ok_or(Error::SYNTAX)?
                }
                ("TYPE", ScanTarget::Keys) => options.type_name = Some(args.bytes()?),
                ("NOVALUES", ScanTarget::Fields) => options.with_values = false,
                ("NOSCORES", ScanTarget::ScoredMembers) => options.with_values = false,
                ("NOVALUES", _) => {
                    return Err(Error::new("NOVALUES option can only be used in HSCAN"));
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }

    pub fn selects(&self, name: &[u8]) -> bool {
        glob::selects(self.pattern, name)
    }

    /// Takes steps from `cursor` until about COUNT items are found. Each step adds to the items
    /// and returns the next cursor.
    pub fn gather<T>(
        &self,
        mut cursor: u64,
        mut step: impl FnMut(u64, &mut Vec<T>) -> u64,
    ) -> (u64, Vec<T>) {
        let mut items = Vec::new();
        for _ in 0..self.count.saturating_mul(10) {
            cursor = step(cursor, &mut items);
            if cursor == 0 || items.len() >= self.count {
                break;
            }
        }
        (cursor, items)
    }
}

/// Starts a scan's reply. The caller then writes the array of items.
pub fn reply_cursor(reply: &mut Reply, cursor: u64) -> Outcome {
    reply.array(2)?;
    reply.bulk_int(cursor)
}

fn scan(call: &mut Call) -> Outcome {
    let cursor = parse_cursor(&mut call.args)?;
    let options = ScanOptions::parse(&mut call.args, ScanTarget::Keys)?;
    let (cursor, mut entries) =
        options.gather(cursor, |cursor, entries| call.db.scan(cursor, |entry| entries.push(entry)));
    entries.retain(|entry| options.selects(entry.key()) && !call.db.hidden().has_key(entry.key()));
    let expired: Vec<_> = entries
        .extract_if(.., |entry| !call.db.is_live(entry))
        .map(|entry| entry.key().to_vec())
        .collect();
    entries.retain(|entry| {
        options
            .type_name
            .is_none_or(|name| name.eq_ignore_ascii_case(entry.kind().name().as_bytes()))
    });
    reply_cursor(&mut call.reply, cursor)?;
    call.reply.bulks(entries.iter().map(|entry| entry.key()))?;
    // Looking an expired key up removes it.
    call.db.allow_any_key();
    expired.iter().for_each(|key| _ = call.db.contains(Key::new(key)));
    Ok(())
}

fn keys(call: &mut Call) -> Outcome {
    let pattern = call.args.bytes()?;
    call.allow_offload();
    call.reply.expect_work(call.db.current().len())?;
    let (begin, mut count) = (call.reply.begin(), 0);
    for entry in call
        .db
        .current()
        .entries()
        .filter(|entry| call.db.is_live(entry) && glob::selects(pattern, entry.key()))
        .filter(|entry| !call.db.hidden().has_key(entry.key()))
    {
        call.reply.bulk(entry.key())?;
        count += 1;
    }
    call.reply.end_array(begin, count)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("keys", 2, keys, READONLY).acl(ACL_DANGEROUS).tips(&[tips::TO_ALL_SHARDS, tips::UNORDERED])
            .doc("1.0.0", "O(N) in the database's keys", "pattern:pattern", "Lists every key that matches a pattern."),
        Command::new("scan", -2, scan, READONLY).tips(&[tips::RANDOM, tips::SPECIAL_REQUEST, tips::SPECIAL_RESPONSE])
            .doc("2.8.0", "O(N) in COUNT", "cursor:int [MATCH pattern:pattern] [COUNT count:int] [TYPE type]", "Lists the keys a few at a time."),
    ]
}
