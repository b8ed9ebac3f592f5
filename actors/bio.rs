//! Whatever can block, each kind on a thread of its own so that none waits behind another.

use std::io;
use std::sync::Arc;

use actix::{Actor, Context};

use crate::executor::Executor;
use crate::mailbox::{self, Mailbox, Receive, metered};
use crate::messages::{Barrier, Close, Free, Freed, Fsync};
use crate::meter::Meter;
use crate::process::allocator;
use crate::registry::{Registry, Role};

pub struct Bio {
    meter: Arc<Meter>,
    registry: Arc<Registry>,
    executor: Mailbox<Executor>,
}

#[derive(Clone)]
pub struct Bios {
    pub close: Mailbox<Bio>,
    pub fsync: Mailbox<Bio>,
    pub lazy_free: Mailbox<Bio>,
}

impl Bios {
    pub fn start(registry: &Arc<Registry>, executor: &Mailbox<Executor>) -> io::Result<Self> {
        let start = |job| -> io::Result<_> {
            let role = Role::Bio(job);
            let (mailbox, inbox) = Mailbox::new(registry.enrol(role));
            let bio = Bio {
                meter: mailbox.meter.clone(),
                registry: registry.clone(),
                executor: executor.clone(),
            };
            inbox.start_on(&mailbox::thread(&role.name())?, || bio);
            Ok(mailbox)
        };
        Ok(Self {
            close: start("close_file")?,
            fsync: start("fsync")?,
            lazy_free: start("lazy_free")?,
        })
    }
}

impl Actor for Bio {
    type Context = Context<Self>;
}

metered!(Bio);

impl Receive<Free> for Bio {
    fn receive(&mut self, Free { garbage, receipt }: Free, _: &mut Context<Self>) {
        let objects = garbage.objects();
        drop(garbage);
        allocator::publish();
        self.meter.count_batch(objects);
        self.registry.garbage_freed.add(objects as u64);
        self.registry.garbage_pending.sub(objects as u64);
        self.executor.send(Freed(receipt));
    }
}

impl Receive<Close> for Bio {
    fn receive(&mut self, Close(file): Close, _: &mut Context<Self>) {
        drop(file);
    }
}

impl Receive<Fsync> for Bio {
    fn receive(&mut self, Fsync(file): Fsync, _: &mut Context<Self>) {
        if let Err(error) = file.sync_all() {
            log::warn!("A background fsync failed: {error}");
        }
    }
}

impl Receive<Barrier> for Bio {
    fn receive(&mut self, Barrier(ack): Barrier, _: &mut Context<Self>) {
        _ = ack.send(());
    }
}
