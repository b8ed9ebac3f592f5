//! Reads values from an RDB file or a DUMP payload, and builds each in the form that the settings
//! ask for. Each layout is read by its data type.

use std::collections::{HashMap, HashSet};
use std::io::BufRead;

use smallvec::SmallVec;

use super::stream::{BlockLimits, IdmpLimits};
use super::{Entry, HashLimits, Key, ListLimit, SetLimits, Value, sorted_set};
use crate::codec::rdb::codes::form;
use crate::codec::rdb::{ModuleId, RdbType, Source, Strings, Text, Version};
use crate::codec::{DecodeError, DecodeResult};
use crate::text::user_data::loggable_key;

pub(super) const REPEATED: &str = "a member occurs twice";

/// The settings that decide in which form a value is held.
#[derive(Clone, Copy)]
pub struct EncodingLimits {
    pub hash: HashLimits,
    pub list: ListLimit,
    pub set: SetLimits,
    pub sorted_set: sorted_set::Limits,
    pub stream: BlockLimits,
    /// The defaults of `XADD IDMP`, to tell whether a loaded stream has limits of its own.
    pub idmp: IdmpLimits,
}

pub struct Decoder<R> {
    pub source: Source<R>,
    pub version: Version,
    pub(super) limits: EncodingLimits,
    /// Lists of field names that many of a file's hashes share, by their id.
    pub(super) hash_templates: HashMap<u64, Strings>,
    /// Holds a member's name while its value is read.
    pub(super) name: Vec<u8>,
    /// Holds a small collection until it can be packed in one go. It is empty as a value begins.
    pub(super) staged: Strings,
    /// What was wrong with the value being read, if it could be put right. It is logged.
    pub(super) repaired: Option<&'static str>,
}

impl<R: BufRead> Decoder<R> {
    pub fn new(source: Source<R>, version: Version, limits: EncodingLimits) -> Self {
        Self {
            source,
            version,
            limits,
            hash_templates: HashMap::new(),
            name: Vec::new(),
            staged: Strings::default(),
            repaired: None,
        }
    }

    /// Reads what more there is of a value's type, after its type byte `code` and the key.
    #[inline]
    pub fn rdb_type(&mut self, code: u8) -> DecodeResult<RdbType> {
        match code {
            form::MODULE => Ok(RdbType::Module(ModuleId(self.source.number()?))),
            form::MODULE_PRERELEASE => {
                Err(unknown(RdbType::Module(ModuleId(self.source.number()?))))
            }
            _ if self.version.is_valkey() && code > form::LAST_VALKEY => {
                Err(unknown(RdbType::Core(code)))
            }
            _ => Ok(RdbType::Core(code)),
        }
    }

    /// Reads the value that follows its type. `None` stands for an empty collection, which some old
    /// versions saved.
    #[inline]
    pub fn entry(
        &mut self,
        rdb_type: RdbType,
        key: &[u8],
        deadline: Option<i64>,
    ) -> DecodeResult<Option<Entry>> {
        if rdb_type != RdbType::Core(form::STRING) {
            let value = Some(self.value(rdb_type, key)?).filter(|value| !value.should_delete_key());
            return Ok(value.map(|value| Entry::from_object(key, value, deadline)));
        }
        Ok(Some(match self.source.text()? {
            Text::Lent(string) => Entry::from_string(key, string.into(), deadline),
            Text::Owned(string) => Entry::from_string(key, (&string).into(), deadline),
        }))
    }

    fn value(&mut self, rdb_type: RdbType, key: &[u8]) -> DecodeResult<Value> {
        self.staged.clear();
        let value = Value::read_rdb(self, rdb_type).ok_or_else(|| unknown(rdb_type))??;
        if let RdbType::Module(_) = rdb_type {
            self.source.module_end()?;
        }
        if let Some(faults) = self.repaired.take() {
            let (kind, key) = (value.kind().name(), loggable_key(key));
            log::warn!("The {kind} {key} was saved with {faults}. They are repaired.");
        }
        Ok(value)
    }
}

fn unknown(rdb_type: RdbType) -> DecodeError {
    DecodeError::new(match rdb_type {
        RdbType::Core(code) => format!("the value is of the unknown type {code}"),
        RdbType::Module(id) => format!("Troupe cannot hold a value of the module type {id}"),
    })
}

/// Whether no name occurs twice. It sorts their hashes, and compares the names
/// themselves only if two of those are equal.
pub(super) fn are_distinct<'a>(mut names: impl Iterator<Item = &'a [u8]> + Clone) -> bool {
    let mut hashes: SmallVec<[u64; 128]> = names.clone().map(|name| Key::new(name).hash).collect();
    hashes.sort_unstable();
    hashes.is_sorted_by(|a, b| a < b) || {
        let mut seen = HashSet::new();
        names.all(|name| seen.insert(name))
    }
}
