//! The commands of the JSON type. Their replies and errors are RedisJSON's.

mod arguments;
mod arrays;
mod get;
mod inspect;
mod remove;
mod replies;
mod scalars;
mod set;
mod targets;

use crate::commands::prelude::*;

const PER_MATCH: &str = "O(1) for each match";
const BY_SIZE: &str = "O(N) in the size of the values";

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let read = |name, arity, handler| Command::new(name, arity, handler, READONLY).key(1, RO | ACCESS);
    let write = |name, arity, handler, flags| Command::new(name, arity, handler, WRITE | flags).key(1, RW | ACCESS | UPDATE);
    let none = Flags::default();
    vec![
        write("json.set", -4, set::set, DENYOOM)
            .doc("1.0.0", BY_SIZE, "key path value [NX | XX] [FPHA <FP16 | BF16 | FP32 | FP64>]", "Stores a document, replaces the values at a path, or adds a member to an object."),
        Command::new("json.mset", -4, set::mset, WRITE | DENYOOM).keys(1, -1, 3, RW | ACCESS | UPDATE)
            .doc("2.6.0", BY_SIZE, "<key path value>...", "Sets values in several documents, all or none."),
        write("json.merge", -4, set::merge, DENYOOM)
            .doc("2.6.0", BY_SIZE, "key path value", "Applies a merge patch (RFC 7396) to the values at a path."),
        read("json.get", -2, get::get)
            .doc("1.0.0", BY_SIZE, "key [INDENT indent] [NEWLINE newline] [SPACE space] [path]...", "Gives the values at some paths as JSON text."),
        Command::new("json.mget", -3, get::mget, READONLY).keys(1, -2, 1, RO | ACCESS)
            .doc("1.0.0", BY_SIZE, "key... path", "Gives the values at one path of several documents."),
        write("json.del", -2, remove::del, none)
            .doc("1.0.0", PER_MATCH, "key [path]", "Deletes the values at a path, and the key if that leaves the document empty."),
        write("json.forget", -2, remove::del, none)
            .doc("1.0.0", PER_MATCH, "key [path]", "Acts as JSON.DEL."),
        write("json.clear", -2, remove::clear, none)
            .doc("2.0.0", PER_MATCH, "key [path]", "Empties the arrays and objects at a path, and makes the numbers 0."),
        read("json.type", -2, inspect::type_of)
            .doc("1.0.0", PER_MATCH, "key [path]", "Names the type of the values at a path."),
        read("json.resp", -2, inspect::resp)
            .doc("1.0.0", BY_SIZE, "key [path]", "Gives the values at a path as nested RESP arrays."),
        write("json.numincrby", -4, scalars::numincrby, none)
            .doc("1.0.0", PER_MATCH, "key path value:double", "Adds to the numbers at a path."),
        write("json.nummultby", -4, scalars::nummultby, none)
            .doc("1.0.0", PER_MATCH, "key path value:double", "Multiplies the numbers at a path."),
        write("json.numpowby", -4, scalars::numpowby, none)
            .doc("2.0.0", PER_MATCH, "key path value:double", "Raises the numbers at a path to a power."),
        write("json.toggle", -3, scalars::toggle, DENYOOM)
            .doc("2.0.0", PER_MATCH, "key path", "Inverts the booleans at a path."),
        write("json.strappend", -3, scalars::strappend, DENYOOM)
            .doc("1.0.0", PER_MATCH, "key [path] value", "Appends a JSON string to the strings at a path."),
        read("json.strlen", -2, inspect::strlen)
            .doc("1.0.0", PER_MATCH, "key [path]", "Gives the length in bytes of the strings at a path."),
        write("json.arrappend", -4, arrays::arrappend, DENYOOM)
            .doc("1.0.0", PER_MATCH, "key path value...", "Adds elements at the end of the arrays at a path."),
        write("json.arrinsert", -5, arrays::arrinsert, DENYOOM)
            .doc("1.0.0", PER_MATCH, "key path index:int value...", "Adds elements before an index of the arrays at a path."),
        write("json.arrpop", -2, arrays::arrpop, none)
            .doc("1.0.0", PER_MATCH, "key [path [index:int]]", "Takes one element out of the arrays at a path, by default the last."),
        write("json.arrtrim", -5, arrays::arrtrim, none)
            .doc("1.0.0", PER_MATCH, "key path start:int stop:int", "Keeps only a range of the arrays at a path."),
        read("json.arrindex", -4, inspect::arrindex)
            .doc("1.0.0", BY_SIZE, "key path value [start:int [stop:int]]", "Finds a value in the arrays at a path."),
        read("json.arrlen", -2, inspect::arrlen)
            .doc("1.0.0", PER_MATCH, "key [path]", "Counts the elements of the arrays at a path."),
        read("json.objkeys", -2, inspect::objkeys)
            .doc("1.0.0", "O(N) in the number of members", "key [path]", "Lists the names in the objects at a path."),
        read("json.objlen", -2, inspect::objlen)
            .doc("1.0.0", PER_MATCH, "key [path]", "Counts the members of the objects at a path."),
        Command::container("json.debug|help", "1.0.0", "Looks into how documents are stored.", vec![
            Command::new("json.debug|memory", -3, inspect::memory, READONLY).key(2, RO | ACCESS)
                .doc("1.0.0", PER_MATCH, "key [path]", "Gives the bytes of memory that the values at a path take."),
        ]),
    ]
}
