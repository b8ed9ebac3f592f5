//! Reads values, and builds each in the form that the settings ask for.

use std::io::BufRead;

use super::codes::{Version, form, node};
use super::elements::{Elements, Packing};
use super::source::{Source, Text};
use crate::formats::damage::{Checked, Fault, ensure};
use crate::settings::Settings;
use crate::types::{
    End, Entry, Field, Hash, HashLimits, List, ListLimit, Scalar, Set, SetLimits, Stored, Value,
};

pub struct Decoder<R> {
    pub source: Source<R>,
    pub version: Version,
    list_limit: ListLimit,
    set_limits: SetLimits,
    hash_limits: HashLimits,
    /// Holds a member's name while its value is read.
    name: Vec<u8>,
}

impl<R: BufRead> Decoder<R> {
    pub fn new(source: Source<R>, version: Version, settings: &Settings) -> Self {
        Self {
            source,
            version,
            list_limit: settings.list_limit(),
            set_limits: settings.set_limits(),
            hash_limits: settings.hash_limits(),
            name: Vec::new(),
        }
    }

    /// `None` stands for an empty collection, which some old versions saved.
    #[inline]
    pub fn entry(&mut self, form: u8, key: &[u8], deadline: Option<i64>) -> Checked<Option<Entry>> {
        if form != form::STRING {
            return Ok(self
                .collection(form)?
                .map(|value| Entry::from_object(key, value, deadline)));
        }
        Ok(Some(match self.source.text()? {
            Text::Lent(string) => Entry::from_string(key, string.into(), deadline),
            Text::Owned(string) => Entry::from_string(key, (&string).into(), deadline),
        }))
    }

    fn collection(&mut self, form: u8) -> Checked<Option<Value>> {
        use Packing::*;
        use form::*;
        let is_valkey = self.version.is_valkey();
        match form {
            LIST | LIST_ZIPLIST | LIST_OF_ZIPLISTS | LIST_OF_NODES => kept(self.list(form)),
            SET => kept(self.set()),
            SET_INTSET => kept(self.packed_set(Intset)),
            SET_LISTPACK => kept(self.packed_set(Listpack)),
            ZSET | ZSET_TEXT_SCORES | ZSET_ZIPLIST | ZSET_LISTPACK => {
                Err("Troupe cannot hold a sorted set".into())
            }
            HASH => kept(self.hash(Deadlines::None)),
            HASH_ZIPMAP => kept(self.packed_hash(Zipmap, false)),
            HASH_ZIPLIST => kept(self.packed_hash(Ziplist, false)),
            HASH_LISTPACK => kept(self.packed_hash(Listpack, false)),
            VALKEY_TIMED_HASH if is_valkey => kept(self.hash(Deadlines::AfterValue)),
            23.. if is_valkey => Err(unknown(form)),
            TIMED_HASH_PRERELEASE => kept(self.hash(Deadlines::CountingFrom(1))),
            TIMED_HASH => {
                let earliest = self.source.millis()?;
                kept(self.hash(Deadlines::CountingFrom(earliest)))
            }
            TIMED_HASH_LISTPACK_PRERELEASE => kept(self.packed_hash(Listpack, true)),
            TIMED_HASH_LISTPACK => {
                let _earliest = self.source.millis()?;
                kept(self.packed_hash(Listpack, true))
            }
            MODULE | MODULE_PRERELEASE => Err(self.module_data("a value")),
            STREAM_1 | STREAM_2 | STREAM_3 | STREAM_4 | STREAM_5 => {
                Err("Troupe cannot hold a stream".into())
            }
            ARRAY => Err("Troupe cannot hold an array".into()),
            _ => Err(unknown(form)),
        }
    }

    /// Refuses a module's data by the name of its type, which is packed six bits to a letter.
    pub fn module_data(&mut self, what: &str) -> Fault {
        const LETTERS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
        self.source.number().map_or_else(
            |fault| fault,
            |id| {
                let letter = |index| char::from(LETTERS[(id >> (58 - 6 * index)) as usize & 63]);
                let name: String = (0..9).map(letter).collect();
                Fault::new(format_args!("Troupe cannot hold {what} of the module type {name}"))
            },
        )
    }

    fn list(&mut self, form: u8) -> Checked<List> {
        let (mut list, limit) = (List::default(), self.list_limit);
        let nodes = if form == form::LIST_ZIPLIST { 1 } else { self.source.number()? };
        for _ in 0..nodes {
            let packing = match form {
                form::LIST => None,
                form::LIST_OF_NODES => match self.source.number()? {
                    node::ONE_ELEMENT => None,
                    node::LISTPACK => Some(Packing::Listpack),
                    _ => return Err("a list has a node of an unknown kind".into()),
                },
                _ => Some(Packing::Ziplist),
            };
            let node = self.source.string()?;
            let Some(packing) = packing else {
                list.push(End::Back, Scalar::new(node), limit);
                continue;
            };
            let mut elements = Elements::new(packing, node)?;
            while let Some(element) = elements.next()? {
                list.push(End::Back, element, limit);
            }
        }
        Ok(list)
    }

    fn set(&mut self) -> Checked<Set> {
        let (mut set, len) = (Set::default(), self.source.number()?);
        set.reserve(len as usize, self.set_limits);
        for _ in 0..len {
            ensure(set.insert(self.source.string()?, self.set_limits), REPEATED)?;
        }
        Ok(set)
    }

    fn packed_set(&mut self, packing: Packing) -> Checked<Set> {
        let (mut set, mut members) =
            (Set::default(), Elements::new(packing, self.source.string()?)?);
        while let Some(member) = members.next()? {
            ensure(member.with_text(|member| set.insert(&member, self.set_limits)), REPEATED)?;
        }
        Ok(set)
    }

    fn hash(&mut self, deadlines: Deadlines) -> Checked<Hash> {
        let (mut hash, len) = (Hash::default(), self.source.number()?);
        hash.reserve(len as usize, self.hash_limits);
        for _ in 0..len {
            let mut deadline = None;
            if let Deadlines::CountingFrom(earliest) = deadlines
                && let Some(later_by) = self.source.number()?.checked_sub(1)
            {
                deadline = Some(field_deadline(earliest.saturating_add_unsigned(later_by))?);
            }
            self.source.string_into(&mut self.name)?;
            let field = Field { name: &self.name, value: self.source.string()?.into(), deadline };
            ensure(hash.set(field, self.hash_limits), REPEATED)?;
            if let Deadlines::AfterValue = deadlines
                && let Some(at) = self.source.deadline()?
            {
                hash.set_deadline(&self.name, Some(field_deadline(at)?));
            }
        }
        Ok(hash)
    }

    fn packed_hash(&mut self, packing: Packing, is_timed: bool) -> Checked<Hash> {
        let (mut hash, mut elements) =
            (Hash::default(), Elements::new(packing, self.source.string()?)?);
        while let Some(name) = elements.next()? {
            let value = elements.required()?;
            let deadline = match if is_timed { elements.required()? } else { Scalar::Int(0) } {
                Scalar::Int(0) => None,
                Scalar::Int(at) => Some(field_deadline(at)?),
                Scalar::Text(_) => return Err("a field's deadline is not a number".into()),
            };
            let is_new = name.with_text(|name| {
                value.with_text(|value| {
                    hash.set(Field { name: &name, value, deadline }, self.hash_limits)
                })
            });
            ensure(is_new, REPEATED)?;
        }
        Ok(hash)
    }
}

const REPEATED: &str = "a member occurs twice";

#[derive(Clone, Copy)]
enum Deadlines {
    None,
    CountingFrom(i64),
    AfterValue,
}

fn field_deadline(at: i64) -> Checked<i64> {
    ensure(at >= 0, "a field's deadline is negative")?;
    Ok(at.clamp(1, Hash::MAX_DEADLINE))
}

fn kept(collection: Checked<impl Stored>) -> Checked<Option<Value>> {
    collection.map(|collection| (!collection.is_spent()).then(|| collection.into()))
}

fn unknown(form: u8) -> Fault {
    Fault::new(format_args!("the value is of the unknown type {form}"))
}
