//! The options of KNN and VECTOR_RANGE.

use super::resolve::Resolver;
use super::syntax::{VectorClause, unescape};
use super::{Nearest, NodeKind, VectorRange, error, shown};
use crate::resp::{Error, Outcome};
use crate::search::analysis::fold_case;
use crate::search::schema::{FieldId, FieldKind};
use crate::text::number::{format_f64, parse_f64, parse_u64};

#[rustfmt::skip]
const OPTIONS: [&str; 8] = [
    "ef_runtime", "epsilon", "hybrid_policy", "batch_size", "shard_k_ratio",
    "search_window_size", "use_search_history", "search_buffer_capacity",
];

#[derive(Clone, Copy, PartialEq)]
enum Search {
    Nearest,
    FilteredNearest,
    Range,
}

#[derive(Default)]
struct Options {
    ef_runtime: Option<usize>,
    epsilon: Option<f64>,
    is_exhaustive: bool,
    has_batch_size: bool,
}

impl<'a> VectorClause<'a> {
    /// Tells whether it is an attribute of vector clauses.
    pub fn set_attribute(&mut self, name: &'a [u8], value: &'a [u8]) -> Outcome<bool> {
        if name.eq_ignore_ascii_case(b"yield_distance_as") {
            return self.name_distance(value).map(|()| true);
        }
        self.options.push((name, value));
        Ok(OPTIONS.iter().any(|it| name.eq_ignore_ascii_case(it.as_bytes())))
    }

    pub fn name_distance(&mut self, name: &'a [u8]) -> Outcome {
        let Some(first) = self.distance_name.replace(name) else { return Ok(()) };
        let (first, second) = (shown(first), shown(name));
        Err(error(format_args!(
            "Distance field was specified twice for vector query: {first} and {second}"
        )))
    }

    pub fn default_distance_name(&self) -> Vec<u8> {
        [b"__", &*unescape(self.field), b"_score"].concat()
    }

    fn checked_options(&self, has_graph: bool, search: Search) -> Outcome<Options> {
        let fail = |why| error(format_args!("Error parsing vector similarity parameters: {why}"));
        let invalid = || fail("Invalid value was given");
        let mut options = Options::default();
        for (place, &(name, value)) in self.options.iter().enumerate() {
            if self.options[..place].iter().any(|it| it.0.eq_ignore_ascii_case(name)) {
                return Err(fail("Parameter was specified twice"));
            }
            let count = || parse_u64(value).filter(|&it| it > 0).ok_or_else(invalid);
            let real = || parse_f64(value).filter(|&it| it > 0.0).ok_or_else(invalid);
            let is_graph_walk = has_graph && search != Search::Range;
            match &*fold_case(name) {
                b"ef_runtime" | b"search_window_size" if is_graph_walk => {
                    options.ef_runtime = Some(count()?.try_into().unwrap_or(usize::MAX));
                }
                b"epsilon" if is_graph_walk => {
                    return Err(fail("range query attributes were sent for a non-range query"));
                }
                b"epsilon" if has_graph => options.epsilon = Some(real()?),
                b"hybrid_policy" | b"batch_size" if search != Search::FilteredNearest => {
                    return Err(fail("hybrid query attributes were sent for a non-hybrid query"));
                }
                b"hybrid_policy" => {
                    options.is_exhaustive = match &*fold_case(value) {
                        b"adhoc_bf" => true,
                        b"batches" => false,
                        _ => return Err(fail("invalid hybrid policy was given")),
                    }
                }
                // The rest tune methods that Troupe does not use, and are only checked.
                b"batch_size" => options.has_batch_size = count().map(|_| true)?,
                b"search_buffer_capacity" if has_graph => _ = count()?,
                b"use_search_history" if has_graph => {
                    if !matches!(&*fold_case(value), b"on" | b"off" | b"auto") {
                        return Err(invalid());
                    }
                }
                b"shard_k_ratio" if search != Search::Range => {
                    if !real().is_ok_and(|it| it <= 1.0) {
                        let why = "Invalid shard k ratio value: it must be above 0 and at most 1";
                        return Err(Error::fixed(why));
                    }
                }
                _ => return Err(fail("Invalid option")),
            }
        }
        match options {
            Options { is_exhaustive: true, has_batch_size: true, .. } => {
                Err(fail("'batch size' is irrelevant for 'ADHOC_BF' policy"))
            }
            Options { is_exhaustive: true, ef_runtime: Some(_), .. } => {
                Err(fail("'EF_RUNTIME' is irrelevant for 'ADHOC_BF' policy"))
            }
            options => Ok(options),
        }
    }
}

impl Resolver<'_> {
    /// There is none if the field is not a vector.
    pub fn nearest(
        &mut self,
        count: usize,
        clause: &VectorClause,
        is_filtered: bool,
    ) -> Outcome<Option<Nearest>> {
        let name = clause.distance_name.map_or_else(|| clause.default_distance_name(), Vec::from);
        let distance_name = self.claim_name(name)?;
        let search = if is_filtered { Search::FilteredNearest } else { Search::Nearest };
        Ok(self.vector_field(clause, search)?.map(|(field, options)| Nearest {
            field,
            vector: clause.vector.into(),
            count,
            ef_runtime: options.ef_runtime,
            is_exhaustive: options.is_exhaustive,
            distance_name,
        }))
    }

    pub fn vector_range(&mut self, radius: f64, clause: &VectorClause) -> Outcome<NodeKind> {
        let distance_name =
            clause.distance_name.map(|it| self.claim_name(it.into())).transpose()?;
        let Some((field, Options { epsilon, .. })) = self.vector_field(clause, Search::Range)?
        else {
            return Ok(NodeKind::Nothing);
        };
        if radius < 0.0 {
            return Err(error(format_args!(
                "Error parsing vector similarity query: negative radius ({}) given in a range query",
                shown(&format_f64(radius))
            )));
        }
        let vector = clause.vector.into();
        Ok(NodeKind::VectorRange(VectorRange { field, vector, radius, epsilon, distance_name }))
    }

    fn vector_field(
        &self,
        clause: &VectorClause,
        search: Search,
    ) -> Outcome<Option<(FieldId, Options)>> {
        let Some((id, FieldKind::Vector(vector), _)) = self.indexed_field(clause.field) else {
            return Ok(None);
        };
        Ok(Some((id, clause.checked_options(vector.graph.is_some(), search)?)))
    }

    fn claim_name(&mut self, name: Vec<u8>) -> Outcome<Vec<u8>> {
        let problem = if self.definition.field(&name).is_some() {
            "already exists in schema"
        } else if !self.distance_names.insert(name.clone()) {
            "specified more than once"
        } else {
            return Ok(name);
        };
        Err(error(format_args!("Property `{}` {problem}", shown(&name))))
    }
}
