//! Other names for indexes, and the list of indexes.

use super::access::{UNKNOWN_INDEX, forbidden_prefix};
use super::create::IfDone;
use crate::commands::prelude::*;
use crate::search::index::IndexId;

/// The index that has this alias now. A user who may not use it may not take the alias from it.
fn holder(call: &mut Call, alias: &[u8]) -> Outcome<Option<IndexId>> {
    let id = call.db.catalog().aliases.get(alias).cloned();
    id.iter().try_for_each(|id| call.check_index(id, ACCESS))?;
    Ok(id)
}

/// `if_taken` is `None` for FT.ALIASUPDATE, which moves the alias.
fn add(call: &mut Call, if_taken: Option<IfDone>) -> Outcome {
    const UNKNOWN: Error = Error::fixed("Unknown index name (or name is an alias itself)");
    let (alias, name) = (call.args.bytes()?, call.args.bytes()?);
    let id = call.db.catalog().named(name).ok_or(UNKNOWN)?.id().clone();
    call.check_index(&id, ACCESS)?;
    if let (Some(holder), Some(if_taken)) = (holder(call, alias)?, if_taken) {
        return match if_taken == IfDone::Succeed || (call.is_between_shards() && holder == id) {
            true => call.tell_shards(|call| call.reply.ok()),
            false => Err(Error::fixed("Alias already exists")),
        };
    }
    call.tell_shards(|call| {
        call.db.catalog_mut().aliases.insert(alias.into(), id);
        call.finish_as("FT.ALIASUPDATE")
    })
}

fn delete(call: &mut Call, if_done: IfDone) -> Outcome {
    let alias = call.args.bytes()?;
    if holder(call, alias)?.is_none() && if_done == IfDone::Fail && !call.is_between_shards() {
        return Err(Error::fixed("Alias does not exist"));
    }
    call.tell_shards(|call| match call.db.catalog_mut().aliases.remove(alias) {
        Some(_) => call.finish_as("FT._ALIASDELIFX"),
        None => call.reply.ok(),
    })
}

fn list_aliases(call: &mut Call) -> Outcome {
    let name = call.args.bytes()?;
    let id = call.find_index(name)?.ok_or(UNKNOWN_INDEX)?;
    let mut aliases = call.db.catalog().aliases.iter().filter(|(_, holder)| **holder == id);
    call.reply.set(aliases.clone().count())?;
    aliases.try_for_each(|(alias, _)| call.reply.bulk(alias))
}

fn list_indexes(call: &mut Call) -> Outcome {
    let keys = call.allowed_keys(ACCESS);
    let indexes = call.db.catalog().iter();
    let allowed: Vec<_> =
        indexes.filter(|index| forbidden_prefix(index.definition(), &keys).is_none()).collect();
    call.reply.set(allowed.len())?;
    allowed.iter().try_for_each(|index| super::info::name(&mut call.reply, index.id().name()))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    use IfDone::*;
    vec![
        Command::new("ft.aliasadd", 3, |call| add(call, Some(Fail)), WRITE | DENYOOM)
            .doc("1.0.0", "O(1)", "alias index", "Gives an index another name."),
        Command::new("ft._aliasaddifnx", 3, |call| add(call, Some(Succeed)), WRITE | DENYOOM)
            .doc("2.0.0", "O(1)", "alias index", "Internal: FT.ALIASADD, unless the alias exists."),
        Command::new("ft.aliasupdate", 3, |call| add(call, None), WRITE | DENYOOM)
            .doc("1.0.0", "O(1)", "alias index", "Points an alias at an index, whether or not it pointed at another."),
        Command::new("ft.aliasdel", 2, |call| delete(call, Fail), WRITE)
            .doc("1.0.0", "O(1)", "alias", "Removes an alias."),
        Command::new("ft._aliasdelifx", 2, |call| delete(call, Succeed), WRITE)
            .doc("2.0.0", "O(1)", "alias", "Internal: FT.ALIASDEL, if the alias exists."),
        Command::new("ft.aliaslist", 2, list_aliases, READONLY).tips(&[tips::UNORDERED])
            .doc("8.10.0", "O(N) in the aliases", "index", "Lists an index's aliases."),
        Command::new("ft._list", 1, list_indexes, READONLY).acl(ACL_ADMIN).tips(&[tips::UNORDERED])
            .doc("2.0.0", "O(N) in the indexes", "", "Lists the database's indexes that the user may use."),
    ]
}
