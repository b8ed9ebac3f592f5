//! One `name value…` from a file, the environment or the command line, and what can be wrong with it.

use std::fmt::{self, Display};

use super::{RENAME_COMMAND, SENTINEL, SETTINGS, Setting, USER, Unsupported};
use crate::text::excerpt;
use crate::text::quoting::quote;

/// No name or value is quoted at greater length in a message.
const SHOWN: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Directive {
    /// In lower case.
    pub name: String,
    pub args: Vec<Vec<u8>>,
    /// Where it was written, such as `redis.conf, line 12`.
    pub origin: String,
}

impl Directive {
    pub fn new(name: &[u8], args: Vec<Vec<u8>>, origin: impl Into<String>) -> Self {
        Self { name: excerpt(name, SHOWN).to_ascii_lowercase(), args, origin: origin.into() }
    }

    /// The origin without a line number: a file's name, a variable, or the command line.
    pub fn source(&self) -> &str {
        self.origin.rsplit_once(", line ").map_or(&self.origin, |(file, _)| file)
    }

    /// Whether its values must stay out of messages and the process list.
    pub fn is_secret(&self) -> bool {
        // A misspelt name may be a password's too, so this looks at parts of it.
        let parts = ["pas", "auth", "user", "requir", "rename"];
        let name = match self.args.first() {
            Some(option) if self.name == SENTINEL => excerpt(option, SHOWN).to_lowercase(),
            _ => self.name.clone(),
        };
        Setting::find(name.as_bytes())
            .map_or_else(|| parts.iter().any(|part| name.contains(part)), Setting::is_secret)
    }

    /// An error that quotes this directive, without any secret in it, and says where it was
    /// written.
    pub fn problem(&self, reason: impl Display) -> Problem {
        let mut shown = self.name.escape_debug().to_string();
        for (index, arg) in self.args.iter().enumerate().take(16) {
            let is_secret = match (&*self.name, index) {
                (USER | RENAME_COMMAND | SENTINEL, 0) => false,
                (USER, _) => may_be_password(&self.args[1..], index - 1),
                _ => self.is_secret(),
            };
            shown.push(' ');
            shown +=
                &if is_secret { "(hidden)".into() } else { quote(&arg[..arg.len().min(SHOWN)]) };
        }
        Problem::new(&self.origin, format_args!(">>> '{shown}'\n{reason}"))
    }
}

/// Whether one of a user's ACL rules must stay out of a message.
///
/// A word that is no rule may be a password that has lost its `>`, or the rest of one with a space
/// in it. It is shown only if it is nearly a keyword, or if the line has its password elsewhere.
pub fn may_be_password(rules: &[impl AsRef<[u8]>], index: usize) -> bool {
    const KEYWORDS: &str = "on off nopass resetpass reset allkeys resetkeys allchannels \
        resetchannels allcommands nocommands alldbs resetdbs clearselectors sanitize-payload \
        skip-sanitize-payload";
    let rules: Vec<_> = rules.iter().map(|rule| rule.as_ref().to_ascii_lowercase()).collect();
    let is_password = |rule: &[u8]| {
        let mut words = rule.split(|byte| b"( ".contains(byte));
        words.any(|word| word.first().is_some_and(|mark| b"><#!".contains(mark)))
    };
    let (rule, word) = (&rules[index][..], excerpt(&rules[index], SHOWN));
    let is_keyword =
        |keyword: &str| strsim::damerau_levenshtein(&word, keyword) <= keyword.len() / 5;
    match rule {
        _ if is_password(rule) => true,
        [b'+' | b'-' | b'~' | b'%' | b'&' | b'(', ..] | [b'd', b'b', b'=', ..] => false,
        _ if KEYWORDS.split(' ').any(is_keyword) => false,
        _ => {
            let is_bare =
                |rule: &&Vec<u8>| rule.first().is_some_and(|mark| !b"+-~%&(><#!".contains(mark));
            let before = rules[..index].iter().rfind(|rule| !is_bare(rule));
            before.is_some_and(|rule| matches!(rule[..], [b'>' | b'<', ..]))
                || !rules.iter().any(|rule| is_password(rule) || rule == b"nopass")
        }
    }
}

/// Why the settings cannot be used, and where to mend them.
#[derive(Debug, PartialEq, Eq)]
pub struct Problem(String);

impl Problem {
    pub fn new(origin: impl Display, reason: impl Display) -> Self {
        Self(format!("In {origin}:\n{reason}"))
    }

    pub fn and(self, other: Self) -> Self {
        Self(format!("{self}\n\n{other}"))
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Problem {}

/// Every name that a directive may have. Real settings come last, so that they win a tie in
/// [`nearest_name`].
fn known_names() -> impl Iterator<Item = &'static str> {
    let real = SETTINGS.iter().flat_map(|setting| setting.names).copied();
    Unsupported::all()
        .flat_map(Unsupported::names)
        .chain(["include", SENTINEL, USER, RENAME_COMMAND])
        .chain(real)
}

pub fn is_known(name: &str) -> bool {
    known_names().any(|known| known == name)
}

/// The known name that is closest to a misspelt one, by edit distance relative to their length.
pub fn nearest_name(typed: &str) -> &'static str {
    let scored =
        known_names().map(|name| (strsim::normalized_damerau_levenshtein(typed, name), name));
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).expect("there are settings").1
}

/// The name that a variable or a TOML key stands for, where `_` may take the place of `-`.
pub fn respell(key: &str) -> String {
    key.to_ascii_lowercase().replace('_', "-")
}
