//! The records that hold indexes and dictionaries.
//!
//! Redis's record `ft_index0` has the indexes of database 0, in the oldest layout that can serve
//! them. An index in another database, or with an option that this layout would lose, is written
//! in full before it, in an auxiliary field that Redis skips.

use std::io::{self, BufRead, Write};

use super::index::{self, read_list, read_text, version, write_text};
use crate::codec::rdb::codes::op;
use crate::codec::rdb::{ModuleId, Sink, Source};
use crate::codec::{DecodeResult, ensure};
use crate::search::dictionaries::Dictionaries;
use crate::search::saved::{SavedIndex, SavedSearch};
use crate::search::schema::Definition;
use crate::settings::CompatibilityTarget;

const INDEXES: &[u8; 9] = b"ft_index0";
pub(super) const DICTIONARIES: ModuleId = ModuleId::new(b"scdtype00", 1);
/// Its value is a database's number and a version of the layout, and then an index.
pub(super) const EXACT_INDEX: &[u8] = b"troupe-index";
pub(super) const BEFORE_KEYS: u64 = 1;
pub(super) const AFTER_KEYS: u64 = 2;

pub(super) fn holds_indexes(id: ModuleId) -> bool {
    id.is_same_type(ModuleId::new(INDEXES, 0)) && is_known(id.version().into())
}

fn is_known(version: u64) -> bool {
    (version::OLDEST.into()..=version::NEWEST.into()).contains(&version)
}

/// What the target could not take of an index, if anything.
pub fn index_refusal(
    definition: &Definition,
    db: usize,
    target: CompatibilityTarget,
) -> Option<&'static str> {
    match index::oldest_version(definition) {
        _ if !target.has_modules() => Some("a search index"),
        _ if db != 0 && target != CompatibilityTarget::Auto => {
            Some("a search index outside database 0")
        }
        version::VAMANA if !target.knows_writes_of((8, 2)) => Some("an SVS-VAMANA field"),
        version::RERANK if !target.knows_writes_of((8, 10)) => Some("an index in this language"),
        _ => None,
    }
}

pub fn search_refusal(saved: &SavedSearch, target: CompatibilityTarget) -> Option<&'static str> {
    let has_dictionary = saved.dictionaries.iter().next().is_some();
    (saved.indexes.iter().find_map(|it| index_refusal(&it.definition, it.db, target)))
        .or((has_dictionary && !target.has_modules()).then_some("a dictionary of search"))
}

fn to_bytes(index: &SavedIndex, version: u16, header: &[u64]) -> io::Result<Vec<u8>> {
    let mut sink = Sink::new(Vec::new(), false, false);
    header.iter().for_each(|number| sink.number(*number));
    index::write(&mut sink, index, version)?;
    sink.flush()?;
    Ok(sink.out)
}

/// The version and the payload of FT._RESTOREIFNX.
pub fn dump_index(index: &SavedIndex) -> io::Result<(u16, Vec<u8>)> {
    let version = index::oldest_version(&index.definition).max(version::VAMANA);
    Ok((version, to_bytes(index, version, &[])?))
}

pub fn restore_index(version: u64, payload: &[u8]) -> DecodeResult<SavedIndex> {
    ensure(is_known(version), "an index has a layout of an unknown version")?;
    index::read(&mut Source::new(payload, payload.len()), version as u16)
}

pub(super) fn read_exact_index(value: &[u8]) -> DecodeResult<SavedIndex> {
    let mut source = Source::new(value, value.len());
    let (db, version) = (source.number()?, source.number()?);
    let index = restore_index(version, &value[source.offset() as usize..])?;
    Ok(SavedIndex { db: db.try_into().unwrap_or(usize::MAX), ..index })
}

pub(super) fn read_indexes(
    source: &mut Source<impl BufRead>,
    id: ModuleId,
) -> DecodeResult<Vec<SavedIndex>> {
    let indexes = read_list(source, |source| index::read(source, id.version()))?;
    source.module_end().map(|()| indexes)
}

pub(super) fn read_dictionaries(source: &mut Source<impl BufRead>) -> DecodeResult<Dictionaries> {
    let mut dictionaries = Dictionaries::default();
    for _ in 0..source.module_integer()? {
        let name = read_text(source)?;
        for _ in 0..source.module_integer()? {
            let (term, _score) = (read_text(source)?, source.module_double()?);
            dictionaries.add(&name, &term);
        }
    }
    source.module_end().map(|()| dictionaries)
}

fn begin_record(sink: &mut Sink<impl Write>, id: ModuleId, when: u64, items: usize) {
    sink.byte(op::MODULE_AUX);
    sink.number(id.0);
    sink.module_integer(when);
    sink.module_integer(items as u64);
}

/// Writes nothing if there is nothing.
pub(super) fn write(sink: &mut Sink<impl Write>, saved: &SavedSearch) -> io::Result<()> {
    let shared: Vec<_> = saved.indexes.iter().filter(|index| index.db == 0).collect();
    let version = shared.iter().map(|index| index::oldest_version(&index.definition)).max();
    for it in &saved.indexes {
        if it.db != 0 || version.is_some_and(|version| !index::is_exact(&it.definition, version)) {
            sink.byte(op::AUX);
            sink.string(EXACT_INDEX)?;
            sink.string(&to_bytes(it, version::NEWEST, &[it.db as u64, version::NEWEST.into()])?)?;
        }
    }
    if let Some(version) = version {
        begin_record(sink, ModuleId::new(INDEXES, version), BEFORE_KEYS, shared.len());
        shared.iter().try_for_each(|it| index::write(sink, it, version))?;
        sink.module_end();
    }
    if let count @ 1.. = saved.dictionaries.iter().count() {
        // Redis goes by this mark, and not by where the record stands.
        begin_record(sink, DICTIONARIES, AFTER_KEYS, count);
        for (name, terms) in saved.dictionaries.iter() {
            write_text(sink, name)?;
            sink.module_integer(terms.len() as u64);
            for term in terms {
                write_text(sink, term)?;
                sink.module_double(1.0);
            }
        }
        sink.module_end();
    }
    Ok(())
}
