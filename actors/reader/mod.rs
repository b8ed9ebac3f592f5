//! The reader: the actor that runs large reads, such as HGETALL of millions of fields, so that the
//! executor does not. It owns the reads that are under way, each with its own share of its keys,
//! and takes them forward a chunk at a time, as the executor asks.

pub mod messages;

use std::io;

use actix::{Actor, Context};
use messages::ReaderMailbox;
use troupe_engine::clients::IdMap;
use troupe_engine::offload::{ReadOrder, RunningRead};

use crate::executor::messages::{ExecutorMailbox, ReadProgress};
use crate::platform::mailbox::{Mailbox, Receive};
use crate::platform::process::clock;
use crate::platform::runtime;
use crate::platform::stats::{ActorId, Registry};

pub struct Reader {
    executor: ExecutorMailbox,
    suspended: IdMap<RunningRead>,
}

impl Reader {
    pub fn start(registry: &Registry, executor: ExecutorMailbox) -> io::Result<ReaderMailbox> {
        let thread = runtime::thread(&ActorId::Reader.name())?;
        let (mailbox, inbox) = Mailbox::new(registry.register(ActorId::Reader));
        inbox.start_on(&thread, || Self { executor, suspended: IdMap::default() });
        Ok(mailbox)
    }
}

impl Actor for Reader {
    type Context = Context<Self>;
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.suspended.drain().for_each(|(_, read)| read.cancel());
    }
}

impl Receive<ReadOrder> for Reader {
    fn receive(&mut self, order: ReadOrder, _: &mut Context<Self>) {
        let started = clock::nanos();
        let (client, (chunk, read)) = match order {
            ReadOrder::Start(job) => (job.client, job.start()),
            ReadOrder::Continue(client) => {
                (client, self.suspended.remove(&client).expect("its last chunk is to come").step())
            }
            ReadOrder::Cancel(client) => {
                return self.suspended.remove(&client).into_iter().for_each(RunningRead::cancel);
            }
        };
        self.suspended.extend(read.map(|read| (client, read)));
        self.executor.send(ReadProgress { client, chunk, nanos: clock::nanos() - started });
    }
}
