//! FT.SEARCH's HIGHLIGHT and SUMMARIZE: their arguments, and which fields they are for.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::commands::prelude::*;
use crate::commands::search::arguments::{count, counted, error};
use crate::search::highlight::{Marked, MatchedTerms, Summary, Tags};
use crate::search::schema::{Definition, Field, FieldKind, IndexFlags, Language};
use crate::search::source::{Selector, Source};
use crate::search::view::View;
use crate::text::excerpt;

/// A tag or a separator may be repeated for every word of a field.
const MAX_MARKUP_BYTES: usize = 1024;

/// One option's values for every field, and for those that it has named.
struct ByField<T> {
    all: Option<T>,
    named: BTreeMap<Vec<u8>, Arc<T>>,
}

pub struct Highlights {
    tags: ByField<Tags>,
    summaries: ByField<Summary>,
    language: Option<Selector>,
}

impl<T> ByField<T> {
    fn new() -> Self {
        Self { all: None, named: BTreeMap::new() }
    }

    /// Reads `[FIELDS count name...]`, and then the rest by `read`.
    fn read(
        &mut self,
        args: &mut Args,
        option: &str,
        definition: &Definition,
        read: fn(&mut Args) -> Outcome<T>,
    ) -> Outcome {
        let bad = |_| error(format_args!("Bad arguments for {option}"));
        let names = args.eat("FIELDS").then(|| counted(args, option)).transpose().map_err(bad)?;
        let value = read(args).map_err(bad)?;
        let Some(names) = names.filter(|names| !names.is_done()) else {
            self.all = Some(value);
            return Ok(());
        };
        let value = Arc::new(value);
        for name in names {
            let unknown = || error(format_args!("No such property `{}`", excerpt(name, 128)));
            self.named
                .insert(definition.field(name).ok_or_else(unknown)?.1.name.clone(), value.clone());
        }
        Ok(())
    }

    fn get(&self, field: &Field) -> Option<&T> {
        self.named.get(&field.name).map(|it| &**it).or(self.all.as_ref())
    }
}

impl Highlights {
    pub fn new(definition: &Definition) -> Self {
        let language =
            definition.language_field.as_ref().map(|it| Selector::new(it, definition.key_type));
        Self { tags: ByField::new(), summaries: ByField::new(), language }
    }

    pub fn read(&mut self, option: &str, args: &mut Args, definition: &Definition) -> Outcome {
        if definition.flags.intersects(IndexFlags::NO_HIGHLIGHT | IndexFlags::NO_OFFSETS) {
            return Err(error(
                "Cannot use highlight/summarize because NOOFSETS was specified at index level",
            ));
        }
        match option {
            "HIGHLIGHT" => self.tags.read(args, option, definition, read_tags),
            _ => self.summaries.read(args, option, definition, read_summary),
        }
    }

    /// What to show for a field's text, if that is not the text itself.
    pub fn show(
        &self,
        field: &Field,
        text: &[u8],
        terms: &MatchedTerms,
        source: Source,
        view: &View,
    ) -> Outcome<Option<Vec<u8>>> {
        let (tags, summary) = (self.tags.get(field), self.summaries.get(field));
        let (FieldKind::Text(options), true) = (&field.kind, tags.is_some() || summary.is_some())
        else {
            return Ok(None);
        };
        let language = self.language.as_ref().and_then(|it| Language::parse(it.text(source)?));
        let language = language.unwrap_or(view.definition().language);
        let marked = Marked::new(text, terms, &view.index.analyzer, *options, language);
        marked.show(tags, summary, view.room).map(Some)
    }
}

fn read_tags(args: &mut Args) -> Outcome<Tags> {
    Ok(match args.eat("TAGS") {
        true => Tags { open: markup(args)?, close: markup(args)? },
        false => Tags { open: b"<b>".into(), close: b"</b>".into() },
    })
}

fn markup(args: &mut Args) -> Outcome<Vec<u8>> {
    args.next().filter(|it| it.len() <= MAX_MARKUP_BYTES).map(Vec::from).ok_or(Error::SYNTAX)
}

fn read_summary(args: &mut Args) -> Outcome<Summary> {
    let mut summary = Summary { fragments: 3, words: 20, separator: b"... ".into() };
    loop {
        if args.eat("FRAGS") {
            summary.fragments = count(args, "FRAGS", ..)?;
        } else if args.eat("LEN") {
            summary.words = count(args, "LEN", ..)?;
        } else if args.eat("SEPARATOR") {
            summary.separator = markup(args)?;
        } else {
            return Ok(summary);
        }
    }
}
