//! Which terms a pattern stands for.

use memchr::memmem;

use crate::search::query::Pattern;

impl Pattern {
    /// What every such term begins with.
    pub(super) fn prefix(&self) -> &[u8] {
        match self {
            Self::Exact(text) | Self::Prefix(text) => text,
            Self::Wildcard(text) => {
                text.split(|byte| b"*?\\".contains(byte)).next().unwrap_or(text)
            }
            _ => &[],
        }
    }

    pub fn accepts(&self, term: &[u8]) -> bool {
        match self {
            Self::Exact(text) => term == text,
            Self::Prefix(text) => term.starts_with(text),
            Self::Suffix(text) => term.ends_with(text),
            Self::Infix(text) => memmem::find(term, text).is_some(),
            Self::Wildcard(pattern) => fits_wildcard(pattern, term),
            Self::Fuzzy(text, edits) => is_within_edits(text, term, *edits),
        }
    }
}

/// A text without its first character.
fn rest(text: &[u8]) -> &[u8] {
    let continuation = text.iter().skip(1).take(3).take_while(|byte| **byte & 0xc0 == 0x80);
    text.get(1 + continuation.count()..).unwrap_or_default()
}

/// It goes back only to the latest `*`, so it takes at most the product of the lengths.
fn fits_wildcard(mut pattern: &[u8], mut text: &[u8]) -> bool {
    let mut latest_star = None;
    loop {
        (pattern, text) = match (pattern, text) {
            ([b'*', after @ ..], _) => *latest_star.insert((after, text)),
            ([], []) => return true,
            ([b'?', after @ ..], [_, ..]) => (after, rest(text)),
            ([b'\\', wanted, after @ ..], [byte, text @ ..]) if wanted == byte => (after, text),
            ([wanted, after @ ..], [byte, text @ ..]) if wanted == byte && *byte != b'\\' => {
                (after, text)
            }
            _ => match latest_star {
                Some((after, from @ [_, ..])) => *latest_star.insert((after, rest(from))),
                _ => return false,
            },
        };
    }
}

/// Levenshtein's distance over characters. With so few edits, trying each beats filling a table.
pub fn is_within_edits(mut a: &[u8], mut b: &[u8], edits: u8) -> bool {
    let first = |text: &'_ [u8]| text.len() - rest(text).len();
    while !a.is_empty() && a[..first(a)] == b[..first(b)] {
        (a, b) = (rest(a), rest(b));
    }
    if a.is_empty() && b.is_empty() {
        return true;
    }
    let Some(left) = edits.checked_sub(1) else { return false };
    a.len().abs_diff(b.len()) <= 4 * usize::from(edits)
        && [(rest(a), rest(b)), (rest(a), b), (a, rest(b))]
            .into_iter()
            .any(|(a, b)| is_within_edits(a, b, left))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_agree_with_plain_models() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut word = |letters: &[char]| -> String {
            (0..rng.usize(..6)).map(|_| letters[rng.usize(..letters.len())]).collect()
        };
        for edits in (0..4).cycle().take(1000) {
            let [a, b] = [(); 2].map(|()| word(&['a', 'é', 'è', '語']));
            let is_near = strsim::levenshtein(&a, &b) <= edits.into();
            assert_eq!(is_within_edits(a.as_bytes(), b.as_bytes(), edits), is_near, "{a} {b}");
            let pattern = word(&['a', 'é', '*', '?']);
            let regex = format!("^{}$", pattern.replace('?', ".").replace('*', ".*"));
            let fits = regex::Regex::new(&regex).unwrap().is_match(&a);
            assert_eq!(fits_wildcard(pattern.as_bytes(), a.as_bytes()), fits, "{pattern} {a}");
        }
    }
}
