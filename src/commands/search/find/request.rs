//! FT.SEARCH's arguments.

use std::ops::Bound;

use super::highlights::Highlights;
use crate::commands::prelude::*;
use crate::commands::search::arguments::{counted, error, number};
use crate::commands::search::options::QueryOptions;
use crate::search::query::{Circle, Node, NodeKind};
use crate::search::schema::{Definition, FieldKind};
use crate::settings::SearchSettings;
use crate::text::excerpt;
use crate::text::number::{parse_f64, parse_u64};
use crate::types::geo_point::metres_per;

/// What a result has, beside its key and its fields.
#[derive(Clone, Copy, Default)]
pub struct Extras {
    pub score: bool,
    pub explanation: bool,
    pub payload: bool,
    pub sort_key: bool,
}

pub struct SearchRequest<'a> {
    pub text: &'a [u8],
    pub options: QueryOptions<'a>,
    /// FILTER and GEOFILTER.
    pub filters: Vec<Node>,
    pub extras: Extras,
    pub has_content: bool,
    pub highlights: Option<Highlights>,
    /// What to return, and under which name. `None` stands for the whole document.
    pub fields: Option<Vec<(&'a [u8], &'a [u8])>>,
    /// With whether it descends.
    pub sort: Option<(&'a [u8], bool)>,
    pub offset: usize,
    pub count: usize,
}

impl<'a> SearchRequest<'a> {
    pub fn read(
        mut args: Args<'a>,
        definition: &Definition,
        settings: &SearchSettings,
    ) -> Outcome<Self> {
        let mut request = Self {
            text: args.next().ok_or(Error::fixed("No query string provided"))?,
            options: QueryOptions::new(settings),
            filters: Vec::new(),
            extras: Extras::default(),
            has_content: true,
            highlights: None,
            fields: None,
            sort: None,
            offset: 0,
            count: 10.min(settings.max_search_results),
        };
        let start = args.position();
        while let Some(option) = args.keyword() {
            match &*option {
                "NOCONTENT" => request.has_content = false,
                "WITHSCORES" => request.extras.score = true,
                "EXPLAINSCORE" => request.extras.explanation = true,
                "WITHPAYLOADS" => request.extras.payload = true,
                "WITHSORTKEYS" => request.extras.sort_key = true,
                // The count is exact in any case.
                "WITHCOUNT" | "WITHOUTCOUNT" => {}
                "RETURN" => request.read_fields(counted(&mut args, "RETURN")?)?,
                name @ ("HIGHLIGHT" | "SUMMARIZE") => {
                    let highlights =
                        request.highlights.get_or_insert_with(|| Highlights::new(definition));
                    highlights.read(name, &mut args, definition)?;
                }
                "SORTBY" => request.read_sort(&mut args)?,
                "LIMIT" => request.read_limit(&mut args, settings.max_search_results)?,
                "FILTER" => request.filters.push(numeric_filter(&mut args, definition)?.into()),
                "GEOFILTER" => request.filters.push(geo_filter(&mut args, definition)?.into()),
                name if request.options.read(name, &mut args)? => {}
                _ => {
                    let (name, place) = (option.typed(), args.position() - start);
                    return Err(error(format_args!(
                        "Unknown argument `{name}` at position {place} for <main>"
                    )));
                }
            }
        }
        if request.extras.explanation && !request.extras.score {
            return Err(error("EXPLAINSCORE must be accompanied with WITHSCORES"));
        }
        request.has_content &= request.fields.as_ref().is_none_or(|fields| !fields.is_empty());
        Ok(request)
    }

    fn read_fields(&mut self, mut names: Args<'a>) -> Outcome {
        const MAX_FIELDS: usize = 4096;
        const NO_NAME: Error = Error::fixed("RETURN path AS name - must be accompanied with NAME");
        let fields = self.fields.insert(Vec::new());
        while let Some(field) = names.next() {
            let name = if names.eat("AS") { names.next().ok_or(NO_NAME)? } else { field };
            if fields.len() == MAX_FIELDS {
                return Err(error(format_args!("RETURN takes at most {MAX_FIELDS} fields")));
            }
            if fields.iter().all(|(_, other)| *other != name) {
                fields.push((field, name));
            }
        }
        Ok(())
    }

    fn read_sort(&mut self, args: &mut Args<'a>) -> Outcome {
        let field = args.next().ok_or(Error::fixed("Bad SORTBY arguments"))?;
        let descends = !args.eat("ASC") && args.eat("DESC");
        match self.sort.replace((field, descends)) {
            Some(_) => Err(error("Multiple SORTBY steps are not allowed")),
            None => Ok(()),
        }
    }

    fn read_limit(&mut self, args: &mut Args, most: usize) -> Outcome {
        let words =
            args.next().zip(args.next()).ok_or(Error::fixed("LIMIT requires two arguments"))?;
        let numbers = parse_u64(words.0).zip(parse_u64(words.1));
        let (offset, count) = numbers.ok_or(Error::fixed("LIMIT needs two numeric arguments"))?;
        [self.offset, self.count] = [offset, count].map(|it| it.try_into().unwrap_or(usize::MAX));
        match [("LIMIT", self.count), ("OFFSET", self.offset)].iter().find(|it| it.1 > most) {
            Some((name, _)) => Err(error(format_args!("{name} exceeds maximum of {most}"))),
            None => Ok(()),
        }
    }
}

fn numeric_filter(args: &mut Args, definition: &Definition) -> Outcome<NodeKind> {
    let mut args = args.split_off(3).map_err(|_| error("FILTER requires 3 arguments"))?;
    let field = definition.field(args.bytes()?).filter(|(_, it)| it.kind == FieldKind::Numeric);
    let mut bound = |end| {
        let text = args.bytes()?;
        let bound = match text {
            [b'(', number @ ..] => parse_f64(number).map(Bound::Excluded),
            _ => parse_f64(text).map(Bound::Included),
        };
        bound.ok_or_else(|| error(format_args!("Bad {end} range: {}", excerpt(text, 128))))
    };
    let (min, max) = (bound("lower")?, bound("upper")?);
    Ok(field.map_or(NodeKind::Nothing, |(field, _)| NodeKind::Numbers(field, min, max)))
}

fn geo_filter(args: &mut Args, definition: &Definition) -> Outcome<NodeKind> {
    let args = &mut args.split_off(5).map_err(|_| error("GEOFILTER requires 5 arguments"))?;
    let field = definition.field(args.bytes()?).filter(|(_, it)| it.kind == FieldKind::Geo);
    let longitude = number(args, "<lon>", -180.0..=180.0)?;
    let latitude = number(args, "<lat>", -90.0..=90.0)?;
    let radius = number(args, "<radius>", 0.0..)?;
    let unit = args.bytes()?;
    let unknown = || error(format_args!("Unknown distance unit {}", excerpt(unit, 128)));
    let circle = Circle {
        longitude,
        latitude,
        radius,
        metres_per_unit: metres_per(unit).ok_or_else(unknown)?,
    };
    Ok(field.map_or(NodeKind::Nothing, |(field, _)| NodeKind::Circle(field, circle)))
}
