//! Starts the executor and the actors that run from the beginning, and gives each the mailboxes
//! that it sends to. The master link, the slot link, the migrator and the reader start when first
//! needed.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::sync::Arc;

use troupe_engine::engine::Engine;

use super::held_replies::HeldReplies;
use super::host::ProcessHost;
use super::messages::{ExecutorMailbox, Tick};
use super::pause::PauseState;
use super::worker_pool::WorkerPool;
use super::{Executor, cluster};
use crate::bio::Bio;
use crate::cli::startup::{Resources, StartupConfig};
use crate::cluster_bus::ClusterBus;
use crate::cron::Cron;
use crate::io_worker::messages::WorkerMailbox;
use crate::listener::Listener;
use crate::metrics::Metrics;
use crate::platform::event_loop::EventLoop;
use crate::platform::mailbox::Mailbox;
use crate::platform::process::affinity::{self, io_thread_count};
use crate::platform::runtime;
use crate::platform::stats::{ActorId, Registry};
use crate::sentinel::Sentinel;

impl Executor {
    /// Starts every actor, and returns once clients are being accepted.
    pub async fn start(
        startup: StartupConfig,
        resources: Resources,
    ) -> io::Result<ExecutorMailbox> {
        Self::start_with_workers(startup, resources, Vec::new()).await
    }

    /// The same, with `stand_ins` in place of the first IO workers. A benchmark reads those itself.
    pub(super) async fn start_with_workers(
        startup: StartupConfig,
        Resources { ports, metrics_ports, tls, users, node, sentinel }: Resources,
        stand_ins: Vec<WorkerMailbox>,
    ) -> io::Result<ExecutorMailbox> {
        let any_cpu = affinity::current();
        affinity::pin(&startup.settings.server_cpus.cpus);
        let registry = Arc::new(Registry::default());
        let (mailbox, inbox) = Mailbox::new(registry.register(ActorId::Executor));
        let thread = EventLoop::start(&ActorId::Executor.name())?;
        let bios = Bio::start(
            &registry,
            &mailbox,
            Some(startup.settings.bio_cpus.cpus.clone())
                .filter(|cpus| !cpus.is_empty())
                .unwrap_or(any_cpu),
        )?;
        let settings = Arc::new(startup.settings.clone());
        let mut pool = WorkerPool::new(
            mailbox.clone(),
            Listener::start(registry.clone())?,
            registry.clone(),
            ports,
            tls,
            io_thread_count(&settings),
        );
        pool.workers = stand_ins;
        pool.start_workers(pool.threads(), &thread, &settings)?;
        let (mut cluster, mut bus) = (None, None);
        if let Some(node) = node {
            let config = (settings.clone(), pool.tls.clone());
            let started = ClusterBus::start(
                node.ports,
                node.file,
                config,
                registry.clone(),
                mailbox.clone(),
                bios.fsync.clone(),
            )?;
            (cluster, bus) = (
                Some(node.cluster),
                Some(cluster::BusHandle { bus: started, is_busy: false, readers: Vec::new() }),
            );
        }
        let (sentinel_state, sentinel_file) = sentinel.unzip();
        let start = |file| Sentinel::start(file, &registry, mailbox.clone(), bios.fsync.clone());
        let sentinel = sentinel_file.map(start).transpose()?;
        Cron::start(registry.clone(), mailbox.clone(), bios.close.clone())?;
        Metrics::start(metrics_ports, &registry, &mailbox)?;
        let (meter, seed) = (mailbox.meter.clone(), runtime::random_u64()?);
        inbox.start_in(&thread, move || {
            let pool = Rc::new(RefCell::new(pool));
            let host = ProcessHost::new(registry.clone(), pool.clone(), bios.clone(), startup);
            let mut engine = Engine::new(Box::new(host), settings, users, cluster, seed);
            sentinel_state.into_iter().for_each(|state| engine.become_sentinel(state));
            Self {
                shared_settings: engine.settings().clone(),
                engine,
                meter,
                registry,
                pool,
                bios,
                wait_timer: None,
                is_slice_due: false,
                must_evict_clients: false,
                replication: Default::default(),
                migration: Default::default(),
                bus,
                sentinel,
                reader: None,
                coordinator: None,
                held: HeldReplies::default(),
                group_commit: Default::default(),
                pause: PauseState::Running,
                signal: None,
                load_waiter: None,
                reclaim_at: 0,
                tls_reloaded_at: runtime::Instant::now(),
            }
        });
        mailbox.ask(Tick).await.map_err(io::Error::other)?;
        Ok(mailbox)
    }
}
