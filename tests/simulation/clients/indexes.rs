//! An index must find just the keys that reading each of them shows to match.

use std::collections::BTreeSet;

use super::TAGS;
use crate::client::{Connection, Value, refusal, transaction};
use crate::world::{Machine, trace};

pub struct Index {
    /// With a digit after it, the name of the keys that it may hold.
    stem: &'static str,
    pub query: &'static str,
    /// The command that reads a key, and whether its reply matches the query.
    read: &'static str,
    matches: fn(&Value) -> bool,
}

pub const INDEXES: &[Index] = &[Index {
    stem: "series",
    query: "TS.QUERYINDEX kind=k0",
    read: "TS.INFO $",
    matches: |info| info.field("labels").items().iter().any(|it| it.field("kind").text() == "k0"),
}];

impl Index {
    pub fn keys(&self) -> Vec<String> {
        let tags = TAGS.iter().filter(|tag| **tag != "{n}");
        tags.flat_map(|tag| (0..4).map(move |n| format!("{tag}:{}{n}", self.stem))).collect()
    }

    pub fn read(&self, key: &str) -> String {
        self.read.replace('$', key)
    }

    /// `reads` has a reply for each of [`Self::keys`].
    pub fn check(&self, node: Machine, found: &Value, reads: &[Value]) {
        let keys = self.keys().into_iter().zip(reads).filter(|(_, read)| (self.matches)(read));
        let expected: BTreeSet<_> = keys.map(|(key, _)| key).collect();
        let mut listed: Vec<_> =
            found.items().iter().map(Value::text).filter(|it| !it.is_empty()).collect();
        listed.sort_unstable();
        if !matches!(found, Value::Array(_)) || !expected.iter().eq(listed) {
            let detail = format!("{} on node {node} gives {found:?}, not {expected:?}", self.query);
            trace::fail("indexes match their keys", detail);
        }
        trace::count("checks of indexes");
    }
}

/// Outside a cluster, one transaction can hold the query and the reads.
pub async fn check_at_one_instant(connection: &Connection) -> Option<()> {
    for index in INDEXES {
        let reads = index.keys().into_iter().map(|key| index.read(&key));
        let commands = transaction([index.query.into()].into_iter().chain(reads));
        let replies = connection.pipeline(&commands).await.filter(|it| refusal(it).is_none())?;
        let (found, reads) = replies.last()?.items().split_first()?;
        index.check(connection.node, found, reads);
    }
    Some(())
}
