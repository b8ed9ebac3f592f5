//! What the fuzz targets share.

use std::cell::Cell;
use std::rc::Rc;

use troupe_engine::clients::{ClientId, Peer};
use troupe_engine::engine::{Batch, Decoder, Engine};
use troupe_engine::formats::rdb::payload;
use troupe_engine::resp::encode_request;
use troupe_engine::resp::parse::Limits;
use troupe_engine::search::source::Source;
use troupe_engine::settings::Settings;
use troupe_engine::types::{Entry, Key};

/// Raising the first lets one command take all the memory, and the others need the actors.
pub const LEFT_OUT_SETTINGS: [&str; 3] = ["proto-max-bulk-len", "dir", "appendonly"];

/// The fuzzer's bytes as a series of choices. Past the end, each is the first.
pub struct Choices<'a>(pub &'a [u8]);

impl<'a> Choices<'a> {
    pub fn below(&mut self, bound: usize) -> usize {
        let bytes = self.take(if bound > 256 { 2 } else { 1 });
        bytes.iter().fold(0, |number, byte| number << 8 | usize::from(*byte)) % bound
    }

    pub fn among<'t, T>(&mut self, options: &'t [T]) -> &'t T {
        &options[self.below(options.len())]
    }

    pub fn take(&mut self, len: usize) -> &'a [u8] {
        self.0.split_off(..len.min(self.0.len())).unwrap_or_default()
    }
}

/// An engine, with the fuzzer in the place of the actors.
pub struct Server {
    pub engine: Engine,
    pub micros: Rc<Cell<i64>>,
}

impl Server {
    pub const CLIENTS: ClientId = 3;

    pub fn start() -> Self {
        let micros = Rc::new(Cell::new(1_700_000_000_000_000));
        let settings =
            Settings { max_bulk_len: 1 << 16, save_rules: Vec::new(), ..Settings::defaults() };
        let (mut engine, mut batch) =
            (Engine::for_tests(settings, micros.clone(), 1), Batch::default());
        batch.opened.extend((0..Self::CLIENTS).map(|id| Peer { id, ..Peer::default() }));
        engine.run(&mut batch, 0);
        Self { engine, micros }
    }

    /// Gives all the output that follows. A client that waits must not be given more.
    pub fn call(&mut self, client: ClientId, args: &[impl AsRef<[u8]>]) -> Vec<u8> {
        let (mut decoder, mut batch) = (Decoder::default(), Batch::default());
        encode_request(decoder.room(&mut Vec::new()), args.iter());
        decoder.decode(&mut batch, client, 0, Limits { max_bulk: 1 << 20, authenticated: true });
        self.engine.run(&mut batch, 0);
        if self.engine.wants_io_pause() {
            self.engine.run_with_io_paused();
        }
        if let Some((_, receipt)) = self.engine.take_garbage() {
            self.engine.garbage_freed(receipt);
        }
        let outbox = self.engine.outbox(0);
        let output = outbox
            .segments
            .iter()
            .flat_map(|segment| outbox.output.to_vec(&segment.range))
            .collect();
        outbox.recycle();
        output
    }

    pub fn pass_time(&mut self) {
        self.micros.set(self.micros.get() + 700_000);
        self.engine.end_due_waits();
        self.engine.tick();
        self.engine.step_search();
    }

    /// Every value survives being saved, and no search index holds a key that has gone.
    pub fn assert_sound(&self) {
        for db in self.engine.keyspace().dbs() {
            db.entries().for_each(|entry| assert_survives_saving(entry, self.engine.settings()));
            for index in db.catalog.iter() {
                let mut keys = index.keys.iter_from(b"").map(|(key, _)| db.get(Key::new(key)));
                assert!(keys.all(|entry| {
                    entry.is_some_and(|it| Source::of(it, index.definition().key_type, 0).is_some())
                }));
                assert!(!index.keys.is_empty() || index.text.terms.is_empty());
            }
        }
    }
}

/// Whatever the server holds, it must be able to save and load again.
pub fn assert_survives_saving(entry: &Entry, settings: &Settings) {
    let restored = payload::restore(entry.key(), &payload::dump(entry, true), settings);
    assert!(restored.is_ok_and(|restored| restored.kind() == entry.kind()));
    entry.write_commands(&mut Vec::new()).unwrap();
}
