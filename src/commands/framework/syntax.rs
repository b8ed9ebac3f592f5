//! The notation in which a command declares its arguments, for COMMAND DOCS, HELP and the reference.
//!
//! `key value [NX | XX] [EX seconds:int] <LEFT | RIGHT> <field value>...`
//!
//! Upper case is a keyword. `[…]` is optional, `<…>` groups, `|` separates choices and `...`
//! repeats what it follows. A value is a string unless it is called `key` or has a type: `:key`,
//! `:int`, `:double`, `:pattern` or `:time`.

use std::iter::Peekable;

/// An argument as COMMAND DOCS describes it.
#[derive(Debug, Default, PartialEq)]
pub struct Argument {
    pub name: String,
    pub kind: &'static str,
    pub token: Option<&'static str>,
    pub is_optional: bool,
    pub is_multiple: bool,
    /// The keyword is repeated with each value.
    pub repeats_token: bool,
    pub parts: Vec<Argument>,
}

const TYPES: [(&str, &str); 5] = [
    (":key", "key"),
    (":int", "integer"),
    (":double", "double"),
    (":pattern", "pattern"),
    (":time", "unix-time"),
];
const KEYWORD: &str = "pure-token";

/// The syntax as people read it, without types.
pub fn display(syntax: &str) -> String {
    TYPES.iter().fold(syntax.to_owned(), |syntax, (suffix, _)| syntax.replace(suffix, ""))
}

/// # Panics
/// If the brackets do not match. A test parses every command's syntax.
pub fn parse(syntax: &'static str) -> Vec<Argument> {
    let mut words = words(syntax).peekable();
    let arguments = sequence(&mut words);
    assert_eq!(words.next(), None, "in {syntax:?}");
    arguments
}

fn words(mut rest: &'static str) -> impl Iterator<Item = &'static str> {
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        let len = match rest.find([' ', '[', ']', '<', '>', '|', '.']) {
            Some(0) if rest.starts_with("...") => 3,
            Some(0) => 1,
            end => end.unwrap_or(rest.len()),
        };
        let word;
        (word, rest) = rest.split_at(len);
        (!word.is_empty()).then_some(word)
    })
}

fn sequence(words: &mut Peekable<impl Iterator<Item = &'static str>>) -> Vec<Argument> {
    let mut arguments: Vec<Argument> = Vec::new();
    while let Some(word) = words.next_if(|word| !matches!(*word, "]" | ">" | "|")) {
        let mut argument = match word {
            "[" => Argument { is_optional: true, ..choices(words, "]") },
            "<" => choices(words, ">"),
            _ => single(word),
        };
        if words.next_if_eq(&"...").is_some() {
            (argument.is_multiple, argument.repeats_token) = (true, argument.token.is_some());
        }
        let takes_keyword = argument.token.is_none() && !argument.is_optional;
        let keyword =
            arguments.pop_if(|last| takes_keyword && last.kind == KEYWORD && !last.is_optional);
        argument.token = argument.token.or(keyword.and_then(|keyword| keyword.token));
        arguments.push(argument);
    }
    arguments
}

fn choices(words: &mut Peekable<impl Iterator<Item = &'static str>>, closer: &str) -> Argument {
    let mut choices = vec![group("block", sequence(words))];
    while words.next_if_eq(&"|").is_some() {
        choices.push(group("block", sequence(words)));
    }
    assert_eq!(words.next(), Some(closer));
    group("oneof", choices)
}

fn group(kind: &'static str, mut parts: Vec<Argument>) -> Argument {
    if parts.len() == 1 {
        return parts.remove(0);
    }
    let name = parts.iter().map(|part| part.name.as_str()).collect::<Vec<_>>().join("-");
    Argument { name, kind, parts, ..Argument::default() }
}

fn single(word: &'static str) -> Argument {
    if !word.contains(char::is_lowercase) {
        return Argument {
            name: word.to_lowercase(),
            kind: KEYWORD,
            token: Some(word),
            ..Argument::default()
        };
    }
    let typed = TYPES.iter().find_map(|(suffix, kind)| Some((word.strip_suffix(suffix)?, *kind)));
    let (name, kind) = typed.unwrap_or((word, if word == "key" { "key" } else { "string" }));
    assert!(!name.contains(':'), "unknown type in {word:?}");
    Argument { name: name.to_owned(), kind, ..Argument::default() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keywords_attach_to_their_values() {
        let [key, expiry, prefixes] =
            &parse("key... [EX seconds:int | KEEPTTL] [PREFIX prefix]...")[..]
        else {
            panic!()
        };
        assert_eq!((key.kind, key.is_multiple), ("key", true));
        assert_eq!((expiry.kind, expiry.is_optional), ("oneof", true));
        let choices: Vec<_> = expiry.parts.iter().map(|part| (part.token, part.kind)).collect();
        assert_eq!(choices, [(Some("EX"), "integer"), (Some("KEEPTTL"), KEYWORD)]);
        assert_eq!((prefixes.token, prefixes.repeats_token), (Some("PREFIX"), true));
    }
}
