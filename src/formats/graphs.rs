//! The file of vector graphs that lies beside a snapshot. docs/file-formats.md has its layout.

use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use xxhash_rust::xxh3::Xxh3;

use crate::search::fields::vector::{GraphPiece, SharedGraph};
use crate::search::schema::FieldId;
use crate::types::KeyedMap;
use crate::types::hnsw::{MAX_LEVEL, NodeId};

const MAGIC: &[u8; 8] = b"TRGRAPH1";
/// A piece has so many nodes, or so many links, so that the executor can answer between them.
const PIECE_NODES: u32 = 2048;
const PIECE_LINKS: usize = 4096;
const WRITE_BYTES: usize = 64 * 1024;

/// The field that a graph belongs to.
pub struct Place {
    pub db: usize,
    pub index: Vec<u8>,
    pub field: FieldId,
}

/// Gives each graph's memory back as soon as it is written.
pub fn write(graphs: Vec<(Place, SharedGraph)>, mut out: impl Write) -> io::Result<()> {
    let (mut buffer, mut checksum) = (MAGIC.to_vec(), Xxh3::new());
    let mut flush = |buffer: &mut Vec<u8>, least: usize| {
        if buffer.len() >= least {
            checksum.update(buffer);
            out.write_all(buffer)?;
            buffer.clear();
        }
        io::Result::Ok(())
    };
    for (place, SharedGraph { fingerprints, links: graph }) in graphs {
        let head = [place.db, place.field, fingerprints.len() as usize, place.index.len()];
        buffer.extend(head.map(|it| (it as u32).to_le_bytes()).as_flattened());
        buffer.extend(&place.index);
        for node in 0..fingerprints.len() {
            buffer.extend(fingerprints.get(node)[0].to_le_bytes());
            flush(&mut buffer, WRITE_BYTES)?;
        }
        for node in 0..fingerprints.len() {
            let layers = if graph.is_linked(node) { graph.level(node) + 1 } else { 0 };
            buffer.push(layers as u8);
            for links in (0..layers).map(|layer| graph.links(node, layer)) {
                buffer.extend((links.len() as u16).to_le_bytes());
                buffer.extend(links.iter().flat_map(|link| link.to_le_bytes()));
            }
            flush(&mut buffer, WRITE_BYTES)?;
        }
    }
    flush(&mut buffer, 0)?;
    out.write_all(&checksum.digest().to_le_bytes())
}

fn ensure(condition: bool, fault: &str) -> io::Result<()> {
    if condition { Ok(()) } else { Err(io::Error::other(fault)) }
}

fn bytes<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

pub fn is_graphs(start: &[u8]) -> bool {
    start.starts_with(MAGIC)
}

/// Returns the length of what the checksum covers.
fn check(input: &mut (impl BufRead + Seek)) -> io::Result<u64> {
    let len = input.seek(SeekFrom::End(0))?.saturating_sub(size_of::<u64>() as u64);
    input.rewind()?;
    let (mut covered, mut checksum) = (input.take(len), Xxh3::new());
    ensure(is_graphs(covered.fill_buf()?), "it is not of a known format")?;
    while let buffer @ [_, ..] = covered.fill_buf()? {
        let len = buffer.len();
        checksum.update(buffer);
        covered.consume(len);
    }
    ensure(u64::from_le_bytes(bytes(input)?) == checksum.digest(), "its checksum is wrong")?;
    Ok(len)
}

/// Hands out nothing unless the whole file has the right checksum.
pub fn read(
    mut input: impl BufRead + Seek,
    mut deliver: impl FnMut(&Arc<Place>, GraphPiece) -> io::Result<()>,
) -> io::Result<()> {
    let len = check(&mut input)?;
    let start = input.seek(SeekFrom::Start(MAGIC.len() as u64))?;
    let input = &mut input.take(len - start);
    while input.limit() > 0 {
        let mut number = || bytes(input).map(u32::from_le_bytes);
        let (db, field, count, name_len) = (number()?, number()?, number()?, number()?);
        ensure(u64::from(name_len) + 8 * u64::from(count) <= input.limit(), "a length is wrong")?;
        let mut index = vec![0; name_len as usize];
        input.read_exact(&mut index)?;
        let place = Arc::new(Place { db: db as usize, index, field: field as usize });
        let outcome = read_graph(input, count, &mut |piece| deliver(&place, piece));
        outcome.and(deliver(&place, GraphPiece::End))?;
    }
    Ok(())
}

fn read_graph(
    input: &mut impl Read,
    count: NodeId,
    deliver: &mut impl FnMut(GraphPiece) -> io::Result<()>,
) -> io::Result<()> {
    let ids = (0..count).map(|id| Ok((u64::from_le_bytes(bytes(input)?), id)));
    let ids = Arc::new(ids.collect::<io::Result<KeyedMap<_, _>>>()?);
    let parts = count.div_ceil(PIECE_NODES);
    (0..parts).try_for_each(|part| deliver(GraphPiece::Scan { part, parts }))?;
    for part in 0..parts {
        deliver(GraphPiece::Nodes { ids: ids.clone(), count, part, parts })?;
    }
    let (mut nodes, mut weight) = (Vec::new(), 0);
    for id in 0..count {
        let [layers] = bytes(input)?;
        ensure(usize::from(layers) <= MAX_LEVEL + 1, "a node has too many layers")?;
        let layers = (0..layers).map(|_| read_links(input)).collect::<io::Result<Vec<_>>>()?;
        weight += 1 + layers.iter().map(Vec::len).sum::<usize>();
        nodes.push((id, layers));
        if weight >= PIECE_LINKS || id + 1 == count {
            deliver(GraphPiece::Links(std::mem::take(&mut nodes)))?;
            weight = 0;
        }
    }
    Ok(())
}

fn read_links(input: &mut impl Read) -> io::Result<Vec<NodeId>> {
    let mut links = vec![[0; 4]; u16::from_le_bytes(bytes(input)?).into()];
    input.read_exact(links.as_flattened_mut())?;
    Ok(links.into_iter().map(NodeId::from_le_bytes).collect())
}
