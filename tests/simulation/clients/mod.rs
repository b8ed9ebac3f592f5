//! The clients. Each checks some of the promises as it goes.

mod cache;
mod counter;
mod group;
pub mod indexes;
pub mod inspector;
mod model;
mod writer;

use std::rc::Rc;

use fastrand::Rng;

use crate::client::Connection;
use crate::deployment::Deployment;
use crate::plan::Client;
use crate::world::{CLIENTS, Machine, pick, scheduler};

/// The hash tags of the writers' keys, and then of the counter's and the cache's.
pub const TAGS: [&str; 5] = ["{w0}", "{w1}", "{w2}", "{n}", "{c}"];

pub fn start(deployment: &'static Deployment) {
    let counter = Rc::new(counter::Counter::default());
    for &(client, seed) in &deployment.plan.clients {
        let (mut rng, counter) = (Rng::with_seed(seed), counter.clone());
        let machine = pick(&mut rng, &CLIENTS);
        let session = Session { deployment, machine, rng, redirect: None };
        deployment.clients_running.update(|count| count + 1);
        scheduler::spawn(async move {
            match client {
                Client::Writer(number) => writer::run(session, number).await,
                Client::Counter => counter.run(session).await,
                Client::Cache => cache::run(session).await,
                Client::Inspector => inspector::run(session).await,
            }
            deployment.clients_running.update(|count| count - 1);
        });
    }
}

/// What every client has.
struct Session {
    deployment: &'static Deployment,
    machine: Machine,
    rng: Rng,
    /// Where a MOVED has pointed.
    redirect: Option<Machine>,
}

impl Session {
    async fn think(&mut self, millis: u64) {
        self.deployment.think(&mut self.rng, millis).await;
    }

    async fn connect(&mut self) -> Connection {
        loop {
            if self.redirect.is_none() {
                self.think(30).await;
            }
            let connect =
                self.deployment.connect(self.machine, self.redirect.take(), &mut self.rng);
            if let Some(connection) = connect.await {
                return connection;
            }
        }
    }
}

/// Fills in a command: `$` is the hash tag, `#` a digit below 4, `%` a number below 100, and `@` the
/// operation's own number.
fn fill(template: &str, tag: &str, number: usize, rng: &mut Rng) -> String {
    let mut command = String::new();
    for letter in template.chars() {
        match letter {
            '$' => command += tag,
            '#' => command.push(rng.digit(4)),
            '%' => command += &rng.u8(..100).to_string(),
            '@' => command += &number.to_string(),
            '€' => command.push('$'),
            _ => command.push(letter),
        }
    }
    command
}
