//! A document in files and payloads, as RedisJSON has it.
//!
//! | encoding | written by | fields |
//! | --- | --- | --- |
//! | 4 | Redis from 8.8 on | a string of [`cbor`] |
//! | 3 | RedisJSON 2, Redis up to 8.6, and Troupe | the JSON text |
//! | 2 | previews of RedisJSON 2 | the text, a number, and two strings unless that is 0 |
//! | 0 | RedisJSON 1 | a tree, in which each value is a code and then its content |

use std::io::{self, BufRead};

use super::{MAX_DEPTH, Node, Number, ParseOptions, ValueRef, cbor, parse};
use crate::codec::rdb::{ModuleId, RdbType, Source};
use crate::codec::{CommandWriter, DecodeError, DecodeResult, ensure};

pub const TYPE: RdbType = RdbType::Module(ModuleId::new(b"ReJSON-RL", 3));
pub const NEWEST_TYPE: RdbType = RdbType::Module(ModuleId::new(b"ReJSON-RL", 4));
pub const TOO_DEEP: &str = "a JSON document is nested too deeply";

mod code {
    pub const NULL: u64 = 0x01;
    pub const STRING: u64 = 0x02;
    pub const DOUBLE: u64 = 0x04;
    pub const INTEGER: u64 = 0x08;
    pub const BOOLEAN: u64 = 0x10;
    pub const OBJECT: u64 = 0x20;
    pub const ARRAY: u64 = 0x40;
    pub const MEMBER: u64 = 0x80;
}

pub fn read(source: &mut Source<impl BufRead>, rdb_type: RdbType) -> DecodeResult<Node> {
    let RdbType::Module(id) = rdb_type else { unreachable!("it declares no other layout") };
    match id.version() {
        0 => return read_tree(source, 0),
        1 => return Err("a JSON document is in the unknown encoding 1".into()),
        4 => return cbor::read(source.module_string()?),
        _ => {}
    }
    let parsed = parse(read_text(source)?, ParseOptions::default())
        .map_err(|error| DecodeError::new(format_args!("a JSON document is invalid: {error}")))?;
    if id.version() == 2 && source.module_integer()? > 0 {
        source.module_string()?;
        source.module_string()?;
    }
    Ok(parsed.node)
}

fn read_text(source: &mut Source<impl BufRead>) -> DecodeResult<&str> {
    str::from_utf8(source.module_string()?).map_err(|_| "a JSON document is not UTF-8".into())
}

fn read_tree(source: &mut Source<impl BufRead>, depth: usize) -> DecodeResult<Node> {
    Ok(match source.module_integer()? {
        code::NULL => Node::null(),
        code::STRING => Node::string(read_text(source)?.as_bytes()),
        code::DOUBLE => {
            Number::finite(source.module_double()?).ok_or("a JSON number is not finite")?.into()
        }
        code::INTEGER => Number::Int(source.module_integer()? as i64).into(),
        code::BOOLEAN => source.module_string()?.starts_with(b"1").into(),
        code::OBJECT | code::ARRAY if depth == MAX_DEPTH => {
            return Err(TOO_DEEP.into());
        }
        code::OBJECT => {
            let mut object = Node::object();
            for _ in 0..source.module_integer()? {
                ensure(source.module_integer()? == code::MEMBER, "a JSON member has no name")?;
                let name = read_text(source)?.to_owned();
                object.insert(name.as_bytes(), read_tree(source, depth + 1)?);
            }
            object
        }
        code::ARRAY => {
            let mut array = Node::array();
            for _ in 0..source.module_integer()? {
                array.push(read_tree(source, depth + 1)?);
            }
            array
        }
        _ => return Err("a JSON value is of an unknown type".into()),
    })
}

/// A file that could not be loaded must not replace a good one.
pub fn check_len(text_len: usize) -> io::Result<()> {
    let too_long = |_| io::Error::other("a JSON document has more than 4 GB of text");
    u32::try_from(text_len).map(drop).map_err(too_long)
}

pub fn write_command(root: ValueRef, out: &mut CommandWriter) -> io::Result<()> {
    let text = root.to_text();
    check_len(text.len())?;
    out.start("JSON.SET").arg("$").end_with(&text)
}
