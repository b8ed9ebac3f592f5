use std::collections::{BTreeSet, HashMap};

use super::{Client, ClientId, NAME_OVERHEAD, Name, Push};
use crate::text::{Blob, glob};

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
    pub fn count_beside(&self, topic: Topic) -> usize {
        let shard = self.names(Topic::Shard).len();
        if topic == Topic::Shard { shard } else { self.total - shard }
    }
}

#[derive(Default)]
pub struct PubSub([HashMap<Name, BTreeSet<ClientId>>; 3]);

impl PubSub {
    pub fn names(&self, topic: Topic) -> impl ExactSizeIterator<Item = &[u8]> {
        self.0[topic as usize].keys().map(|name| &**name)
    }

    pub fn subscriber_count(&self, topic: Topic, name: &[u8]) -> usize {
        self.0[topic as usize].get(name).map_or(0, BTreeSet::len)
    }

    pub fn subscribers(&self, topic: Topic, name: &[u8]) -> Vec<ClientId> {
        self.0[topic as usize].get(name).into_iter().flatten().copied().collect()
    }

    /// Whether a message on a plain channel could reach anyone.
    pub fn has_audience(&self) -> bool {
        !(self.0[Topic::Channel as usize].is_empty() && self.0[Topic::Pattern as usize].is_empty())
    }

    pub fn subscribe(&mut self, client: &mut Client, topic: Topic, name: &[u8]) {
        let name = Name::from(name);
        if self.0[topic as usize].entry(name.clone()).or_default().insert(client.id) {
            client.subscriptions.bytes += name.len() + NAME_OVERHEAD;
            client.subscriptions.names[topic as usize].insert(name);
            client.subscriptions.total += 1;
        }
    }

    pub fn unsubscribe(&mut self, client: &mut Client, topic: Topic, name: &[u8]) {
        if !client.subscriptions.names[topic as usize].remove(name) {
            return;
        }
        client.subscriptions.total -= 1;
        client.subscriptions.bytes -= name.len() + NAME_OVERHEAD;
        let names = &mut self.0[topic as usize];
        if names
            .get_mut(name)
            .is_some_and(|subscribers| subscribers.remove(&client.id) && subscribers.is_empty())
        {
            names.remove(name);
        }
    }

    pub fn unsubscribe_all(&mut self, client: &mut Client) {
        for topic in Topic::ALL {
            while let Some(name) = client.subscriptions.names(topic).first().cloned() {
                self.unsubscribe(client, topic, &name);
            }
        }
    }

    /// Hands `send` one push for the channel and one for each pattern that matches it.
    /// Returns the number of deliveries.
    pub fn publish(
        &self,
        topic: Topic,
        channel: &[u8],
        message: Blob,
        mut send: impl FnMut(Push),
    ) -> usize {
        let mut deliveries = 0;
        let mut deliver = |subscribers: &BTreeSet<ClientId>, head: &[&[u8]]| {
            deliveries += subscribers.len();
            send(Push::new(subscribers.iter().copied().collect(), |reply| {
                reply.push(head.len() + 1)?;
                head.iter().try_for_each(|part| reply.bulk(*part))?;
                reply.bulk(message)
            }));
        };
        if let Some(subscribers) = self.0[topic as usize].get(channel) {
            deliver(
                subscribers,
                &[if topic == Topic::Shard { b"smessage" } else { b"message" }, channel],
            );
        }
        if topic == Topic::Channel {
            for (pattern, subscribers) in &self.0[Topic::Pattern as usize] {
                if glob::matches(pattern, channel) {
                    deliver(subscribers, &[b"pmessage", pattern, channel]);
                }
            }
        }
        deliveries
    }
}
