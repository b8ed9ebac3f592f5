//! Finding the index that a command names, for a user who may use it.
//!
//! An index tells of all of its keys, if only by its counts and terms. So as in Redis 8, a user
//! needs access to every key that its prefixes could cover.

use crate::commands::prelude::*;
use crate::search::index::{Index, IndexId};
use crate::search::schema::Definition;
use crate::settings::OnOutOfMemory;
use crate::shard_query::KeyPatterns;
use crate::text::{excerpt, glob};

/// RediSearch has both spellings, and a third for queries.
pub const UNKNOWN_INDEX: Error = Error::fixed("Unknown index name");
pub const UNKNOWN_INDEX_CAPITALISED: Error = Error::fixed("Unknown Index name");

/// A prefix under which some key matches none of the patterns.
pub fn forbidden_prefix<'a>(definition: &'a Definition, keys: &KeyPatterns) -> Option<&'a [u8]> {
    let patterns = keys.0.as_ref()?;
    let mut prefixes = definition.prefixes.iter().map(Vec::as_slice);
    prefixes.find(|prefix| !patterns.iter().any(|it| glob::matches_all_under(it, prefix)))
}

impl Call<'_> {
    /// `flags` is `ACCESS` for reading the keys, and otherwise it is for writing them.
    pub(super) fn check_prefixes(&mut self, definition: &Definition, flags: KeyFlags) -> Outcome {
        let forbidden = forbidden_prefix(definition, &self.acting_users_keys(flags)?);
        self.refuse_prefix(forbidden.map(Vec::from))
    }

    pub(super) fn check_index(&mut self, id: &IndexId, flags: KeyFlags) -> Outcome {
        let keys = self.acting_users_keys(flags)?;
        self.refuse_prefix(forbidden_prefix(self.index(id).definition(), &keys).map(Vec::from))
    }

    fn refuse_prefix(&mut self, prefix: Option<Vec<u8>>) -> Outcome {
        let Some(prefix) = prefix else { return Ok(()) };
        self.log_forbidden_key(&[&prefix[..], b"*"].concat());
        Err(Error::fixed("NOPERM User does not have the required permissions to query the index"))
    }

    /// By its name or an alias. It counts as a use, which keeps a temporary index alive.
    pub(super) fn find_index(&mut self, name: &[u8]) -> Outcome<Option<IndexId>> {
        let Some(id) = self.db.catalog().find(name).map(|index| index.id().clone()) else {
            // The client's node has it, so the usual error would mislead.
            let is_asked = self.client.is_internal() && !self.command.flags.has(WRITE);
            let Some(cluster) = self.state.cluster().filter(|_| is_asked) else { return Ok(None) };
            let (node, name) = (cluster.myself(), excerpt(name, 256));
            let (host, port) =
                (node.address.host, node.address.client_port(node.address.port == 0));
            return Err(Error::new(format_args!(
                "the shard at {host}:{port} lacks the index {name}. Send its FT.CREATE to that node"
            )));
        };
        self.check_index(&id, ACCESS)?;
        // In a cluster, a command runs a second time when the other shards have answered.
        if self.client.is_internal() || !self.is_between_shards() {
            self.db.count_use(&id);
        }
        Ok(Some(id))
    }

    /// The same for a query.
    pub(super) fn open_index(&mut self, name: &[u8]) -> Outcome<IndexId> {
        if self.state.settings.search.on_out_of_memory == OnOutOfMemory::Fail
            && self.state.is_over_limit(self.db)
        {
            return Err(Error::fixed("OOM Not enough memory available to execute the query"));
        }
        let unknown = || Error::verbatim(format!("{}: no such index", excerpt(name, 256)));
        self.find_index(name)?.ok_or_else(unknown)
    }

    /// One that this command has found.
    pub(super) fn index(&self, id: &IndexId) -> &Index {
        self.db.catalog().get(id).expect("the command has just found it")
    }

    pub(super) fn index_mut(&mut self, id: &IndexId) -> &mut Index {
        self.db.catalog_mut().get_mut(id).expect("the command has just found it")
    }
}
