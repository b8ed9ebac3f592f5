//! A pipeline as a command gives it, with properties by name.

use super::{Fusion, JsonForm};
use crate::search::schema::Metric;
use crate::search::value::Value;

/// In the rows between two GROUPBYs.
pub const MAX_PROPERTIES: usize = 4096;

pub type Name<'a> = &'a [u8];

#[derive(Default)]
pub struct PipelineRequest<'a> {
    /// What to load, and under which name.
    pub loads: Vec<(Name<'a>, Name<'a>)>,
    pub loads_all: bool,
    pub adds_scores: bool,
    /// WITHCOUNT.
    pub counts_all: bool,
    pub json_form: JsonForm,
    pub steps: Vec<Step<'a>>,
    /// Sorted by name.
    pub params: Vec<(Name<'a>, Value)>,
}

pub enum Step<'a> {
    Apply(&'a [u8], Name<'a>),
    Filter(&'a [u8]),
    Arrange(Arrange<'a>),
    Group(Vec<Name<'a>>, Vec<(Reduce<'a>, Vec<u8>)>),
}

/// A SORTBY, a LIMIT, or both.
#[derive(Default)]
pub struct Arrange<'a> {
    /// Each with whether it descends.
    pub keys: Vec<(Name<'a>, bool)>,
    pub offset: usize,
    /// Without it, a sort keeps [`Self::DEFAULT_COUNT`] rows.
    pub count: Option<usize>,
}

impl Arrange<'_> {
    pub const DEFAULT_COUNT: usize = 10;
}

pub enum Reduce<'a> {
    Count,
    Sum(Name<'a>),
    Average(Name<'a>),
    Deviation(Name<'a>),
    Min(Name<'a>),
    Max(Name<'a>),
    FirstValue(Name<'a>, Option<(Name<'a>, bool)>),
    EstimateDistinct(Name<'a>),
    CountDistinct(Name<'a>),
    ToList(Name<'a>),
    Quantile(Name<'a>, f64),
    Sample(Name<'a>, usize),
    /// Without fields, it takes all.
    Collect {
        fields: Option<Vec<Name<'a>>>,
        is_distinct: bool,
        arrange: Arrange<'a>,
    },
}

/// How FT.HYBRID joins its two queries.
pub struct Hybrid<'a> {
    pub fusion: Fusion,
    pub metric: Metric,
    /// How many of the best rows by text, and by vector, take part.
    pub windows: [usize; 2],
    /// The names under which rows show the text's score, the vector's, and the fused one.
    pub aliases: [Option<Name<'a>>; 3],
    pub sorts_by_score: bool,
}
