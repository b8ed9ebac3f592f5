//! A link that is pinged, and knows how long the other end has been silent.

use super::context::Context;
use super::link::{Expect, Link, Route};
use super::reply::Value;
use crate::settings::Address;

pub struct Connection {
    pub link: Link,
    pinged_at: Option<i64>,
    /// Since when a good reply to PING has been owed.
    pub awaited_since: Option<i64>,
    /// The last reply to PING, and the last good one.
    pub replied_at: i64,
    pub alive_at: i64,
}

impl Connection {
    pub fn new(route: Route, now: i64) -> Self {
        let link = Link::new(route);
        Self { link, pinged_at: None, awaited_since: Some(now), replied_at: now, alive_at: now }
    }

    /// Keeps the link open, and pings when that is due. `ping` is the command's name there.
    pub fn maintain(&mut self, address: &Address, ping: &[u8], down_after: i64, cx: &mut Context) {
        if self.silence(cx) > down_after / 2 {
            self.link.close_if_silent_for(down_after / 2, cx);
        }
        self.link.maintain(address, down_after, cx);
        if !self.link.is_up() {
            self.pinged_at = None;
            self.awaited_since.get_or_insert(cx.now);
        } else if self.link.has_room()
            && cx.is_due(self.pinged_at, cx.timers.ping_period.min(down_after))
        {
            self.pinged_at = Some(cx.now);
            self.awaited_since.get_or_insert(cx.now);
            self.link.send(&[ping], Expect::Ping, cx);
        }
    }

    /// A link that ends proves nothing, as every failover closes the servers' clients. One that
    /// cannot be made again shows that the silence began with the last reply.
    pub fn closed(&mut self, cx: &mut Context) {
        if !self.link.is_up() {
            self.awaited_since = Some(self.alive_at);
        }
        self.link.close(cx);
    }

    pub fn note_ping_reply(&mut self, reply: &Value, now: i64) {
        self.replied_at = now;
        if reply.shows_life() {
            (self.alive_at, self.awaited_since) = (now, None);
        }
    }

    pub fn silence(&self, cx: &Context) -> i64 {
        self.awaited_since.map_or(0, |since| cx.now - since)
    }

    /// Gives the other end its whole time to answer again.
    pub fn forgive_silence(&mut self, now: i64) {
        (self.alive_at, self.awaited_since) = (now, self.awaited_since.map(|_| now));
    }
}
