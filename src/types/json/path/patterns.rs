//! The regular expressions of one evaluation, which may come from the path or from the document.

use regex::bytes::{Regex, RegexBuilder};

use super::{Budget, PathError};

const MAX_LEN: usize = 8 * 1024;
const KEPT: usize = 16;

/// A pattern is first compiled under a low limit, and pays more only if it needs the high one.
struct Tier {
    compiled_bytes: usize,
    steps_to_compile: usize,
    steps_per_byte: usize,
}

const TIERS: [Tier; 2] = [
    Tier { compiled_bytes: 128 << 10, steps_to_compile: 4 << 10, steps_per_byte: 1 },
    Tier { compiled_bytes: 4 << 20, steps_to_compile: 512 << 10, steps_per_byte: 8 },
];

struct Compiled {
    pattern: Vec<u8>,
    is_whole: bool,
    /// `None` if the pattern is invalid, and so matches nothing.
    regex: Option<(Regex, &'static Tier)>,
}

/// The latest few.
#[derive(Default)]
pub struct Patterns(Vec<Compiled>);

impl Patterns {
    /// Whether the pattern matches the whole text, or any part of it.
    pub fn is_match(
        &mut self,
        pattern: &[u8],
        is_whole: bool,
        text: &[u8],
        budget: &mut Budget,
    ) -> Result<bool, PathError> {
        let known = self.0.iter().position(|it| it.is_whole == is_whole && it.pattern == pattern);
        if known.is_none() {
            let regex = compile(pattern, is_whole, budget)?;
            self.0.truncate(KEPT - 1);
            self.0.insert(0, Compiled { pattern: pattern.into(), is_whole, regex });
        }
        let Some((regex, tier)) = &self.0[known.unwrap_or(0)].regex else { return Ok(false) };
        budget.spend(text.len() * tier.steps_per_byte + pattern.len() / 64)?;
        Ok(regex.is_match(text))
    }
}

fn compile(
    pattern: &[u8],
    is_whole: bool,
    budget: &mut Budget,
) -> Result<Option<(Regex, &'static Tier)>, PathError> {
    if pattern.len() > MAX_LEN {
        return Err(PathError::PatternTooLarge);
    }
    let pattern = String::from_utf8_lossy(pattern);
    let pattern = if is_whole { format!(r"\A(?:{pattern})\z").into() } else { pattern };
    for tier in &TIERS {
        budget.spend(tier.steps_to_compile + 64 * pattern.len())?;
        match RegexBuilder::new(&pattern).size_limit(tier.compiled_bytes).nest_limit(32).build() {
            Err(regex::Error::CompiledTooBig(_)) => {}
            built => return Ok(built.ok().map(|regex| (regex, tier))),
        }
    }
    Err(PathError::PatternTooLarge)
}
