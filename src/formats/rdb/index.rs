//! One index's definition, as RediSearch lays it out in its type `ft_index0`.
//!
//! Every item is a field of a module's value. Most strings end in a NUL. The order is: name, flags,
//! fields, the rule that selects keys, stop words and synonyms if the flags say so, the idle time
//! in milliseconds, aliases.

use std::collections::BTreeSet;
use std::io::{self, BufRead, Write};

use crate::codec::rdb::{Sink, Source};
use crate::codec::{DecodeError, DecodeResult, ensure};
use crate::search::analysis::Synonyms;
use crate::search::saved::SavedIndex;
use crate::search::schema::*;
use crate::settings::Choice;
use crate::types::json::Path;

/// The versions of the layout, each named for what it added.
pub mod version {
    pub const OLDEST: u16 = 17;
    pub const PATHS: u16 = 18;
    pub const VECTOR_SIZE: u16 = 20;
    pub const SEVERAL_VECTORS: u16 = 21;
    /// Search 2.8 and 2.10.
    pub const COORDINATES: u16 = 23;
    /// Redis 8.0, which also has vectors of integers.
    pub const INDEX_ALL: u16 = 24;
    /// Redis 8.2. It adds a graph's epsilon, and drops capacities.
    pub const VAMANA: u16 = 25;
    /// Redis 8.10.
    pub const RERANK: u16 = 27;
    pub const NEWEST: u16 = RERANK;
}

/// Bits of an index's flags. These are set for what the index has, and so are opposite to ours.
const STORED: [(u64, IndexFlags); 4] = [
    (0x01, IndexFlags::NO_OFFSETS),
    (0x02, IndexFlags::NO_FIELDS),
    (0x10, IndexFlags::NO_FREQUENCIES),
    (0x40, IndexFlags::NO_HIGHLIGHT),
];
const INDEX_FLAGS: [(u64, IndexFlags); 2] =
    [(0x80, IndexFlags::MAX_TEXT_FIELDS), (0x1000, IndexFlags::SKIP_INITIAL_SCAN)];
const HAS_STOP_WORDS: u64 = 0x08;
const HAS_SYNONYMS: u64 = 0x100;
const IS_TEMPORARY: u64 = 0x200;
const HAS_PHONETIC: u64 = 0x400;
const HAS_RENAMED_FIELD: u64 = 0x4000;
const HAS_VECTORS: u64 = 0x8000;
const HAS_SUFFIX_TRIE: u64 = 0x1_0000;
const HAS_SHAPES: u64 = 0x4_0000;
const SKIPS_EMPTY_VALUES: u64 = 0x8_0000;

const FIELD_FLAGS: [(u64, FieldFlags); 6] = [
    (0x01, FieldFlags::SORTABLE),
    (0x04, FieldFlags::NO_INDEX),
    (0x20, FieldFlags::UNNORMALISED),
    (0x40, FieldFlags::SUFFIX_TRIE),
    (0x100, FieldFlags::INDEX_EMPTY),
    (0x200, FieldFlags::INDEX_MISSING),
];
const NO_STEM: u64 = 0x02;
const PHONETIC: u64 = 0x08;

const TEXT: u64 = 0x01;
const NUMERIC: u64 = 0x02;
const GEO: u64 = 0x04;
const TAG: u64 = 0x08;
const VECTOR: u64 = 0x10;
const GEO_SHAPE: u64 = 0x20;

const CASE_SENSITIVE: u64 = 0x01;
const USUAL_TAG_FLAGS: u64 = 0x06;

const FLAT: u64 = 0;
const HNSW: u64 = 1;
/// A wrapper around one of the graphs.
const TIERED: u64 = 2;
const VAMANA: u64 = 3;
/// What Redis gives a vector field's initial capacity and block size.
const CAPACITY: u64 = 1024;

/// By their numbers.
#[rustfmt::skip]
const LANGUAGES: &[&str] = &[
    "english", "arabic", "basque", "catalan", "chinese", "danish", "dutch", "finnish", "french",
    "german", "greek", "hindi", "hungarian", "italian", "indonesian", "irish", "lithuanian",
    "nepali", "norwegian", "portuguese", "romanian", "russian", "spanish", "swedish", "tamil",
    "turkish", "armenian", "serbian", "yiddish", "tagalog", "malay",
];

fn vectors(definition: &Definition) -> impl Iterator<Item = VectorOptions> {
    definition.fields.iter().filter_map(|field| match field.kind {
        FieldKind::Vector(options) => Some(options),
        _ => None,
    })
}

/// The oldest version whose readers could serve the index.
pub fn oldest_version(definition: &Definition) -> u16 {
    let of_vector = |vector: VectorOptions| match (vector.element, vector.graph) {
        (_, Some(GraphOptions { vamana: Some(_), .. })) => version::VAMANA,
        (ElementType::Int8 | ElementType::UInt8, _) => version::INDEX_ALL,
        _ => version::COORDINATES,
    };
    match definition.language.name() {
        "tagalog" | "malay" => version::RERANK,
        _ => vectors(definition).map(of_vector).max().unwrap_or(version::COORDINATES),
    }
}

/// Whether a version that can serve the index also keeps all of its options.
pub fn is_exact(definition: &Definition, version: u16) -> bool {
    let has_usual_epsilon = |graph: GraphOptions| graph.epsilon == GraphOptions::DEFAULT.epsilon;
    (version >= version::INDEX_ALL || !definition.flags.contains(IndexFlags::INDEX_ALL))
        && (version >= version::VAMANA
            || vectors(definition).filter_map(|it| it.graph).all(has_usual_epsilon))
}

fn bits(bits: impl IntoIterator<Item = (u64, bool)>) -> u64 {
    bits.into_iter().filter(|(_, is_set)| *is_set).map(|(bit, _)| bit).sum()
}

fn number_of<T: Choice>(choice: T) -> u64 {
    T::WORDS.iter().take_while(|(_, other)| *other != choice).count() as u64
}

fn write_integers(sink: &mut Sink<impl Write>, integers: &[u64]) {
    integers.iter().for_each(|integer| sink.module_integer(*integer));
}

pub(super) fn write_text(sink: &mut Sink<impl Write>, text: &[u8]) -> io::Result<()> {
    sink.module_string(&[text, b"\0"].concat())
}

fn write_texts(
    sink: &mut Sink<impl Write>,
    mut texts: impl ExactSizeIterator<Item = impl AsRef<[u8]>>,
) -> io::Result<()> {
    sink.module_integer(texts.len() as u64);
    texts.try_for_each(|text| write_text(sink, text.as_ref()))
}

fn index_flags(SavedIndex { definition: it, synonyms, .. }: &SavedIndex) -> u64 {
    let any = |test: fn(&Field) -> bool| it.fields.iter().any(test);
    let skips_empty_values = any(|field| {
        matches!(field.kind, FieldKind::Text(_) | FieldKind::Tag(_))
            && !field.flags.contains(FieldFlags::INDEX_EMPTY)
    });
    bits(STORED.map(|(bit, flag)| (bit, !it.flags.contains(flag))))
        | bits(INDEX_FLAGS.map(|(bit, flag)| (bit, it.flags.contains(flag))))
        | bits([
            (HAS_STOP_WORDS, it.stop_words.is_some()),
            (HAS_SYNONYMS, !synonyms.is_empty()),
            (IS_TEMPORARY, it.idle_seconds.is_some()),
            (HAS_PHONETIC, it.text_fields().any(|(_, text)| text.is_phonetic)),
            (HAS_RENAMED_FIELD, any(|field| field.name != field.identifier)),
            (HAS_VECTORS, vectors(it).next().is_some()),
            (HAS_SUFFIX_TRIE, any(|field| field.flags.contains(FieldFlags::SUFFIX_TRIE))),
            (HAS_SHAPES, any(|field| matches!(field.kind, FieldKind::GeoShape(_)))),
            (SKIPS_EMPTY_VALUES, skips_empty_values),
        ])
}

/// `version` must be at least [`oldest_version`].
pub fn write(sink: &mut Sink<impl Write>, index: &SavedIndex, version: u16) -> io::Result<()> {
    let it = &index.definition;
    write_text(sink, &it.name)?;
    write_integers(sink, &[index_flags(index), it.fields.len() as u64]);
    write_fields(sink, it, version)?;
    write_text(sink, it.key_type.word().as_bytes())?;
    write_texts(sink, it.prefixes.iter())?;
    for text in [&it.filter, &it.language_field, &it.score_field, &it.payload_field] {
        write_texts(sink, text.iter())?;
    }
    sink.module_double(it.score);
    sink.module_integer(
        LANGUAGES.iter().take_while(|name| **name != it.language.name()).count() as u64
    );
    if version >= version::INDEX_ALL {
        sink.module_integer(it.flags.contains(IndexFlags::INDEX_ALL).into());
    }
    if let Some(words) = &it.stop_words {
        sink.module_integer(words.len() as u64);
        words.iter().try_for_each(|word| sink.module_string(word))?;
    }
    if !index.synonyms.is_empty() {
        sink.module_integer(index.synonyms.len() as u64);
        for (word, groups) in index.synonyms.iter() {
            write_text(sink, word)?;
            write_texts(sink, groups)?;
        }
    }
    sink.module_integer(it.idle_seconds.unwrap_or(u64::MAX).wrapping_mul(1000));
    write_texts(sink, index.aliases.iter())
}

fn write_fields(sink: &mut Sink<impl Write>, it: &Definition, version: u16) -> io::Result<()> {
    // Sortable fields are numbered, and so are indexed text fields. The others have -1.
    let (mut sort_ids, mut text_ids) = (0.., 0..);
    for field in &it.fields {
        write_text(sink, &field.name)?;
        write_texts(sink, Some(&field.identifier).filter(|it| **it != field.name).iter())?;
        let options = bits(FIELD_FLAGS.map(|(bit, flag)| (bit, field.flags.contains(flag))));
        let sort_id = field.flags.contains(FieldFlags::SORTABLE).then(|| sort_ids.next());
        let mut begin = |kind, more_options: u64| {
            let sort_id = sort_id.flatten().unwrap_or(u64::MAX);
            write_integers(sink, &[kind, options | more_options, sort_id]);
        };
        match field.kind {
            FieldKind::Text(text) => {
                begin(TEXT, bits([(NO_STEM, !text.is_stemmed), (PHONETIC, text.is_phonetic)]));
                let id = (!field.flags.contains(FieldFlags::NO_INDEX)).then(|| text_ids.next());
                sink.module_integer(id.flatten().unwrap_or(u16::MAX.into()));
                sink.module_double(text.weight);
            }
            FieldKind::Tag(tag) => {
                begin(TAG, 0);
                sink.module_integer(
                    USUAL_TAG_FLAGS | bits([(CASE_SENSITIVE, tag.is_case_sensitive)]),
                );
                sink.module_string(&[tag.separator.unwrap_or(0)])?;
            }
            FieldKind::Numeric => begin(NUMERIC, 0),
            FieldKind::Geo => begin(GEO, 0),
            FieldKind::GeoShape(coordinates) => {
                begin(GEO_SHAPE, 0);
                sink.module_integer(number_of(coordinates));
            }
            FieldKind::Vector(vector) => {
                begin(VECTOR, 0);
                let may_be_several = it.key_type == KeyType::Json
                    && Path::parse(&field.identifier)
                        .is_ok_and(|path| !path.is_root() && path.last_step().is_none());
                write_vector(sink, vector, may_be_several, version);
            }
        }
    }
    Ok(())
}

fn write_vector(
    sink: &mut Sink<impl Write>,
    it: VectorOptions,
    may_be_several: bool,
    version: u16,
) {
    sink.module_integer(it.vector_bytes() as u64);
    match it.graph.map(|graph| graph.vamana) {
        None => sink.module_integer(FLAT),
        Some(None) => write_integers(sink, &[TIERED, HNSW, 0]),
        Some(Some(it)) => write_integers(sink, &[TIERED, VAMANA, it.training_threshold as u64]),
    }
    let (element, metric) = (number_of(it.element), number_of(it.metric));
    write_integers(sink, &[element, it.dimensions as u64, metric, may_be_several.into()]);
    if version < version::VAMANA {
        write_integers(sink, if it.graph.is_some() { &[CAPACITY] } else { &[CAPACITY; 2] });
    }
    let Some(graph) = it.graph else { return };
    let counts = match graph.vamana {
        None => &[graph.m, graph.ef_construction, graph.ef_runtime][..],
        Some(it) => {
            sink.module_integer(it.compression.map_or(0, |(_, number)| number));
            &[it.max_degree, graph.ef_construction, it.reduced_dimensions, graph.ef_runtime]
        }
    };
    counts.iter().for_each(|count| sink.module_integer(*count as u64));
    if version >= version::VAMANA {
        sink.module_double(graph.epsilon);
    }
    if version >= version::RERANK && graph.vamana.is_none() {
        sink.module_integer(0);
    }
}

pub(super) fn read_text(source: &mut Source<impl BufRead>) -> DecodeResult<Vec<u8>> {
    Ok(source.module_string()?.strip_suffix(b"\0").ok_or("a name of an index has no end")?.into())
}

/// A count, and so many items.
pub(super) fn read_list<R: BufRead, T>(
    source: &mut Source<R>,
    mut read: impl FnMut(&mut Source<R>) -> DecodeResult<T>,
) -> DecodeResult<Vec<T>> {
    (0..source.module_integer()?).map(|_| read(source)).collect()
}

fn read_count(source: &mut Source<impl BufRead>) -> DecodeResult<usize> {
    Ok(source.module_integer()?.min(isize::MAX as u64) as usize)
}

fn read_choice<T: Choice>(source: &mut Source<impl BufRead>) -> DecodeResult<T> {
    Ok(T::WORDS.get(read_count(source)?).ok_or("a field of an index has an unknown option")?.1)
}

/// The index is given database 0.
pub fn read(source: &mut Source<impl BufRead>, version: u16) -> DecodeResult<SavedIndex> {
    let mut it = Definition::new(&read_text(source)?, KeyType::Hash);
    let flags = source.module_integer()?;
    STORED.into_iter().for_each(|(bit, flag)| it.flags.set(flag, flags & bit == 0));
    INDEX_FLAGS.into_iter().for_each(|(bit, flag)| it.flags.set(flag, flags & bit != 0));
    it.fields = read_list(source, |source| read_field(source, version))?;
    let key_type = KeyType::from_word(&read_text(source)?);
    it.key_type = key_type.map_err(|_| "an index is of an unknown type of key")?;
    it.prefixes = read_list(source, read_text)?;
    it.prefixes.resize(it.prefixes.len().max(1), Vec::new());
    for text in [&mut it.filter, &mut it.language_field, &mut it.score_field, &mut it.payload_field]
    {
        *text = read_list(source, read_text)?.pop();
    }
    it.score = source.module_double()?;
    let language = LANGUAGES.get(read_count(source)?).and_then(|it| Language::parse(it.as_bytes()));
    it.language = language.ok_or("an index is in an unknown language")?;
    if version >= version::INDEX_ALL {
        it.flags.set(IndexFlags::INDEX_ALL, source.module_integer()? != 0);
    }
    if flags & HAS_STOP_WORDS != 0 {
        it.stop_words = Some(read_list(source, |source| Ok(source.module_string()?.into()))?);
    }
    let mut synonyms = Synonyms::default();
    if flags & HAS_SYNONYMS != 0 {
        for _ in 0..source.module_integer()? {
            let word = read_text(source)?;
            read_list(source, read_text)?.iter().for_each(|group| synonyms.add(group, &word));
        }
    }
    let idle_millis = source.module_integer()? as i64;
    it.idle_seconds = (flags & IS_TEMPORARY != 0).then_some(idle_millis.max(0) as u64 / 1000);
    let aliases = BTreeSet::from_iter(read_list(source, read_text)?);
    if it.has_many_text_fields() {
        it.flags |= IndexFlags::MAX_TEXT_FIELDS;
    }
    it.check().map_err(DecodeError::new)?;
    Ok(SavedIndex { db: 0, definition: it, aliases, synonyms })
}

fn read_field(source: &mut Source<impl BufRead>, version: u16) -> DecodeResult<Field> {
    let name = read_text(source)?;
    let path = if version >= version::PATHS { read_list(source, read_text)?.pop() } else { None };
    let (kind, options, _sort_id) =
        (source.module_integer()?, source.module_integer()?, source.module_integer()?);
    let kind = match kind {
        TEXT => {
            let (_id, weight) = (source.module_integer()?, source.module_double()?);
            let (is_stemmed, is_phonetic) = (options & NO_STEM == 0, options & PHONETIC != 0);
            FieldKind::Text(TextOptions { weight, is_stemmed, is_phonetic })
        }
        TAG => FieldKind::Tag(TagOptions {
            is_case_sensitive: source.module_integer()? & CASE_SENSITIVE != 0,
            separator: source.module_string()?.first().copied().filter(|it| *it != 0),
        }),
        NUMERIC => FieldKind::Numeric,
        GEO => FieldKind::Geo,
        GEO_SHAPE if version < version::COORDINATES => FieldKind::GeoShape(Coordinates::Flat),
        GEO_SHAPE => FieldKind::GeoShape(read_choice(source)?),
        VECTOR => FieldKind::Vector(read_vector(source, version)?),
        _ => return Err("a field of an index is of an unknown type".into()),
    };
    let flags = FIELD_FLAGS.into_iter().filter(|(bit, _)| options & bit != 0).map(|it| it.1);
    Ok(Field {
        identifier: path.unwrap_or_else(|| name.clone()),
        name,
        kind,
        flags: flags.collect(),
    })
}

fn read_vector(source: &mut Source<impl BufRead>, version: u16) -> DecodeResult<VectorOptions> {
    let skip = |source: &mut Source<_>, is_there: bool| match is_there {
        true => source.module_integer().map(drop),
        false => Ok(()),
    };
    skip(source, version >= version::VECTOR_SIZE)?;
    let (algorithm, threshold) = match source.module_integer()? {
        TIERED => (source.module_integer()?, read_count(source)?),
        algorithm => (algorithm, 0),
    };
    let (element, dimensions, metric) =
        (read_choice(source)?, read_count(source)?, read_choice(source)?);
    skip(source, version >= version::SEVERAL_VECTORS)?;
    let has_capacities = version < version::VAMANA;
    skip(source, has_capacities)?;
    let mut graph = GraphOptions::DEFAULT;
    match algorithm {
        FLAT => {
            skip(source, has_capacities)?;
            return Ok(VectorOptions { element, dimensions, metric, graph: None });
        }
        HNSW => (graph.m, graph.ef_construction) = (read_count(source)?, read_count(source)?),
        _ => {
            ensure(algorithm == VAMANA, "a vector field has an unknown algorithm")?;
            let (compression, max_degree) = (source.module_integer()?, read_count(source)?);
            (graph.m, graph.ef_construction) = (max_degree.div_ceil(2), read_count(source)?);
            graph.vamana = Some(VamanaOptions {
                max_degree,
                compression: VamanaOptions::COMPRESSIONS
                    .iter()
                    .copied()
                    .find(|it| it.1 == compression),
                training_threshold: threshold,
                reduced_dimensions: read_count(source)?,
            });
        }
    }
    graph.ef_runtime = read_count(source)?;
    if version >= version::VAMANA {
        graph.epsilon = source.module_double()?;
    }
    skip(source, version >= version::RERANK && algorithm == HNSW)?;
    Ok(VectorOptions { element, dimensions, metric, graph: Some(graph) })
}
