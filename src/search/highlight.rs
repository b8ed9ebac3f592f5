//! HIGHLIGHT and SUMMARIZE. A field is analysed again when it is shown, so the index needs no byte
//! offsets. Fragments are cut where Redis cuts them, as applications show them as they come.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::analysis::{Analyzer, is_separator};
use super::schema::{Language, TextOptions};
use crate::resp::{Outcome, REPLY_TOO_LARGE};

/// Context is asked for in words, and measured in bytes.
const BYTES_PER_WORD: usize = 6;
/// A match so many words after the last is in the same fragment.
const MAX_DISTANCE: usize = 8;

/// The terms by which a document was found, each with how rare it is.
pub type MatchedTerms<'a> = BTreeMap<&'a [u8], f64>;

pub struct Tags {
    pub open: Vec<u8>,
    pub close: Vec<u8>,
}

pub struct Summary {
    pub fragments: usize,
    pub words: usize,
    pub separator: Vec<u8>,
}

struct Match<'a> {
    span: Range<usize>,
    position: usize,
    term: &'a [u8],
    rarity: f64,
}

/// A field's text, and the matches in it.
pub struct Marked<'a> {
    text: &'a [u8],
    matches: Vec<Match<'a>>,
}

struct Writer<'a> {
    out: Vec<u8>,
    tags: Option<&'a Tags>,
    collapses_spaces: bool,
    room: usize,
}

impl<'a> Marked<'a> {
    pub fn new(
        text: &'a [u8],
        terms: &MatchedTerms<'a>,
        analyzer: &Analyzer,
        options: TextOptions,
        language: Language,
    ) -> Self {
        let (mut matches, mut position) = (Vec::<Match>::new(), 0);
        if !terms.is_empty() {
            analyzer.tokens(text, options, language, |token| {
                position += usize::from(!token.is_derived);
                if let Some((&term, &rarity)) = terms.get_key_value(token.term)
                    && matches.last().is_none_or(|last| last.position < position)
                {
                    matches.push(Match { span: token.span, position, term, rarity });
                }
            });
        }
        Self { text, matches }
    }

    /// `room` is the most bytes that it may give.
    pub fn show(
        &self,
        tags: Option<&Tags>,
        summary: Option<&Summary>,
        room: usize,
    ) -> Outcome<Vec<u8>> {
        let mut writer =
            Writer { out: Vec::new(), tags, collapses_spaces: summary.is_some(), room };
        match summary {
            None => writer.marked(self.text, 0..self.text.len(), &self.matches)?,
            Some(summary) if self.matches.is_empty() => writer.text(self.beginning(summary))?,
            Some(summary) => {
                for (span, matches) in self.fragments(summary) {
                    writer.marked(self.text, span, matches)?;
                    writer.raw(&summary.separator)?;
                }
            }
        }
        Ok(writer.out)
    }

    /// What stands for a text that has no match.
    fn beginning(&self, summary: &Summary) -> &[u8] {
        let words = summary.words.saturating_mul(summary.fragments).saturating_add(1);
        let most = words.saturating_mul(BYTES_PER_WORD).min(self.text.len());
        let separator = self.text[..most].iter().rposition(|&it| is_separator(it));
        let end = separator.map(|at| at + 1).unwrap_or_else(|| {
            let is_start = |&at: &usize| self.text.get(at).is_none_or(|it| it & 0xc0 != 0x80);
            (most..most + 3).find(is_start).unwrap_or(most)
        });
        self.text[..end].trim_ascii_end()
    }

    /// The best fragments, in the order of the text.
    fn fragments(&self, summary: &Summary) -> Vec<(Range<usize>, &[Match<'a>])> {
        let score = |fragment: &[Match]| -> f64 {
            let mut seen = BTreeSet::new();
            fragment.iter().filter(|it| seen.insert(it.term)).map(|it| it.rarity).sum()
        };
        let all = self.matches.chunk_by(|a, b| b.position - a.position <= MAX_DISTANCE);
        let mut best: Vec<_> = all.map(|fragment| (score(fragment), fragment)).collect();
        best.sort_by(|a, b| b.0.total_cmp(&a.0));
        best.truncate(summary.fragments);
        best.sort_by_key(|(_, fragment)| fragment[0].position);
        let core = |place: usize| {
            let (_, fragment) = best.get(place)?;
            Some(fragment[0].span.start..fragment[fragment.len() - 1].span.end)
        };
        let with_context = (0..best.len()).filter_map(|place| {
            let (span, fragment) = (core(place)?, best[place].1);
            let words = fragment[fragment.len() - 1].position - fragment[0].position + 1;
            let Some(spare) =
                summary.words.checked_sub(words - fragment.len()).filter(|&it| it > 0)
            else {
                return Some((span, fragment));
            };
            let reach = (spare / 2).saturating_mul(BYTES_PER_WORD);
            let floor = place.checked_sub(1).and_then(core).map_or(0, |it| it.end);
            let ceiling = core(place + 1).map_or(self.text.len(), |it| it.start) - 1;
            let start =
                self.start_of_words(span.start.saturating_sub(reach).max(floor), span.start);
            let last = span.end.saturating_add(reach).min(ceiling);
            let has_separator = last >= span.end && is_separator(self.text[span.end]);
            let end =
                self.end_of_words(span.end, last).unwrap_or(span.end + usize::from(has_separator));
            Some((start..end, fragment))
        });
        with_context.collect()
    }

    /// Where the first word starts that has a separator before it, within `from..limit`.
    fn start_of_words(&self, from: usize, limit: usize) -> usize {
        let mut pairs = self.text[from..limit].windows(2);
        let found = pairs.position(|it| is_separator(it[0]) && !is_separator(it[1]));
        found.map_or(limit, |at| from + at + 1)
    }

    /// Where the last word ends that has a separator after it, within `from..=last`.
    fn end_of_words(&self, from: usize, last: usize) -> Option<usize> {
        let mut pairs = self.text.get(from..=last)?.windows(2);
        pairs.rposition(|it| !is_separator(it[0]) && is_separator(it[1])).map(|at| from + at + 1)
    }
}

impl Writer<'_> {
    fn marked(&mut self, text: &[u8], span: Range<usize>, matches: &[Match]) -> Outcome {
        let mut at = span.start;
        if let Some(tags) = self.tags {
            // Matches that touch, as Chinese ideographs do, share their tags.
            for run in matches.chunk_by(|a, b| a.span.end == b.span.start) {
                let (start, end) = (run[0].span.start, run[run.len() - 1].span.end);
                self.text(&text[at..start])?;
                self.raw(&tags.open)?;
                self.text(&text[start..end])?;
                self.raw(&tags.close)?;
                at = end;
            }
        }
        self.text(&text[at..span.end])
    }

    fn text(&mut self, text: &[u8]) -> Outcome {
        if !self.collapses_spaces {
            return self.raw(text);
        }
        let mut runs = text.chunk_by(|a, b| a.is_ascii_whitespace() == b.is_ascii_whitespace());
        runs.try_for_each(|run| self.raw(if run[0].is_ascii_whitespace() { b" " } else { run }))
    }

    fn raw(&mut self, bytes: &[u8]) -> Outcome {
        self.room = self.room.checked_sub(bytes.len()).ok_or(REPLY_TOO_LARGE)?;
        self.out.extend_from_slice(bytes);
        Ok(())
    }
}
