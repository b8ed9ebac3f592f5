//! Turns a request into stages.
//!
//! A property is loaded just before the first stage that needs it, and otherwise at the very end.
//! So a filter, sort or limit spares the loading of what only its results show.

use std::collections::BTreeMap;
use std::mem;

use super::compute::{Apply, Filter};
use super::fuse::{Fuse, FuseColumns};
use super::group::Group;
use super::hits::HitColumns;
use super::load::{FieldLoader, Load, Loader};
use super::reducers::{Collect, Reducer};
use super::request::*;
use super::row::Layout;
use super::sort::{Limit, Sort, SortKey, Top};
use super::terms::QueryTerms;
use super::{JsonForm, Pipeline, Stage};
use crate::resp::{Error, Outcome};
use crate::search::expression::{Column, Expression, Names};
use crate::search::query::Query;
use crate::search::schema::{Definition, FieldFlags, FieldKind, KeyType};
use crate::search::value::Value;
use crate::text::excerpt;

const KEY: &[u8] = b"__key";
const SCORE: &[u8] = b"__score";

pub struct Plan {
    /// All but the first stage.
    pub(super) pipeline: Pipeline,
    pub(super) hit_columns: Vec<HitColumns>,
    pub(super) layout: Layout,
}

impl Plan {
    pub fn for_aggregate(
        request: &PipelineRequest,
        query: &Query,
        distance_names: &[Vec<u8>],
        definition: &Definition,
    ) -> Outcome<Self> {
        let mut planner = Planner::new(request, query, definition);
        if request.adds_scores {
            planner.find(SCORE)?;
        }
        for name in distance_names {
            let column = planner.define(name)?;
            planner.hit_columns[0].distances.push(column);
            planner.reserved.push((name, column));
        }
        // In a cluster, each shard has found as many neighbours as were asked for.
        if let Some(nearest) = &query.nearest {
            let key = SortKey { column: planner.hit_columns[0].distances[0], is_descending: false };
            planner.add(Sort::selecting(vec![Top::new(vec![key], nearest.count)]));
        }
        planner.finish()
    }

    /// `query` is the one for text. The other has one distance.
    pub fn for_hybrid(
        request: &PipelineRequest,
        hybrid: &Hybrid,
        query: &Query,
        definition: &Definition,
    ) -> Outcome<Self> {
        let mut planner = Planner::new(request, query, definition);
        let [key, text_score, distance, similarity, score] = [(); 5].map(|()| planner.new_column());
        planner.hit_columns = vec![
            HitColumns { score: Some(text_score), distances: Vec::new() },
            HitColumns { score: None, distances: vec![distance] },
        ];
        let top =
            |column, is_descending, keep| Top::new(vec![SortKey { column, is_descending }], keep);
        let [by_text, by_vector] = hybrid.windows;
        planner.add(Sort::selecting(vec![
            top(text_score, true, by_text),
            top(distance, false, by_vector),
        ]));
        planner.add(Load(vec![(key, Loader::Key)]));
        let columns = FuseColumns { key, text_score, distance, similarity, score };
        planner.add(Fuse::new(hybrid.fusion, hybrid.metric, columns));
        if hybrid.sorts_by_score {
            let keys = [(score, true), (key, false)];
            let keys = keys.map(|(column, is_descending)| SortKey { column, is_descending });
            planner.add(Sort::new(keys.into(), usize::MAX));
        }
        planner.reserved = vec![
            (KEY, key),
            (SCORE, score),
            (b"__combined_score", score),
            (b"vector_distance", distance),
        ];
        if request.loads.is_empty() && !request.loads_all {
            planner.name(KEY, key)?;
            planner.name(SCORE, score)?;
        }
        for (alias, column) in hybrid.aliases.iter().zip([text_score, similarity, score]) {
            alias.map_or(Ok(()), |alias| planner.name_once(alias, column))?;
        }
        planner.finish()
    }

    pub fn needs_scores(&self) -> bool {
        self.hit_columns[0].score.is_some()
    }
}

struct Planner<'a> {
    request: &'a PipelineRequest<'a>,
    query: &'a Query,
    definition: &'a Definition,
    pipeline: Pipeline,
    hit_columns: Vec<HitColumns>,
    /// Whether the rows are documents still, and not groups.
    has_documents: bool,
    layout: Layout,
    /// Where each name is in the layout.
    places: BTreeMap<Vec<u8>, usize>,
    /// Properties that are no fields, but can be loaded or used like them.
    reserved: Vec<(Name<'a>, Column)>,
    width: usize,
    unloaded: BTreeMap<Column, Loader>,
    /// What the next stage needs.
    to_load: Vec<(Column, Loader)>,
    matched_terms: Option<Column>,
}

fn about(name: &[u8], message: &str) -> Error {
    Error::verbatim(message.replacen("{}", &excerpt(name, 128), 1))
}

impl Names for Planner<'_> {
    fn property(&mut self, name: &[u8]) -> Outcome<Column> {
        self.require(name, "Property `{}` not loaded nor in pipeline")
    }

    fn parameter(&self, name: &[u8]) -> Option<Value> {
        let params = &self.request.params;
        params.binary_search_by_key(&name, |it| it.0).ok().map(|at| params[at].1.clone())
    }

    fn matched_terms(&mut self) -> Option<Column> {
        if self.has_documents && self.matched_terms.is_none() {
            let (column, terms) = (self.new_column(), QueryTerms::new(self.query, self.definition));
            self.to_load.push((column, Loader::MatchedTerms(terms)));
            self.matched_terms = Some(column);
        }
        self.matched_terms
    }
}

impl<'a> Planner<'a> {
    fn new(request: &'a PipelineRequest, query: &'a Query, definition: &'a Definition) -> Self {
        Self {
            request,
            query,
            definition,
            pipeline: Pipeline { counts_all: request.counts_all, ..Pipeline::default() },
            hit_columns: vec![HitColumns::default()],
            has_documents: true,
            layout: Layout::default(),
            places: BTreeMap::new(),
            reserved: Vec::new(),
            width: 0,
            unloaded: BTreeMap::new(),
            to_load: Vec::new(),
            matched_terms: None,
        }
    }

    fn finish(mut self) -> Outcome<Plan> {
        self.declare_loads()?;
        for step in &self.request.steps {
            match step {
                Step::Apply(text, name) => {
                    let expression = Expression::parse(text, &mut self)?;
                    let column = self.define(name)?;
                    self.add(Apply(expression, column));
                }
                Step::Filter(text) => {
                    let expression = Expression::parse(text, &mut self)?;
                    self.add(Filter(expression));
                }
                Step::Arrange(arrange) => self.arrange(arrange)?,
                Step::Group(names, reducers) => self.group(names, reducers)?,
            }
        }
        self.need_all();
        self.add_loads();
        Ok(Plan { pipeline: self.pipeline, hit_columns: self.hit_columns, layout: self.layout })
    }

    fn declare_loads(&mut self) -> Outcome {
        if self.request.loads_all && self.definition.key_type == KeyType::Hash {
            self.layout.document = Some(self.new_column());
            self.unloaded.insert(self.width - 1, Loader::Hash);
        }
        let is_whole_json = self.request.loads_all && self.definition.key_type == KeyType::Json;
        let root = is_whole_json.then_some((&b"$"[..], &b"$"[..]));
        for (identifier, name) in self.request.loads.iter().copied().chain(root) {
            if !self.places.contains_key(name) {
                let column = self.load(identifier, true);
                self.name(name, column)?;
            }
        }
        Ok(())
    }

    /// A column for a document's field. The sortable copy of one may be in lower case, or have only
    /// its first value, so it is not used if the field is wanted `as_stored`.
    fn load(&mut self, name: &[u8], as_stored: bool) -> Column {
        if let Some((_, column)) = self.reserved.iter().find(|(reserved, _)| *reserved == name) {
            return *column;
        }
        let (is_hash, form) = (self.definition.key_type == KeyType::Hash, self.request.json_form);
        let loader = match self.definition.field(name) {
            None if name == KEY => Loader::Key,
            None if name == SCORE => {
                let column = self.hit_columns[0].score.unwrap_or_else(|| self.new_column());
                return *self.hit_columns[0].score.insert(column);
            }
            Some((id, field))
                if field.flags.contains(FieldFlags::SORTABLE)
                    && match field.kind {
                        FieldKind::Numeric if is_hash => true,
                        FieldKind::Geo => false,
                        _ => !as_stored && (is_hash || form == JsonForm::FirstMatch),
                    } =>
            {
                Loader::Sortable(id)
            }
            _ => Loader::Field(FieldLoader::new(name, self.definition, form)),
        };
        self.unloaded.insert(self.width, loader);
        self.new_column()
    }

    fn new_column(&mut self) -> Column {
        self.width += 1;
        self.width - 1
    }

    /// Shows a column under a name, in the place of any that has had the name.
    fn name(&mut self, name: &[u8], column: Column) -> Outcome {
        let named = &mut self.layout.named;
        match self.places.get(name) {
            Some(place) => named[*place].1 = column,
            None if named.len() < MAX_PROPERTIES => {
                self.places.insert(name.into(), named.len());
                named.push((Value::string(name), column));
            }
            None => {
                let message = format!("A row can have at most {MAX_PROPERTIES} properties");
                return Err(Error::verbatim(message));
            }
        }
        Ok(())
    }

    fn name_once(&mut self, name: &[u8], column: Column) -> Outcome {
        if self.places.contains_key(name) {
            return Err(about(name, "Property `{}` specified more than once"));
        }
        self.name(name, column)
    }

    fn define(&mut self, name: &[u8]) -> Outcome<Column> {
        let column = self.new_column();
        self.name(name, column).map(|()| column)
    }

    /// The column of a property that the next stage reads.
    fn find(&mut self, name: &[u8]) -> Outcome<Option<Column>> {
        let is_loadable = |this: &Self| {
            this.definition.field(name).is_some()
                || [KEY, SCORE].contains(&name)
                || this.reserved.iter().any(|(reserved, _)| *reserved == name)
                || this.layout.document.is_some()
        };
        let column = match self.places.get(name) {
            Some(place) => self.layout.named[*place].1,
            None if self.has_documents && is_loadable(self) => {
                let column = self.load(name, self.layout.document.is_some());
                self.name(name, column).map(|()| column)?
            }
            None => return Ok(None),
        };
        self.to_load.extend(self.unloaded.remove_entry(&column));
        Ok(Some(column))
    }

    /// The error has `{}` for the name.
    fn require(&mut self, name: &[u8], error: &str) -> Outcome<Column> {
        self.find(name)?.ok_or_else(|| about(name, error))
    }

    fn need_all(&mut self) {
        let shown = self.layout.named.iter().map(|(_, column)| column).chain(&self.layout.document);
        self.to_load.extend(shown.filter_map(|column| self.unloaded.remove_entry(column)));
    }

    fn add_loads(&mut self) {
        if !self.to_load.is_empty() {
            self.pipeline.add(Box::new(Load(mem::take(&mut self.to_load))));
        }
    }

    fn add(&mut self, stage: impl Stage + 'static) {
        self.add_loads();
        self.pipeline.add(Box::new(stage));
    }

    fn sort_keys(&mut self, keys: &[(Name, bool)]) -> Outcome<Vec<SortKey>> {
        let keys = keys.iter().map(|&(name, is_descending)| {
            let column = self.require(name, "Property `{}` not loaded nor in schema")?;
            Ok(SortKey { column, is_descending })
        });
        keys.collect()
    }

    fn arrange(&mut self, arrange: &Arrange) -> Outcome {
        let (keys, offset) = (self.sort_keys(&arrange.keys)?, arrange.offset);
        let count = arrange.count.unwrap_or(Arrange::DEFAULT_COUNT);
        self.pipeline.counts_all |= count == 0;
        let is_sorted = !keys.is_empty() && count > 0;
        if is_sorted {
            self.add(Sort::new(keys, offset.saturating_add(count)));
        }
        if !is_sorted || offset > 0 {
            self.add(Limit { offset, count });
        }
        Ok(())
    }

    fn group(&mut self, names: &[Name], reducers: &[(Reduce, Vec<u8>)]) -> Outcome {
        let columns = names.iter().map(|name| self.require(name, "No such property `{}`"));
        let columns = columns.collect::<Outcome<_>>()?;
        let group =
            reducers.iter().map(|(reduce, _)| self.reducer(reduce)).collect::<Outcome<_>>()?;
        self.add(Group::new(columns, group));
        (self.has_documents, self.matched_terms, self.width) = (false, None, 0);
        (self.layout, self.places, self.unloaded) = Default::default();
        for name in names.iter().copied().chain(reducers.iter().map(|(_, name)| &name[..])) {
            let column = self.new_column();
            self.name_once(name, column)?;
        }
        Ok(())
    }

    fn reducer(&mut self, reduce: &Reduce) -> Outcome<Reducer> {
        let mut column =
            |name| self.require(name, "Property `{}` not present in document or pipeline");
        Ok(match *reduce {
            Reduce::Count => Reducer::Count,
            Reduce::Sum(name) => Reducer::Sum(column(name)?),
            Reduce::Average(name) => Reducer::Average(column(name)?),
            Reduce::Deviation(name) => Reducer::Deviation(column(name)?),
            Reduce::Min(name) => Reducer::Min(column(name)?),
            Reduce::Max(name) => Reducer::Max(column(name)?),
            Reduce::FirstValue(name, by) => {
                Reducer::FirstValue(column(name)?, self.sort_keys(by.as_slice())?.pop())
            }
            Reduce::EstimateDistinct(name) => Reducer::EstimateDistinct(column(name)?),
            Reduce::CountDistinct(name) => Reducer::CountDistinct(column(name)?),
            Reduce::ToList(name) => Reducer::ToList(column(name)?),
            Reduce::Quantile(name, share) => Reducer::Quantile(column(name)?, share),
            Reduce::Sample(name, size) => Reducer::Sample(column(name)?, size),
            Reduce::Collect { ref fields, is_distinct, ref arrange } => {
                let layout = match fields {
                    Some(names) => {
                        let named =
                            names.iter().map(|name| Ok((Value::string(*name), column(name)?)));
                        Layout { named: named.collect::<Outcome<_>>()?, document: None }
                    }
                    None => {
                        self.need_all();
                        self.layout.clone()
                    }
                };
                let (keys, offset) = (self.sort_keys(&arrange.keys)?, arrange.offset);
                let count = arrange.count.unwrap_or(usize::MAX);
                Reducer::Collect(Collect { layout, is_distinct, keys, offset, count }.into())
            }
        })
    }
}
