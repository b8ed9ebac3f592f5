//! The inspector reads all the writers' keys at one instant, on a replica or on a server that has just
//! loaded its files. They must be as some prefix of a master's writes left them.

use super::group::Group;
use super::{Session, TAGS, indexes};
use crate::client::{Connection, Value, refusal, transaction};
use crate::deployment::Deployment;
use crate::plan::{Topology, WRITERS};
use crate::world::scheduler::{self, TEST};
use crate::world::{OPERATOR, trace};

pub(super) async fn run(mut session: Session) {
    let deployment = session.deployment;
    let is_lone = deployment.plan.nodes == 1;
    deployment.inspected.set(is_lone.then_some(TEST));
    while !deployment.is_ending.get() {
        let is_awaited = is_lone && deployment.inspected.get() != scheduler::process_on(0);
        session.think(if is_awaited { 20 } else { 200 }).await;
        let node = session.rng.usize(deployment.plan.servers());
        if let Some(connection) = Connection::open(OPERATOR, node).await
            && inspect(deployment, &connection).await.is_some()
        {
            deployment.inspected.set(is_lone.then(|| connection.process()));
        }
    }
    deployment.inspected.set(None);
}

pub async fn inspect(deployment: &Deployment, connection: &Connection) -> Option<()> {
    let has_begun = |number: &usize| !deployment.histories[*number].borrow().versions.is_empty();
    let groups: Vec<_> = (0..WRITERS).filter(has_begun).collect();
    if deployment.plan.topology != Topology::Cluster {
        check_prefix(deployment, connection, &groups).await?;
        return indexes::check_at_one_instant(connection).await;
    }
    connection.call("READONLY").await?;
    for group in groups {
        check_prefix(deployment, connection, &[group]).await;
    }
    Some(())
}

async fn check_prefix(deployment: &Deployment, on: &Connection, groups: &[usize]) -> Option<()> {
    const CHECK: &str = "a replica or a file holds a prefix of the writes";
    let probes: Vec<_> = groups.iter().map(|it| Group { tag: TAGS[*it] }.probes()).collect();
    let replies = on.pipeline(&transaction(probes.concat())).await?;
    let (None, Value::Array(results)) = (refusal(&replies), replies.last()?) else { return None };
    let mut found = Vec::new();
    for (&group, results) in groups.iter().zip(results.chunks(probes.first().map_or(1, Vec::len))) {
        let (history, state) = (deployment.histories[group].borrow(), Group::state(results));
        let versions: Vec<_> = history.matching(&state).collect();
        if versions.is_empty() && !history.has_moved {
            let keys = Group::difference(&state, &history.versions[history.head].state);
            let (tag, node) = (TAGS[group], on.node);
            trace::fail(
                CHECK,
                format_args!("{tag} on node {node} is like no version; from the last in {keys:?}"),
            );
        }
        found.push((group, versions));
    }
    for ((later, versions), (earlier, others)) in
        found.iter().flat_map(|a| found.iter().map(move |b| (a, b)))
    {
        let [history, other] = [later, earlier].map(|group| deployment.histories[*group].borrow());
        let has_what_it_follows = |version: &usize| {
            let mut needed =
                history.versions[*version].follows.iter().filter(|it| it.0 == *earlier);
            needed.all(|(_, needed)| others.iter().any(|it| other.includes(*it, *needed)))
        };
        if later != earlier && !versions.iter().any(has_what_it_follows) {
            let (later, earlier, node) = (TAGS[*later], TAGS[*earlier], on.node);
            trace::fail(
                CHECK,
                format_args!(
                    "node {node} has {later} at {versions:?}, but {earlier} only at {others:?}"
                ),
            );
        }
    }
    trace::count("checks of prefixes");
    Some(())
}
