//! The commands that rebuild a key.

use std::io::{self, Write};

use crate::resp::put_bulk;
use crate::types::{End, Entry, Hash, Value};

/// A command takes no further member once it has this many, or this many bytes.
const MEMBERS_PER_COMMAND: usize = 64;
const BYTES_PER_COMMAND: usize = 1 << 20;

/// It makes many small writes, so `out` should have a buffer.
pub fn write_entry(out: &mut impl Write, entry: &Entry) -> io::Result<()> {
    let key = entry.key();
    match entry.object() {
        None => command(out, &[b"SET", key, &entry.string().expect("not an object")])?,
        Some(Value::List(list)) => {
            batched(out, "RPUSH", key, list.iter(End::Front), |element, args| {
                element.with_text(|text| args.push(&text));
            })?;
        }
        Some(Value::Set(set)) => {
            batched(out, "SADD", key, set.iter(), |member, args| args.push(&member))?;
        }
        Some(Value::Hash(hash)) => write_hash(out, key, hash)?,
        #[allow(unreachable_patterns)]
        Some(_) => return Err(io::Error::other("this type cannot be saved")),
    }
    match entry.deadline() {
        Some(deadline) => {
            command(out, &[b"PEXPIREAT", key, digits(&mut itoa::Buffer::new(), deadline)])
        }
        None => Ok(()),
    }
}

fn write_hash(out: &mut impl Write, key: &[u8], hash: &Hash) -> io::Result<()> {
    batched(out, "HSET", key, hash.iter(), |field, args| {
        args.push(field.name);
        args.push(&field.value);
    })?;
    let mut buffer = itoa::Buffer::new();
    hash.iter().filter_map(|field| Some((field.name, field.deadline?))).try_for_each(
        |(name, at)| {
            command(out, &[b"HPEXPIREAT", key, digits(&mut buffer, at), b"FIELDS", b"1", name])
        },
    )
}

fn digits(buffer: &mut itoa::Buffer, number: impl itoa::Integer) -> &[u8] {
    buffer.format(number).as_bytes()
}

fn command(out: &mut impl Write, args: &[&[u8]]) -> io::Result<()> {
    header(out, b"*", args.len())?;
    args.iter().try_for_each(|arg| {
        header(out, b"$", arg.len())?;
        out.write_all(arg)?;
        out.write_all(b"\r\n")
    })
}

fn header(out: &mut impl Write, kind: &[u8], number: usize) -> io::Result<()> {
    out.write_all(kind)?;
    out.write_all(digits(&mut itoa::Buffer::new(), number))?;
    out.write_all(b"\r\n")
}

/// Arguments that are gathered until their number is known.
#[derive(Default)]
struct Gathered {
    encoded: Vec<u8>,
    count: usize,
}

impl Gathered {
    fn push(&mut self, arg: &[u8]) {
        put_bulk(&mut self.encoded, arg);
        self.count += 1;
    }
}

/// Writes `name key member...` as often as it takes.
fn batched<T>(
    out: &mut impl Write,
    name: &str,
    key: &[u8],
    members: impl Iterator<Item = T>,
    put: impl Fn(T, &mut Gathered),
) -> io::Result<()> {
    let (mut members, mut args) = (members.peekable(), Gathered::default());
    while members.peek().is_some() {
        args.push(name.as_bytes());
        args.push(key);
        for member in members.by_ref().take(MEMBERS_PER_COMMAND) {
            put(member, &mut args);
            if args.encoded.len() >= BYTES_PER_COMMAND {
                break;
            }
        }
        header(out, b"*", std::mem::take(&mut args.count))?;
        out.write_all(&args.encoded)?;
        args.encoded.clear();
    }
    Ok(())
}
