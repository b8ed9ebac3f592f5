//! The bounds on the work of evaluating paths, and on how much they match.

use super::{Item, PathError};
use crate::types::json::ValueRef;

/// On the executor, other clients wait for these.
const BASE_STEPS: usize = 2 << 20;
const BASE_STEPS_ON_READER: usize = 32 << 20;
const STEPS_PER_BYTE: usize = 16;
const BASE_MATCHES: usize = 1 << 20;
const MOST_MATCHES: usize = 16 << 20;
/// What a match takes, and so how a computed value counts against the matches.
const BYTES_PER_MATCH: usize = 32;

/// What is left for the paths of one command. A step is about the work of looking at one value.
pub struct Budget {
    steps: usize,
    pub(super) matches: usize,
    /// Whether it grows with each document.
    grows: bool,
}

impl Default for Budget {
    /// Enough to go over each document many times, and to match every value in it.
    fn default() -> Self {
        Self { steps: BASE_STEPS, matches: BASE_MATCHES, grows: true }
    }
}

impl Budget {
    pub fn on_reader() -> Self {
        Self { steps: BASE_STEPS_ON_READER, ..Self::default() }
    }

    /// So many steps whatever the documents, for a caller that can try again elsewhere.
    pub fn interrupting_after(steps: usize) -> Self {
        Self { steps, matches: u32::MAX as usize / 8, grows: false }
    }

    /// Call it once for each document, before its paths.
    #[inline]
    pub fn allow_for(&mut self, root: ValueRef) {
        if self.grows {
            self.steps = self.steps.saturating_add(root.bytes() * STEPS_PER_BYTE);
            self.matches = (BASE_MATCHES + root.bytes()).min(MOST_MATCHES);
        }
    }

    #[inline]
    pub fn spend(&mut self, steps: usize) -> Result<(), PathError> {
        match self.steps.checked_sub(steps) {
            Some(left) => self.steps = left,
            None if self.grows => return Err(PathError::TooManySteps),
            None => return Err(PathError::Interrupted),
        }
        Ok(())
    }

    /// Takes what a path has given from what may be held at once.
    pub fn hold(&mut self, items: &[Item]) -> Result<(), PathError> {
        for item in items {
            let computed = if let Item::Computed(it) = item { it.as_ref().bytes() } else { 0 };
            self.check_room(BYTES_PER_MATCH + computed)?;
            self.matches -= 1 + computed / BYTES_PER_MATCH;
        }
        Ok(())
    }

    /// Whether a computed value may take so much memory.
    pub(super) fn check_room(&self, bytes: usize) -> Result<(), PathError> {
        if bytes / BYTES_PER_MATCH > self.matches { Err(PathError::TooManyMatches) } else { Ok(()) }
    }

    /// Pays for a comparison, which ends with the smaller value.
    #[inline]
    pub fn spend_on_pair(&mut self, left: ValueRef, right: ValueRef) -> Result<(), PathError> {
        let bytes_per_step = if left.count() > 0 { 2 } else { 256 };
        self.spend(1 + left.bytes().min(right.bytes()) / bytes_per_step)
    }
}
