//! The engine's `Host`: what commands need of the process, such as the time, memory figures, files,
//! and the effects of CONFIG SET on ports and threads.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use troupe_engine::clients::ClientId;
use troupe_engine::cluster::LinkId;
use troupe_engine::settings::Settings;
use troupe_engine::state::{
    Host, Info, LinkReport, MigrateJob, MigrateResult, ProcessMemory, Refusal,
};
use troupe_engine::users::UserLine;

use super::info;
use super::worker_pool::WorkerPool;
use crate::bio::messages::{BioMailboxes, Purge};
use crate::cli::startup::{self, StartupConfig};
use crate::platform::event_loop::EventLoop;
use crate::platform::net::Port;
use crate::platform::net::tls::Tls;
use crate::platform::process::affinity::io_thread_count;
use crate::platform::process::{allocator, clock, logging, oom_score, open_files, usage};
use crate::platform::runtime;
use crate::platform::stats::Registry;

pub struct ProcessHost {
    pub(super) registry: Arc<Registry>,
    pub(super) pool: Rc<RefCell<WorkerPool>>,
    pub(super) startup: StartupConfig,
    memory_at_start: u64,
    bios: BioMailboxes,
    stopwatch: clock::Stopwatch,
}

fn refusal(setting: &'static str, reason: impl ToString) -> Refusal {
    Refusal { setting, reason: reason.to_string() }
}

impl ProcessHost {
    pub fn new(
        registry: Arc<Registry>,
        pool: Rc<RefCell<WorkerPool>>,
        bios: BioMailboxes,
        startup: StartupConfig,
    ) -> Self {
        Self {
            registry,
            pool,
            startup,
            memory_at_start: allocator::used(),
            bios,
            stopwatch: clock::Stopwatch::start(),
        }
    }

    /// Opens the TCP ports anew. The old ones close first, since the new ones may overlap them.
    fn listen(&self, settings: &Settings) -> Result<(), String> {
        let ports = &mut self.pool.borrow_mut().ports;
        ports.retain(|port| port.path.is_some());
        ports.extend(
            Port::open_tcp(settings)
                .inspect_err(|error| log::warn!("{error}"))?
                .into_iter()
                .map(Arc::new),
        );
        Ok(())
    }

    /// Goes from the `old` settings to the `new`, and stops at the first that it cannot apply.
    fn switch(&self, old: &Settings, new: &mut Settings) -> Result<(), Refusal> {
        if (old.max_clients, old.io_threads) != (new.max_clients, new.io_threads) {
            let possible = open_files::make_room(new.max_clients, io_thread_count(new));
            if possible < new.max_clients && new.max_clients > old.max_clients {
                return Err(refusal(
                    "maxclients",
                    format!(
                        "The operating system is not able to handle the specified number of clients, try with {possible}"
                    ),
                ));
            }
        }
        if old.io_threads != new.io_threads {
            self.pool
                .borrow_mut()
                .start_workers(io_thread_count(new), &EventLoop::current(), &Arc::new(new.clone()))
                .map_err(|error| refusal("io-threads", error))?;
        }
        if old.dir != new.dir {
            if old.append_only && new.append_only {
                return Err(refusal(
                    "dir",
                    "the append only file would be left behind; turn appendonly off first",
                ));
            }
            startup::enter_directory(new).map_err(|error| refusal("dir", error))?;
        }
        if old.tls_port != new.tls_port {
            self.listen(new).map_err(|_| {
                refusal("tls-port", "Unable to listen on this port. Check server logs.")
            })?;
        } else if old.port != new.port {
            self.listen(new).map_err(|_| {
                refusal("port", "Unable to listen on this port. Check server logs.")
            })?;
        } else if old.bind != new.bind {
            self.listen(new)
                .map_err(|_| refusal("bind", "Failed to bind to specified addresses."))?;
        }
        if (old.oom_score_mode, old.oom_scores) != (new.oom_score_mode, new.oom_scores) {
            oom_score::apply(new, logging::is_replica()).map_err(|error| {
                refusal("oom-score-adj", format!("Failed to set current oom_score_adj: {error}"))
            })?;
        }
        logging::configure(new);
        Ok(())
    }
}

impl Host for ProcessHost {
    fn unix_micros(&self) -> i64 {
        clock::unix_micros()
    }

    fn nanos(&self) -> u64 {
        self.stopwatch.nanos()
    }

    fn info(&self, section: &str, info: &mut Info) {
        info::write(self, section, info);
    }

    fn reset_stats(&mut self) {
        self.registry.reset();
    }

    fn memory_available(&self) -> usize {
        let machine = usage::system_bytes().unwrap_or(u64::MAX);
        usage::memory_cap().unwrap_or(machine) as usize
    }

    fn is_memory_capped(&self) -> bool {
        usage::memory_cap().is_some()
    }

    fn count_slow_reader(&self) {
        self.registry.traffic.client_output_buffer_limit_disconnections.add(1);
    }

    fn link(&self, client: ClientId) -> Option<LinkReport> {
        self.registry.client_buffers.get(&client).map(|report| *report)
    }

    fn clients_beyond(&self, limit: usize) -> Vec<(usize, ClientId)> {
        self.registry.evictable.beyond(limit)
    }

    fn apply_settings(
        &mut self,
        old: &Settings,
        new: &mut Settings,
        named: &[&'static str],
    ) -> Result<(), Refusal> {
        let reload = |name: &&'static str| {
            Tls::load(new).map_err(|reason| {
                refusal(name, format!("Unable to update TLS configuration: {reason}"))
            })
        };
        let tls = named.iter().find(|name| name.starts_with("tls-")).map(reload).transpose()?;
        self.switch(old, new).inspect_err(|_| {
            if let Err(Refusal { setting, reason }) = self.switch(new, &mut old.clone()) {
                log::warn!("Could not restore {setting} after a failed CONFIG SET: {reason}");
            }
        })?;
        tls.inspect(Tls::announce).into_iter().for_each(|tls| self.pool.borrow_mut().tls = tls);
        Ok(())
    }

    fn rewrite_settings(&mut self, settings: &Settings, users: &[UserLine]) -> Result<(), String> {
        startup::rewrite(&self.startup, settings, users, &self.bios)
    }

    fn read_file(&self, path: &Path) -> Result<Vec<u8>, String> {
        startup::read_file(path).map_err(|error| error.to_string())
    }

    fn is_executable(&self, path: &[u8]) -> bool {
        startup::is_executable(path)
    }

    fn replace_file(&self, path: &Path, text: Vec<u8>) -> Result<(), String> {
        startup::replace(path, &self.bios, |_| Ok(text)).map_err(|error| error.to_string())
    }

    fn fill_with_secret(&self, bytes: &mut [u8]) -> Result<(), String> {
        runtime::fill_random(bytes).map_err(|error| error.to_string())
    }

    fn used_memory(&self) -> usize {
        allocator::used() as usize
    }

    fn replica_memory(&self) -> usize {
        self.registry.replica_memory.get() as usize
    }

    fn process_memory(&self) -> ProcessMemory {
        let (resident, resident_heap) =
            usage::resident_bytes().map(|(all, heap)| (all as usize, heap as usize)).unzip();
        let clients = self.registry.client_memory.get() as usize;
        ProcessMemory {
            peak: allocator::note_peak() as usize,
            peak_time: allocator::peak_time(),
            at_start: self.memory_at_start as usize,
            resident,
            resident_heap,
            clients,
        }
    }

    fn release_memory(&self) {
        allocator::collect();
        // A purge that is already queued will do.
        if self.bios.lazy_free.meter.depth() < 2 {
            self.bios.lazy_free.send(Purge);
        }
    }

    fn describe_allocator(&self) -> String {
        allocator::report()
    }

    fn effort(&self) -> ([Duration; 2], u64) {
        let (cpu, traffic) =
            (usage::thread_cpu().unwrap_or_else(usage::process_cpu), &self.registry.traffic);
        (
            [cpu.user, cpu.system],
            traffic.total_net_input_bytes.get() + traffic.total_net_output_bytes.get(),
        )
    }

    fn migrate_and_wait(&self, job: MigrateJob) -> MigrateResult {
        let receipt = self.pool.borrow_mut().migrate(job);
        runtime::block_on(receipt)
    }

    fn bus_backlog(&self, link: LinkId) -> u64 {
        self.registry.bus_backlogs.get(&link).map_or(0, |unsent| unsent.get())
    }

    fn sleep(&self, duration: Duration) {
        runtime::sleep_thread(duration);
    }
}
