//! What is counted of an index, in a form that adds up over shards and over indexes.

use crate::cluster::NodeId;
use crate::commands::prelude::*;
use crate::resp::{MALFORMED_REPLY, ReplyItems};
use crate::search::fields::{Content, Failures};
use crate::search::index::Index;
use crate::text::number::parse_u64;

#[derive(Clone, Copy)]
pub enum Figure {
    Documents,
    DocumentIds,
    Terms,
    Records,
    Positions,
    InvertedBytes,
    VectorBytes,
    PositionBytes,
    DocumentBytes,
    SortBytes,
    KeyBytes,
    TagBytes,
    TermBytes,
    ShapeBytes,
    AllBytes,
    UnlinkedVectors,
    Scans,
    /// Of the database's keys, all count as scanned unless a scan is under way.
    ScannedKeys,
    Keys,
    Drops,
}

#[derive(Default)]
pub struct Figures {
    counts: [u64; Figure::Drops as usize + 1],
    /// The shards that are counted. While slots move, one may answer twice.
    shards: Vec<String>,
    /// The index's, and then each field's.
    pub failures: Vec<Failures>,
}

impl std::ops::Index<Figure> for Figures {
    type Output = u64;

    fn index(&self, figure: Figure) -> &u64 {
        &self.counts[figure as usize]
    }
}

impl Figures {
    /// `keys` counts those of its database.
    pub fn of(index: &Index, keys: usize) -> Self {
        use Figure::*;
        let mut figures = Self::default();
        let mut add =
            |figure: Figure, count: usize| figures.counts[figure as usize] += count as u64;
        add(Documents, index.keys.len());
        add(DocumentIds, index.keys.id_limit() as usize);
        add(Terms, index.text.terms.len());
        add(Records, index.text.posting_count());
        add(Positions, index.text.token_count());
        add(InvertedBytes, index.text.posting_bytes());
        add(PositionBytes, index.text.token_bytes());
        add(DocumentBytes, index.document_bytes());
        add(KeyBytes, index.keys.heap_bytes());
        add(TermBytes, index.text.terms.heap_bytes());
        add(AllBytes, index.heap_bytes());
        add(Scans, index.scan.is_some().into());
        add(ScannedKeys, index.scan.map_or(keys, |scan| scan.visited.min(keys.saturating_sub(1))));
        add(Keys, keys);
        add(Drops, index.usage.is_dropping.into());
        for field in &index.fields {
            add(SortBytes, field.sort_bytes());
            match &field.content {
                Content::Text => {}
                Content::Tags(tags) => {
                    add(Records, tags.posting_count());
                    add(InvertedBytes, tags.posting_bytes());
                    add(TagBytes, tags.heap_bytes() - tags.posting_bytes());
                }
                Content::Numbers(numbers) | Content::Points(numbers) => {
                    add(Records, numbers.len());
                    add(InvertedBytes, numbers.heap_bytes());
                }
                Content::Shapes(shapes) => add(ShapeBytes, shapes.heap_bytes()),
                Content::Vectors(vectors) => {
                    add(Records, vectors.vector_count());
                    add(VectorBytes, vectors.heap_bytes());
                    add(UnlinkedVectors, vectors.unlinked().len() as usize);
                }
            }
        }
        let failures = index.fields.iter().map(|field| &field.failures);
        figures.failures = [&index.failures].into_iter().chain(failures).cloned().collect();
        figures
    }

    pub fn of_shard(self, shard: Option<NodeId>) -> Self {
        Self { shards: shard.iter().map(NodeId::to_string).collect(), ..self }
    }

    pub fn send_to_other_node(&self, reply: &mut Reply) -> Outcome {
        reply.array(1 + self.counts.len() + 3 * self.failures.len())?;
        reply.bulk(self.shards.concat().as_str())?;
        self.counts.iter().try_for_each(|count| reply.bulk_int(*count))?;
        self.failures.iter().try_for_each(|failures| {
            reply.bulk_int(failures.count)?;
            reply.bulk(failures.last_error.as_str())?;
            reply.bulk(&failures.last_key)
        })
    }

    pub fn add_other_nodes(&mut self, answer: &[u8]) -> Outcome {
        let mut items = ReplyItems::of(answer)?;
        let shard = String::from_utf8_lossy(items.bulk()?).into();
        if self.shards.contains(&shard) {
            return Ok(());
        }
        self.shards.push(shard);
        let add = |total: &mut u64, items: &mut ReplyItems| -> Outcome {
            *total = total.saturating_add(parse_u64(items.bulk()?).ok_or(MALFORMED_REPLY)?);
            Ok(())
        };
        self.counts.iter_mut().try_for_each(|count| add(count, &mut items))?;
        for failures in self.failures.iter_mut().take(items.len() / 3) {
            let had_none = failures.count == 0;
            add(&mut failures.count, &mut items)?;
            let (error, key) = (items.bulk()?, items.bulk()?);
            if had_none {
                failures.last_error = String::from_utf8_lossy(error).into();
                failures.last_key = key.into();
            }
        }
        Ok(())
    }
}
