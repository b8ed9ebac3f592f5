//! Settings in TOML: the names of redis.conf as top-level keys.

use toml_edit::{Document, DocumentMut, Item, Key, Value};

use super::{SIGNATURE, is_current};
use crate::settings::kinds::parse_memory;
use crate::settings::modules::LOAD_MODULE;
use crate::settings::{Directive, Parameter, Problem, RENAME_COMMAND, Settings, USER, respell};
use crate::text::number::parse_i64;
use crate::text::quoting::split;

pub fn parse(text: &[u8], file: &str) -> Result<Vec<Directive>, Problem> {
    let origin = |offset: usize| {
        format!("{file}, line {}", 1 + memchr::memchr_iter(b'\n', &text[..offset]).count())
    };
    let source = str::from_utf8(text)
        .map_err(|error| Problem::new(origin(error.valid_up_to()), "TOML must be in UTF-8."))?;
    // The parser's full message quotes the line, which may hold a password.
    let document = Document::parse(source).map_err(|error| {
        Problem::new(origin(error.span().map_or(0, |span| span.start)), error.message())
    })?;
    let mut directives = Vec::new();
    for (key, item) in document.iter() {
        let start = document.key(key).and_then(Key::span).map_or(0, |span| span.start);
        let bare = Directive::new(respell(key).as_bytes(), Vec::new(), origin(start));
        let args = args(item, source).ok_or_else(|| {
            bare.problem("A value must be a string, an integer, a boolean or an array of them.")
        })?;
        if bare.name == "include" {
            let paths = args.into_iter().filter(|path| !path.is_empty());
            directives.extend(paths.map(|path| Directive { args: vec![path], ..bare.clone() }));
        } else if [USER, RENAME_COMMAND, LOAD_MODULE].contains(&bare.name.as_str()) {
            for line in args.iter().filter(|line| !line.is_empty()) {
                let args = split(line)
                    .ok_or_else(|| bare.problem("Unbalanced quotes in configuration line"))?;
                directives.push(Directive { args, ..bare.clone() });
            }
        } else {
            directives.push(Directive { args, ..bare });
        }
    }
    Ok(directives)
}

fn args(item: &Item, source: &str) -> Option<Vec<Vec<u8>>> {
    match item.as_value()? {
        Value::Array(values) if values.is_empty() => Some(vec![Vec::new()]),
        Value::Array(values) => values.iter().map(|value| word(value, source)).collect(),
        value => Some(vec![word(value, source)?]),
    }
}

fn word(value: &Value, source: &str) -> Option<Vec<u8>> {
    let is_octal = || value.span().is_some_and(|span| source[span].starts_with("0o"));
    Some(match value {
        Value::String(text) => text.value().as_bytes().into(),
        Value::Boolean(flag) => if *flag.value() { "yes" } else { "no" }.into(),
        // Permissions are read as octal digits.
        Value::Integer(number) if is_octal() => format!("{:o}", number.value()).into(),
        Value::Integer(number) => number.value().to_string().into(),
        _ => return None,
    })
}

fn setting_for(key: &str) -> Option<Parameter> {
    Parameter::find(respell(key).as_bytes())
}

fn open(text: &[u8]) -> Result<Document<&str>, String> {
    let source = str::from_utf8(text).map_err(|_| "TOML must be in UTF-8")?;
    Document::parse(source).map_err(|error| error.message().into())
}

pub fn update(text: &[u8], current: &Settings) -> Result<Vec<u8>, String> {
    let old = open(text)?;
    let mut new = old.clone().into_mut();
    for (key, item) in old.iter() {
        let Some(setting) = setting_for(key) else { continue };
        if !args(item, old.raw()).is_some_and(|args| is_current(setting, &args, current)) {
            let mut value = write(setting, current)?;
            if let Some(replaced) = new[key].as_value() {
                value.decor_mut().clone_from(replaced.decor());
            }
            new[key] = value.into();
        }
    }
    Ok(new.to_string().into())
}

pub fn append(text: &[u8], missing: &[Parameter], current: &Settings) -> Result<Vec<u8>, String> {
    let mut document: DocumentMut = open(text)?.into_mut();
    // A key may stand only once, so one that an included file overrides has to move.
    document.retain(|key, _| {
        setting_for(key).is_none_or(|old| missing.iter().all(|new| new.name() != old.name()))
    });
    let mut text = document.to_string();
    if !text.contains(SIGNATURE) {
        text += &format!("\n{SIGNATURE}");
    }
    if !text.ends_with('\n') {
        text.push('\n');
    }
    for setting in missing {
        text += &format!("{} = {}\n", setting.name(), write(*setting, current)?);
    }
    Ok(text.into())
}

pub fn replace_users(text: &[u8], users: &[Vec<Vec<u8>>]) -> Result<Vec<u8>, String> {
    let mut document = open(text)?.into_mut();
    // The users must stand below every `include`, so that they win.
    let last = document
        .iter()
        .map(|(key, _)| respell(key))
        .filter(|key| key == USER || key == "include")
        .last();
    let is_misplaced = last.is_some_and(|key| key != USER);
    document.retain(|key, _| respell(key) != USER || (key == USER && !is_misplaced));
    if document.contains_key(USER) || !users.is_empty() {
        let line = |user: &Vec<Vec<u8>>| {
            super::conf::write_line("", user.iter().map(Vec::as_slice)).trim_start().to_owned()
        };
        document[USER] = users.iter().map(line).collect::<Value>().into();
    }
    Ok(document.to_string().into())
}

/// The setting's value in TOML. Its type is taken from the default, so that a password of digits
/// stays a string.
fn write(setting: Parameter, current: &Settings) -> Result<Value, String> {
    let text = String::from_utf8(setting.get(current).unwrap_or_default())
        .map_err(|_| format!("{} is not UTF-8, which TOML requires", setting.name()))?;
    let Parameter::Setting(setting) = setting else { return Ok(text.into()) };
    let is_numeric = parse_memory(setting.default.trim_start_matches('-').as_bytes()).is_some();
    Ok(match (setting.default, text.as_str()) {
        ("yes" | "no", "yes" | "no") => (text == "yes").into(),
        _ if is_numeric && let Some(number) = parse_i64(text.as_bytes()) => number.into(),
        _ => text.into(),
    })
}
