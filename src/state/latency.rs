//! The slow log, and the latency monitor's events.

use std::collections::{BTreeMap, VecDeque};

use super::State;

/// One for each second in which the event was slow.
const MAX_SAMPLES: usize = 160;

pub struct SlowEntry {
    pub id: u64,
    /// Unix seconds.
    pub at: i64,
    pub micros: u64,
    pub args: Vec<Vec<u8>>,
    pub address: String,
    pub name: String,
}

#[derive(Default)]
pub struct Spikes {
    /// Unix seconds and milliseconds, the oldest first.
    pub samples: VecDeque<(i64, u64)>,
    pub worst: u64,
}

#[derive(Default)]
pub struct Latencies {
    /// A command that is quicker than this interests neither.
    pub notable_nanos: u64,
    /// The newest first.
    pub slow_log: VecDeque<SlowEntry>,
    pub slow_count: u64,
    pub events: BTreeMap<&'static str, Spikes>,
}

impl State {
    pub(super) fn configure_latencies(&mut self) {
        let slow = u64::try_from(self.settings.slowlog_threshold)
            .map_or(u64::MAX, |micros| micros.saturating_mul(1000));
        let spike = Some(self.settings.latency_threshold)
            .filter(|millis| *millis > 0)
            .map_or(u64::MAX, |millis| millis.saturating_mul(1_000_000));
        self.latencies.notable_nanos = slow.min(spike);
    }

    pub fn note_latency(&mut self, event: &'static str, nanos: u64) {
        let (millis, second) = (nanos / 1_000_000, self.clock.unix_millis() / 1000);
        if !(1..=millis).contains(&self.settings.latency_threshold) {
            return;
        }
        let spikes = self.latencies.events.entry(event).or_default();
        let earlier =
            spikes.samples.pop_back_if(|(at, _)| *at == second).map_or(0, |(_, millis)| millis);
        spikes.samples.drain(..spikes.samples.len().saturating_sub(MAX_SAMPLES - 1));
        spikes.samples.push_back((second, millis.max(earlier)));
        spikes.worst = spikes.worst.max(millis);
    }
}
