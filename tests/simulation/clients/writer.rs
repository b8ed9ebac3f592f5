//! A writer sends operations to its own group of keys, and compares each reply with a model's. On
//! each new connection it first audits the group: the keys must be as some version of its history
//! left them, and that version must include all that was promised.

use std::cell::RefMut;

use super::group::Group;
use super::model::Model;
use super::{Session, TAGS};
use crate::client::{Connection, Value, refusal, transaction};
use crate::history::{History, Version};
use crate::plan::{Durability, Topology};
use crate::world::clock::now;
use crate::world::{Machine, trace};

struct Writer {
    session: Session,
    number: usize,
    group: Group,
    model: Model,
    /// The version that the model is at: the head, or a child of it that is still to be sent.
    modelled: usize,
    /// The reply to that version's operation.
    expected: Value,
    /// Connections that were given up with an operation under way.
    abandoned: Vec<(Machine, String)>,
}

pub async fn run(session: Session, number: usize) {
    let (group, mut model) = (Group { tag: TAGS[number] }, Model::new());
    let empty: Vec<_> = group.probes().into_iter().map(|probe| model.run(&[probe])).collect();
    let (expected, abandoned) = (Value::Null, Vec::new());
    let mut writer = Writer { session, number, group, model, modelled: 0, expected, abandoned };
    let first = Version { state: Group::state(&empty), may_exist: true, ..Version::default() };
    writer.history().versions.push(first);
    loop {
        let connection = writer.session.connect().await;
        if writer.serve(&connection).await.is_some() {
            return;
        }
        writer.history().served_by = None;
    }
}

impl Writer {
    fn history(&self) -> RefMut<'static, History> {
        self.session.deployment.histories[self.number].borrow_mut()
    }

    /// Gives `None` if another connection is needed.
    async fn serve(&mut self, connection: &Connection) -> Option<()> {
        self.fence(connection).await?;
        self.audit(connection).await?;
        while !self.session.deployment.is_ending.get() {
            self.write(connection).await?;
            self.session.think(8).await;
        }
        self.audit(connection).await
    }

    /// An operation that a server still holds must not run after the audit.
    async fn fence(&mut self, connection: &Connection) -> Option<()> {
        while let Some(at) = self.abandoned.iter().position(|(node, _)| *node == connection.node) {
            let kill = format!("CLIENT KILL ADDR {}", self.abandoned[at].1);
            let Value::Int(_) = connection.call(&kill).await? else { return None };
            self.abandoned.remove(at);
        }
        Some(())
    }

    async fn audit(&mut self, connection: &Connection) -> Option<()> {
        let (deployment, tag, began) = (self.session.deployment, self.group.tag, now());
        // Only a write shows that the node is still the master.
        let write = (deployment.plan.nodes > 1).then(|| format!("DEL {tag}:nothing"));
        let probes = self.group.probes();
        let replies =
            connection.pipeline(&transaction(probes.iter().cloned().chain(write))).await?;
        if let Some((code, node)) = refusal(&replies) {
            self.session.redirect = node.filter(|_| code == "MOVED");
            return None;
        }
        let state = Group::state(&replies.last()?.items()[..probes.len()]);
        let mut history = self.history();
        let (head, promised) = (history.head, history.promised(&deployment.losses.borrow()));
        let Some(newest) = history.matching(&state).next() else {
            let keys = Group::difference(&state, &history.versions[head].state);
            let detail = format!(
                "{tag} on node {} is like no version; from {head} in {keys:?}",
                connection.node
            );
            trace::fail("the data is what whole operations have left", detail)
        };
        let Some(found) = history.matching(&state).find(|it| history.includes(*it, promised))
        else {
            let Version { operation, seen_in, .. } = &history.versions[promised];
            let detail = format!(
                "{tag} on node {} is at version {newest}, without {promised}, seen in {seen_in:?} ns: {:.200}",
                connection.node,
                operation.join("; ")
            );
            trace::fail("what was acknowledged survives", detail)
        };
        trace::count("audits");
        if !history.includes(found, head) {
            trace::count("audits that found an allowed loss");
        }
        history.see(found, began..=now());
        history.served_by = Some(connection.process());
        if found != self.modelled && history.versions[self.modelled].parent != Some(found) {
            self.model.run(&[format!("DEL {}", self.group.keys())]);
            let lineage: Vec<_> = history.lineage(found).filter(|it| *it > 0).collect();
            lineage
                .iter()
                .rev()
                .for_each(|it| _ = self.model.run(&history.versions[*it].operation));
            self.modelled = found;
        }
        Some(())
    }

    /// Makes a child of the head, unless one is still to be sent.
    fn prepare(&mut self, connection: &Connection) {
        let (deployment, mut history) = (self.session.deployment, self.history());
        if self.modelled != history.head {
            return;
        }
        self.modelled = history.versions.len();
        let operation =
            self.group.operation(self.modelled, &deployment.plan, &mut self.session.rng);
        self.expected = self.model.run(&operation);
        let (parent, mut state) =
            (Some(history.head), history.versions[history.head].state.clone());
        self.group.update(&mut state, &operation, |probe| self.model.run(&[probe]));
        let follows = deployment.histories.iter().enumerate().filter_map(|(number, other)| {
            let other = other.try_borrow().ok()?;
            (other.served_by == Some(connection.process())).then_some((number, other.head))
        });
        let follows = follows.collect();
        history.versions.push(Version { parent, operation, state, follows, ..Version::default() });
    }

    async fn write(&mut self, connection: &Connection) -> Option<()> {
        let is_resent = self.modelled != self.history().head;
        self.prepare(connection);
        let (version, began) = (self.modelled, now());
        let (operation, was_in_doubt) = {
            let version = &mut self.history().versions[version];
            // It may now go to a server that has lost the others' writes.
            version.follows.retain(|_| !is_resent);
            (version.operation.clone(), std::mem::replace(&mut version.may_exist, true))
        };
        let mut replies = self.send(connection, &operation).await?;
        let is_redirected = refusal(&replies).is_some_and(|(code, _)| code == "ASK");
        if let Some(("ASK", Some(node))) = refusal(&replies) {
            let target = Connection::open(self.session.machine, node).await?;
            replies = self.send(&target, &[&["ASKING".into()], &operation[..]].concat()).await?;
            trace::count("writes that followed an ASK");
        }
        if let Some((code, node)) = refusal(&replies) {
            // A write whose append has failed gets MISCONF too, and is logged later.
            self.history().versions[version].may_exist = was_in_doubt || code == "MISCONF";
            self.session.redirect = node.filter(|_| code == "MOVED");
            trace::count(if code == "OOM" {
                "writes refused for memory"
            } else {
                "other refusals"
            });
            return matches!(code, "OOM" | "TRYAGAIN").then_some(());
        }
        if replies.last() != Some(&self.expected) {
            let detail = format!("{operation:?} gives {replies:?}, not {:?}", self.expected);
            trace::fail("replies are those of a server that has had no fault", detail);
        }
        trace::count("acknowledged writes");
        self.session.deployment.last_master.set(connection.node);
        let has_changed = {
            let history = self.history();
            history.versions[version].state != history.versions[history.head].state
        };
        self.history().see(version, began..=now());
        if has_changed && !is_redirected && self.session.rng.u8(..8) == 0 {
            self.confirm(connection).await?;
        }
        Some(())
    }

    async fn send(&mut self, connection: &Connection, commands: &[String]) -> Option<Vec<Value>> {
        let replies = connection.pipeline(commands).await;
        if replies.is_none() {
            trace::count("writes left in doubt");
            self.abandoned.push((connection.node, connection.local_address()));
        }
        replies
    }

    /// Asks that the head be on every disk from which a master could come.
    async fn confirm(&mut self, connection: &Connection) -> Option<()> {
        let plan = &self.session.deployment.plan;
        let replicas = match plan.topology {
            _ if matches!(plan.durability, Durability::Snapshots | Durability::Log("no")) => {
                return Some(());
            }
            Topology::Server | Topology::Replicas => 0,
            Topology::Sentinels => 2,
            Topology::Cluster => i64::from(connection.node % 3 + 3 < plan.nodes),
        };
        let reply = connection.call(&format!("WAITAOF 1 {replicas} 100")).await?;
        if matches!(reply.items(), [Value::Int(1), Value::Int(have)] if *have >= replicas) {
            trace::count("writes confirmed by WAITAOF");
            self.history().versions[self.modelled].is_confirmed = true;
        }
        Some(())
    }
}
