//! The commands that read a vector set without searching it.

use fastrand::Rng;

use super::Stored;
use crate::commands::prelude::*;
use crate::commands::sampling::{SampleOptions, Sampleable};
use crate::keyspace::Keyspace;
use crate::text::number::parse_i64;
use crate::types::hnsw::NodeId;
use crate::types::vector_set::{Element, VectorSet};

/// The set and the element that the next two arguments name, if both exist.
fn element<'a>(args: &mut Args, db: &'a mut Keyspace) -> Outcome<Option<(&'a VectorSet, NodeId)>> {
    let (set, name) = (db.get::<Stored>(args.key()?)?, args.bytes()?);
    Ok(set.and_then(|set| Some((&**set, set.find(name)?))))
}

fn vcard(call: &mut Call) -> Outcome {
    call.reply.int(call.db.get::<Stored>(call.args.key()?)?.map_or(0, |set| set.count()))
}

fn vdim(call: &mut Call) -> Outcome {
    let set = call.db.get::<Stored>(call.args.key()?)?.ok_or(Error::new("key does not exist"))?;
    call.reply.int(set.space.dimensions)
}

fn vismember(call: &mut Call) -> Outcome {
    call.reply.boolean(element(&mut call.args, call.db)?.is_some())
}

fn vgetattr(call: &mut Call) -> Outcome {
    let found = element(&mut call.args, call.db)?;
    call.reply.bulk_or_null(found.and_then(|(set, node)| set.element(node).attributes()))
}

/// Whether an option follows the key and the element. `None` if anything else does.
fn has_option(args: &Args, option: &str) -> Option<bool> {
    let mut rest = Args::new(args.request(), 3);
    Some(rest.eat(option)).filter(|_| rest.is_done())
}

fn vemb(call: &mut Call) -> Outcome {
    let is_raw = has_option(&call.args, "RAW").ok_or(Error::new("invalid option"))?;
    let (found, reply) = (element(&mut call.args, call.db)?, &mut call.reply);
    let Some((set, node)) = found else { return reply.null() };
    let (stored, length) = (set.graph.vector(node), set.element(node).length);
    let numbers = if is_raw {
        let (bytes, range) = set.space.split(stored);
        reply.array(3 + usize::from(range.is_some()))?;
        reply.status(set.space.quantization.name())?;
        reply.bulk(bytes)?;
        [length].into_iter().chain(range).collect()
    } else {
        reply.array(set.space.dimensions)?;
        set.space.decode(stored, length)
    };
    numbers.into_iter().try_for_each(|number| reply.double(number.into()))
}

fn vlinks(call: &mut Call) -> Outcome {
    let with_scores = has_option(&call.args, "WITHSCORES").ok_or_else(|| call.wrong_arity())?;
    let (found, reply) = (element(&mut call.args, call.db)?, &mut call.reply);
    let Some((set @ VectorSet { graph, .. }, node)) = found else { return reply.null() };
    reply.array(graph.level(node) + 1)?;
    for layer in (0..=graph.level(node)).rev() {
        let links = graph.links(node, layer);
        if with_scores { reply.map(links.len()) } else { reply.array(links.len()) }?;
        for link in links {
            reply.bulk(set.element(*link).name())?;
            if with_scores {
                let distance = graph.distance_to(graph.vector(node), *link).distance();
                reply.double(set.space.similarity(distance))?;
            }
        }
    }
    Ok(())
}

fn vinfo(call: &mut Call) -> Outcome {
    let Some(set) = call.db.get::<Stored>(call.args.key()?)? else {
        return call.reply.null_array();
    };
    let numbers = [
        ("hnsw-m", set.m),
        ("vector-dim", set.space.dimensions),
        ("projection-input-dim", set.space.projected_dimensions().unwrap_or(0)),
        ("size", set.count()),
        ("max-level", set.graph.top_level()),
        ("attributes-count", set.count_with_attributes()),
        ("vset-uid", set.serial as usize),
        ("hnsw-max-node-uid", set.insertions as usize),
    ];
    call.reply.map(1 + numbers.len())?;
    call.reply.status("quant-type")?;
    call.reply.status(set.space.quantization.name())?;
    numbers.into_iter().try_for_each(|(name, number)| {
        call.reply.status(name)?;
        call.reply.int(number)
    })
}

impl<'a> Sampleable for &'a VectorSet {
    type Item = &'a Element;

    fn size(&self) -> usize {
        self.count()
    }

    fn items(&self) -> impl Iterator<Item = Self::Item> {
        (0..self.graph.node_count()).map(|node| self.element(node))
    }

    fn pick(&self, rng: &mut Rng) -> Option<Self::Item> {
        Some(self.element(rng.u32(..self.graph.node_count())))
    }

    fn picks_quickly(&self) -> bool {
        true
    }

    fn name(element: &Self::Item) -> &[u8] {
        element.name()
    }
}

fn vrandmember(call: &mut Call) -> Outcome {
    if call.args.request().argc() > 3 {
        return Err(call.wrong_arity());
    }
    let key = call.args.key()?;
    let options = (!call.args.is_done()).then(|| SampleOptions::parse(&mut call.args, None));
    let options = options.transpose().map_err(|_| Error::new("COUNT value is not an integer"))?;
    if options.is_some_and(|options| options.count == 0) {
        return call.reply.array(0);
    }
    let (set, rng) = (call.db.get::<Stored>(key)?.map(|set| &**set), &mut call.state.rng);
    match options {
        Some(options) => options.reply(&mut call.reply, rng, set),
        None => call.reply.bulk_or_null(set.and_then(|set| set.pick(rng)).map(Element::name)),
    }
}

/// A name and whether it is itself in the range, or `None` for `-` or `+`.
fn bound<'a>(text: &'a [u8], which: &str) -> Outcome<Option<(&'a [u8], bool)>> {
    match text {
        b"-" | b"+" => Ok(None),
        [mark @ (b'[' | b'('), name @ ..] if !name.is_empty() => Ok(Some((name, *mark == b'['))),
        _ => Err(Error::new(format!("invalid {which} range format"))),
    }
}

fn vrange(call: &mut Call) -> Outcome {
    let (key, start, end) = (call.args.key()?, call.args.bytes()?, call.args.bytes()?);
    let count = call.args.bytes().map_or(Some(-1), parse_i64);
    call.args.finish().map_err(|_| call.wrong_arity())?;
    let count =
        usize::try_from(count.ok_or(Error::new("invalid COUNT value"))?).unwrap_or(usize::MAX);
    let ((first, has_first), last) =
        (bound(start, "start")?.unwrap_or((b"", true)), bound(end, "end")?);
    if start == b"+" || end == b"-" {
        return Err(Error::new("'-' can only be used as first argument, '+' only as second"));
    }
    let Some(set) = call.db.get::<Stored>(key)? else { return call.reply.array(0) };
    let mut names = (set.iter_from(first).map(Element::name))
        .skip_while(|name| !has_first && *name == first)
        .take_while(|name| {
            last.is_none_or(|(last, has_last)| *name < last || (has_last && *name == last))
        })
        .take(count);
    call.reply.array(call.reply.count(names.clone())?)?;
    names.try_for_each(|name| call.reply.bulk(name))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let read = |name, arity, handler| Command::new(name, arity, handler, READONLY | FAST).key(1, RO | ACCESS);
    vec![
        read("vcard", 2, vcard).doc("8.0.0", "O(1)", "key", "Counts the elements of a vector set."),
        read("vdim", 2, vdim).doc("8.0.0", "O(1)", "key", "Gives the dimensions of the vectors that a set stores."),
        read("vemb", -3, vemb).doc("8.0.0", "O(log N)", "key element [RAW]", "Gives an element's vector, as near as its quantisation allows, or as it is stored."),
        read("vgetattr", 3, vgetattr).doc("8.0.0", "O(log N)", "key element", "Gives the attributes of an element of a vector set."),
        read("vinfo", 2, vinfo).doc("8.0.0", "O(1)", "key", "Describes a vector set."),
        read("vismember", 3, vismember).doc("8.0.0", "O(log N)", "key element", "Tells whether a vector set has an element."),
        read("vlinks", -3, vlinks).doc("8.0.0", "O(log N)", "key element [WITHSCORES]", "Lists an element's neighbours in each layer of the graph, from the top."),
        Command::new("vrandmember", -2, vrandmember, READONLY).key(1, RO | ACCESS).tips(&[tips::RANDOM])
            .doc("8.0.0", "O(M) in the count", "key [count:int]", "Picks elements of a vector set at random."),
        Command::new("vrange", -4, vrange, READONLY).key(1, RO | ACCESS)
            .doc("8.4.0", "O(log N + M) in the results", "key start end [count:int]", "Lists the elements of a vector set whose names lie in a range, in order."),
    ]
}
