//! The stored forms of filters, sketches and suggestions, and LOADCHUNK. Whatever loads is then used
//! and saved.
#![no_main]

use troupe_engine::codec::rdb::{Encoder, ModuleId, RdbType, Sink, Version};
use troupe_engine::formats::rdb::payload;
use troupe_fuzz::{Choices, Server, assert_survives_saving};

/// For each type: its name, how to make one, and how to use it.
#[rustfmt::skip]
const TYPES: [(&[u8; 9], &str, &str); 6] = [
    (b"MBbloom--", "BF.INSERT k CAPACITY 2 ITEMS a b c", "BF.MADD k d e f g h i;BF.INFO k;BF.DEBUG k;BF.SCANDUMP k 0;BF.MEXISTS k a z"),
    (b"MBbloomCF", "CF.INSERT k CAPACITY 4 ITEMS a a a a a", "CF.INSERT k ITEMS a a a b c;CF.DEL k a;CF.DEL k b;CF.COMPACT k;CF.COUNT k a;CF.INFO k"),
    (b"CMSk-TYPE", "CMS.INITBYDIM k 3 2;CMS.INCRBY k a 7", "CMS.INCRBY k a 9 b 4294967295;CMS.MERGE k 2 k k WEIGHTS 2 -1;CMS.QUERY k a;CMS.INFO k"),
    (b"TopK-TYPE", "TOPK.RESERVE k 3 2 2 0.9;TOPK.ADD k a b", "TOPK.ADD k a c d;TOPK.INCRBY k e 300;TOPK.LIST k WITHCOUNT;TOPK.COUNT k a"),
    (b"TDIS-TYPE", "TDIGEST.CREATE k COMPRESSION 2;TDIGEST.ADD k 1 2 3 4 5 6 7 8",
        "TDIGEST.QUANTILE k 0 0.3 0.99;TDIGEST.REVRANK k 1 4.5;TDIGEST.ADD k 0 1e308;TDIGEST.BYRANK k 1 5;\
         TDIGEST.TRIMMED_MEAN k 0.1 0.8;TDIGEST.MERGE k 1 k;TDIGEST.CDF k 3;TDIGEST.INFO k"),
    (b"trietype0", "FT.SUGADD k ab 1 PAYLOAD p;FT.SUGADD k Aé -2", "FT.SUGGET k ab FUZZY TRIM WITHSCORES;FT.SUGADD k ab inf INCR;FT.SUGDEL k Aé"),
];

fn run(server: &mut Server, commands: &str) {
    for command in commands.split(';') {
        server.call(0, &command.split(' ').collect::<Vec<_>>());
    }
}

/// Overwrites a few bytes of a sound form, which gets further than noise does.
fn damage(bytes: &mut [u8], choices: &mut Choices) {
    for _ in 0..choices.below(6) {
        let (at, len) = (choices.below(bytes.len()), choices.below(9));
        bytes[at..].iter_mut().zip(choices.take(len)).for_each(|(old, new)| *old = *new);
    }
}

/// The bytes of the bulk string that ends a reply, and that its first `$` begins.
fn last_bulk(reply: &[u8]) -> Vec<u8> {
    let header = reply.iter().position(|byte| *byte == b'$').unwrap();
    let start = header + reply[header..].iter().position(|byte| *byte == b'\n').unwrap() + 1;
    reply[start..reply.len() - 2].to_vec()
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut choices, mut server) = (Choices(data), Server::start());
    let (name, create, exercise) = *choices.among(&TYPES);
    // A filter may be huge while it is blank, and is then only slow to save.
    run(&mut server, "CONFIG SET maxmemory 4mb rdbcompression no");
    run(&mut server, create);
    let family = &create[..2];
    match choices.below(3) {
        0 if ["BF", "CF"].contains(&family) => {
            let (dump, load) = (format!("{family}.SCANDUMP"), format!("{family}.LOADCHUNK"));
            let mut header = last_bulk(&server.call(0, &[&dump, "k", "0"]));
            damage(&mut header, &mut choices);
            server.call(0, &[load.as_bytes(), b"k", b"1", &header]);
            while !choices.0.is_empty() {
                let (iterator, len) = ((choices.below(40_000) + 2).to_string(), choices.below(40));
                server.call(0, &[load.as_bytes(), b"k", iterator.as_bytes(), choices.take(len)]);
            }
        }
        1 => {
            let id = ModuleId::new(name, choices.below(5) as u16);
            let encoder = Encoder::new(Sink::new(Vec::new(), false, true), Version::BASELINE);
            let payload =
                encoder.write_payload(RdbType::Module(id), |out| out.sink.run(choices.0, false));
            server.call(0, &[&b"RESTORE"[..], b"k", b"0", &payload.unwrap(), b"REPLACE"]);
        }
        _ => {
            let entry = server.engine.keyspace().dbs()[0].entries().next().unwrap();
            let mut payload = payload::dump(entry, false);
            let end = payload.len() - 10;
            damage(&mut payload[..end], &mut choices);
            // A checksum of zero is not checked.
            payload[end + 2..].fill(0);
            server.call(0, &[&b"RESTORE"[..], b"k", b"0", &payload, b"REPLACE"]);
        }
    }
    run(&mut server, exercise);
    let entries = server.engine.keyspace().dbs()[0].entries();
    entries.for_each(|entry| assert_survives_saving(entry, server.engine.settings()));
});
