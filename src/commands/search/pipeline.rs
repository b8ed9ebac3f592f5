//! Reads the steps that FT.AGGREGATE and FT.HYBRID share.

use super::arguments::{bad_arguments, count, counted, error, word};
use crate::commands::prelude::*;
use crate::search::expression;
use crate::search::pipeline::{Arrange, MAX_PROPERTIES, Name, PipelineRequest, Reduce, Step};
use crate::text::excerpt;
use crate::text::number::{parse_f64, parse_i64};

const MAX_SORT_KEYS: usize = 8;
const MAX_SAMPLE: usize = 1000;
const MAX_STEPS: usize = 256;
const MAX_REDUCERS: usize = 256;

pub struct PipelineParser<'a> {
    pub request: PipelineRequest<'a>,
    max_results: usize,
}

fn bare(name: &[u8]) -> Name<'_> {
    name.strip_prefix(b"@").unwrap_or(name)
}

fn alias<'a>(args: &mut Args<'a>) -> Outcome<Option<Name<'a>>> {
    args.eat("AS").then(|| word(args, "AS")).transpose()
}

impl<'a> PipelineParser<'a> {
    pub fn new(max_results: usize) -> Self {
        Self { request: PipelineRequest::default(), max_results }
    }

    /// Takes the arguments of `keyword`, or returns false if it is no step.
    pub fn parse(&mut self, keyword: &str, args: &mut Args<'a>) -> Outcome<bool> {
        match keyword {
            "LOAD" => self.load(args)?,
            "APPLY" => {
                let text = word(args, "APPLY/FILTER")?;
                let name = alias(args).map_err(|_| Error::fixed("AS needs argument"))?;
                self.request.steps.push(Step::Apply(text, name.unwrap_or(text)));
            }
            "FILTER" => self.request.steps.push(Step::Filter(word(args, "APPLY/FILTER")?)),
            "GROUPBY" => self.request.steps.push(group(args)?),
            "SORTBY" => self.sort(args)?,
            "LIMIT" => {
                let (offset, count) = limit(args)?;
                self.limit(offset, count)?;
            }
            _ => return Ok(false),
        }
        self.check_size().map(|()| true)
    }

    fn check_size(&self) -> Outcome {
        let (mut text, mut reducers) = (0, 0);
        for step in &self.request.steps {
            match step {
                Step::Apply(expression, _) | Step::Filter(expression) => text += expression.len(),
                Step::Group(_, list) => reducers += list.len(),
                Step::Arrange(_) => {}
            }
        }
        let sizes = [
            (self.request.steps.len(), MAX_STEPS, "steps"),
            (reducers, MAX_REDUCERS, "reducers"),
            (text, expression::MAX_LEN, "bytes of expressions"),
        ];
        match sizes.iter().find(|(size, most, _)| size > most) {
            Some((_, most, what)) => {
                Err(error(format_args!("A pipeline can have at most {most} {what}")))
            }
            None => Ok(()),
        }
    }

    fn load(&mut self, args: &mut Args<'a>) -> Outcome {
        if self.request.steps.iter().any(|step| matches!(step, Step::Group(..))) {
            return Err(Error::fixed("LOAD cannot be applied after projectors or reducers"));
        }
        if args.eat("*") {
            self.request.loads_all = true;
            return Ok(());
        }
        let mut list = load_list(args)?;
        while let Some(identifier) = list.next().map(bare) {
            let name = alias(&mut list)
                .map_err(|_| Error::fixed("LOAD path AS name - must be accompanied with NAME"))?;
            self.request.loads.push((identifier, name.unwrap_or(identifier)));
            if self.request.loads.len() > MAX_PROPERTIES {
                return Err(error(format_args!(
                    "At most {MAX_PROPERTIES} properties can be loaded"
                )));
            }
        }
        Ok(())
    }

    /// Where the latest SORTBY or LIMIT is, unless a GROUPBY has followed.
    fn latest_arrange(&mut self) -> Option<(usize, &mut Arrange<'a>)> {
        let steps = self.request.steps.iter_mut().enumerate().rev();
        let mut steps = steps.take_while(|(_, step)| !matches!(step, Step::Group(..)));
        steps
            .find_map(|(at, step)| if let Step::Arrange(it) = step { Some((at, it)) } else { None })
    }

    /// A LIMIT that comes before its SORTBY still applies after it, as clients rely on.
    fn sort(&mut self, args: &mut Args<'a>) -> Outcome {
        let keys = sort_keys(counted(args, "SORTBY")?)?;
        let max = args.eat("MAX").then(|| count(args, "MAX", ..=self.max_results)).transpose()?;
        let mut arrange = Arrange::default();
        match self.latest_arrange() {
            Some((at, limit)) if limit.keys.is_empty() => {
                arrange = std::mem::take(limit);
                self.request.steps.remove(at);
            }
            Some((_, earlier)) => earlier.count = earlier.count.or(Some(usize::MAX)),
            None => {}
        }
        let count = max.filter(|max| *max > 0).or(arrange.count);
        self.request.steps.push(Step::Arrange(Arrange { keys, count, ..arrange }));
        Ok(())
    }

    /// It joins the SORTBY before it, unless a FILTER lies between them.
    pub fn limit(&mut self, offset: usize, count: usize) -> Outcome {
        if count > self.max_results {
            return Err(error(format_args!("LIMIT exceeds maximum of {}", self.max_results)));
        }
        let filter = self.request.steps.iter().rposition(|step| matches!(step, Step::Filter(_)));
        match self.latest_arrange() {
            Some((at, arrange)) if filter < Some(at) => {
                (arrange.offset, arrange.count) = (offset, Some(count));
                return Ok(());
            }
            Some((_, earlier)) => earlier.count = earlier.count.or(Some(usize::MAX)),
            None => {}
        }
        let limit = Arrange { keys: Vec::new(), offset, count: Some(count) };
        self.request.steps.push(Step::Arrange(limit));
        Ok(())
    }

    /// Whether the rows of the last GROUPBY, or else the matches, have been given a number.
    pub fn is_limited(&mut self) -> bool {
        self.latest_arrange().is_some_and(|(_, arrange)| arrange.count.is_some())
    }
}

/// The count is of words. By FT.HYBRID's reference it is of fields, which is taken if what follows
/// so many words can only be more of the list.
fn load_list<'a>(args: &mut Args<'a>) -> Outcome<Args<'a>> {
    let mut fields = args.clone();
    let words = counted(args, "LOAD")?;
    let goes_on = args.clone().eat("AS") || matches!(args.clone().next(), Some([b'@' | b'$', ..]));
    let ends_early =
        !args.is_done() && words.clone().last().is_some_and(|it| it.eq_ignore_ascii_case(b"AS"));
    if !goes_on && !ends_early {
        return Ok(words);
    }
    fields.next();
    *args = fields.clone();
    for _ in 0..words.len() {
        word(args, "LOAD").and_then(|_| alias(args))?;
    }
    fields.split_off(fields.len() - args.len())
}

fn limit(args: &mut Args) -> Outcome<(usize, usize)> {
    let pair = args.next().zip(args.next()).ok_or(Error::fixed("LIMIT requires two arguments"))?;
    let number = |text| usize::try_from(parse_i64(text)?).ok();
    number(pair.0).zip(number(pair.1)).ok_or(Error::fixed("LIMIT needs two numeric arguments"))
}

fn sort_keys<'a>(mut list: Args<'a>) -> Outcome<Vec<(Name<'a>, bool)>> {
    let allows_bare_names = list.clone().next().is_some_and(|first| !first.starts_with(b"@"));
    let mut keys: Vec<(Name, bool)> = Vec::new();
    while let Some(word) = list.keyword() {
        match (&*word, keys.last_mut()) {
            ("ASC" | "DESC", Some((_, is_descending))) => *is_descending = &*word == "DESC",
            _ if word.raw.starts_with(b"@") || allows_bare_names => {
                keys.push((bare(word.raw), false))
            }
            _ => {
                let word = word.typed();
                return Err(error(format_args!("MISSING ASC or DESC after sort field ({word})")));
            }
        }
        if keys.len() > MAX_SORT_KEYS {
            return Err(error(format_args!("Cannot sort by more than {MAX_SORT_KEYS} fields")));
        }
    }
    Ok(keys)
}

fn group<'a>(args: &mut Args<'a>) -> Outcome<Step<'a>> {
    let names = properties(args, "GROUPBY")?.map(|name| {
        name.strip_prefix(b"@").ok_or_else(|| {
            let name = excerpt(name, 128);
            bad_arguments("GROUPBY", &format!("Unknown property `{name}`. Did you mean `@{name}`?"))
        })
    });
    let (names, mut reducers) = (names.collect::<Outcome<_>>()?, Vec::new());
    while reducers.len() <= MAX_REDUCERS && args.eat("REDUCE") {
        let function = word(args, "REDUCE")?;
        let typed = excerpt(function, 128);
        let list = counted(args, &typed)?;
        let reduce = reducer(&typed, list.clone())?;
        let generated = || {
            let arguments = Vec::from_iter(list.map(bare)).join(&b',');
            [b"__generated_alias", function, &arguments].concat().to_ascii_lowercase()
        };
        reducers.push((reduce, alias(args)?.map_or_else(generated, Vec::from)));
    }
    Ok(Step::Group(names, reducers))
}

fn properties<'a>(args: &mut Args<'a>, option: &str) -> Outcome<Args<'a>> {
    let list = counted(args, option)?;
    if list.len() > MAX_PROPERTIES {
        return Err(bad_arguments(option, &format!("More than {MAX_PROPERTIES} properties")));
    }
    Ok(list)
}

fn reducer<'a>(function: &str, mut list: Args<'a>) -> Outcome<Reduce<'a>> {
    let (given, list) = (list.len(), &mut list);
    let missing = || error(format_args!("Missing arguments for {function}"));
    let property = |list: &mut Args<'a>| list.next().map(bare).ok_or_else(missing);
    let reduce = match function.to_ascii_uppercase().as_str() {
        "COUNT" if given == 0 => Reduce::Count,
        "COUNT" => return Err(Error::fixed("Count accepts 0 values only")),
        "SUM" => Reduce::Sum(property(list)?),
        "AVG" => Reduce::Average(property(list)?),
        "STDDEV" => Reduce::Deviation(property(list)?),
        "MIN" => Reduce::Min(property(list)?),
        "MAX" => Reduce::Max(property(list)?),
        "COUNT_DISTINCT" => Reduce::CountDistinct(property(list)?),
        "COUNT_DISTINCTISH" => Reduce::EstimateDistinct(property(list)?),
        "TOLIST" => Reduce::ToList(property(list)?),
        "FIRST_VALUE" => {
            let name = property(list)?;
            let by = list.eat("BY").then(|| property(list)).transpose()?;
            Reduce::FirstValue(name, by.map(|by| (by, !list.eat("ASC") && list.eat("DESC"))))
        }
        "QUANTILE" => {
            let (name, share) = (property(list)?, parse_f64(list.next().ok_or_else(missing)?));
            let share = share.filter(|share| (0.0..=1.0).contains(share));
            // A third argument asks for a resolution, which an exact result always meets.
            (!list.is_done()).then(|| count(list, "<resolution>", 1..)).transpose()?;
            Reduce::Quantile(
                name,
                share.ok_or(Error::fixed("Percentage must be between 0.0 and 1.0"))?,
            )
        }
        "RANDOM_SAMPLE" => match (property(list)?, count(list, "<sample size>", ..)?) {
            (name, size @ ..=MAX_SAMPLE) => Reduce::Sample(name, size),
            _ => return Err(Error::fixed("Sample size too large")),
        },
        "COLLECT" => collect(list)?,
        _ => return Err(error(format_args!("No such reducer: {function}"))),
    };
    match list.keyword() {
        Some(extra) => Err(unknown_argument(extra.raw, given - list.len() - 1, function)),
        None => Ok(reduce),
    }
}

fn collect<'a>(list: &mut Args<'a>) -> Outcome<Reduce<'a>> {
    if !list.eat("FIELDS") {
        return Err(bad_arguments("COLLECT", "FIELDS must come first"));
    }
    let fields = (!list.eat("*")).then(|| properties(list, "FIELDS")).transpose()?;
    let fields = fields.map(|names| Vec::from_iter(names.map(bare))).filter(|it| *it != [b"*"]);
    let (mut is_distinct, mut arrange) = (false, Arrange::default());
    loop {
        if list.eat("DISTINCT") {
            is_distinct = true;
        } else if list.eat("SORTBY") {
            arrange.keys = sort_keys(counted(list, "SORTBY")?)?;
        } else if list.eat("LIMIT") {
            let (offset, count) = limit(list)?;
            (arrange.offset, arrange.count) = (offset, Some(count));
        } else {
            return Ok(Reduce::Collect { fields, is_distinct, arrange });
        }
    }
}

pub fn unknown_argument(word: &[u8], position: usize, context: &str) -> Error {
    let word = excerpt(word, 128);
    error(format_args!("Unknown argument `{word}` at position {position} for {context}"))
}
