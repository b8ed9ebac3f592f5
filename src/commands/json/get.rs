//! JSON.GET and JSON.MGET.

use std::collections::HashSet;

use super::arguments::{PathArg, WRONG_KEY_TYPE, budget, utf8};
use super::replies::{self, Format};
use crate::commands::prelude::*;
use crate::types::json::{Budget, Item, Json, Selection, Style, TextWriter, ValueRef};

/// Compiling a path is about as much work as this for each of its bytes.
const STEPS_PER_PATH_BYTE: usize = 2;

pub fn get(call: &mut Call) -> Outcome {
    let (key, mut budget) = (call.args.key()?, budget(call));
    let (mut style, mut format) = (Style::default(), Format::Text);
    let mut paths = smallvec::SmallVec::<[&[u8]; 4]>::new();
    while let Some(arg) = call.args.next() {
        let is = |keyword: &str| arg.eq_ignore_ascii_case(keyword.as_bytes());
        let part = if is("INDENT") {
            &mut style.indent
        } else if is("NEWLINE") {
            &mut style.newline
        } else if is("SPACE") {
            &mut style.space
        } else if is("FORMAT") {
            Format::check_protocol(&call.reply)?;
            call.args.clone().next().ok_or_else(|| call.wrong_arity())?;
            format = Format::parse(&mut call.args, "STRING")?;
            continue;
        } else {
            // NOESCAPE has been the rule since RedisJSON 2.
            paths.extend((!is("NOESCAPE")).then_some(arg));
            continue;
        };
        *part = utf8(call.args.next().ok_or_else(|| call.wrong_arity())?)?.as_bytes();
    }
    if paths.is_empty() {
        paths.push(b".");
    }
    let Some(document) = call.db.get::<Json>(key).map_err(|_| WRONG_KEY_TYPE)? else {
        return call.reply.null();
    };
    let (root, reply) = (document.root(), &mut call.reply);
    budget.allow_for(root);
    if let ([path], Format::Text) = (&paths[..], format) {
        let path = PathArg::new(path);
        let found = path.get()?.select(root, &mut budget)?;
        if path.is_legacy() && found.is_empty() {
            return Err(path.missing(""));
        }
        return replies::text(reply, style, &|out| write(out, &found, path.is_legacy()));
    }
    budget.spend(paths.iter().map(|path| (8 + path.len()) * STEPS_PER_PATH_BYTE).sum())?;
    let paths: Vec<_> = paths.into_iter().map(PathArg::new).collect();
    if format == Format::Text {
        return reply_by_path(reply, style, root, &paths, &mut budget);
    }
    let found = select_all(root, paths.iter(), &mut budget)?;
    reply.array(found.len())?;
    found.iter().try_for_each(|(_, found)| {
        reply.array(found.len())?;
        found.iter().try_for_each(|item| format.reply(reply, style, item.value()))
    })
}

/// A legacy path must have a match.
#[inline]
fn write(out: &mut TextWriter<Error>, found: &[Item], is_legacy: bool) -> Outcome {
    if is_legacy { out.value(found[0].value()) } else { out.array(found.iter().map(Item::value)) }
}

fn select_all<'a>(
    root: ValueRef<'a>,
    paths: impl Iterator<Item = &'a PathArg<'a>>,
    budget: &mut Budget,
) -> Outcome<Vec<(&'a PathArg<'a>, Selection<'a>)>> {
    let select = |path: &'a PathArg| {
        let found = path.get()?.select(root, budget)?;
        budget.hold(&found)?;
        Ok((path, found))
    };
    paths.map(select).collect()
}

/// An object with a member for each path. As in Redis, one that is malformed is left out.
fn reply_by_path(
    reply: &mut Reply,
    style: Style,
    root: ValueRef,
    paths: &[PathArg],
    budget: &mut Budget,
) -> Outcome {
    let (is_legacy, mut seen) = (paths.iter().all(PathArg::is_legacy), HashSet::new());
    let usable = paths.iter().filter(|path| !path.is_malformed() && seen.insert(path.text));
    let found = select_all(root, usable, budget)?;
    if let Some((path, _)) = found.iter().find(|(_, found)| is_legacy && found.is_empty()) {
        return Err(path.missing_as_typed(""));
    }
    replies::text(reply, style, &|out| {
        out.open(true);
        for (path, found) in &found {
            out.name(path.text)?;
            write(out, found, is_legacy)?;
        }
        out.close(true)
    })
}

/// Whatever is wrong with one key gives a null for it.
pub fn mget(call: &mut Call) -> Outcome {
    let (mut keys, mut budget) = (call.args.split_off(call.args.len() - 1)?, budget(call));
    let path = PathArg::next(&mut call.args);
    let compiled = if path.is_malformed() { None } else { Some(path.get()?) };
    call.reply.array(keys.len())?;
    for key in keys.keys() {
        let root = call.db.get::<Json>(key).ok().flatten().map(Json::root);
        root.inspect(|root| budget.allow_for(*root));
        let found = root.zip(compiled).map(|(root, path)| path.select(root, &mut budget));
        match found.transpose()?.filter(|found| !(path.is_legacy() && found.is_empty())) {
            Some(found) => replies::text(&mut call.reply, Style::default(), &|out| {
                write(out, &found, path.is_legacy())
            })?,
            None => call.reply.null()?,
        }
    }
    Ok(())
}
