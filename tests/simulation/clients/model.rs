//! What a writer's operations should give: an engine by itself, with no disk, peers or faults.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use troupe_engine::clients::Peer;
use troupe_engine::engine::{Batch, Decoded, Decoder, Engine};
use troupe_engine::persistence::tasks::{Report, Task};
use troupe_engine::resp::parse::Limits;
use troupe_engine::settings::{Directive, load};
use troupe_engine::state::NullHost;

use crate::client::{Value, encode};
use crate::world::clock::EPOCH_MICROS;

pub struct Model {
    engine: Engine,
    batch: Batch,
    spare: Vec<u8>,
}

impl Model {
    pub fn new() -> Self {
        let debug = Directive::new(b"enable-debug-command", vec![b"yes".into()], "the model");
        let settings = Arc::new(load(&[&[debug]]).unwrap().settings);
        let host = Box::new(NullHost(Rc::new(Cell::new(EPOCH_MICROS))));
        let mut engine = Engine::new(host, settings, Vec::new(), None, 0);
        assert!(matches!(engine.advance()[..], [Task::Load(..)]));
        engine.disk_reported(Report::Loaded(Ok(None)));
        let mut batch = Batch::default();
        batch.opened.push(Peer { id: 1, ..Peer::default() });
        Self { engine, batch, spare: Vec::new() }
    }

    /// Gives the last command's reply.
    pub fn run(&mut self, commands: &[String]) -> Value {
        let (mut decoder, mut output) = (Decoder::default(), Vec::new());
        let limits = Limits { max_bulk: 1 << 20, authenticated: true };
        decoder.room(&mut self.spare).extend_from_slice(&encode(commands));
        while decoder.decode(&mut self.batch, 1, 0, limits) == Decoded::Turn {
            self.engine.run_and_reply(&mut self.batch, 0);
            output.extend_from_slice(self.batch.outbox.output.flat());
            self.batch.recycle();
        }
        decoder.release(&mut self.spare);
        let mut rest = &output[..];
        commands.iter().map(|_| Value::read(&mut rest)).last().expect("there is a command")
    }
}
