//! FT.INFO, FT.TAGVALS, and INFO's section on search.

use std::collections::BTreeSet;

use super::access::{UNKNOWN_INDEX, UNKNOWN_INDEX_CAPITALISED};
use super::figures::Figure::*;
use super::figures::Figures;
use crate::commands::InfoSource;
use crate::commands::prelude::*;
use crate::resp::ReplyItems;
use crate::search::fields::inverted::Posting;
use crate::search::fields::{Content, Failures};
use crate::search::index::Index;
use crate::search::schema::*;
use crate::settings::Choice;
use crate::state::Info;

/// A user's name for something is a status, as in RediSearch, if a status can hold it.
pub fn name(reply: &mut Reply, text: &[u8]) -> Outcome {
    if text.iter().any(|byte| b"\r\n".contains(byte)) {
        reply.bulk(text)
    } else {
        reply.line(b'+', text)
    }
}

enum Item<'a> {
    Name(&'a [u8]),
    Bulk(&'a [u8]),
    Count(u64),
    Number(f64),
    List(Vec<Self>),
    Map(Vec<(&'a str, Self)>),
    /// A map with flags, which in RESP2 follow its pairs.
    Flagged(Vec<(&'a str, Self)>, Vec<&'a str>),
}

fn word(word: &str) -> Item<'_> {
    Item::Name(word.as_bytes())
}

fn count<'a>(count: usize) -> Item<'a> {
    Item::Count(count as u64)
}

impl Item<'_> {
    fn write(&self, reply: &mut Reply) -> Outcome {
        let write_pairs = |reply: &mut Reply, pairs: &[(&str, Self)]| {
            pairs
                .iter()
                .try_for_each(|(key, item)| reply.status(key).and_then(|()| item.write(reply)))
        };
        match self {
            Self::Name(text) => name(reply, text),
            Self::Bulk(text) => reply.bulk(*text),
            Self::Count(count) => reply.int((*count).min(i64::MAX as u64)),
            Self::Number(number) => reply.double(*number),
            Self::List(items) => {
                reply.array(items.len())?;
                items.iter().try_for_each(|item| item.write(reply))
            }
            Self::Map(pairs) => reply.map(pairs.len()).and_then(|()| write_pairs(reply, pairs)),
            Self::Flagged(pairs, flags) => {
                if reply.is_resp3() {
                    reply.map(pairs.len() + 1)?;
                    write_pairs(reply, pairs)?;
                    reply.status("flags")?;
                    reply.array(flags.len())?;
                } else {
                    reply.array(2 * pairs.len() + flags.len())?;
                    write_pairs(reply, pairs)?;
                }
                flags.iter().try_for_each(|flag| reply.status(flag))
            }
        }
    }
}

fn rule(it: &Definition) -> Item<'_> {
    let is_on = it.flags.contains(IndexFlags::INDEX_ALL);
    let pairs = [
        ("key_type", Some(word(it.key_type.word()))),
        ("prefixes", Some(Item::List(it.prefixes.iter().map(|it| Item::Name(it)).collect()))),
        ("filter", it.filter.as_deref().map(Item::Name)),
        (
            "default_language",
            (it.language != Language::default()).then(|| word(it.language.name())),
        ),
        ("language_field", it.language_field.as_deref().map(Item::Name)),
        ("default_score", Some(Item::Number(it.score))),
        ("score_field", it.score_field.as_deref().map(Item::Name)),
        ("payload_field", it.payload_field.as_deref().map(Item::Name)),
        ("indexes_all", Some(word(if is_on { "true" } else { "false" }))),
    ];
    Item::Map(pairs.into_iter().filter_map(|(key, item)| Some((key, item?))).collect())
}

fn names(field: &Field) -> Vec<(&'static str, Item<'_>)> {
    vec![("identifier", Item::Name(&field.identifier)), ("attribute", Item::Name(&field.name))]
}

fn attribute(field: &Field) -> Item<'_> {
    let mut pairs = names(field);
    pairs.push(("type", word(field.kind.word())));
    match &field.kind {
        FieldKind::Text(text) => pairs.push(("WEIGHT", Item::Number(text.weight))),
        FieldKind::Tag(tag) => pairs.push(("SEPARATOR", Item::Name(tag.separator.as_slice()))),
        FieldKind::GeoShape(coordinates) => pairs.push(("coord_system", word(coordinates.word()))),
        FieldKind::Vector(vector) => describe_vector(vector, &mut pairs),
        FieldKind::Numeric | FieldKind::Geo => {}
    }
    let has = |flag| field.flags.contains(flag);
    let flags = [
        ("CASESENSITIVE", matches!(field.kind, FieldKind::Tag(tag) if tag.is_case_sensitive)),
        ("SORTABLE", has(FieldFlags::SORTABLE)),
        ("UNF", has(FieldFlags::UNNORMALISED)),
        ("NOSTEM", matches!(field.kind, FieldKind::Text(text) if !text.is_stemmed)),
        ("NOINDEX", has(FieldFlags::NO_INDEX)),
        ("WITHSUFFIXTRIE", has(FieldFlags::SUFFIX_TRIE)),
        ("INDEXEMPTY", has(FieldFlags::INDEX_EMPTY)),
        ("INDEXMISSING", has(FieldFlags::INDEX_MISSING)),
    ];
    Item::Flagged(pairs, flags.into_iter().filter(|it| it.1).map(|it| it.0).collect())
}

fn describe_vector(vector: &VectorOptions, pairs: &mut Vec<(&str, Item)>) {
    pairs.extend([
        ("algorithm", word(vector.algorithm())),
        ("data_type", word(vector.element.word())),
        ("dim", count(vector.dimensions)),
        ("distance_metric", word(vector.metric.word())),
    ]);
    let Some(graph) = vector.graph else { return };
    let Some(vamana) = graph.vamana else {
        return pairs
            .extend([("M", count(graph.m)), ("ef_construction", count(graph.ef_construction))]);
    };
    pairs.extend([
        ("graph_max_degree", count(vamana.max_degree)),
        ("construction_window_size", count(graph.ef_construction)),
        ("compression", word(vamana.compression.map_or("NO_COMPRESSION", |(name, _)| name))),
    ]);
    let given = [
        ("training_threshold", vamana.training_threshold),
        ("reduced_dim", vamana.reduced_dimensions),
    ];
    pairs.extend(given.into_iter().filter(|it| it.1 > 0).map(|(key, it)| (key, count(it))));
}

fn errors(it: &Failures) -> (&'static str, Item<'_>) {
    let (error, key) =
        if it.count == 0 { ("N/A", &b"N/A"[..]) } else { (&*it.last_error, &*it.last_key) };
    let pairs = vec![
        ("indexing failures", Item::Count(it.count)),
        ("last indexing error", word(error)),
        ("last indexing error key", Item::Bulk(key)),
    ];
    ("Index Errors", Item::Map(pairs))
}

/// RediSearch's figures of its garbage collector and its blocks have no meaning here.
fn describe<'a>(index: &'a Index, figures: &'a Figures, cursors: [usize; 4]) -> Item<'a> {
    let it = index.definition();
    let megabytes = |figure| Item::Number(figures[figure] as f64 / f64::from(1 << 20));
    let ratio = |above, below| figures[above] as f64 / figures[below] as f64;
    let labelled = |labels: [&'static str; 4], counts: [u64; 4]| {
        Item::Map(labels.into_iter().zip(counts.map(Item::Count)).collect())
    };
    let progress = if figures[Keys] == 0 { 1.0 } else { ratio(ScannedKeys, Keys) };
    let cursor_labels = ["global_idle", "global_total", "index_capacity", "index_total"];
    let mut pairs = vec![
        ("index_name", Item::Name(&it.name)),
        ("index_options", Item::List(it.flags.words().map(word).collect())),
        ("index_definition", rule(it)),
        ("attributes", Item::List(it.fields.iter().map(attribute).collect())),
        ("num_docs", Item::Count(figures[Documents])),
        ("max_doc_id", Item::Count(figures[DocumentIds])),
        ("num_terms", Item::Count(figures[Terms])),
        ("num_records", Item::Count(figures[Records])),
        ("inverted_sz_mb", megabytes(InvertedBytes)),
        ("vector_index_sz_mb", megabytes(VectorBytes)),
        ("offset_vectors_sz_mb", megabytes(PositionBytes)),
        ("doc_table_size_mb", megabytes(DocumentBytes)),
        ("sortable_values_size_mb", megabytes(SortBytes)),
        ("key_table_size_mb", megabytes(KeyBytes)),
        ("tag_overhead_sz_mb", megabytes(TagBytes)),
        ("text_overhead_sz_mb", megabytes(TermBytes)),
        ("total_index_memory_sz_mb", megabytes(AllBytes)),
        ("geoshapes_sz_mb", megabytes(ShapeBytes)),
        ("records_per_doc_avg", Item::Number(ratio(Records, Documents))),
        ("bytes_per_record_avg", Item::Number(ratio(InvertedBytes, Records))),
        ("offsets_per_term_avg", Item::Number(ratio(Positions, Records))),
        ("offset_bits_per_record_avg", Item::Number(8.0 * ratio(PositionBytes, Positions))),
        ("hash_indexing_failures", Item::Count(figures.failures[0].count)),
        ("indexing", Item::Count(figures[Scans].min(1))),
        ("percent_indexed", Item::Number(progress)),
        ("vectors_awaiting_links", Item::Count(figures[UnlinkedVectors])),
        ("number_of_uses", Item::Count(index.usage.count)),
        ("cleaning", Item::Count(figures[Drops].min(1))),
        ("cursor_stats", labelled(cursor_labels, cursors.map(|count| count as u64))),
    ];
    if let Some(words) = &it.stop_words {
        pairs.push(("stopwords_list", Item::List(words.iter().map(|it| Item::Bulk(it)).collect())));
    }
    let fields = it.fields.iter().zip(&figures.failures[1..]).map(|(field, failures)| {
        Item::Map(names(field).into_iter().chain([errors(failures)]).collect())
    });
    let dialects = ["dialect_1", "dialect_2", "dialect_3", "dialect_4"];
    pairs.extend([
        ("dialect_stats", labelled(dialects, index.usage.dialects)),
        errors(&figures.failures[0]),
        ("field statistics", Item::List(fields.collect())),
    ]);
    Item::Map(pairs)
}

fn info(call: &mut Call) -> Outcome {
    let name = call.args.bytes()?;
    let id = call.find_index(name)?.ok_or(UNKNOWN_INDEX)?;
    let Some(scope) = call.ask_shards()? else { return Ok(()) };
    let index = call.db.catalog().get(&id).ok_or(UNKNOWN_INDEX)?;
    let shard = call.state.cluster().map(|cluster| cluster.myself().shard);
    let mut figures = Figures::of(index, call.db.current().len()).of_shard(shard);
    if scope.is_for_other_node() {
        return figures.send_to_other_node(&mut call.reply);
    }
    scope.answers().try_for_each(|answer| figures.add_other_nodes(answer))?;
    let (all, own) = (call.state.cursors.len(), call.state.cursors.count_for(index.id()));
    let cursors = [all, all, call.state.settings.search.cursor_limit, own];
    describe(index, &figures, cursors).write(&mut call.reply)
}

fn tag_values(call: &mut Call) -> Outcome {
    let (name, field) = (call.args.bytes()?, call.args.bytes()?);
    let id = call.find_index(name)?.ok_or(UNKNOWN_INDEX_CAPITALISED)?;
    let Some(scope) = call.ask_shards()? else { return Ok(()) };
    let index = call.db.catalog().get(&id).ok_or(UNKNOWN_INDEX_CAPITALISED)?;
    let (field, _) = index.definition().field(field).ok_or(Error::fixed("No such field"))?;
    let Content::Tags(tags) = &index.fields[field].content else {
        return Err(Error::fixed("Not a tag field"));
    };
    let now = call.db.expiry_now();
    let is_served =
        |it: Posting| index.is_live(it.doc, now) && scope.covers(index.keys.name(it.doc));
    let is_used =
        |term| tags.postings(term).is_some_and(|it| it.iter_from(|_| false).any(is_served));
    let mut elsewhere = BTreeSet::new();
    for answer in scope.answers() {
        let mut items = ReplyItems::of(answer)?;
        while !items.is_empty() {
            elsewhere
                .extend(Some(items.bulk()?).filter(|it| !tags.terms.id(it).is_some_and(is_used)));
        }
    }
    let here = tags.terms.iter_from(b"").filter(|(_, term)| is_used(*term)).map(|(tag, _)| tag);
    let (begin, mut len) = (call.reply.begin(), 0);
    here.chain(elsewhere).inspect(|_| len += 1).try_for_each(|tag| call.reply.bulk(tag))?;
    call.reply.end_set(begin, len)
}

pub fn section(source: &InfoSource, info: &mut Info) {
    let total = |of: fn(&Index) -> u64| source.db.search_indexes().map(|it| of(it.1)).sum::<u64>();
    info.field("search_number_of_indexes", total(|_| 1))
        .field("search_number_of_active_indexes_indexing", total(|it| it.scan.is_some().into()))
        .field("search_total_num_docs_in_indexes", total(|it| it.keys.len() as u64))
        .field("search_used_memory_indexes", total(|it| it.heap_bytes() as u64))
        .field("search_used_memory_vector_index", total(|it| Figures::of(it, 0)[VectorBytes]))
        .field("search_vectors_awaiting_links", total(|it| Figures::of(it, 0)[UnlinkedVectors]))
        .field("search_errors_indexing_failures", total(|it| it.failures.count))
        .field("search_global_total", source.state.cursors.len());
    for dialect in 0..4 {
        let uses = source.db.search_indexes().map(|(_, index)| index.usage.dialects[dialect]);
        info.field(format_args!("search_dialect_{}", dialect + 1), uses.sum::<u64>());
    }
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("ft.info", 2, info, READONLY).tips(&[tips::RANDOM])
            .doc("1.0.0", "O(N) in the fields", "index", "Describes an index: its schema, size, progress and errors."),
        Command::new("ft.tagvals", 3, tag_values, READONLY).acl(ACL_DANGEROUS).tips(&[tips::UNORDERED])
            .doc("1.0.0", "O(N) in the tags", "index field", "Lists the values of a tag field."),
    ]
}
