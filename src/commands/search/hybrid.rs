//! FT.HYBRID: a text query and a vector query, whose best matches are fused into one ranking.

use super::arguments::{bad_arguments, count, counted, error, number, word};
use super::options::QueryOptions;
use super::pipeline::{PipelineParser, unknown_argument};
use crate::commands::prelude::*;
use crate::search::index::Index;
use crate::search::pipeline::{Arrange, Fusion, Hybrid, Plan, Shape, Step};
use crate::search::query::{Nearest, Node, NodeKind, Query, VectorRange};
use crate::search::schema::{FieldKind, Metric};
use crate::search::value::Value;
use crate::state::Search;
use crate::text::excerpt;
use crate::text::number::{parse_f64, parse_u64};

const DEFAULT_NEIGHBOURS: usize = 10;
const DEFAULT_WINDOW: usize = 20;
const DEFAULT_CONSTANT: f64 = 60.0;
const DEFAULT_WEIGHTS: [f64; 2] = [0.3, 0.7];
const ALIAS: &str = "YIELD_SCORE_AS";

struct VectorClause<'a> {
    field: &'a [u8],
    vector: &'a [u8],
    method: Method,
    filter: Option<&'a [u8]>,
    is_exhaustive: bool,
    alias: Option<&'a [u8]>,
}

#[derive(Clone, Copy)]
enum Method {
    Nearest { count: usize, ef_runtime: Option<usize> },
    Range { radius: f64, epsilon: Option<f64> },
}

struct Combination<'a> {
    fusion: Fusion,
    window: usize,
    alias: Option<&'a [u8]>,
}

fn hybrid(call: &mut Call) -> Outcome {
    call.query(|call| call.args.bytes().and_then(|name| prepare(call, name)))
}

/// Reads all from SEARCH on. Gives `None` while other shards are being asked.
pub(super) fn prepare(call: &mut Call, name: &[u8]) -> Outcome<Option<Search>> {
    let (id, settings) = (call.open_index(name)?, call.state.settings.search);
    let (args, mut options) = (&mut call.args, QueryOptions::new(&settings));
    let given = args.len();
    options.dialect = options.dialect.max(2);
    let (text, text_alias) = read_search(args, &mut options)?;
    let vector = VectorClause::read(args)?;
    let mut parser = PipelineParser::new(settings.max_aggregate_results);
    let (mut combination, mut is_unsorted) = (None, false);
    while let Some(option) = args.keyword() {
        match &*option {
            "COMBINE" if combination.is_none() => combination = Some(Combination::read(args)?),
            "NOSORT" => is_unsorted = true,
            "PARAMS" | "TIMEOUT" | "FORMAT" | "DIALECT" => _ = options.read(&option, args)?,
            _ if parser.parse(&option, args)? => {}
            _ => return Err(unknown_argument(option.raw, given - args.len() - 1, "FT.HYBRID")),
        }
    }
    let is_sort = |step: &Step| matches!(step, Step::Arrange(arrange) if !arrange.keys.is_empty());
    if is_unsorted && parser.request.steps.iter().any(is_sort) {
        return Err(error("NOSORT cannot be used with SORTBY"));
    }
    if !parser.is_limited() {
        parser.limit(0, Arrange::DEFAULT_COUNT.min(settings.max_aggregate_results))?;
    }

    let (mut request, index) = (parser.request, call.index(&id));
    request.json_form = options.json_form(index, &call.reply)?;
    request.params = options.params.iter().map(|&(name, it)| (name, Value::string(it))).collect();
    let Combination { fusion, window, alias } = combination.unwrap_or_default();
    let text_query = Query { root: without_nearest(text, &options, index)?, nearest: None };
    let (vector_query, metric) = vector.query(&options, index)?;
    let neighbours = vector_query.nearest.as_ref().map_or(window, |nearest| nearest.count);
    let hybrid = Hybrid {
        fusion,
        metric,
        windows: [window, window.min(neighbours)],
        aliases: [text_alias, vector.alias, alias],
        sorts_by_score: !is_unsorted,
    };
    let plans =
        call.plans(|| Plan::for_hybrid(&request, &hybrid, &text_query, index.definition()))?;
    let matchers = vec![
        options.matcher(text_query, index, true)?,
        options.matcher(vector_query, index, false)?,
    ];
    let shape = if options.is_expanded { Shape::ExpandedHybrid } else { Shape::Hybrid };
    call.aggregation(id, matchers, plans, shape, (&options, None))
}

fn expect(args: &mut Args, keyword: &str) -> Outcome {
    if args.eat(keyword) {
        Ok(())
    } else {
        Err(error(format_args!("{keyword} argument is required")))
    }
}

fn without_nearest(text: &[u8], options: &QueryOptions, index: &Index) -> Outcome<Node> {
    match options.parse(text, index)? {
        Query { root, nearest: None } => Ok(root),
        _ => Err(error("KNN belongs in the VSIM clause of FT.HYBRID, not in a query")),
    }
}

/// Gives the query, and the name of its score.
fn read_search<'a>(
    args: &mut Args<'a>,
    options: &mut QueryOptions<'a>,
) -> Outcome<(&'a [u8], Option<&'a [u8]>)> {
    expect(args, "SEARCH")?;
    let (text, mut alias) = (word(args, "SEARCH")?, None);
    loop {
        if args.eat(ALIAS) {
            alias = Some(word(args, ALIAS)?);
        } else if args.eat("SCORER") {
            // The reference's own examples miscount, so the count is only taken as a sign of parameters.
            let has_count =
                args.clone().next().and_then(parse_u64).is_some() && args.next().is_some();
            options.read("SCORER", args)?;
            if has_count && args.clone().next().and_then(parse_f64).is_some() {
                options.tune_bm25(
                    number(args, "SCORER", 0.0..)?,
                    number(args, "SCORER", 0.0..=1.0)?,
                )?;
            }
        } else {
            return Ok((text, alias));
        }
    }
}

impl<'a> VectorClause<'a> {
    fn read(args: &mut Args<'a>) -> Outcome<Self> {
        expect(args, "VSIM")?;
        let field = word(args, "VSIM")?.strip_prefix(b"@");
        let mut clause = Self {
            field: field.ok_or(Error::fixed("Missing @ prefix for vector field name"))?,
            vector: word(args, "VSIM")?,
            method: Method::Nearest { count: DEFAULT_NEIGHBOURS, ef_runtime: None },
            filter: None,
            is_exhaustive: false,
            alias: None,
        };
        if args.eat("KNN") {
            clause.read_nearest(counted(args, "KNN")?)?;
        } else if args.eat("RANGE") {
            clause.read_range(counted(args, "RANGE")?)?;
        }
        loop {
            // A second FILTER is the pipeline's.
            if clause.filter.is_none() && args.eat("FILTER") {
                let has_count = args.clone().next().and_then(parse_u64).is_some();
                let mut list = if has_count {
                    counted(args, "FILTER")?
                } else {
                    args.split_off(args.len().min(1))?
                };
                clause.filter = Some(word(&mut list, "FILTER")?);
                while clause.read_option(&mut list)? {}
                list.next().map_or(Ok(()), |extra| Err(unknown_option(extra, "FILTER")))?;
            } else if !clause.read_option(args)? {
                return Ok(clause);
            }
        }
    }

    fn read_option(&mut self, args: &mut Args<'a>) -> Outcome<bool> {
        if args.eat(ALIAS) {
            self.alias = Some(word(args, ALIAS)?);
        } else if args.eat("POLICY") {
            let policy = args.one_of(&[("ADHOC", true), ("ADHOC_BF", true), ("BATCHES", false)]);
            self.is_exhaustive = policy.map_err(|_| error("invalid hybrid policy was given"))?;
        } else if args.eat("BATCH_SIZE") {
            // The filter is tested during the walk of the graph, so there are no batches to size.
            count(args, "BATCH_SIZE", 1..)?;
        } else if args.eat("SHARD_K_RATIO") {
            // Each shard gives all K, which meets any ratio.
            number(args, "SHARD_K_RATIO", f64::MIN_POSITIVE..=1.0)?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn read_nearest(&mut self, mut list: Args<'a>) -> Outcome {
        let (mut neighbours, mut ef_runtime) = (None, None);
        while !list.is_done() {
            if list.eat("K") {
                neighbours = Some(count(&mut list, "K", 1..)?);
            } else if list.eat("EF_RUNTIME") {
                ef_runtime = Some(count(&mut list, "EF_RUNTIME", 1..)?);
            } else if !self.read_option(&mut list)? {
                return Err(unknown_option(list.bytes()?, "KNN"));
            }
        }
        let count = neighbours.ok_or(Error::fixed("Missing required argument K"))?;
        self.method = Method::Nearest { count, ef_runtime };
        Ok(())
    }

    fn read_range(&mut self, mut list: Args<'a>) -> Outcome {
        let (mut radius, mut epsilon) = (None, None);
        while !list.is_done() {
            if list.eat("RADIUS") {
                radius = Some(number(&mut list, "RADIUS", 0.0..)?);
            } else if list.eat("EPSILON") {
                epsilon = Some(number(&mut list, "EPSILON", f64::MIN_POSITIVE..)?);
            } else if !self.read_option(&mut list)? {
                return Err(unknown_option(list.bytes()?, "RANGE"));
            }
        }
        let radius = radius.ok_or(Error::fixed("Missing required argument RADIUS"))?;
        self.method = Method::Range { radius, epsilon };
        Ok(())
    }

    fn query(&self, options: &QueryOptions, index: &Index) -> Outcome<(Query, Metric)> {
        let found = index.definition().field(self.field).map(|(id, field)| (id, &field.kind));
        let Some((field, FieldKind::Vector(vectors))) = found else {
            return Err(error(format_args!(
                "Expected a VECTOR field `{}`",
                excerpt(self.field, 128)
            )));
        };
        let name = self.vector.strip_prefix(b"$");
        let vector = match (options.params.iter().find(|it| Some(it.0) == name), name) {
            (Some((_, value)), _) => value.to_vec(),
            (None, Some(name)) if self.vector.len() != vectors.vector_bytes() => {
                return Err(error(format_args!("No such parameter `{}`", excerpt(name, 128))));
            }
            _ => self.vector.into(),
        };
        let filter = self.filter.map(|text| without_nearest(text, options, index)).transpose()?;
        let distance_name = b"__vector_distance".to_vec();
        let query = match self.method {
            Method::Nearest { count, ef_runtime } => {
                let is_exhaustive = self.is_exhaustive;
                let nearest =
                    Nearest { field, vector, count, ef_runtime, is_exhaustive, distance_name };
                Query {
                    root: filter.unwrap_or(NodeKind::Everything.into()),
                    nearest: Some(nearest),
                }
            }
            Method::Range { radius, epsilon } => {
                let distance_name = Some(distance_name);
                let range = VectorRange { field, vector, radius, epsilon, distance_name };
                let nodes = [NodeKind::VectorRange(range).into()].into_iter().chain(filter);
                Query { root: NodeKind::All(nodes.collect(), None).into(), nearest: None }
            }
        };
        Ok((query, vectors.metric))
    }
}

impl Default for Combination<'_> {
    fn default() -> Self {
        Self { fusion: Fusion::Ranks(DEFAULT_CONSTANT), window: DEFAULT_WINDOW, alias: None }
    }
}

impl<'a> Combination<'a> {
    fn read(args: &mut Args<'a>) -> Outcome<Self> {
        let default = Self::default();
        let fusion =
            args.one_of(&[("RRF", default.fusion), ("LINEAR", Fusion::Linear(DEFAULT_WEIGHTS))]);
        let fusion = fusion.map_err(|_| bad_arguments("COMBINE", "Expected RRF or LINEAR"))?;
        let mut this = Self { fusion, ..default };
        let has_count = args.clone().next().and_then(parse_u64).is_some();
        let mut list = if has_count { counted(args, "COMBINE")? } else { args.split_off(0)? };
        while let Some(option) = list.keyword() {
            match (&*option, &mut this.fusion) {
                ("WINDOW", _) => this.window = count(&mut list, &option, 1..)?,
                ("CONSTANT", Fusion::Ranks(constant)) => {
                    *constant = number(&mut list, &option, 0.0..)?
                }
                ("ALPHA", Fusion::Linear([alpha, _])) => *alpha = number(&mut list, &option, ..)?,
                ("BETA", Fusion::Linear([_, beta])) => *beta = number(&mut list, &option, ..)?,
                (ALIAS, _) => this.alias = Some(word(&mut list, ALIAS)?),
                _ => return Err(unknown_option(option.raw, "COMBINE")),
            }
        }
        if args.eat(ALIAS) {
            this.alias = Some(word(args, ALIAS)?);
        }
        Ok(this)
    }
}

fn unknown_option(word: &[u8], clause: &str) -> Error {
    error(format_args!("Unknown argument `{}` in {clause}", excerpt(word, 128)))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const SYNTAX: &str = "index SEARCH query [SCORER scorer] [YIELD_SCORE_AS name] VSIM field vector \
        [KNN count:int K k:int [EF_RUNTIME ef:int] | RANGE count:int RADIUS radius:double [EPSILON epsilon:double]] [FILTER query] [YIELD_SCORE_AS name] \
        [COMBINE <RRF | LINEAR> count:int [option...]] [LOAD count field...] \
        [GROUPBY nargs:int [property...] [REDUCE function nargs:int [arg...] [AS name]]...]... \
        [APPLY expression AS name]... [SORTBY nargs:int property... | NOSORT] [FILTER expression]... \
        [LIMIT offset:int count:int] [PARAMS nargs:int word...] [TIMEOUT milliseconds:int]";
    vec![
        Command::new("ft.hybrid", -7, hybrid, READONLY).tips(&["dont_cache"])
            .doc("8.4.0", "O(N) in the matches", SYNTAX, "Searches by text and by vector, and fuses the two rankings."),
    ]
}
