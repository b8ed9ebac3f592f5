//! What the server says at one moment, and the rates between two.

use std::collections::BTreeMap;
use std::io;

use super::client::{Client, Value};

const SLOW_ENTRIES: &str = "5";

#[derive(Default)]
pub struct Sample {
    /// In INFO's order.
    fields: Vec<(String, String)>,
    pub slow: Vec<Value>,
}

impl Sample {
    pub fn take(client: &mut Client) -> io::Result<Self> {
        let mut sample = Self::parse(&client.call(&["INFO", "default", "commandstats"])?.text);
        if !sample.is_sentinel() {
            sample.slow = client.call(&["SLOWLOG", "GET", SLOW_ENTRIES]).unwrap_or_default().items;
        }
        Ok(sample)
    }

    pub fn is_sentinel(&self) -> bool {
        self.text("redis_mode") == "sentinel"
    }

    pub fn parse(info: &str) -> Self {
        Self {
            fields: info
                .lines()
                .filter_map(|line| line.split_once(':'))
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
            slow: Vec::new(),
        }
    }

    /// A field, or with `name.part` one part of it. Empty if there is none.
    pub fn text(&self, path: &str) -> &str {
        let (name, part) =
            path.split_once('.').map_or((path, None), |(name, part)| (name, Some(part)));
        let value =
            self.fields.iter().find(|(known, _)| known == name).map_or("", |(_, value)| value);
        part.map_or(value, |part| {
            value
                .split(',')
                .find_map(|pair| pair.strip_prefix(part)?.strip_prefix('='))
                .unwrap_or("")
        })
    }

    pub fn number(&self, path: &str) -> f64 {
        self.text(path).parse().unwrap_or(0.0)
    }

    /// The fields that have this part.
    pub fn having(&self, part: &str) -> impl Iterator<Item = &str> {
        self.fields
            .iter()
            .map(|(name, _)| name.as_str())
            .filter(move |name| !self.text(&format!("{name}.{part}")).is_empty())
    }
}

pub struct Interval<'a> {
    pub before: &'a Sample,
    pub now: &'a Sample,
}

impl Interval<'_> {
    /// How much a total grows in a second.
    pub fn rate(&self, path: &str) -> f64 {
        let growth = |path| (self.now.number(path) - self.before.number(path)).max(0.0);
        growth(path) * 1e6 / growth("server_time_usec").max(1.0)
    }

    /// The percentage of the time that a total of microseconds has taken.
    pub fn share(&self, path: &str) -> f64 {
        (self.rate(path) / 1e4).min(100.0)
    }

    pub fn busy(&self, actor: &str) -> f64 {
        self.share(&format!("{actor}.busy_usec"))
    }

    /// The commands that have run, each with its share of the time, the costliest first.
    pub fn commands(&self) -> Vec<(&str, f64)> {
        let names =
            self.now.having("calls").filter(|name| self.rate(&format!("{name}.calls")) > 0.0);
        let shares: BTreeMap<_, _> = names
            .filter_map(|name| {
                Some((name.strip_prefix("cmdstat_")?, self.share(&format!("{name}.usec"))))
            })
            .collect();
        let mut shares: Vec<_> = shares.into_iter().collect();
        shares.sort_by(|a, b| b.1.total_cmp(&a.1));
        shares
    }
}
