//! The state as commands and INFO show it. Some clients read these fields by position.

use super::Sentinel;
use super::connection::Connection;
use super::context::Context;
use super::failover::{FailoverKind, Stage};
use super::group::{Group, MASTER};
use super::peers::{Member, Peer};
use super::server::Progress;
use crate::resp::Outcome;
use crate::settings::Address;

#[derive(Default)]
pub struct Fields(pub Vec<(String, String)>);

pub struct PendingScript<'a> {
    pub argv: &'a [Vec<u8>],
    pub fields: Fields,
}

/// A group's figures for the metrics.
pub struct GroupHealth {
    pub name: String,
    pub is_master_up: bool,
    pub config_epoch: u64,
    pub replicas: usize,
    pub replicas_up: usize,
    pub sentinels: usize,
    pub sentinels_usable: usize,
}

/// A server's last reply to INFO, and its age in milliseconds.
type CachedInfo<'a> = (i64, Option<&'a str>);

impl Fields {
    fn add(&mut self, name: &str, value: impl ToString) -> &mut Self {
        self.0.push((name.into(), value.to_string()));
        self
    }

    fn add_some(&mut self, name: &str, value: Option<impl ToString>) -> &mut Self {
        value.into_iter().fold(self, |fields, value| fields.add(name, value))
    }

    fn add_identity(
        &mut self,
        name: &str,
        address: &Address,
        run_id: &str,
        cx: &Context,
    ) -> &mut Self {
        self.add("name", name)
            .add("ip", cx.shown_host(address))
            .add("port", address.port)
            .add("runid", run_id)
    }

    fn add_flags(&mut self, flags: &[(&str, bool)], connection: &Connection) -> &mut Self {
        let set: Vec<_> =
            flags.iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| *flag).collect();
        self.add("flags", set.join(","))
            .add("link-pending-commands", connection.link.pending().count())
            .add("link-refcount", connection.link.users)
    }

    fn add_pings(
        &mut self,
        connection: &Connection,
        down_since: Option<i64>,
        cx: &Context,
    ) -> &mut Self {
        self.add("last-ping-sent", connection.silence(cx))
            .add("last-ok-ping-reply", cx.now - connection.alive_at)
            .add("last-ping-reply", cx.now - connection.replied_at)
            .add_some("s-down-time", down_since.map(|since| cx.now - since))
    }
}

impl Group {
    fn server_fields(&self, index: usize, cx: &Context) -> Fields {
        let (server, is_master, options) = (&self.servers[index], index == MASTER, &self.options);
        let (report, failover) = (&server.report, self.failover.filter(|_| is_master));
        let agreed_down_since = self.agreed_down_since.filter(|_| is_master);
        let is_chosen = self.failover.is_some_and(|it| {
            [Stage::Promotion(index), Stage::Reconfiguration(index)].contains(&it.stage)
        });
        let flags = [
            ("s_down", server.down_since.is_some()),
            ("o_down", agreed_down_since.is_some()),
            (if is_master { "master" } else { "slave" }, true),
            ("disconnected", !server.is_connected()),
            ("failover_in_progress", failover.is_some()),
            ("promoted", is_chosen),
            ("reconf_sent", matches!(server.progress, Progress::Sent(_))),
            ("reconf_inprog", server.progress == Progress::Syncing),
            ("reconf_done", server.progress == Progress::Done),
            ("force_failover", failover.is_some_and(|it| it.kind == FailoverKind::Forced)),
            (
                "coordinated_failover",
                failover.is_some_and(|it| it.kind == FailoverKind::Coordinated),
            ),
            ("script_kill_sent", server.is_script_kill_sent),
            ("master_reboot", server.rebooted_at.is_some()),
        ];
        let stage = failover.map(|failover| match failover.stage {
            Stage::Election => "wait_start",
            Stage::Selection => "select_slave",
            Stage::Promotion(_) => "wait_promotion",
            Stage::Reconfiguration(_) => "reconf_slaves",
        });
        let name =
            if is_master { self.name.to_string() } else { cx.shown_as_name(&server.address) };
        let mut fields = Fields::default();
        fields
            .add_identity(&name, &server.address, &report.run_id, cx)
            .add_flags(&flags, &server.commands)
            .add_some("failover-state", stage)
            .add_pings(&server.commands, server.down_since, cx)
            .add_some("o-down-time", agreed_down_since.map(|since| cx.now - since))
            .add("down-after-milliseconds", options.down_after)
            .add("info-refresh", server.info.as_ref().map_or(0, |info| cx.now - info.received_at))
            .add("role-reported", if report.is_master { "master" } else { "slave" })
            .add("role-reported-time", cx.now - server.role_since);
        if is_master {
            let script = |path: &[u8]| {
                (!path.is_empty()).then(|| String::from_utf8_lossy(path).into_owned())
            };
            fields
                .add("config-epoch", self.config_epoch)
                .add("num-slaves", self.replicas().len())
                .add("num-other-sentinels", self.members.len())
                .add("quorum", options.quorum)
                .add("failover-timeout", options.failover_timeout)
                .add("parallel-syncs", options.parallel_syncs)
                .add_some("notification-script", script(&options.notification_script))
                .add_some("client-reconfig-script", script(&options.reconfig_script));
        } else {
            fields
                .add("master-link-down-time", report.link_down_for)
                .add("master-link-status", if report.is_link_up { "ok" } else { "err" })
                .add("master-host", report.master.as_ref().map_or("?", |master| &master.host))
                .add("master-port", report.master.as_ref().map_or(0, |master| master.port))
                .add("slave-priority", report.priority)
                .add("slave-repl-offset", report.offset)
                .add("replica-announced", u8::from(report.is_announced));
        }
        fields
    }

    fn member_fields(&self, member: &Member, peer: &Peer, cx: &Context) -> Fields {
        let flags = [
            ("s_down", member.down_since.is_some()),
            ("sentinel", true),
            ("disconnected", !peer.connection.link.is_up()),
            ("master_down", member.said_down_at.is_some()),
        ];
        let mut fields = Fields::default();
        fields
            .add_identity(&member.id, &peer.address, &member.id, cx)
            .add_flags(&flags, &peer.connection)
            .add_pings(&peer.connection, member.down_since, cx)
            .add("down-after-milliseconds", self.options.down_after)
            .add("last-hello-message", cx.now - member.hello_heard_at)
            .add("voted-leader", member.vote.leader.as_deref().unwrap_or("?"))
            .add("voted-leader-epoch", member.vote.epoch);
        fields
    }
}

impl Sentinel {
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.groups.keys().map(|name| &**name)
    }

    fn group(&self, name: &[u8]) -> Outcome<&Group> {
        Ok(&self.groups[self.index_of(name)?])
    }

    /// Where clients should go.
    pub fn master_address(&self, name: &[u8]) -> Option<Address> {
        let address = self.group(name).ok()?.current_address();
        Some(Address { host: self.cx.shown_host(address), port: address.port })
    }

    pub fn master(&self, name: &[u8]) -> Outcome<Fields> {
        Ok(self.group(name)?.server_fields(MASTER, &self.cx))
    }

    /// Those that let themselves be announced.
    pub fn replicas(&self, name: &[u8]) -> Outcome<Vec<Fields>> {
        let group = self.group(name)?;
        let announced = group.replicas().filter(|index| group.servers[*index].report.is_announced);
        Ok(announced.map(|index| group.server_fields(index, &self.cx)).collect())
    }

    pub fn peers(&self, name: &[u8]) -> Outcome<Vec<Fields>> {
        let group = self.group(name)?;
        let fields = |member| group.member_fields(member, &self.peers[&member.id], &self.cx);
        Ok(group.members.iter().map(fields).collect())
    }

    /// For the master, and then each replica.
    pub fn cached_info(&self, name: &[u8]) -> Outcome<Vec<CachedInfo<'_>>> {
        let infos = self.group(name)?.servers.iter().map(|server| server.info.as_ref());
        let aged = infos.map(|info| {
            info.map_or((0, None), |it| (self.cx.now - it.received_at, Some(&*it.text)))
        });
        Ok(aged.collect())
    }

    pub fn pending_scripts(&self) -> impl ExactSizeIterator<Item = PendingScript<'_>> {
        self.cx.scripts.queue.iter().map(|script| {
            let (mut fields, now) = (Fields::default(), self.cx.now);
            let (state, name, time) = if script.is_running() {
                ("running", "run-time", now - script.at)
            } else {
                ("scheduled", "run-delay", (script.at - now).max(0))
            };
            fields
                .add("flags", state)
                .add("pid", script.pid)
                .add(name, time)
                .add("retry-num", script.runs);
            PendingScript { argv: &script.argv, fields }
        })
    }

    pub fn health(&self) -> impl Iterator<Item = GroupHealth> {
        self.groups.values().map(|group| GroupHealth {
            name: group.name.to_string(),
            is_master_up: group.master().down_since.is_none(),
            config_epoch: group.config_epoch,
            replicas: group.replicas().len(),
            replicas_up: group
                .replicas()
                .filter(|index| group.servers[*index].is_reachable())
                .count(),
            sentinels: group.members.len() + 1,
            sentinels_usable: group.usable_sentinels(&self.cx),
        })
    }

    /// The section of INFO.
    pub fn info(&self) -> Fields {
        let (mut fields, cx) = (Fields::default(), &self.cx);
        fields
            .add("sentinel_masters", self.groups.len())
            .add("sentinel_tilt", u8::from(cx.is_tilted()))
            .add(
                "sentinel_tilt_since_seconds",
                cx.clock.tilted_at.map_or(-1, |at| (cx.now - at) / 1000),
            )
            .add("sentinel_total_tilt", cx.clock.tilt_count)
            .add("sentinel_running_scripts", cx.scripts.running())
            .add("sentinel_scripts_queue_length", cx.scripts.queue.len())
            .add("sentinel_simulate_failure_flags", cx.crash_points)
            .add("sentinel_last_save_status", if cx.file.has_failed { "err" } else { "ok" });
        for (number, group) in self.groups.values().enumerate() {
            let master = group.master();
            let status = match (group.agreed_down_since, master.down_since) {
                (Some(_), _) => "odown",
                (_, Some(_)) => "sdown",
                _ => "ok",
            };
            let (host, port) = (cx.shown_host(&master.address), master.address.port);
            let (name, replicas, sentinels) =
                (&group.name, group.replicas().len(), group.members.len() + 1);
            fields.add(
                &format!("master{number}"),
                format_args!("name={name},status={status},address={host}:{port},slaves={replicas},sentinels={sentinels}"),
            );
        }
        fields
    }
}
