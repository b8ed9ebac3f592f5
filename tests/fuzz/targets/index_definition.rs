//! FT.CREATE, and on each further line an FT.ALTER. Whatever they make must come back the same from
//! its saved form, and from the commands of a rewrite.
#![no_main]

use troupe_engine::formats::rdb::{dump_index, restore_index};
use troupe_engine::search::saved::SavedIndex;
use troupe_fuzz::Server;

fn index_of(server: &Server) -> Option<SavedIndex> {
    server.engine.keyspace().saved_search().indexes.pop()
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut server, mut start) = (Server::start(), "FT.CREATE i");
    for line in data.split(|byte| *byte == b'\n') {
        let words = start.split(' ').map(str::as_bytes).chain(line.split(|byte| *byte == b' '));
        server.call(0, &words.collect::<Vec<_>>());
        start = "FT.ALTER i SCHEMA ADD";
    }
    let Some(index) = index_of(&server) else { return };
    server.call(0, &["FT.INFO", "i"]);
    let (version, payload) = dump_index(&index).unwrap();
    assert_eq!(restore_index(version.into(), &payload).unwrap(), index);
    server.call(0, &["FLUSHALL", "ASYNC"]);
    index.commands().for_each(|words| assert_eq!(server.call(0, &words.0), b"+OK\r\n"));
    assert_eq!(index_of(&server), Some(index));
});
