//! Brings a master of a cluster the definitions of the indexes that the others have.
//!
//! A change to a definition goes to every master at once. So a node has to ask only when it may
//! have missed some: when it starts or joins, when it begins to import its first slot, and when it
//! has that slot.

use std::collections::BTreeMap;

use bytes::Bytes;

use crate::cluster::{MYSELF, SlotSet};
use crate::commands::cluster::{query_shards, shard_of};
use crate::engine::Engine;
use crate::formats::rdb::{self, index_refusal};
use crate::resp::{Error, Outcome, ReplyItems, encode_request};
use crate::search::dictionaries::Dictionaries;
use crate::search::saved::SavedSearch;
use crate::state::{IndexSync, Membership};

/// What stands for the client of this query.
pub(super) const INDEX_SYNC: u64 = u64::MAX;

impl Engine {
    pub(super) fn ask_for_indexes(&mut self) {
        let (may_write, now) = (self.may_write_unasked(), self.keyspace.now());
        let Some(node) = &mut self.state.cluster_node else { return };
        let (cluster, sync) = (&node.cluster, &mut node.index_sync);
        let is_importing =
            !cluster.importing.is_empty() || node.migration.importing_slots().is_some();
        let membership = Membership::of(cluster, is_importing);
        if cluster.myself().is_replica {
            sync.done_as = Some(membership);
        }
        if sync.done_as == Some(membership)
            || sync.asked_as.is_some()
            || now < sync.retry_at
            || !may_write
            || !cluster.is_up()
        {
            return;
        }
        let sources = (0..cluster.nodes().len()).filter(|index| {
            let node = cluster.node(*index);
            *index != MYSELF
                && node.slot_count > 0
                && node.is_troupe
                && node.health == Default::default()
        });
        let shard = |source| shard_of(cluster, source, &self.state.settings, Vec::new(), true);
        let shards: Vec<_> = sources.map(shard).collect();
        if shards.is_empty() {
            return;
        }
        let mut request = Vec::new();
        encode_request(&mut request, ["CLUSTER", "SHARDINDEXES"].iter());
        (sync.asked_as, sync.is_overtaken) = (Some(membership), false);
        let query = query_shards(&self.state, INDEX_SYNC, shards, request, SlotSet::default());
        self.state.shard_queries.under_way += 1;
        self.state.shard_queries.unsent.push(query);
    }

    pub(super) fn indexes_answered(&mut self, answers: Outcome<Vec<Bytes>>) {
        let theirs = answers.and_then(|answers| self.decode_indexes(&answers));
        let (may_write, own) = (self.may_write_unasked(), self.keyspace.saved_search());
        let Some(node) = &mut self.state.cluster_node else { return };
        let sync = &mut node.index_sync;
        let Some(membership) = sync.asked_as.take() else { return };
        let theirs = match theirs {
            Ok(_) if sync.is_overtaken || !may_write || node.cluster.myself().is_replica => return,
            Ok(theirs) => theirs,
            Err(error) => {
                sync.retry_at = self.keyspace.now() + IndexSync::RETRY_MILLIS;
                return log::debug!("Another shard has not given its indexes: {}", error.text());
            }
        };
        sync.done_as = Some(membership);
        // Without slots, what it has beyond the others' indexes is left from an earlier time.
        let is_outdated = |index: &&_| !theirs.indexes.contains(index);
        for index in own.indexes.iter().filter(is_outdated) {
            let found = self.keyspace.dbs()[index.db].catalog.named(&index.definition.name);
            if let Some(id) = found.map(|it| it.id().clone())
                && node.cluster.myself().slot_count == 0
            {
                self.keyspace.within(index.db, |keyspace| keyspace.delete_index(&id));
            }
        }
        let target = self.state.settings.compatibility_target;
        if theirs.dictionaries != own.dictionaries && target.has_modules() {
            self.keyspace.add_dictionaries(&theirs.dictionaries);
            self.keyspace.propagate_all(0, theirs.dictionary_commands(b"FT.DICTADD"));
        }
        let indexes = theirs.indexes.into_iter();
        for index in indexes.filter(|it| index_refusal(&it.definition, it.db, target).is_none()) {
            self.keyspace.add_index(index);
        }
        self.keyspace.feed.end_unit();
        self.run_follow_ups();
    }

    /// All that any shard has. Of two indexes with one name, the first counts.
    fn decode_indexes(&self, answers: &[Bytes]) -> Outcome<SavedSearch> {
        let (mut indexes, mut all) = (BTreeMap::new(), Dictionaries::default());
        for answer in answers {
            let file = ReplyItems::of(answer)?.bulk()?;
            let mut reader = rdb::Reader::new(file, &self.state.settings).map_err(Error::new)?;
            while let Some(item) = reader.next_item().map_err(Error::new)? {
                match item {
                    rdb::Item::Indexes(more) => more.into_iter().for_each(|index| {
                        indexes.entry((index.db, index.definition.name.clone())).or_insert(index);
                    }),
                    rdb::Item::Dictionaries(more) => all.add_all(&more),
                    _ => {}
                }
            }
        }
        Ok(SavedSearch { indexes: indexes.into_values().collect(), dictionaries: all.into() })
    }
}
