//! What all groups share: this Sentinel's identity and options, the time, and the orders.

use log::Level;

use super::clock::Clock;
use super::link::{LinkId, Route};
use super::names::Names;
use super::options::{GlobalOptions, Timers};
use super::scripts::Scripts;
use super::{Name, Order};
use crate::settings::{Address, Settings};
use crate::types::KeyedMap;

/// Peers read epochs as signed numbers.
pub const MAX_EPOCH: u64 = i64::MAX as u64;

pub struct Context {
    pub id: Name,
    pub current_epoch: u64,
    pub options: GlobalOptions,
    pub timers: Timers,
    /// The port on which peers reach this Sentinel, unless another is announced.
    pub port: u16,
    /// `requirepass`, which is also what peers are given unless `sentinel-pass` is set.
    pub password: Vec<u8>,
    /// Milliseconds on a clock that never goes back.
    pub now: i64,
    pub clock: Clock,
    pub rng: fastrand::Rng,
    pub names: Names,
    pub scripts: Scripts,
    pub file: FileVersions,
    /// The owner of each link that is open.
    pub routes: KeyedMap<LinkId, Route>,
    pub last_link: LinkId,
    pub orders: Vec<Order>,
    /// A bit for each of [`super::CRASH_POINTS`].
    pub crash_points: u8,
    pub is_crashing: bool,
}

/// How far sentinel.conf is behind the state. Each change makes a new version.
#[derive(Default)]
pub struct FileVersions {
    latest: u64,
    saved: u64,
    is_being_saved: bool,
    retries_at: i64,
    /// Whether the last attempt failed.
    pub has_failed: bool,
}

impl FileVersions {
    /// Returns the version that has the change.
    pub fn changed(&mut self) -> u64 {
        self.latest += 1;
        self.latest
    }

    pub fn has(&self, version: u64) -> bool {
        self.saved >= version
    }

    pub fn is_being_saved(&self) -> bool {
        self.is_being_saved
    }

    /// The version to save now, if it is time for that.
    pub fn begin_save(&mut self, now: i64) -> Option<u64> {
        let is_due = self.latest > self.saved && !self.is_being_saved && now >= self.retries_at;
        self.is_being_saved |= is_due;
        is_due.then_some(self.latest)
    }

    pub fn note_outcome(&mut self, version: u64, is_saved: bool, now: i64) {
        const RETRY_DELAY: i64 = 1000;
        (self.is_being_saved, self.has_failed) = (false, !is_saved);
        if is_saved {
            self.saved = version;
        } else {
            self.retries_at = now + RETRY_DELAY;
        }
    }
}

impl Context {
    pub fn new(settings: &Settings, wall_time: i64, mut rng: fastrand::Rng) -> Self {
        let is_tls = settings.tls_replication && settings.tls_port != 0;
        Self {
            id: (0..40).map(|_| rng.digit(16)).collect::<String>().into(),
            current_epoch: 0,
            options: GlobalOptions::default(),
            timers: Timers::default(),
            port: if is_tls { settings.tls_port } else { settings.port },
            password: settings.password.clone(),
            now: wall_time,
            clock: Clock::new(wall_time),
            rng,
            names: Names::default(),
            scripts: Scripts::default(),
            file: FileVersions::default(),
            routes: KeyedMap::default(),
            last_link: 0,
            orders: Vec::new(),
            crash_points: 0,
            is_crashing: false,
        }
    }

    /// Logs an event, and publishes it on the channel of its name.
    pub fn announce(&mut self, level: Level, event: &'static str, message: String) {
        log::log!(level, "{event} {message}");
        self.orders.push(Order::Publish(event, message));
    }

    /// Whether `period` has passed since `time`, or that has never been.
    pub fn is_due(&self, time: Option<i64>, period: i64) -> bool {
        time.is_none_or(|time| self.now - time >= period)
    }

    /// The host as clients, peers and servers are told it.
    pub fn shown_host(&self, address: &Address) -> String {
        let ip = self.names.ip(&address.host).filter(|_| !self.options.announces_hostnames);
        ip.map_or_else(|| address.host.clone(), |ip| ip.to_string())
    }

    /// `host port`, as events have it.
    pub fn shown(&self, address: &Address) -> String {
        format!("{} {}", self.shown_host(address), address.port)
    }

    /// `host:port`, which is a replica's name.
    pub fn shown_as_name(&self, address: &Address) -> String {
        match self.shown_host(address) {
            host if host.contains(':') => format!("[{host}]:{}", address.port),
            host => format!("{host}:{}", address.port),
        }
    }

    /// Whether an address may be taken on. A name need not resolve for that.
    pub fn accepts(&self, address: &Address) -> bool {
        self.options.resolves_hostnames || super::names::literal(&address.host).is_some()
    }
}
