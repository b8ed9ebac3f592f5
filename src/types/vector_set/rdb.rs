//! A vector set in an RDB file, with its graph, so that loading it computes no distance.
//!
//! ```text
//! set:    dimensions, count, quantization | M << 8, flags, [given dimensions, matrix], node…
//! node:   name, [attributes], vector, the count of the numbers that follow,
//!         id, level | version << 24, layer…, length | range << 32
//! layer:  links, most links, id…, [from version 1 on: which link is the longest]
//! ```
//!
//! Version 0 is written, which every Redis 8 reads.

use std::collections::HashMap;
use std::io::{self, BufRead};

use super::{DEFAULT_M, Element, M_RANGE, MAX_DIMENSIONS, Quantization, Space, VectorSet, floats};
use crate::codec::rdb::{Source, ValueEncoder};
use crate::codec::{DecodeResult, ensure};
use crate::types::hnsw::{MAX_LEVEL, NodeId};

const HAS_PROJECTION: u64 = 1;
const HAS_ATTRIBUTES: u64 = 2;
const MALFORMED: &str = "a vector set's node is malformed";

pub fn write(set: &VectorSet, out: &mut ValueEncoder) -> io::Result<()> {
    let (sink, VectorSet { space, graph, .. }) = (&mut out.sink, set);
    let has_attributes = set.count_with_attributes() > 0;
    sink.module_integer(space.dimensions as u64);
    sink.module_integer(set.count() as u64);
    sink.module_integer(space.quantization as u64 | (set.m as u64) << 8);
    let flags = [(space.projection.is_some(), HAS_PROJECTION), (has_attributes, HAS_ATTRIBUTES)];
    sink.module_integer(flags.into_iter().filter_map(|(has, flag)| has.then_some(flag)).sum());
    if let Some(matrix) = &space.projection {
        sink.module_integer((matrix.len() / space.dimensions) as u64);
        sink.module_string(&matrix.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>())?;
    }
    let (mut numbers, id) = (Vec::new(), |node: &NodeId| u64::from(*node) + 1);
    for node in 0..graph.node_count() {
        let (element, (vector, range)) = (set.element(node), space.split(graph.vector(node)));
        sink.module_string(element.name())?;
        if has_attributes {
            sink.module_string(element.attributes().unwrap_or_default())?;
        }
        sink.module_string(vector)?;
        numbers.extend([id(&node), graph.level(node) as u64]);
        for layer in 0..=graph.level(node) {
            let links = graph.links(node, layer);
            numbers.extend([links.len() as u64, graph.max_links(layer) as u64]);
            numbers.extend(links.iter().map(id));
        }
        let [length, range] =
            [element.length, range.unwrap_or(0.0)].map(|it| u64::from(it.to_bits()));
        numbers.push(length | range << 32);
        sink.module_integer(numbers.len() as u64);
        numbers.drain(..).for_each(|number| sink.module_integer(number));
    }
    Ok(())
}

/// Returns the empty set, the number of its nodes, and whether they have attributes.
fn read_header(source: &mut Source<impl BufRead>) -> DecodeResult<(VectorSet, u64, bool)> {
    let (dimensions, count) = (source.module_integer()? as usize, source.module_integer()?);
    let (options, flags) = (source.module_integer()?, source.module_integer()?);
    let known = [Quantization::None, Quantization::Byte, Quantization::Bit];
    let quantization = *known.get(options as usize & 0xff).ok_or("a quantization is unknown")?;
    let m = Some((options >> 8) as usize).filter(|m| *m > 0).unwrap_or(DEFAULT_M);
    let is_sound = (1..=MAX_DIMENSIONS).contains(&dimensions) && M_RANGE.contains(&m);
    ensure(is_sound && count < NodeId::MAX.into(), "a vector set's header is out of range")?;
    let mut space = Space { dimensions, quantization, projection: None };
    if flags & HAS_PROJECTION != 0 {
        let (given, matrix) = (source.module_integer()? as usize, source.module_string()?);
        let is_sound =
            (1..=MAX_DIMENSIONS).contains(&given) && matrix.len() == 4 * given * dimensions;
        ensure(is_sound, "a vector set's projection has the wrong size")?;
        space.projection = Some(floats(matrix).collect());
    }
    Ok((VectorSet::new(space, m), count, flags & HAS_ATTRIBUTES != 0))
}

pub fn read(source: &mut Source<impl BufRead>) -> DecodeResult<VectorSet> {
    let (mut set, count, has_attributes) = read_header(source)?;
    let (mut nodes, mut numbers) = (HashMap::new(), Vec::new());
    for _ in 0..count {
        let name = source.module_string()?.to_vec();
        let attributes = if has_attributes { source.module_string()?.to_vec() } else { Vec::new() };
        let mut vector = source.module_string()?.to_vec();
        numbers.clear();
        for _ in 0..source.module_integer()? {
            numbers.push(source.module_integer()?);
        }
        let [id, level, layers @ .., floats] = &numbers[..] else { return Err(MALFORMED.into()) };
        let (version, level) = ((level >> 24) as u8, *level as u8 as usize);
        if set.space.quantization == Quantization::Byte {
            vector.extend(((floats >> 32) as u32).to_le_bytes());
        }
        ensure(
            version <= 1 && level <= MAX_LEVEL && vector.len() == set.space.stored_bytes(),
            MALFORMED,
        )?;
        let node = set.graph.push(&vector, level);
        let element = Element::new(&name, &attributes, f32::from_bits(*floats as u32));
        ensure(
            set.elements.push(element) && nodes.insert(*id, node).is_none(),
            "an element occurs twice",
        )?;
        let mut rest = layers;
        for layer in 0..=level {
            let [count, _most, after @ ..] = rest else { return Err(MALFORMED.into()) };
            let (links, after) = after.split_at_checked(*count as usize).ok_or(MALFORMED)?;
            rest = after.get(version.into()..).ok_or(MALFORMED)?;
            // Both ends list a link, and it is made at the later one. Redis lets a node have a few
            // more than its share, which are left out.
            for other in links.iter().filter_map(|id| nodes.get(id)) {
                set.graph.try_link(node, *other, layer);
            }
        }
    }
    set.insertions = count;
    Ok(set)
}
