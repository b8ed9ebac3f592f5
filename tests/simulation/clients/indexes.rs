//! An index must find just the keys that reading each of them shows to match.

use std::collections::BTreeSet;

use super::TAGS;
use crate::client::{Connection, Value, refusal, transaction};
use crate::world::{Machine, trace};

pub const CREATE: &str = "FT.CREATE docs PREFIX 4 {w0}:doc {w1}:doc {w2}:doc {c}:doc SCHEMA \
    kind TAG rank NUMERIC title TEXT vector VECTOR HNSW 6 TYPE FLOAT32 DIM 2 DISTANCE_METRIC L2";

/// A command, and whether it should find a key that reads so.
type Query = (&'static str, fn(&Value) -> bool);

pub struct Index {
    /// With a digit after it, the name of the keys that it may hold.
    stem: &'static str,
    /// The command that reads a key.
    read: &'static str,
    pub queries: &'static [Query],
}

#[rustfmt::skip]
pub const INDEXES: [Index; 2] = [
    Index {
        stem: "series",
        read: "TS.INFO",
        queries: &[("TS.QUERYINDEX kind=k0", |info| {
            info.field("labels").items().iter().any(|it| it.field("kind").text() == "k0")
        })],
    },
    Index {
        stem: "doc",
        read: "HGETALL",
        queries: &[
            ("FT.SEARCH docs * NOCONTENT LIMIT 0 99", |doc| !doc.items().is_empty()),
            ("FT.SEARCH docs @kind:{k0} NOCONTENT LIMIT 0 99", |doc| doc.field("kind").text() == "k0"),
            ("FT.SEARCH docs @title:w1 NOCONTENT LIMIT 0 99", |doc| doc.field("title").text() == "w1"),
            ("FT.SEARCH docs @rank:[0\t49] NOCONTENT LIMIT 0 99", |doc| {
                doc.field("rank").text().parse().is_ok_and(|rank: u8| rank < 50)
            }),
            ("FT.SEARCH docs *=>[KNN\t99\t@vector\t$v] PARAMS 2 v AAAAAAAA NOCONTENT LIMIT 0 99 DIALECT 2", |doc| {
                *doc.field("vector") != Value::Null
            }),
        ],
    },
];

impl Index {
    pub fn keys(&self) -> Vec<String> {
        let tags = TAGS.iter().filter(|tag| **tag != "{n}");
        tags.flat_map(|tag| (0..4).map(move |n| format!("{tag}:{}{n}", self.stem))).collect()
    }

    pub fn reads(&self) -> impl Iterator<Item = String> {
        self.keys().into_iter().map(|key| format!("{} {key}", self.read))
    }

    /// With the replies to its queries, and to [`Self::reads`].
    pub fn check(&self, node: Machine, results: &[Value], reads: &[Value]) {
        for ((query, matches), found) in self.queries.iter().zip(results) {
            let keys = self.keys().into_iter().zip(reads).filter(|(_, read)| matches(read));
            let expected: BTreeSet<_> = keys.map(|(key, _)| key).collect();
            let mut listed: Vec<_> =
                found.items().iter().map(Value::text).filter(|it| !it.is_empty()).collect();
            listed.sort_unstable();
            if !matches!(found, Value::Array(_)) || !expected.iter().eq(listed) {
                let detail = format!("{query} on node {node} gives {found:?}, not {expected:?}");
                trace::fail("indexes match their keys", detail);
            }
        }
        trace::count(if self.stem == "doc" { "checks of search" } else { "checks of labels" });
    }
}

/// Outside a cluster, one transaction can hold the queries and the reads.
pub async fn check_at_one_instant(connection: &Connection) -> Option<()> {
    for index in INDEXES {
        let queries = index.queries.iter().map(|(query, _)| query.to_string());
        let commands =
            transaction(["FT.INFO docs".into()].into_iter().chain(queries).chain(index.reads()));
        let replies = connection.pipeline(&commands).await.filter(|it| refusal(it).is_none())?;
        let (info, replies) = replies.last()?.items().split_first()?;
        // The index may have been dropped, or not have been through the existing keys yet.
        if index.stem != "doc" || *info.field("indexing") == Value::Int(0) {
            let (results, reads) = replies.split_at(index.queries.len());
            index.check(connection.node, results, reads);
        }
    }
    Some(())
}
