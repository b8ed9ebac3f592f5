//! Reads an RDB file, one key or other record at a time.

use std::collections::BTreeSet;
use std::io::BufRead;

use super::foreign::{ForeignData, Record};
use super::{KeyAccess, StreamPosition, search};
use crate::codec::rdb::codes::op;
use crate::codec::rdb::{ModuleId, RdbType, Source, Version};
use crate::codec::{DecodeError, DecodeResult, FormatError, ensure};
use crate::search::dictionaries::Dictionaries;
use crate::search::saved::SavedIndex;
use crate::settings::Settings;
use crate::text::excerpt;
use crate::text::number::parse_u64;
use crate::text::user_data::loggable_key;
use crate::types::{Decoder, Entry, Kind, SLOTS, read_hash_template};

/// No request can carry a longer string, and no record can hold a longer key.
const MAX_STRING: usize = u32::MAX as usize;

pub enum Item {
    /// The database of the entries that follow, which exists. At first it is 0.
    Select(usize),
    /// About this many keys follow. The caller must not believe more than the file could hold.
    Reserve(usize),
    /// It may have expired, and so may its fields. Its clock holds a packed [`KeyAccess`].
    Entry(Entry),
    /// The text of a library of functions.
    Library(Vec<u8>),
    /// Each is of a database that exists.
    Indexes(Vec<SavedIndex>),
    Dictionaries(Dictionaries),
}

/// Whether a file that starts so is an RDB file. Five bytes are enough to tell.
pub fn is_rdb(first_bytes: &[u8]) -> bool {
    first_bytes.starts_with(b"REDIS") || first_bytes.starts_with(b"VALKE")
}

pub struct Reader<R> {
    decoder: Decoder<R>,
    databases: u64,
    key: Vec<u8>,
    has_ended: bool,
    /// The indexes of database 0 that have come in full, ahead of Redis's record of them.
    exact_indexes: BTreeSet<Vec<u8>>,
    /// Its id stays empty in a file that has none.
    pub position: StreamPosition,
    /// The memory that the file's writer was using, or 0 if it does not say.
    pub used_memory: u64,
    /// The imports of slots that the writer had under way, in the form of Redis's `cluster-asm-task`.
    pub imports: Vec<String>,
    pub foreign: ForeignData,
}

impl<R: BufRead> Reader<R> {
    pub fn new(input: R, settings: &Settings) -> Result<Self, FormatError> {
        let mut source = Source::new(input, MAX_STRING);
        let version = read_version(&mut source).map_err(|fault| fault.at(0))?;
        let decoder = Decoder::new(source, version, settings.encoding_limits());
        Ok(Self {
            decoder,
            databases: settings.databases as u64,
            key: Vec::new(),
            has_ended: false,
            exact_indexes: BTreeSet::new(),
            position: StreamPosition::default(),
            used_memory: 0,
            imports: Vec::new(),
            foreign: ForeignData::new(settings.drop_unknown_module_data),
        })
    }

    pub fn version(&self) -> u16 {
        self.decoder.version.0
    }

    pub fn offset(&self) -> u64 {
        self.decoder.source.offset()
    }

    /// Gives `None` once the end is verified. Exactly the file has then been consumed of the input.
    #[inline]
    pub fn next_item(&mut self) -> Result<Option<Item>, FormatError> {
        self.read_item().map_err(|fault| fault.at(self.offset()))
    }

    #[inline]
    fn read_item(&mut self) -> DecodeResult<Option<Item>> {
        let (mut deadline, mut used) = (None, 0);
        while !self.has_ended {
            let source = &mut self.decoder.source;
            match source.byte()? {
                form @ ..op::FIRST => {
                    if let Some(mut entry) = self.entry(form, deadline)? {
                        entry.set_clock(used);
                        return Ok(Some(Item::Entry(entry)));
                    }
                    (deadline, used) = (None, 0);
                }
                op::DEADLINE_MILLIS => deadline = source.deadline()?,
                op::DEADLINE_SECONDS => {
                    deadline = Some(i64::from(i32::from_le_bytes(source.array()?)) * 1000);
                }
                op::IDLE => used = KeyAccess::idle(source.number()?).pack(),
                op::FREQUENCY => used = KeyAccess::Frequency(source.byte()?).pack(),
                op::SELECT => {
                    let db = source.number()?;
                    return self.check_db(db).map(|db| Some(Item::Select(db)));
                }
                op::SIZE_HINT => {
                    let (keys, _with_deadlines) = (source.number()?, source.number()?);
                    return Ok(Some(Item::Reserve(keys as usize)));
                }
                op::FUNCTION => return Ok(Some(Item::Library(source.string()?.into()))),
                op::AUX if let Some(item) = self.auxiliary_field()? => return Ok(Some(item)),
                op::MODULE_AUX if let Some(item) = self.module_data()? => return Ok(Some(item)),
                op::AUX | op::MODULE_AUX => {}
                op::END => self.verify_end()?,
                other => self.side_record(other)?,
            }
        }
        Ok(None)
    }

    #[inline]
    fn entry(&mut self, form: u8, deadline: Option<i64>) -> DecodeResult<Option<Entry>> {
        self.decoder.source.string_into(&mut self.key)?;
        let entry = self.decoder.rdb_type(form).and_then(|rdb_type| match rdb_type {
            RdbType::Module(id) if !Kind::has_module_type(id) => {
                self.foreign.drop_or_refuse(id, Record::Key)?;
                self.decoder.source.skip_module_fields().map(|_| None)
            }
            _ => self.decoder.entry(rdb_type, &self.key, deadline),
        });
        entry.map_err(|fault| {
            let key = loggable_key(&self.key);
            DecodeError::new(format_args!("key {key}: {fault}"))
        })
    }

    fn check_db(&self, db: u64) -> DecodeResult<usize> {
        match (db, self.databases) {
            (db, databases) if db < databases => Ok(db as usize),
            (db, databases) => Err(DecodeError::new(format_args!(
                "there is a database {db}, but the setting `databases` is {databases}"
            ))),
        }
    }

    fn auxiliary_field(&mut self) -> DecodeResult<Option<Item>> {
        let source = &mut self.decoder.source;
        source.string_into(&mut self.key)?;
        let (value, position) = (source.string()?, &mut self.position);
        match (&self.key[..], parse_u64(value)) {
            (b"repl-id", _) if value.len() == 40 && value.iter().all(u8::is_ascii_hexdigit) => {
                position.id = String::from_utf8_lossy(value).into()
            }
            (b"repl-offset", Some(offset @ ..0x4000_0000_0000_0000)) => position.offset = offset,
            (b"repl-stream-db", Some(db)) if db < self.databases => position.db = db as usize,
            (b"cluster-asm-task", _) => self.imports = vec![String::from_utf8_lossy(value).into()],
            (b"used-mem", Some(bytes)) => self.used_memory = bytes,
            (search::EXACT_INDEX, _) => {
                let index = search::read_exact_index(value)?;
                if self.check_db(index.db as u64)? == 0 {
                    self.exact_indexes.insert(index.definition.name.clone());
                }
                return Ok(Some(Item::Indexes(vec![index])));
            }
            _ => {}
        }
        Ok(None)
    }

    fn module_data(&mut self) -> DecodeResult<Option<Item>> {
        let source = &mut self.decoder.source;
        let (id, when) = (ModuleId(source.number()?), source.module_integer()?);
        if search::holds_indexes(id) && when == search::BEFORE_KEYS {
            let mut indexes = search::read_indexes(source, id)?;
            indexes.retain(|index| !self.exact_indexes.contains(&index.definition.name));
            return Ok(Some(Item::Indexes(indexes)));
        } else if id == search::DICTIONARIES && when == search::AFTER_KEYS {
            return Ok(Some(Item::Dictionaries(search::read_dictionaries(source)?)));
        }
        // A module that was never used writes only counts of zero.
        if source.skip_module_fields()? {
            self.foreign.drop_or_refuse(id, Record::Global)?;
        }
        Ok(None)
    }

    /// Reads a record that is about no key, or refuses it.
    fn side_record(&mut self, code: u8) -> DecodeResult {
        let is_valkey = self.decoder.version.is_valkey();
        let source = &mut self.decoder.source;
        match code {
            op::SLOT_INFO => (0..3).try_for_each(|_| source.number().map(drop)),
            op::VALKEY_SLOT_IMPORT if is_valkey => {
                let (name, mut ranges) = (excerpt(source.string()?, 64).to_string(), Vec::new());
                for _ in 0..source.number()? {
                    let (first, last) = (source.number()?, source.number()?);
                    ranges.extend((ranges.len() < SLOTS).then(|| format!("{first}-{last}")));
                }
                let task = format!("{name}:::import:receiving-snapshot:{}", ranges.join(" "));
                self.imports.extend((self.imports.len() < SLOTS).then_some(task));
                Ok(())
            }
            op::HASH_TEMPLATE if !is_valkey => read_hash_template(&mut self.decoder),
            op::KEY_METADATA => Err("Troupe cannot hold a module's metadata for a key".into()),
            op::FUNCTION_PRERELEASE => Err("a function is in the format of Redis 7.0's release candidates, which Redis refuses too".into()),
            _ => Err(DecodeError::new(format_args!("a record is of the unknown type {code}"))),
        }
    }

    fn verify_end(&mut self) -> DecodeResult {
        let source = &mut self.decoder.source;
        let computed = source.settle()?;
        if self.decoder.version >= Version::FIRST_WITH_CHECKSUM {
            let stated = u64::from_le_bytes(source.array()?);
            source.settle()?;
            ensure(
                stated == 0 || stated == computed,
                "RDB CRC error: the checksum does not match the data",
            )?;
        }
        self.has_ended = true;
        Ok(())
    }
}

fn read_version(source: &mut Source<impl BufRead>) -> DecodeResult<Version> {
    let magic = source.array::<9>()?;
    let digits = magic.strip_prefix(b"REDIS").or_else(|| magic.strip_prefix(b"VALKEY"));
    let number = digits.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
    match Version(number.filter(|number| *number > 0).ok_or("this is not an RDB file")?) {
        version if version.is_known() => Ok(version),
        version => Err(DecodeError::new(format_args!("Troupe cannot read RDB version {version}"))),
    }
}
