//! Finding a query's matches, in steps.
//!
//! A pass goes over the documents in the order of their ids. Those that change before the query
//! ends are looked at again, so the result is true at the end of the last step.

mod clause;
mod nearest;
mod patterns;
mod phrase;
mod profile;
mod proximity;
mod score;
mod terms;
mod values;

use std::collections::BTreeMap;

use clause::{Access, Clause, Kind};
use nearest::NearestSearch;
pub use patterns::is_within_edits;
pub use profile::ClauseProfile;
pub use score::Explanation;
use score::Scoring;

use super::highlight::MatchedTerms;
use super::index::Index;
use super::query::Query;
use super::store::{Place, SortedList};
use super::view::Deadline;
use super::{DocId, DocSet};
use crate::resp::{Error, Outcome};
use crate::settings::Scorer;

/// With all of its patterns expanded.
const MAX_TERMS: usize = 1 << 17;

/// Says whether a query may see a key.
pub type KeyFilter = Box<dyn Fn(&[u8]) -> bool + Send>;

#[derive(Clone)]
pub struct MatchOptions {
    /// `None` if scores are of no use. They are then 0.
    pub scorer: Option<Scorer>,
    pub tanh_factor: f64,
    /// BM25's `k1` and `b`, if not the usual ones.
    pub bm25: Option<(f64, f64)>,
    /// For the Hamming scorer.
    pub payload: Vec<u8>,
    /// INKEYS, sorted.
    pub keys: Option<Vec<Vec<u8>>>,
    pub max_expansions: usize,
}

pub(super) struct Scene<'a> {
    pub index: &'a Index,
    pub now: i64,
    pub deadline: &'a Deadline<'a>,
    pub filter: Option<&'a KeyFilter>,
}

impl Scene<'_> {
    #[inline]
    fn is_visible(&self, doc: DocId, options: &MatchOptions) -> bool {
        let key = || self.index.keys.name(doc);
        self.index.is_live(doc, self.now)
            && self.filter.is_none_or(|filter| filter(key()))
            && (options.keys.as_ref())
                .is_none_or(|it| it.binary_search_by(|it| it[..].cmp(key())).is_ok())
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Hit {
    pub doc: DocId,
    pub score: f64,
}

#[derive(Default)]
struct Found {
    hits: SortedList<Hit>,
    /// By document, and then by the place of the distance's name.
    distances: BTreeMap<(DocId, usize), f64>,
    best_score: f64,
}

enum Stage {
    Expanding,
    /// The pass has got to this document.
    Passing(DocId),
    Passed,
}

pub struct Matcher {
    root: Clause,
    nearest: Option<NearestSearch>,
    options: MatchOptions,
    distance_names: Vec<Vec<u8>>,
    scoring: Option<Scoring>,
    stage: Stage,
    /// The version of the index for which the clauses' cursors hold.
    version: Option<u64>,
    changed: DocSet,
    found: Found,
}

impl Matcher {
    pub fn new(query: Query, options: MatchOptions, index: &Index) -> Outcome<Self> {
        let mut distance_names =
            Vec::from_iter(query.nearest.iter().map(|it| it.distance_name.clone()));
        Ok(Self {
            root: Clause::new(query.root, index, &mut distance_names)?,
            nearest: query.nearest.map(|it| NearestSearch::new(it, index)).transpose()?,
            options,
            distance_names,
            scoring: None,
            stage: Stage::Expanding,
            version: None,
            changed: DocSet::new(),
            found: Found::default(),
        })
    }

    /// The names under which its matches will have vector distances. That of KNN is the first.
    pub fn distance_names(&self) -> &[Vec<u8>] {
        &self.distance_names
    }

    /// Whether a pattern stands for more terms than it may.
    pub(super) fn is_cut(&self) -> bool {
        self.root.any_terms(&|terms| terms.is_cut)
    }

    /// `changed` has the documents that have changed since the last step. Returns whether the
    /// matches are complete. If it is called again after that, it brings them up to date.
    pub(super) fn step(&mut self, scene: &Scene, changed: &DocSet) -> Outcome<bool> {
        self.changed |= changed;
        if matches!(self.stage, Stage::Expanding) && !self.prepare(scene)? {
            return Ok(false);
        }
        while self.pass(scene) && self.look_again(scene) {
            if self.find_nearest(scene) {
                return self.root.error().map_or(Ok(true), Err);
            }
            self.start_pass(scene);
        }
        self.root.error().map_or(Ok(false), Err)
    }

    fn prepare(&mut self, scene: &Scene) -> Outcome<bool> {
        let (mut is_done, mut count) = (true, 0);
        self.root.for_each_terms(&mut |terms| {
            is_done = is_done
                && count <= MAX_TERMS
                && terms.expand(scene.index, self.options.max_expansions, scene.deadline);
            count += terms.len();
        });
        if count > MAX_TERMS {
            return Err(Error::new(format_args!(
                "The query stands for more than {MAX_TERMS} terms"
            )));
        }
        if is_done {
            self.scoring = Scoring::new(&self.options, scene.index);
            self.rewind(scene.index);
            let candidates = self.candidates(scene.index);
            // A walk of the graph takes the place of the pass, but misses what is not linked yet.
            match self.nearest.as_mut().and_then(|it| it.choose_graph(scene.index, candidates)) {
                Some(unlinked) => {
                    (self.changed, self.stage) = (&self.changed | unlinked, Stage::Passed)
                }
                None => self.start_pass(scene),
            }
        }
        Ok(is_done)
    }

    fn rewind(&mut self, index: &Index) {
        let scoring = self.scoring.as_ref();
        self.root.for_each_terms(&mut |terms| terms.rewind(index, scoring));
        self.version = Some(index.version);
    }

    /// With many terms that may take a whole step, which must not be all that the step does. This
    /// gives the time until which it should go on in any case.
    fn rewind_in_step(&mut self, scene: &Scene) -> u64 {
        let started = scene.deadline.nanos();
        self.rewind(scene.index);
        2 * scene.deadline.nanos() - started
    }

    fn candidates(&self, index: &Index) -> usize {
        self.root.estimate(index).min(self.options.keys.as_ref().map_or(usize::MAX, Vec::len))
    }

    fn start_pass(&mut self, scene: &Scene) {
        if let Some(keys) = &self.options.keys {
            self.changed.extend(keys.iter().filter_map(|key| scene.index.keys.id(key)));
            self.stage = Stage::Passed;
            return;
        }
        if !matches!(self.stage, Stage::Expanding) {
            self.rewind(scene.index);
        }
        self.root.plan(scene.index, usize::MAX, scene.deadline);
        self.stage = Stage::Passing(0);
    }

    /// Ends a KNN query. Returns false if that needs a pass, or another one.
    fn find_nearest(&mut self, scene: &Scene) -> bool {
        let Some(nearest) = self.nearest.take() else { return true };
        if self.version != Some(scene.index.version) {
            self.rewind(scene.index);
        }
        let (candidates, cost) = (self.candidates(scene.index), self.root.cost());
        let walked = nearest.walk(scene.index, candidates, cost, &mut |doc| {
            scene.is_visible(doc, &self.options)
                && self.root.matches(scene.index, doc, Access::Random)
        });
        self.nearest = Some(nearest);
        if let Some(walked) = walked.as_deref().filter(|walked| !walked.is_empty()) {
            self.rewind(scene.index);
            for (doc, distance) in walked {
                self.root.matches(scene.index, *doc, Access::InOrder);
                self.offer(scene.index, *doc, *distance);
            }
        }
        let Some(nearest) = &mut self.nearest else { return true };
        if walked.is_none() || nearest.is_short() {
            nearest.start_again();
            self.found = Found::default();
            return false;
        }
        let spare: Vec<_> = std::iter::from_fn(|| nearest.pop_spare()).collect();
        spare.into_iter().for_each(|doc| self.remove_hit(doc));
        true
    }

    /// The filter has just matched the document.
    fn offer(&mut self, index: &Index, doc: DocId, distance: f64) {
        let Some(nearest) = &mut self.nearest else { return };
        if nearest.offer(index, doc, distance) {
            let displaced = nearest.pop_excess();
            self.found.distances.insert((doc, 0), distance);
            self.add_hit(index, doc);
            displaced.into_iter().for_each(|doc| self.remove_hit(doc));
        }
    }

    fn remove_hit(&mut self, doc: DocId) {
        self.found.hits.remove(doc, |hit| hit.doc);
        (0..self.distance_names.len()).for_each(|it| _ = self.found.distances.remove(&(doc, it)));
    }

    fn pass(&mut self, scene: &Scene) -> bool {
        let Stage::Passing(mut from) = self.stage else { return true };
        let is_current = self.version == Some(scene.index.version);
        let earliest_end = if is_current { 0 } else { self.rewind_in_step(scene) };
        let is_costly = self.nearest.is_some() || self.root.cost() > 32;
        let (index, end) = (scene.index, scene.index.keys.id_limit());
        while from < end {
            let doc = self.root.lower_bound(index, from);
            if index.documents.get(doc).is_some() {
                self.consider(scene, doc);
                from = doc + 1;
            } else {
                from = index.documents.skip_to(doc, |_| true).unwrap_or(end);
            }
            let has_time =
                if is_costly { scene.deadline.has_time_now() } else { scene.deadline.has_time() };
            if !has_time && scene.deadline.nanos() >= earliest_end {
                self.stage = Stage::Passing(from);
                return false;
            }
        }
        self.stage = Stage::Passed;
        true
    }

    fn look_again(&mut self, scene: &Scene) -> bool {
        const AT_ONCE: usize = 512;
        while !self.changed.is_empty() {
            let docs: Vec<_> = self.changed.iter().take(AT_ONCE).collect();
            self.root.for_each_terms(&mut |terms| terms.adopt(scene.index, &docs));
            let earliest_end = self.rewind_in_step(scene);
            for doc in docs {
                self.changed.remove(doc);
                self.remove_hit(doc);
                self.nearest.iter_mut().for_each(|nearest| nearest.forget(doc));
                if scene.index.documents.get(doc).is_some() {
                    self.consider(scene, doc);
                }
                if !scene.deadline.has_time_now() && scene.deadline.nanos() >= earliest_end {
                    return self.changed.is_empty();
                }
            }
        }
        self.changed.is_empty()
    }

    #[inline]
    fn consider(&mut self, scene: &Scene, doc: DocId) {
        if self.root.matches(scene.index, doc, Access::InOrder)
            && scene.is_visible(doc, &self.options)
        {
            match self.nearest.as_ref().map(|nearest| nearest.distance(scene.index, doc)) {
                Some(Some(distance)) => self.offer(scene.index, doc, distance),
                Some(None) => {}
                None => self.add_hit(scene.index, doc),
            }
        }
    }

    #[inline]
    fn add_hit(&mut self, index: &Index, doc: DocId) {
        let score = match &self.scoring {
            // Without a filter, KNN has nothing that could be scored.
            Some(_) if self.nearest.is_some() && self.root.is_everything() => 0.0,
            Some(scoring) => scoring.score(&self.root, index, doc, None),
            None => 0.0,
        };
        self.found.best_score = self.found.best_score.max(score);
        self.found.hits.insert(Hit { doc, score }, |hit| hit.doc);
        if self.distance_names.len() > usize::from(self.nearest.is_some()) {
            self.root.distances(&mut |name, distance| {
                _ = self.found.distances.insert((doc, name), distance)
            });
        }
    }

    pub(super) fn finish(self) -> Matches {
        let is_scaled = self.options.scorer == Some(Scorer::Bm25Normalised);
        let scale =
            if is_scaled && self.found.best_score > 0.0 { self.found.best_score } else { 1.0 };
        Matches { left: self.found.hits.len(), matcher: self, next: Place::default(), scale }
    }
}

/// All of a query's matches, in the order of their ids.
pub struct Matches {
    matcher: Matcher,
    next: Place,
    left: usize,
    scale: f64,
}

impl Matches {
    pub fn distance_names(&self) -> &[Vec<u8>] {
        &self.matcher.distance_names
    }

    /// The hits that are left, without taking them. Their scores are not normalised.
    pub fn peek(&self) -> impl Iterator<Item = Hit> {
        let mut next = self.next;
        std::iter::from_fn(move || self.matcher.found.hits.next(&mut next))
    }

    /// `which` is a place among [`Self::distance_names`].
    pub fn distance(&self, which: usize, doc: DocId) -> Option<f64> {
        self.matcher.found.distances.get(&(doc, which)).copied()
    }

    /// The text terms that the query stands for, as they are spelt in the index.
    pub fn terms(&mut self) -> Vec<Vec<u8>> {
        let mut all = Vec::new();
        self.matcher
            .root
            .for_each_terms(&mut |terms| all.extend(terms.text_terms().map(<[u8]>::to_vec)));
        all
    }

    /// The terms by which the document, as it is now, matches.
    pub fn matched_terms<'a>(&mut self, index: &'a Index, doc: DocId) -> MatchedTerms<'a> {
        if self.matcher.version != Some(index.version) {
            self.matcher.rewind(index);
        }
        let (root, mut matched) = (&mut self.matcher.root, MatchedTerms::new());
        root.matches(index, doc, Access::Random);
        root.for_each_match(&mut |kind| match kind {
            Kind::Terms(terms) if terms.is_text() => {
                for occurrence in terms.occurrences(index, doc) {
                    let count = index.text.postings(occurrence.term).map_or(1, SortedList::len);
                    let rarity = (1 + (index.keys.len() + 1) / count.max(1)).ilog2();
                    matched.insert(index.text.terms.name(occurrence.term), rarity.into());
                }
            }
            _ => {}
        });
        matched
    }

    /// How the document, as it is now, comes by its score.
    pub fn explain(&mut self, index: &Index, doc: DocId) -> Explanation {
        self.matcher.rewind(index);
        let (Matcher { root, scoring, .. }, mut lines) = (&mut self.matcher, Vec::new());
        if let Some(scoring) =
            scoring.as_ref().filter(|_| root.matches(index, doc, Access::InOrder))
        {
            scoring.score(root, index, doc, Some(&mut lines));
        }
        lines
            .pop()
            .unwrap_or_else(|| Explanation::new("The document has changed since it was scored"))
    }
}

impl Iterator for Matches {
    type Item = Hit;

    #[inline]
    fn next(&mut self) -> Option<Hit> {
        let Hit { doc, score } = self.matcher.found.hits.next(&mut self.next)?;
        self.left -= 1;
        Some(Hit { doc, score: if self.scale == 1.0 { score } else { score / self.scale } })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Matches {}
