//! A pipeline in a cluster.
//!
//! Each shard runs it up to the first stage that gathers rows, and with that stage, so that it sends
//! only its best rows, or its share of each group. It also does all the loading. The client's node
//! runs the rest over the shards' parts, from that same stage on.
//!
//! While MIGRATE moves a slot, a key may be in two parts, and a shard may answer twice. So the rows
//! of such slots are *unsettled*: they go past the gathering stage, and are sent with their keys.
//! Which slots those are, and the other rows, come from each shard's first answer, as only what
//! had left by then is sure to be in another shard's second.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;

use super::memory::{Memory, tree_entry_bytes};
use super::{Context, Pipeline, Pulled, Role, Row, Stage, wire};
use crate::resp::{Error, MALFORMED_REPLY, Outcome, ReplyItems};
use crate::search::value::Value;
use crate::search::view::View;
use crate::types::slot_of;

/// It changes whenever the form of a part does, or the plan that a request leads to.
const VERSION: f64 = 1.0;
const CHUNK: usize = 64 * 1024;

/// This node's place in a cluster.
#[derive(Clone)]
pub struct Sharding {
    pub shard_id: Vec<u8>,
    /// The slots that MIGRATE is taking keys from, and bringing keys to.
    pub leaving: BTreeSet<u16>,
    pub arriving: BTreeSet<u16>,
    /// The other shards' parts, the latest first. `None` if another node has asked for this one's.
    pub answers: Option<Vec<Bytes>>,
}

/// The gathering stage on a shard, if there is one, with a way past it.
struct Split {
    stage: Option<Box<dyn Stage>>,
    unsettled: BTreeSet<u16>,
}

impl Stage for Split {
    fn name(&self) -> &'static str {
        self.stage.as_ref().map_or("Sender", |stage| stage.name())
    }

    fn push(&mut self, row: Row, context: &mut Context) -> Outcome<Option<Row>> {
        let is_unsettled = |doc| self.unsettled.contains(&slot_of(context.view.key(doc)));
        if !self.unsettled.is_empty() && row.doc.is_some_and(is_unsettled) {
            *context.total = context.total.saturating_sub(1);
            return Ok(Some(Row { is_unsettled: true, ..row }));
        }
        match &mut self.stage {
            Some(stage) => stage.push(row, context),
            None => Ok(Some(row)),
        }
    }

    fn catch_up(&mut self, context: &mut Context) -> Outcome<bool> {
        self.stage.as_mut().map_or(Ok(true), |stage| stage.catch_up(context))
    }

    fn is_full(&self) -> bool {
        self.unsettled.is_empty() && self.stage.as_ref().is_some_and(|stage| stage.is_full())
    }

    fn finish(&mut self, total: &mut usize) {
        self.stage.iter_mut().for_each(|stage| stage.finish(total));
    }

    fn pull(&mut self, context: &mut Context) -> Outcome<Pulled> {
        self.stage.as_mut().map_or(Ok(Pulled::Done), |stage| stage.pull(context))
    }
}

impl Pipeline {
    fn gathering_stage(&self) -> usize {
        self.stages.iter().take_while(|(stage, _)| stage.role() != Role::Gathers).count()
    }

    pub(super) fn for_shard(mut self, sharding: &Sharding) -> Self {
        let mut rest = self.stages.split_off(self.gathering_stage()).into_iter();
        let mut stage = rest.next().map(|(stage, _)| stage);
        stage.iter_mut().for_each(|stage| stage.work_for_one_shard());
        self.add(Box::new(Split { stage, unsettled: &sharding.leaving | &sharding.arriving }));
        self.stages.extend(rest.filter(|(stage, _)| stage.role() == Role::Loads));
        self
    }

    pub(super) fn for_merging(mut self) -> Self {
        self.stages.drain(..self.gathering_stage());
        self.stages.retain(|(stage, _)| stage.role() != Role::Loads);
        self
    }
}

/// Encodes a shard's part: a header, and then chunks of rows. A chunk's first byte says whether its
/// rows are unsettled.
#[derive(Default)]
pub struct PartWriter {
    chunks: Vec<Bytes>,
    open: [Vec<u8>; 2],
}

impl PartWriter {
    pub fn add(&mut self, row: &Row, view: &View, memory: &mut Memory) -> Outcome {
        let chunk = &mut self.open[usize::from(row.is_unsettled)];
        let before = chunk.len();
        chunk.extend(chunk.is_empty().then_some(u8::from(row.is_unsettled)));
        if let Some(doc) = row.doc.filter(|_| row.is_unsettled) {
            wire::put_value(chunk, &Value::string(view.key(doc)));
        }
        wire::put_row(chunk, row);
        memory.hold(chunk.len() - before)?;
        if chunk.len() >= CHUNK {
            self.chunks.push(std::mem::take(chunk).into_boxed_slice().into());
        }
        Ok(())
    }

    pub fn finish(&mut self, sharding: &Sharding, total: usize, warnings: &[&str]) -> Vec<Bytes> {
        let fields = [
            Value::Number(VERSION),
            Value::string(&sharding.shard_id),
            total.into(),
            sharding.leaving.iter().map(|slot| Value::Number((*slot).into())).collect(),
            warnings.iter().map(|warning| Value::string(*warning)).collect(),
        ];
        let (mut header, Self { chunks, open }) = (Vec::new(), std::mem::take(self));
        wire::put_value(&mut header, &Value::from_iter(fields));
        let open = open.into_iter().filter(|chunk| !chunk.is_empty()).map(Bytes::from);
        [header.into()].into_iter().chain(chunks).chain(open).collect()
    }
}

/// The first stage on the client's node: the rows of all parts.
#[derive(Default)]
pub struct Parts {
    /// Each with whether its rows are unsettled.
    chunks: VecDeque<(bool, Bytes)>,
    total: usize,
    /// The rows of any other slot are all in its owner's part.
    leaving: BTreeSet<u16>,
    /// The keys of unsettled rows, each with its query.
    seen: BTreeSet<(Value, u8)>,
}

impl Parts {
    /// Adds the shards' warnings to `warnings`.
    pub fn new(
        own: Vec<Bytes>,
        answers: &[Bytes],
        warnings: &mut BTreeSet<String>,
    ) -> Outcome<Self> {
        let answers = answers.iter().rev().map(|answer| {
            let mut items = ReplyItems::of(answer)?;
            (0..items.len()).map(|_| items.bulk().map(|it| answer.slice_ref(it))).collect()
        });
        // Shards are taken in the order of their ids, so that every node gives the same result.
        let (mut parts, mut by_shard) = (Self::default(), BTreeMap::new());
        for part in answers.chain([Outcome::Ok(own)]) {
            let part: Vec<Bytes> = part?;
            let (header, chunks) = part.split_first().ok_or(MALFORMED_REPLY)?;
            let header = wire::take_value(&mut &header[..], 0).ok_or(MALFORMED_REPLY)?;
            let [Value::Number(VERSION), id, Value::Number(total), leaving, said] = header.items()
            else {
                return Err(Error::new("another node's version of Troupe aggregates differently"));
            };
            let is_first = !by_shard.contains_key(id);
            if is_first {
                parts.total = parts.total.saturating_add(*total as usize);
                parts
                    .leaving
                    .extend(leaving.items().iter().filter_map(|it| Some(it.to_number()? as u16)));
            }
            let said = said.items().iter().filter_map(Value::as_bytes);
            warnings.extend(said.map(|text| String::from_utf8_lossy(text).into()));
            let chunks = chunks.iter().filter_map(|it| Some((*it.first()? != 0, it.slice(1..))));
            let kept: &mut Vec<_> = by_shard.entry(id.clone()).or_default();
            kept.extend(chunks.filter(|(is_unsettled, _)| is_first || *is_unsettled));
        }
        parts.chunks = by_shard.into_values().flatten().collect();
        Ok(parts)
    }
}

impl Stage for Parts {
    fn name(&self) -> &'static str {
        "Network"
    }

    /// Unsettled rows are counted only as they are read.
    fn role(&self) -> Role {
        if self.leaving.is_empty() { Role::Maps } else { Role::Filters }
    }

    fn finish(&mut self, total: &mut usize) {
        *total = self.total;
    }

    fn pull(&mut self, context: &mut Context) -> Outcome<Pulled> {
        let Some((is_unsettled, chunk)) = self.chunks.front_mut() else { return Ok(Pulled::Done) };
        let mut rest = &chunk[..];
        let key = is_unsettled.then(|| wire::take_value(&mut rest, 0).ok_or(MALFORMED_REPLY));
        let (key, row) = (key.transpose()?, wire::take_row(&mut rest).ok_or(MALFORMED_REPLY)?);
        bytes::Buf::advance(chunk, chunk.len() - rest.len());
        self.chunks.pop_front_if(|(_, chunk)| chunk.is_empty());
        if let Some(key) = key {
            let bytes = key.bytes() + tree_entry_bytes::<(Value, u8)>(self.seen.len());
            let slot = slot_of(key.as_bytes().ok_or(MALFORMED_REPLY)?);
            if !self.leaving.contains(&slot) || !self.seen.insert((key, row.query)) {
                return Ok(Pulled::Busy);
            }
            context.memory.hold(bytes)?;
            *context.total = context.total.saturating_add(1);
        }
        Ok(Pulled::Row(row))
    }
}
