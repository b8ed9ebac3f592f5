//! DEBUG DIGEST: a fingerprint of the data that is the same as Redis's, so that an operator can
//! check a migration. It covers whether a key or field has a deadline, but not the time.

use std::fmt;

use sha1_smol::Sha1;

use crate::commands::prelude::*;
use crate::text::number::format_f64_compactly;
use crate::types::stream::StreamId;
use crate::types::{End, Entry, Kind, Scalar, Value};

#[derive(Clone, Copy, Default)]
struct Digest([u8; 20]);

impl Digest {
    /// Takes in a part whose place among the others does not matter.
    fn add(mut self, part: impl AsRef<[u8]>) -> Self {
        self.0
            .iter_mut()
            .zip(Sha1::from(part).digest().bytes())
            .for_each(|(own, other)| *own ^= other);
        self
    }

    /// Takes in a part whose place matters.
    fn then(self, part: impl AsRef<[u8]>) -> Self {
        Self(Sha1::from(self.add(part).0).digest().bytes())
    }

    fn then_scalar(self, scalar: Scalar) -> Self {
        scalar.with_text(|text| self.then(text))
    }

    fn add_if(self, holds: bool, mark: &str) -> Self {
        if holds { self.add(mark) } else { self }
    }

    fn then_entry(self, entry: &Entry) -> Self {
        let typed = self.then(type_code(entry.kind()).to_be_bytes());
        let digest = match entry.object() {
            None => typed.then(entry.string().expect("not an object")),
            Some(value) => typed.then_value(value),
        };
        digest.add_if(entry.deadline().is_some(), "!!expire!!")
    }

    fn then_value(self, value: &Value) -> Self {
        let pair = |name: &[u8], value: &[u8]| Self::default().then(name).then(value);
        match value {
            Value::List(list) => list.iter(End::Front).fold(self, Self::then_scalar),
            Value::Set(set) => set.iter().fold(self, Self::add),
            // Adding zero turns -0 into the 0 that a small sorted set would hold.
            Value::SortedSet(set) => set.iter().fold(self, |digest, (name, score)| {
                digest.add(pair(name, &format_f64_compactly(score + 0.0)).0)
            }),
            Value::Hash(hash) => hash.iter().fold(self, |digest, field| {
                let is_timed = field.deadline.is_some();
                digest.add(pair(field.name, &field.value).add_if(is_timed, "!!hexpire!!").0)
            }),
            Value::Stream(stream) => {
                stream.log.range(StreamId::ZERO, StreamId::MAX).fold(self, |digest, entry| {
                    let digest = digest.then(format!("{}.{}", entry.id.ms, entry.id.seq));
                    entry.fields().flatten().fold(digest, Self::then_scalar)
                })
            }
        }
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

fn type_code(kind: Kind) -> u32 {
    match kind {
        Kind::String => 0,
        Kind::List => 1,
        Kind::Set => 2,
        Kind::SortedSet => 3,
        Kind::Hash => 4,
        Kind::Stream => 6,
    }
}

pub fn of_everything(call: &mut Call) -> Outcome {
    call.args.finish()?;
    let dbs = (0u32..).zip(call.db.dbs()).filter(|(_, db)| !db.is_empty());
    let digest = dbs.fold(Digest::default(), |digest, (index, db)| {
        let keys = db.entries().map(|entry| Digest::default().then(entry.key()).then_entry(entry));
        keys.fold(digest.then(index.to_be_bytes()), |digest, key| digest.add(key.0))
    });
    call.reply.status(&digest.to_string())
}

pub fn of_values(call: &mut Call) -> Outcome {
    call.reply.array(call.args.len())?;
    call.args.keys().try_for_each(|key| {
        let digest = call.db.current().get(key).map(|entry| Digest::default().then_entry(entry));
        call.reply.status(&digest.unwrap_or_default().to_string())
    })
}
