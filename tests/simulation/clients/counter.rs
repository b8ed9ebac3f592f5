//! Several clients increment one counter, and their history must be linearizable for as long as
//! nothing may have been lost. They read it only on a lone server: a node that is being replaced
//! holds writes back, but not reads.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use super::Session;
use crate::client::{Connection, Value, refusal};
use crate::world::trace;

#[derive(Default)]
pub struct Counter {
    /// The increments that may have run.
    sent: Cell<i64>,
    /// The highest value in any reply.
    highest: Cell<i64>,
    /// The replies to increments.
    taken: RefCell<BTreeSet<i64>>,
}

impl Counter {
    pub async fn run(&self, mut session: Session) {
        while !session.deployment.is_ending.get() {
            let connection = session.connect().await;
            while !session.deployment.is_ending.get()
                && self.step(&mut session, &connection).await.is_some()
            {
                session.think(20).await;
            }
        }
    }

    async fn step(&self, session: &mut Session, connection: &Connection) -> Option<()> {
        let is_read = session.deployment.plan.nodes == 1 && session.rng.bool();
        let least = self.highest.get() + i64::from(!is_read);
        self.sent.update(|sent| sent + i64::from(!is_read));
        let command = if is_read { "GET {n}:counter" } else { "INCR {n}:counter" };
        let replies = connection.pipeline(&[command]).await?;
        if let Some((code, node)) = refusal(&replies) {
            self.sent.update(|sent| sent - i64::from(!is_read && code != "MISCONF"));
            session.redirect = node.filter(|_| code == "MOVED");
            return None;
        }
        let value = match &replies[0] {
            Value::Int(value) => *value,
            other => other.text().parse().unwrap_or(0),
        };
        let is_unique = is_read || self.taken.borrow_mut().insert(value);
        self.highest.update(|highest| highest.max(value));
        if session.deployment.losses.borrow().is_empty() {
            let possible = least..=self.sent.get();
            if !is_unique || !possible.contains(&value) {
                let detail = format!("{command} gives {value}, not a new one in {possible:?}");
                trace::fail("a counter is linearizable", detail);
            }
            trace::count("linearizable steps of the counter");
        }
        Some(())
    }
}
