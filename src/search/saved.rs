//! What files, replicas and other shards are told of indexes. Their contents follow from the keys.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::analysis::Synonyms;
use super::dictionaries::Dictionaries;
use super::schema::*;
use crate::settings::Choice;
use crate::text::number::format_f64;

#[derive(Clone, Debug, PartialEq)]
pub struct SavedIndex {
    pub db: usize,
    pub definition: Definition,
    pub aliases: BTreeSet<Vec<u8>>,
    pub synonyms: Synonyms,
}

#[derive(Clone, Default, PartialEq)]
pub struct SavedSearch {
    pub indexes: Vec<SavedIndex>,
    pub dictionaries: Arc<Dictionaries>,
}

/// A command, as its arguments.
#[derive(Default)]
pub struct Words(pub Vec<Vec<u8>>);

impl Words {
    pub fn of(words: &[&[u8]]) -> Self {
        Self(words.iter().map(|word| word.to_vec()).collect())
    }

    fn add(&mut self, word: impl AsRef<[u8]>) -> &mut Self {
        self.0.push(word.as_ref().into());
        self
    }

    fn add_if(&mut self, is_wanted: bool, word: &str) -> &mut Self {
        if is_wanted { self.add(word) } else { self }
    }

    fn option(&mut self, name: &str, value: Option<impl AsRef<[u8]>>) -> &mut Self {
        value.into_iter().fold(self, |words, value| words.add(name).add(value))
    }

    /// Nothing is added for 0.
    fn count(&mut self, name: &str, count: usize) -> &mut Self {
        self.option(name, (count > 0).then(|| count.to_string()))
    }

    fn list(&mut self, name: &str, list: &[Vec<u8>]) -> &mut Self {
        list.iter().fold(self.add(name).add(list.len().to_string()), Self::add)
    }
}

impl SavedIndex {
    /// The commands that make it, in its database.
    pub fn commands(&self) -> impl Iterator<Item = Words> {
        let name = &self.definition.name[..];
        let aliases = self.aliases.iter();
        let aliases = aliases.map(move |alias| Words::of(&[b"FT.ALIASUPDATE", alias, name]));
        let synonyms = self.synonyms.iter().flat_map(move |(word, groups)| {
            groups.map(move |it| Words::of(&[b"FT.SYNUPDATE", name, it, b"SKIPINITIALSCAN", word]))
        });
        self.definition.commands().into_iter().chain(aliases).chain(synonyms)
    }
}

impl SavedSearch {
    pub fn dictionary_commands(&self, command: &[u8]) -> Vec<Words> {
        const TERMS_PER_COMMAND: usize = 1024;
        let mut commands = Vec::new();
        for (name, terms) in self.dictionaries.iter() {
            for terms in terms.iter().collect::<Vec<_>>().chunks(TERMS_PER_COMMAND) {
                let mut words = Words::of(&[command, name]);
                terms.iter().fold(&mut words, Words::add);
                commands.push(words);
            }
        }
        commands
    }
}

impl Definition {
    fn commands(&self) -> Vec<Words> {
        let (mut words, has) = (Words::default(), |flag| self.flags.contains(flag));
        words.add("FT.CREATE").add(&self.name).add("ON").add(self.key_type.word());
        words
            .list("PREFIX", &self.prefixes)
            .option("FILTER", self.filter.as_ref())
            .option("LANGUAGE", Some(self.language.name()))
            .option("LANGUAGE_FIELD", self.language_field.as_ref())
            .option("SCORE", Some(&*format_f64(self.score)))
            .option("SCORE_FIELD", self.score_field.as_ref())
            .option("PAYLOAD_FIELD", self.payload_field.as_ref())
            .option("TEMPORARY", self.idle_seconds.map(|it| it.to_string()))
            .option("INDEXALL", has(IndexFlags::INDEX_ALL).then_some("ENABLE"))
            .add_if(has(IndexFlags::SKIP_INITIAL_SCAN), "SKIPINITIALSCAN");
        self.flags.words().fold(&mut words, Words::add);
        self.stop_words.iter().fold(&mut words, |words, list| words.list("STOPWORDS", list));
        words.add("SCHEMA");
        let mut commands = Vec::new();
        for (place, field) in self.fields.iter().enumerate() {
            if place > 0 && field.looks_like_option() {
                let mut alter = Words::of(&[b"FT.ALTER", &self.name]);
                alter.add_if(has(IndexFlags::SKIP_INITIAL_SCAN), "SKIPINITIALSCAN");
                alter.add("SCHEMA").add("ADD");
                commands.push(std::mem::replace(&mut words, alter));
            }
            field.add_to(&mut words);
        }
        commands.push(words);
        commands
    }
}

impl Field {
    /// Whether it could be taken for an option of the field before it, as `weight` would.
    fn looks_like_option(&self) -> bool {
        const OPTIONS: &str = "NOSTEM WEIGHT PHONETIC SEPARATOR CASESENSITIVE WITHSUFFIXTRIE \
            INDEXEMPTY INDEXMISSING SORTABLE UNF NOINDEX";
        OPTIONS.split(' ').any(|option| self.identifier.eq_ignore_ascii_case(option.as_bytes()))
    }

    fn add_to(&self, words: &mut Words) {
        let has = |flag| self.flags.contains(flag);
        words.add(&self.identifier).add("AS").add(&self.name).add(self.kind.word());
        match self.kind {
            FieldKind::Text(text) => words
                .add_if(!text.is_stemmed, "NOSTEM")
                .option("WEIGHT", Some(&*format_f64(text.weight)))
                .option("PHONETIC", text.is_phonetic.then_some("dm:en")),
            FieldKind::Tag(tag) => words
                .option("SEPARATOR", tag.separator.map(|separator| [separator]))
                .add_if(tag.is_case_sensitive, "CASESENSITIVE"),
            FieldKind::Numeric | FieldKind::Geo => words,
            FieldKind::GeoShape(coordinates) => words.add(coordinates.word()),
            FieldKind::Vector(vector) => words.list(vector.algorithm(), &vector.words().0),
        }
        .add_if(has(FieldFlags::SUFFIX_TRIE), "WITHSUFFIXTRIE")
        .add_if(has(FieldFlags::INDEX_EMPTY), "INDEXEMPTY")
        .add_if(has(FieldFlags::INDEX_MISSING), "INDEXMISSING")
        .add_if(has(FieldFlags::SORTABLE), "SORTABLE")
        .add_if(has(FieldFlags::SORTABLE | FieldFlags::UNNORMALISED), "UNF")
        .add_if(has(FieldFlags::NO_INDEX), "NOINDEX");
    }
}

impl VectorOptions {
    fn words(&self) -> Words {
        let mut words = Words::default();
        words.add("TYPE").add(self.element.word()).count("DIM", self.dimensions);
        words.add("DISTANCE_METRIC").add(self.metric.word());
        let Some(graph) = self.graph else { return words };
        match graph.vamana {
            None => words
                .count("M", graph.m)
                .count("EF_CONSTRUCTION", graph.ef_construction)
                .count("EF_RUNTIME", graph.ef_runtime),
            Some(vamana) => words
                .count("GRAPH_MAX_DEGREE", vamana.max_degree)
                .count("CONSTRUCTION_WINDOW_SIZE", graph.ef_construction)
                .count("SEARCH_WINDOW_SIZE", graph.ef_runtime)
                .option("COMPRESSION", vamana.compression.map(|(name, _)| name))
                .count("TRAINING_THRESHOLD", vamana.training_threshold)
                .count("REDUCE", vamana.reduced_dimensions),
        }
        .option("EPSILON", Some(&*format_f64(graph.epsilon)));
        words
    }
}
