//! The scorers, and their explanations.

use super::MatchOptions;
use super::clause::{Clause, Kind, positions_of};
use super::proximity::spread;
use super::terms::{Cursor, Terms};
use crate::search::DocId;
use crate::search::index::{Document, Index};
use crate::search::schema::IndexFlags;
use crate::settings::Scorer;

/// BM25's constants. `K1` is a single-precision 1.2, as in Redis, so that scores agree.
const K1: f64 = 1.2_f32 as f64;
const B: f64 = 0.75;
const LEGACY_B: f64 = 0.5;

pub struct Explanation {
    pub text: String,
    pub parts: Vec<Explanation>,
}

impl Explanation {
    pub(super) fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), parts: Vec::new() }
    }
}

/// Where a score's explanation goes, if one is wanted.
type Lines<'a> = Option<&'a mut Vec<Explanation>>;

/// The ways to score a term.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Formula {
    TfIdf,
    Bm25,
    LegacyBm25,
    DisMax,
}

/// A scorer, with the statistics of the index as they were when the query began.
pub struct Scoring {
    scorer: Scorer,
    formula: Formula,
    document_count: f64,
    average_length: f64,
    has_frequencies: bool,
    k1: f64,
    b: f64,
    tanh_factor: f64,
    payload: Vec<u8>,
}

/// One document, being scored.
struct Scored<'a> {
    scoring: &'a Scoring,
    index: &'a Index,
    length: u32,
    /// What BM25 adds to a frequency before it divides by it.
    damping: f64,
}

impl Scoring {
    pub fn new(options: &MatchOptions, index: &Index) -> Option<Self> {
        let (scorer, document_count) = (options.scorer?, index.keys.len() as f64);
        let formula = match scorer {
            Scorer::Bm25Standard | Scorer::Bm25Normalised | Scorer::Bm25Tanh => Formula::Bm25,
            Scorer::Bm25 => Formula::LegacyBm25,
            Scorer::TfIdf | Scorer::TfIdfByLength => Formula::TfIdf,
            Scorer::DisMax | Scorer::DocScore | Scorer::Hamming => Formula::DisMax,
        };
        let usual = (K1, if formula == Formula::LegacyBm25 { LEGACY_B } else { B });
        let (k1, b) = options.bm25.unwrap_or(usual);
        Some(Self {
            k1,
            b,
            scorer,
            formula,
            document_count,
            average_length: index.total_length as f64 / document_count.max(1.0),
            has_frequencies: !index.has(IndexFlags::NO_FREQUENCIES),
            tanh_factor: options.tanh_factor,
            payload: options.payload.clone(),
        })
    }

    /// For a term that so many documents have.
    pub fn idf(&self, count: usize) -> f64 {
        let (count, all) = (count.max(1) as f64, self.document_count.max(count as f64));
        match self.formula {
            Formula::Bm25 => (1.0 + (all - count + 0.5) / (count + 0.5)).ln(),
            _ => (1.0 + (all + 1.0) / count).log2().floor(),
        }
    }

    /// `root` has just matched the document.
    #[inline]
    pub fn score(&self, root: &Clause, index: &Index, doc: DocId, lines: Lines) -> f64 {
        let Document { score, length } = index.documents.get(doc).copied().unwrap_or_default();
        let own = f64::from(score);
        let relative_length = match self.average_length {
            0.0 => 1.0,
            average => f64::from(length) / average,
        };
        let damping = match self.formula {
            Formula::LegacyBm25 => self.k1 * (1.0 - self.b + self.b * self.average_length),
            _ => self.k1 * (1.0 - self.b + self.b * relative_length),
        };
        let scored = Scored { scoring: self, index, length, damping };
        if self.scorer == Scorer::Bm25Standard && lines.is_none() {
            return scored.clause(root, None) * own;
        }

        let mut parts = Vec::new();
        let mut words = || scored.clause(root, lines.is_some().then_some(&mut parts));
        let slop = || {
            let has_offsets = !index.has(IndexFlags::NO_OFFSETS);
            let children = root.children();
            let spread = (has_offsets && children.len() > 1)
                .then(|| spread(&positions_of(children, index, doc)));
            let matched = children.iter().filter(|child| child.is_match).count();
            spread.flatten().unwrap_or(matched.max(2) as u32 - 1)
        };
        let say = |text: std::fmt::Arguments| lines.as_ref().map(|_| text.to_string());
        let (score, text) = match self.scorer {
            Scorer::Bm25Standard | Scorer::Bm25Normalised | Scorer::Bm25Tanh => {
                let words = words();
                let text = say(format_args!(
                    "Final BM25 : words BM25 {words:.2} * document score {own:.2}"
                ));
                let is_squashed = self.scorer == Scorer::Bm25Tanh;
                (
                    if is_squashed { (words * own / self.tanh_factor).tanh() } else { words * own },
                    text,
                )
            }
            Scorer::Bm25 => {
                let (words, slop) = (words(), slop());
                let text = format_args!(
                    "Final BM25 : words BM25 {words:.2} * document score {own:.2} / slop {slop}"
                );
                (words * own / f64::from(slop), say(text))
            }
            Scorer::TfIdf | Scorer::TfIdfByLength => {
                let norm =
                    if self.scorer == Scorer::TfIdf { index.max_frequency(doc) } else { length }
                        .max(1);
                let (words, slop) = (words(), slop());
                let text = format_args!(
                    "Final TFIDF : words TFIDF {words:.2} * document score {own:.2} / norm {norm} / slop {slop}"
                );
                (words * own / f64::from(norm) / f64::from(slop), say(text))
            }
            Scorer::DisMax => return scored.clause(root, lines),
            Scorer::DocScore => (own, say(format_args!("Document's score is {own:.2}"))),
            Scorer::Hamming => {
                match index.payloads.get(doc).filter(|it| it.len() == self.payload.len()) {
                    Some(payload) => {
                        let differences =
                            payload.iter().zip(&self.payload).map(|(a, b)| (a ^ b).count_ones());
                        let (len, bits) = (payload.len(), differences.map(u64::from).sum::<u64>());
                        let score = 1.0 / (bits + 1) as f64;
                        let text = format_args!(
                            "String length is {len}. Bit count is {bits}. Result is (1 / count + 1) = {score:.2}"
                        );
                        (score, say(text))
                    }
                    None => (0.0, say(format_args!("Payloads provided to scorer vary in length"))),
                }
            }
        };
        lines.into_iter().zip(text).for_each(|(lines, text)| {
            lines.push(Explanation { text, parts: std::mem::take(&mut parts) })
        });
        score
    }
}

impl Scored<'_> {
    fn clause(&self, clause: &Clause, mut lines: Lines) -> f64 {
        let weight = clause.weight;
        match &clause.kind {
            Kind::Terms(terms) if terms.is_union() => {
                self.group(weight, true, lines, |add, mut lines| {
                    terms.for_each_current(&mut |cursor| {
                        add(self.term(terms, cursor, 1.0, lines.as_deref_mut()))
                    });
                })
            }
            Kind::Terms(terms) => {
                let mut score = 0.0;
                terms.for_each_current(&mut |it| {
                    score = self.term(terms, it, weight, lines.as_deref_mut())
                });
                score
            }
            Kind::All(children, ..) | Kind::Any(children) => {
                self.group(weight, matches!(clause.kind, Kind::Any(_)), lines, |add, mut lines| {
                    let matched = children.iter().filter(|child| child.is_match);
                    matched.for_each(|child| add(self.clause(child, lines.as_deref_mut())));
                })
            }
            Kind::Optional(child) if child.is_match => weight * self.clause(child, lines),
            Kind::Everything if self.scoring.formula == Formula::Bm25 => {
                self.bm25(b"*", 1.0, 1.0, weight, lines)
            }
            Kind::Everything => self.plain(weight, 1, lines),
            Kind::Values(test) => self.plain(weight, (!test.is_vector_range()).into(), lines),
            Kind::Optional(_) => self.plain(0.0, 1, lines),
            Kind::Not(_) | Kind::Nothing => self.plain(weight, 0, lines),
        }
    }

    #[inline]
    fn group(
        &self,
        weight: f64,
        is_union: bool,
        lines: Lines,
        children: impl FnOnce(&mut dyn FnMut(f64), Lines),
    ) -> f64 {
        let (formula, mut total, mut parts) = (self.scoring.formula, 0.0, Vec::new());
        let takes_best = is_union && formula == Formula::DisMax;
        let add =
            &mut |score: f64| total = if takes_best { score.max(total) } else { total + score };
        children(add, lines.is_some().then_some(&mut parts));
        let score = weight * total;
        if let Some(lines) = lines {
            let text = match formula {
                Formula::TfIdf => format!("(Weight {weight:.2} * total children TFIDF {total:.2})"),
                Formula::DisMax => {
                    format!("{score:.2} = Weight {weight:.2} * children DISMAX {total:.2}")
                }
                _ => format!("(Weight {weight:.2} * children BM25 {total:.2})"),
            };
            lines.push(Explanation { text, parts });
        }
        score
    }

    #[inline]
    fn term(&self, terms: &Terms, cursor: &Cursor, weight: f64, lines: Lines) -> f64 {
        let is_counted = self.scoring.has_frequencies && terms.is_text();
        let count = if is_counted { cursor.posting.frequency } else { 1 };
        let (frequency, idf) = (f64::from(count), cursor.idf);
        match self.scoring.formula {
            Formula::Bm25 => {
                let name = if lines.is_some() {
                    terms.source(self.index).terms.name(cursor.term)
                } else {
                    &[]
                };
                self.bm25(name, idf, frequency, weight, lines)
            }
            Formula::LegacyBm25 => {
                note(lines, weight * idf * frequency / (frequency + self.damping), |score| {
                    format!("({score:.2} = IDF {idf:.2} * {})", self.legacy_fraction(count))
                })
            }
            Formula::TfIdf => note(lines, weight * frequency * idf, |score| {
                format!("(TFIDF {score:.2} = Weight {weight:.2} * TF {count} * IDF {idf:.2})")
            }),
            Formula::DisMax => self.plain(weight, count, lines),
        }
    }

    #[inline]
    fn bm25(&self, term: &[u8], idf: f64, frequency: f64, weight: f64, lines: Lines) -> f64 {
        let score = weight * idf * frequency * f64::from(self.scoring.k1 as f32 + 1.0)
            / (frequency + self.damping);
        note(lines, score, |score| {
            let (length, average) = (self.length, self.scoring.average_length);
            let term = String::from_utf8_lossy(term).replace(char::is_control, "+");
            format!(
                "{term}: ({score:.2} = Weight {weight:.2} * IDF {idf:.2} * (F {frequency:.2} * (k1 1.2 + 1)) / \
                 (F {frequency:.2} + k1 1.2 * (1 - b {B} + b {B} * Doc Len {length} / Average Doc Len {average:.2})))"
            )
        })
    }

    fn legacy_fraction(&self, count: u16) -> String {
        let average = self.scoring.average_length;
        format!("F {count} / (F {count} + k1 1.2 * (1 - b 0.5 + b 0.5 * Average Len {average:.2}))")
    }

    /// For a match that is not of a term.
    fn plain(&self, weight: f64, count: u16, lines: Lines) -> f64 {
        let frequency = f64::from(count);
        match self.scoring.formula {
            Formula::TfIdf => note(lines, weight * frequency, |score| {
                format!("(TFIDF {score:.2} = Weight {weight:.2} * Frequency {count})")
            }),
            Formula::DisMax => note(lines, weight * frequency, |score| {
                format!("DISMAX {score:.2} = Weight {weight:.2} * Frequency {count}")
            }),
            Formula::LegacyBm25 => {
                note(lines, weight * frequency / (frequency + self.damping), |score| {
                    format!("({score:.2} = Weight {weight:.2} * {})", self.legacy_fraction(count))
                })
            }
            Formula::Bm25 => note(lines, 0.0, |_| "Irrelevant token -> score is 0".into()),
        }
    }
}

#[inline]
fn note(lines: Lines, score: f64, text: impl FnOnce(f64) -> String) -> f64 {
    if let Some(lines) = lines {
        lines.push(Explanation::new(text(score)));
    }
    score
}
