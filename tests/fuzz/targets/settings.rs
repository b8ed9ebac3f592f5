//! The same text as redis.conf, TOML, flags and variables. What follows a form feed is given to
//! CONFIG SET, a line at a time, and a rewrite of the file must then give the same settings.
#![no_main]

use std::collections::BTreeMap;
use std::io;

use troupe_engine::settings::sources::{Syntax, encoding, environment, fallbacks, flags};
use troupe_engine::settings::{Directive, Parameter, Problem, Settings, load, preview};

/// Every file holds the same text.
struct Files<'a>(&'a [u8]);

impl fallbacks::Files for Files<'_> {
    fn read(&mut self, _: &[u8]) -> io::Result<Vec<u8>> {
        Ok(self.0.into())
    }

    fn expand(&mut self, directives: Vec<Directive>) -> Result<Vec<Directive>, Problem> {
        Ok(directives)
    }
}

fn split_once(bytes: &[u8], separator: u8) -> (&[u8], &[u8]) {
    let mut parts = bytes.splitn(2, |byte| *byte == separator);
    (parts.next().unwrap_or_default(), parts.next().unwrap_or_default())
}

fn read_flags(text: &[u8]) -> Result<(), Problem> {
    let line = flags::parse(&encoding::lines(text).map(Vec::from).collect::<Vec<_>>())?;
    line.without_secrets();
    load(&[&line.directives]).map(drop)
}

fn read_variables(text: &[u8], file: &[u8]) -> Result<(), Problem> {
    let pairs = encoding::lines(text).map(|line| split_once(line, b'='));
    let variables: BTreeMap<String, _> =
        pairs.map(|(name, value)| (String::from_utf8_lossy(name).into(), value.into())).collect();
    let given = environment::parse(variables.clone());
    let found = fallbacks::parse(&variables, &[&given.overrides], &mut Files(file))?;
    load(&[&given.defaults, &found.directives, &given.overrides]).map(drop)
}

/// As CONFIG REWRITE does it. TOML refuses text that is not UTF-8.
fn rewrite(syntax: Syntax, text: &[u8], current: &Settings) -> Result<Vec<u8>, String> {
    let users: Vec<_> = current.users.iter().map(|user| user.args.clone()).collect();
    let text = syntax.replace_users(&syntax.update(text, current)?, &users)?;
    let restarted = preview(&[&syntax.parse(&text, "file").unwrap()]).unwrap();
    let missing = Parameter::all().filter(|it| it.get(current) != it.get(&restarted));
    syntax.append(&text, &missing.collect::<Vec<_>>(), current)
}

fn read_file(syntax: Syntax, text: &[u8], changes: &[u8]) -> Result<(), Problem> {
    let mut settings = load(&[&syntax.parse(text, "file")?])?.settings;
    for (name, value) in encoding::lines(changes).map(|line| split_once(line, b' ')) {
        let (Some(parameter), mut changed) = (Parameter::find(name), settings.clone()) else {
            continue;
        };
        if parameter.set(&mut changed, value).is_ok() && changed.check_combination().is_ok() {
            settings = changed;
        }
    }
    let Ok(written) = rewrite(syntax, text, &settings) else { return Ok(()) };
    let decoded = encoding::decode(&written).unwrap();
    let again = load(&[&syntax.parse(&decoded, "file").unwrap()]).unwrap().settings;
    for setting in troupe_engine::settings::SETTINGS {
        assert_eq!((setting.get)(&again), (setting.get)(&settings), "{}", setting.name());
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (text, rest) = split_once(data, b'\x0c');
    let Ok(text) = encoding::decode(text) else { return };
    _ = match &text[..] {
        [b'-', ..] => read_flags(&text),
        [b'A'..=b'Z', b'A'..=b'Z', ..] => read_variables(&text, rest),
        _ => read_file(Syntax::Conf, &text, rest).and(read_file(Syntax::Toml, &text, rest)),
    };
});
