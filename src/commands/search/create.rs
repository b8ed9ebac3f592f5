//! Making, extending and dropping indexes.
//!
//! Each command has a second spelling, which is no error if its work is done already. That is what
//! masters send, and what is logged. In a cluster the first spelling acts so on the other shards.

use super::access::{UNKNOWN_INDEX, UNKNOWN_INDEX_CAPITALISED};
use super::arguments::error;
use super::schema::{parse_definition, parse_fields};
use crate::clients::Wait;
use crate::commands::framework::compatibility::refusal;
use crate::commands::prelude::*;
use crate::formats::rdb::{index_refusal, restore_index};
use crate::search::index::IndexId;
use crate::search::pipeline::DocumentFilter;
use crate::search::schema::{Definition, IndexFlags};
use crate::search::view::{Deadline, STEP};

/// So much is done before the reply however slow the machine is, so that a small task always is.
const LEAST_WORK: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum IfDone {
    Fail,
    Succeed,
}

impl Call<'_> {
    /// Logs and replicates a change to the definitions under another name, and replies.
    pub(super) fn finish_as(&mut self, name: &str) -> Outcome {
        let args = self.args.request().args().skip(1);
        self.db.note_write();
        self.db.propagate(|record| _ = record.arg(name).args(args));
        self.reply.ok()
    }

    fn check_definition(&mut self, definition: &Definition) -> Outcome {
        self.check_prefixes(definition, ACCESS)?;
        DocumentFilter::of(definition).filter(|_| !self.db.is_replaying).transpose()?;
        // When it ends, it deletes its documents.
        if definition.idle_seconds.is_some() {
            self.check_prefixes(definition, DELETE)?;
        }
        let target = self.state.settings.compatibility_target;
        let refused = index_refusal(definition, self.client.db, target);
        refused.filter(|_| self.db.is_new_write()).map_or(Ok(()), |it| Err(refusal(target, it)))
    }

    pub(super) fn begin_scan(&mut self, id: &IndexId) {
        if !self.db.is_replaying && !self.state.is_over_limit(self.db) {
            let clock = || self.state.process.host().nanos();
            let (deadline, mut work) = (Deadline::new(&clock, STEP), 0..);
            let mut has_time = || work.next() < Some(LEAST_WORK) || deadline.has_time_now();
            self.db.scan_for_index(id, &mut has_time);
        }
    }
}

fn create(call: &mut Call, if_done: IfDone) -> Outcome {
    let definition = parse_definition(&mut call.args)?;
    call.check_definition(&definition)?;
    if let Some(index) = call.db.catalog().named(&definition.name) {
        let is_repeat = call.is_between_shards() && *index.definition() == definition;
        return match is_repeat || if_done == IfDone::Succeed {
            true => call.tell_shards(|call| call.reply.ok()),
            false => Err(Error::fixed("Index already exists")),
        };
    }
    call.tell_shards(|call| {
        let id = call.db.create_index(definition).expect("the name is free").id().clone();
        call.begin_scan(&id);
        call.finish_as("FT._CREATEIFNX")
    })
}

fn alter(call: &mut Call, if_done: IfDone) -> Outcome {
    let name = call.args.bytes()?;
    let id = call.find_index(name)?.ok_or(UNKNOWN_INDEX)?;
    let scans = !call.args.eat("SKIPINITIALSCAN");
    if !call.args.eat("SCHEMA") {
        return Err(Error::fixed("ALTER must be followed by SCHEMA"));
    } else if !call.args.eat("ADD") {
        return Err(Error::fixed("Unknown action passed to ALTER SCHEMA"));
    }
    let mut definition = call.index(&id).definition().clone();
    let added = parse_fields(&mut call.args, definition.key_type)?;
    let first = added.first().ok_or(Error::fixed("No fields provided"))?;
    if (if_done == IfDone::Succeed && definition.field(&first.name).is_some())
        || (call.is_between_shards() && added.iter().all(|it| definition.fields.contains(it)))
    {
        return call.tell_shards(|call| call.reply.ok());
    }
    definition.fields.extend_from_slice(&added);
    definition.check().map_err(error)?;
    if definition.has_many_text_fields() && !definition.flags.contains(IndexFlags::MAX_TEXT_FIELDS)
    {
        return Err(Error::fixed(
            "Cannot add more fields. Declare index with wide fields to allow adding unlimited fields",
        ));
    }
    call.check_definition(&definition)?;
    call.tell_shards(|call| {
        let index = call.index_mut(&id);
        added.into_iter().for_each(|field| index.add_field(field));
        if scans {
            index.start_scan();
            call.begin_scan(&id);
        }
        call.finish_as("FT._ALTERIFNX")
    })
}

/// FT.DROP deletes the documents unless it is told otherwise, and FT.DROPINDEX keeps them.
fn drop_index(call: &mut Call, by_default_deletes: bool, if_done: IfDone) -> Outcome {
    let (name, option) = (call.args.bytes()?, call.args.keyword());
    if !call.args.is_done() {
        return Err(call.wrong_arity());
    }
    let Some(id) = call.find_index(name)? else {
        return match call.is_between_shards() || if_done == IfDone::Succeed {
            true => call.tell_shards(|call| call.reply.ok()),
            false => Err(UNKNOWN_INDEX_CAPITALISED),
        };
    };
    // Clients send an empty argument for no option.
    let deletes = match option.as_ref().map(|option| (&**option, option.raw)) {
        Some(("_FORCEKEEPDOCS", _)) => false,
        Some(("KEEPDOCS", _)) if by_default_deletes => false,
        Some(("DD", _)) => true,
        None | Some((_, b"")) => by_default_deletes,
        Some(_) => return Err(Error::fixed("Unknown argument")),
    };
    if deletes {
        call.check_index(&id, DELETE)?;
    }
    call.tell_shards(|call| {
        if !deletes {
            call.db.delete_index(&id);
            return call.reply.ok();
        }
        let (is_atomic, mut work) = (!call.can_wait(), 0..);
        call.db.feed.rewritten = true;
        call.db.allow_any_key();
        // The tick deletes the rest, within its time limit.
        if call.db.delete_index_and_documents(&id, || is_atomic || work.next() < Some(LEAST_WORK)) {
            return call.reply.ok();
        }
        call.wait = Some(Wait::IndexDrop(id.into()));
        Ok(())
    })
}

/// What the source of a slot migration sends for each of its indexes.
fn restore(call: &mut Call) -> Outcome {
    call.args.one_of(&[("SCHEMA", ())])?;
    let saved = restore_index(call.args.natural()? as u64, call.args.bytes()?);
    let mut saved = saved.map_err(Error::new)?;
    saved.db = call.client.db;
    call.check_definition(&saved.definition)?;
    call.db.add_index(saved);
    call.reply.ok()
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    use IfDone::*;
    const CREATE: &str = "index [ON <HASH | JSON>] [PREFIX count:int prefix...] [FILTER filter] [LANGUAGE language] [LANGUAGE_FIELD field] \
        [SCORE score:double] [SCORE_FIELD field] [PAYLOAD_FIELD field] [MAXTEXTFIELDS] [TEMPORARY seconds:int] [NOOFFSETS] [NOHL] [NOFIELDS] [NOFREQS] \
        [STOPWORDS count:int [stopword...]] [SKIPINITIALSCAN] [INDEXALL <ENABLE | DISABLE>] \
        SCHEMA <identifier [AS attribute] <TEXT | TAG | NUMERIC | GEO | GEOSHAPE | VECTOR> [option...]>...";
    const ALTER: &str = "index [SKIPINITIALSCAN] SCHEMA ADD <identifier [AS attribute] <TEXT | TAG | NUMERIC | GEO | GEOSHAPE | VECTOR> [option...]>...";
    const SCAN: &str = "O(N) in the keys, in the background";
    const DROP: &str = "O(N) in the documents that it deletes, in steps";
    vec![
        Command::new("ft.create", -5, |call| create(call, Fail), WRITE | DENYOOM)
            .doc("1.0.0", SCAN, CREATE, "Makes an index of the hashes or JSON documents under some prefixes."),
        Command::new("ft._createifnx", -5, |call| create(call, Succeed), WRITE | DENYOOM)
            .doc("2.0.0", SCAN, CREATE, "Internal: FT.CREATE, unless the index exists."),
        Command::new("ft.alter", -5, |call| alter(call, Fail), WRITE | DENYOOM)
            .doc("1.0.0", SCAN, ALTER, "Adds fields to an index."),
        Command::new("ft._alterifnx", -5, |call| alter(call, Succeed), WRITE | DENYOOM)
            .doc("2.0.0", SCAN, ALTER, "Internal: FT.ALTER, unless the first field exists."),
        Command::new("ft.dropindex", -2, |call| drop_index(call, false, Fail), WRITE).acl(ACL_DANGEROUS)
            .doc("2.0.0", DROP, "index [DD]", "Drops an index, and with DD deletes its documents."),
        Command::new("ft._dropindexifx", -2, |call| drop_index(call, false, Succeed), WRITE).acl(ACL_DANGEROUS)
            .doc("2.0.0", DROP, "index [DD]", "Internal: FT.DROPINDEX, if the index exists."),
        Command::new("ft.drop", -2, |call| drop_index(call, true, Fail), WRITE).acl(ACL_DANGEROUS).deprecated("2.0.0", "`FT.DROPINDEX`")
            .doc("1.0.0", DROP, "index [KEEPDOCS]", "Drops an index, and deletes its documents unless told to keep them."),
        Command::new("ft._dropifx", -2, |call| drop_index(call, true, Succeed), WRITE).acl(ACL_DANGEROUS)
            .doc("2.0.0", DROP, "index [KEEPDOCS]", "Internal: FT.DROP, if the index exists."),
        Command::new("ft._restoreifnx", 4, restore, WRITE | DENYOOM).acl(ACL_DANGEROUS)
            .doc("8.4.0", SCAN, "SCHEMA version:int payload", "Internal: makes an index from its saved form, unless it exists."),
    ]
}
