//! Passes events to the Sentinel's state machine, and hands out its orders.

use std::mem;

use crate::clients::{Client, Topic, Wait, WaitQueue};
use crate::commands::access::{CurrentAccess, describe_users};
use crate::engine::Engine;
use crate::resp::Error;
use crate::sentinel::{Event, Line, Order, Sentinel};
use crate::settings::Choice;
use crate::state::SentinelNode;
use crate::users::UserLine;

#[derive(Default)]
pub struct SentinelWork {
    pub orders: Vec<Order>,
    /// The `user` lines to write along with an [`Order::Save`], if they have changed.
    pub users: Option<Vec<UserLine>>,
}

impl Engine {
    /// Call it before any request is run.
    pub fn become_sentinel(&mut self, sentinel: Sentinel) {
        self.state.sentinel = Some(Box::new(SentinelNode {
            sentinel,
            users: describe_users(&self.state.users),
            have_users_changed: false,
            first_log_level: Some(self.state.settings.log_level),
        }));
    }

    /// A Sentinel has no CONFIG REWRITE, so a change to its users is saved unasked.
    fn notice_changed_users(&mut self) {
        let users = describe_users(&self.state.users);
        if let Some(node) = self.state.sentinel.as_mut().filter(|node| node.users != users) {
            (node.users, node.have_users_changed) = (users, true);
            node.sentinel.ask_for_save();
        }
    }

    pub fn sentinel_event(&mut self, event: Event) {
        self.sync_clock();
        let mut saved = None;
        match event {
            Event::Tick => self.notice_changed_users(),
            Event::Saved(version, is_saved) => saved = Some((version, is_saved)),
            _ => {}
        }
        if let Some(sentinel) = self.state.sentinel_now() {
            sentinel.handle(event);
        }
        if let Some((version, is_saved)) = saved {
            self.release_replies(version, is_saved);
        }
    }

    /// Answers the clients who wait for this version of sentinel.conf, or an earlier one.
    fn release_replies(&mut self, version: u64, is_saved: bool) {
        let clients = &self.state.clients;
        let is_over = |wait: &Wait| matches!(wait, Wait::SentinelFile(held) if held.0 <= version);
        let waiting = clients.blocking().queued(WaitQueue::Report);
        let ended: Vec<_> = waiting
            .filter(|id| clients.get(*id).and_then(Client::wait).is_some_and(is_over))
            .collect();
        for id in ended {
            let mut client = self.state.clients.lend(id).expect("a waiting client is not lent");
            let reply = match client.waiting.as_mut().map(|waiting| &mut waiting.wait) {
                Some(Wait::SentinelFile(held)) if is_saved => Ok(Some(mem::take(&mut held.1))),
                _ => Err(Error::new(
                    "Failed to save config file. Check server logs. A changed option or master is in force, and is saved later.",
                )),
            };
            self.answer(client, reply);
        }
    }

    /// Publishes the Sentinel's events, and returns the rest of its orders.
    pub fn take_sentinel_work(&mut self) -> SentinelWork {
        let (state, mut work) = (&mut self.state, SentinelWork::default());
        let Some(node) = &mut state.sentinel else { return work };
        for mut order in node.sentinel.take_orders() {
            match &mut order {
                Order::Publish(channel, message) => {
                    state.clients.publish(Topic::Channel, channel.as_bytes(), (&*message).into());
                    continue;
                }
                Order::Save(_, lines) => {
                    let (users, level) = (describe_users(&state.users), state.settings.log_level);
                    node.have_users_changed |= node.users != users;
                    node.first_log_level.take_if(|first| *first != level);
                    if node.first_log_level.is_none() {
                        lines.push(Line::new(&[b"loglevel", level.word().as_bytes()]));
                    }
                    if node.have_users_changed {
                        work.users = CurrentAccess::new(&state.settings, &users)
                            .ok()
                            .map(|it| it.lines(&[]));
                    }
                }
                _ => {}
            }
            work.orders.push(order);
        }
        self.run_follow_ups();
        work
    }
}
