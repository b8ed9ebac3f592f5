//! Channels, patterns and shard channels, and who subscribes to them.

use std::collections::BTreeSet;

use super::prefixes::Prefixes;
use super::{Audience, Client, ClientId, Clients, FollowUp, NAME_OVERHEAD, Name, Push};
use crate::text::{Blob, glob};
use crate::types::KeyedMap;

/// What can be subscribed to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    Shard,
}

impl Topic {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::Shard];
}

/// One client's subscriptions.
#[derive(Default)]
pub struct Subscriptions {
    total: usize,
    /// About how much memory they take.
    pub bytes: usize,
    names: [BTreeSet<Name>; 3],
}

impl Subscriptions {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.total == 0
    }

    pub fn names(&self, topic: Topic) -> &BTreeSet<Name> {
        &self.names[topic as usize]
    }

    /// The count that a confirmation reports. Shard channels are counted apart from the rest.
    pub fn confirmed_count(&self, topic: Topic) -> usize {
        let shard = self.names(Topic::Shard).len();
        if topic == Topic::Shard { shard } else { self.total - shard }
    }
}

#[derive(Default)]
pub struct PubSub {
    audiences: [KeyedMap<Name, Audience>; 3],
    /// Each pattern, under the text that any match begins with.
    patterns: Prefixes<BTreeSet<Name>>,
    clients: BTreeSet<ClientId>,
}

fn literal_prefix(pattern: &[u8]) -> &[u8] {
    pattern.split(|byte| b"*?[\\".contains(byte)).next().unwrap_or_default()
}

impl PubSub {
    /// Those that have a subscription.
    pub fn clients(&self) -> &BTreeSet<ClientId> {
        &self.clients
    }

    pub fn names(&self, topic: Topic) -> impl ExactSizeIterator<Item = &[u8]> {
        self.audiences[topic as usize].keys().map(|name| &**name)
    }

    pub fn subscriber_count(&self, topic: Topic, name: &[u8]) -> usize {
        self.audiences[topic as usize].get(name).map_or(0, Audience::len)
    }

    fn subscribers(&self, topic: Topic, name: &[u8]) -> Vec<ClientId> {
        self.audiences[topic as usize].get(name).into_iter().flat_map(Audience::ids).collect()
    }

    /// Whether a message on a plain channel could reach anyone.
    pub fn has_audience(&self) -> bool {
        !(self.audiences[Topic::Channel as usize].is_empty()
            && self.audiences[Topic::Pattern as usize].is_empty())
    }

    fn subscribe(&mut self, client: &mut Client, topic: Topic, name: &[u8]) {
        let name = Name::from(name);
        if self.audiences[topic as usize].entry(name.clone()).or_default().insert(client.id) {
            if topic == Topic::Pattern {
                self.patterns.entry(literal_prefix(&name).into()).insert(name.clone());
            }
            self.clients.insert(client.id);
            client.subscriptions.bytes += name.len() + NAME_OVERHEAD;
            client.subscriptions.names[topic as usize].insert(name);
            client.subscriptions.total += 1;
        }
    }

    fn unsubscribe(&mut self, client: &mut Client, topic: Topic, name: &[u8]) {
        if !client.subscriptions.names[topic as usize].remove(name) {
            return;
        }
        client.subscriptions.total -= 1;
        client.subscriptions.bytes -= name.len() + NAME_OVERHEAD;
        if client.subscriptions.is_empty() {
            self.clients.remove(&client.id);
        }
        let names = &mut self.audiences[topic as usize];
        if names.get_mut(name).is_some_and(|subscribers| subscribers.remove(client.id)) {
            names.remove(name);
            if topic == Topic::Pattern {
                self.patterns.remove_if(literal_prefix(name), |alike| {
                    alike.remove(name) && alike.is_empty()
                });
            }
        }
    }

    pub(super) fn unsubscribe_all(&mut self, client: &mut Client) {
        for topic in Topic::ALL {
            while let Some(name) = client.subscriptions.names(topic).first().cloned() {
                self.unsubscribe(client, topic, &name);
            }
        }
    }

    /// Hands `send` one push for the channel and one for each pattern that matches it.
    /// Returns the number of deliveries.
    fn publish(
        &self,
        topic: Topic,
        channel: &[u8],
        message: Blob,
        mut send: impl FnMut(Push),
    ) -> usize {
        let mut deliveries = 0;
        let mut deliver = |subscribers: &Audience, head: &[&[u8]]| {
            deliveries += subscribers.len();
            send(Push::new(subscribers.recipients(), |reply| {
                reply.push(head.len() + 1)?;
                head.iter().try_for_each(|part| reply.bulk(*part))?;
                reply.bulk(message)
            }));
        };
        if let Some(subscribers) = self.audiences[topic as usize].get(channel) {
            deliver(
                subscribers,
                &[if topic == Topic::Shard { b"smessage" } else { b"message" }, channel],
            );
        }
        if topic == Topic::Channel {
            for pattern in self.patterns.of(channel).flat_map(|(_, alike)| alike) {
                if glob::matches(pattern, channel) {
                    deliver(
                        &self.audiences[Topic::Pattern as usize][pattern],
                        &[b"pmessage", pattern, channel],
                    );
                }
            }
        }
        deliveries
    }
}

impl Clients {
    pub fn pubsub(&self) -> &PubSub {
        &self.pubsub
    }

    pub fn subscribe(&mut self, client: &mut Client, topic: Topic, name: &[u8]) {
        self.pubsub.subscribe(client, topic, name);
    }

    pub fn unsubscribe(&mut self, client: &mut Client, topic: Topic, name: &[u8]) {
        self.pubsub.unsubscribe(client, topic, name);
    }

    /// Returns the number of deliveries.
    pub fn publish(&mut self, topic: Topic, channel: &[u8], message: Blob) -> usize {
        let send = |push| self.follow_ups.push(FollowUp::Push(push));
        self.pubsub.publish(topic, channel, message, send)
    }

    /// Unsubscribes everyone from a shard channel whose slot has moved away, and tells them.
    pub fn close_shard_channel(&mut self, channel: &[u8]) {
        for id in self.pubsub.subscribers(Topic::Shard, channel) {
            let Some(Some(client)) = self.by_id.get_mut(&id) else { continue };
            self.pubsub.unsubscribe(client, Topic::Shard, channel);
            let left = client.subscriptions.confirmed_count(Topic::Shard);
            self.defer(FollowUp::Push(Push::new(vec![id], |reply| {
                reply.push(3)?;
                reply.field("sunsubscribe")?.bulk(channel)?;
                reply.int(left)
            })));
        }
    }
}
