//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and `\` escapes, over bytes.
//!
//! Only the latest `*` is ever retried, so a match takes at most `pattern × text` steps.

pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    // Redis matches the empty string only with the empty pattern. Commands for which a lone `*`
    // means everything use `selects`.
    if text.is_empty() {
        return pattern.is_empty();
    }
    let (mut rest, mut at) = (pattern, 0);
    let mut retry = None;
    while at < text.len() {
        if let [b'*', after @ ..] = rest {
            if after.is_empty() {
                return true;
            }
            rest = after;
            retry = Some((after, at + 1));
        } else if let Some(after) = match_one(rest, text[at]) {
            rest = after;
            at += 1;
        } else if let Some((after_star, from)) = retry {
            (rest, at) = (after_star, from);
            retry = Some((after_star, from + 1));
        } else {
            return false;
        }
    }
    rest.iter().all(|byte| *byte == b'*')
}

/// [`matches`] as KEYS and the SCAN family use it.
pub fn selects(pattern: &[u8], text: &[u8]) -> bool {
    pattern == b"*" || matches(pattern, text)
}

/// Whether the pattern matches every text that begins with `prefix`.
pub fn matches_all_under(pattern: &[u8], prefix: &[u8]) -> bool {
    let (mut rest, mut ends_in_star) = (pattern, false);
    while let [first, after @ ..] = rest {
        ends_in_star = *first == b'*';
        // Any byte that matches shows where the element ends.
        let element = || (0..=u8::MAX).find_map(|byte| match_one(rest, byte));
        rest = if ends_in_star { after } else { element().unwrap_or_default() };
    }
    ends_in_star && selects(pattern, prefix)
}

/// Matches a name that is in lower case, whatever the case of the pattern.
pub fn matches_name(pattern: &[u8], name: &str) -> bool {
    matches(&pattern.to_ascii_lowercase(), name.as_bytes())
}

/// The rest of the pattern, if its first element matches `byte`.
fn match_one(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    match pattern {
        [] => None,
        [b'?', rest @ ..] => Some(rest),
        [b'[', b'^', class @ ..] => match_class(class, byte, false),
        [b'[', class @ ..] => match_class(class, byte, true),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte).then_some(rest),
    }
}

fn match_class(mut class: &[u8], byte: u8, wanted: bool) -> Option<&[u8]> {
    let mut found = false;
    loop {
        let (hit, rest) = match class {
            [b'\\', literal, rest @ ..] => (*literal == byte, rest),
            [b']', rest @ ..] | rest @ [] => return (found == wanted).then_some(rest),
            [from, b'-', to, rest @ ..] => ((*from.min(to)..=*from.max(to)).contains(&byte), rest),
            [literal, rest @ ..] => (*literal == byte, rest),
        };
        found |= hit;
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns() {
        for (pattern, text, expected) in [
            ("h?llo", "hello", true),
            ("h*o", "ho", true),
            ("*a*b", "aXbXb", true),
            ("*a*b", "aXbX", false),
            ("h[ae]llo", "hillo", false),
            ("h[^e]llo", "hallo", true),
            ("[z-a]", "m", true),
            ("[\\]]", "]", true),
            ("[ab", "b", true),
            ("\\*", "a", false),
            ("a\\", "a\\", true),
            ("a**", "a", true),
        ] {
            assert_eq!(matches(pattern.as_bytes(), text.as_bytes()), expected, "{pattern} {text}");
        }
    }

    #[test]
    fn many_stars_do_not_go_exponential() {
        assert!(!matches(("a*".repeat(500) + "b").as_bytes(), &[b'a'; 5000]));
    }
}
