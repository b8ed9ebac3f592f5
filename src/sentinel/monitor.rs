//! Watching a group's servers: the periodic requests, what their replies show, whether each is down,
//! and correcting those that have the wrong role.

use log::Level;

use super::context::Context;
use super::failover::Stage;
use super::group::{Group, MASTER, MAX_INSTANCES};
use super::hello::HELLO_CHANNEL;
use super::link::{Expect, LinkId};
use super::peers::Peers;
use super::reply::Value;
use super::server::{Info, Progress};
use super::{Event, Name, Sentinel};

impl Sentinel {
    pub(super) fn server_event(&mut self, name: &Name, link: LinkId, event: Event) {
        let Some(group) = self.groups.get_mut(name) else { return };
        let hellos = group.link_event(link, event, &mut self.cx);
        if group.failover.is_some() {
            group.advance(&mut self.peers, &mut self.cx);
        }
        hellos.iter().for_each(|hello| self.receive_hello(hello));
    }
}

impl Group {
    /// Keeps the links open, and sends the requests that are due.
    pub fn poll(&mut self, peers: &mut Peers, cx: &mut Context) {
        (0..self.servers.len()).for_each(|index| self.poll_server(index, cx));
        self.poll_peers(peers, cx);
        self.send_hellos(peers, cx);
    }

    fn poll_server(&mut self, index: usize, cx: &mut Context) {
        let info_period = self.info_period(index, cx);
        let (server, options) = (&mut self.servers[index], &self.options);
        server.commands.maintain(&server.address, options.command("PING"), options.down_after, cx);
        // It hears at least this Sentinel's own hellos.
        server.subscription.close_if_silent_for(3 * cx.timers.publish_period, cx);
        server.subscription.maintain(&server.address, options.down_after, cx);
        if let Some(followed) = server.report.master.as_ref().filter(|it| cx.accepts(it)) {
            cx.resolve(&followed.host, true);
        }
        let link = &server.commands.link;
        if link.has_room()
            && cx.is_due(server.info_asked_at, info_period)
            && !link.pending().any(|expect| matches!(expect, Expect::Info { .. }))
        {
            server.ask_for_info(options, cx);
        }
    }

    /// A server is asked more often while something about it is expected to change.
    fn info_period(&self, index: usize, cx: &Context) -> i64 {
        const EVERY_TICK: i64 = 50;
        let (server, usual) = (&self.servers[index], cx.timers.info_period);
        let is_awaited = match self.failover.as_ref().map(|failover| failover.stage) {
            Some(Stage::Promotion(chosen)) => index == chosen || index == MASTER,
            _ => matches!(server.progress, Progress::Sent(_) | Progress::Syncing),
        };
        let is_unsettled = if index == MASTER {
            // Replicas that start along with their master attach in its first seconds.
            cx.now - server.commands.link.opened_at() < usual
                || !server.report.is_master
                || self.expects_handover(cx)
        } else {
            self.failover.is_some()
                || self.master().down_since.is_some()
                || !self.master().report.is_master
                || !server.report.is_link_up
                || !server.follows(&self.master().address, cx)
        };
        match (is_awaited, is_unsettled) {
            (true, _) => EVERY_TICK,
            (_, true) => usual.min(1000),
            _ => usual,
        }
    }

    /// Returns the hello messages that have come.
    fn link_event(&mut self, id: LinkId, event: Event, cx: &mut Context) -> Vec<Vec<u8>> {
        let owns = |index: &usize| {
            self.servers[*index].commands.link.is(id) || self.servers[*index].subscription.is(id)
        };
        let Some(index) = (0..self.servers.len()).find(owns) else { return Vec::new() };
        let (server, options) = (&mut self.servers[index], &self.options);
        let (login, rename) = ((&*options.user, &*options.password), |name| options.command(name));
        match (event, server.subscription.is(id)) {
            (Event::Connected(_, local), true) => {
                server.subscription.connected(local);
                server.subscription.greet(login, "pubsub", rename, cx);
                let subscribe = [options.command("SUBSCRIBE"), HELLO_CHANNEL.as_bytes()];
                server.subscription.send(&subscribe, Expect::Subscription, cx);
            }
            (Event::Connected(_, local), false) => {
                server.commands.link.connected(local);
                server.commands.link.greet(login, "cmd", rename, cx);
                server.refuses_transactions = false;
                server.ask_for_info(options, cx);
                self.poll_server(index, cx);
            }
            (Event::Received(_, bytes), true) => {
                let replies = server.subscription.receive(&bytes, cx);
                if replies.iter().any(|it| matches!(it, (Expect::Subscription, Value::Error(_)))) {
                    server.subscription.close(cx);
                }
                return replies.into_iter().filter_map(|(_, value)| message(value)).collect();
            }
            (Event::Received(_, bytes), false) => {
                for (expect, value) in server.commands.link.receive(&bytes, cx) {
                    self.take_reply(index, expect, value, cx);
                }
            }
            (_, true) => server.subscription.close(cx),
            (_, false) => server.commands.closed(cx),
        }
        Vec::new()
    }

    fn take_reply(&mut self, index: usize, expect: Expect, value: Value, cx: &mut Context) {
        let server = &mut self.servers[index];
        match (expect, value) {
            (Expect::Ping, value) => {
                server.commands.note_ping_reply(&value, cx.now);
                server.rebooted_at.take_if(|_| matches!(value, Value::Status(_)));
                if value.is_error("BUSY")
                    && server.down_since.is_some()
                    && !server.is_script_kill_sent
                {
                    server.is_script_kill_sent = true;
                    server.send(&["SCRIPT", "KILL"], Expect::Anything, &self.options, cx);
                }
            }
            (Expect::Info { asked_at }, Value::Bulk(text)) => {
                let text = String::from_utf8_lossy(&text).into();
                self.take_info(index, Info { text, asked_at, received_at: cx.now }, cx);
            }
            (Expect::Reconfiguration, Value::Error(_)) => {
                (server.refuses_transactions, server.ordered_at) = (true, None)
            }
            (Expect::RoleChange, Value::Status(_)) => server.finish_role_change(&self.options, cx),
            (Expect::Handover { epoch }, value) => self.take_handover_reply(epoch, &value, cx),
            _ => {}
        }
    }

    fn take_info(&mut self, index: usize, info: Info, cx: &mut Context) {
        let server = &mut self.servers[index];
        let Some(report) = server.report.next(&info.text) else { return };
        let old = std::mem::replace(&mut server.report, report);
        server.info = Some(info);
        let is_master = server.report.is_master;
        let has_rebooted = !old.run_id.is_empty() && old.run_id != server.report.run_id;
        if old.master != server.report.master {
            server.following_since = cx.now;
        }
        if has_rebooted && index == MASTER && self.options.reboot_down_after > 0 {
            server.rebooted_at = Some(cx.now);
        }
        if old.is_master != is_master {
            server.role_since = cx.now;
            let event =
                if is_master == (index == MASTER) { "+role-change" } else { "-role-change" };
            let role = if is_master { "master" } else { "slave" };
            let message = format!("{} new reported role is {role}", self.describe(index, cx));
            self.announce(Level::Debug, event, message, cx);
        }
        if has_rebooted {
            self.announce_of(index, Level::Info, "+reboot", cx);
        }
        if index == MASTER {
            self.discover_replicas(cx);
        } else if self.failover.is_none() && !cx.is_tilted() {
            self.correct_role(index, cx);
        }
    }

    fn discover_replicas(&mut self, cx: &mut Context) {
        for address in std::mem::take(&mut self.servers[MASTER].report.replicas) {
            if !cx.accepts(&address) {
                let why =
                    format_args!("lists the replica {address}, which needs resolve-hostnames.");
                self.servers[MASTER].commands.link.complain(why, cx);
                continue;
            }
            let index = self.find(&address, cx).or_else(|| {
                (self.servers.len() <= MAX_INSTANCES).then(|| {
                    let index = self.add_server(address.clone(), cx);
                    self.announce_of(index, Level::Info, "+slave", cx);
                    index
                })
            });
            if let Some(index) = index {
                self.servers[index].listed_as = Some(address);
            }
        }
    }

    /// Makes a replica follow the master. It may be this Sentinel that is out of date, so it first
    /// stays in touch with the replica for long enough to hear of a newer configuration there.
    fn correct_role(&mut self, index: usize, cx: &mut Context) {
        let (master, replica) = (self.master(), &self.servers[index]);
        let hello_time = 4 * cx.timers.publish_period;
        let (event, is_overdue) = if replica.report.is_master {
            ("+convert-to-slave", cx.now - replica.role_since > hello_time)
        } else {
            // The leader of a failover moves the replicas a few at a time.
            let is_left_over = cx.now - replica.following_since > self.options.failover_timeout;
            ("+fix-slave-config", is_left_over && !replica.follows(&master.address, cx))
        };
        let in_touch_since = replica.was_down_at.max(replica.commands.link.opened_at());
        let is_master_sound = master.is_reachable()
            && master.report.is_master
            && master.has_reported_since(cx.now - 2 * cx.timers.info_period.max(1000));
        // One server under two addresses must not be told to follow itself.
        let is_alias = replica.report.run_id == master.report.run_id;
        if is_overdue
            && cx.now - in_touch_since > hello_time
            && is_master_sound
            && !is_alias
            && replica.needs_order(cx)
        {
            let address = master.address.clone();
            self.servers[index].set_role(Some(&address), &self.options, cx);
            self.announce_of(index, Level::Info, event, cx);
        }
    }

    /// Decides which servers are down in this Sentinel's own view.
    pub fn judge_servers(&mut self, cx: &mut Context) {
        // With an heir in place, there is nothing to wait for but a hello that says so.
        let demotion_limit = match self.heir(cx) {
            Some(_) => 2 * cx.timers.publish_period,
            None => self.options.down_after + 2 * cx.timers.info_period,
        };
        for index in 0..self.servers.len() {
            let (server, options) = (&mut self.servers[index], &self.options);
            let is_demoted = index == MASTER
                && !server.report.is_master
                && cx.now - server.role_since > demotion_limit;
            let is_down = server.commands.silence(cx) > options.down_after
                || is_demoted
                || server.rebooted_at.is_some_and(|at| cx.now - at > options.reboot_down_after);
            if is_down {
                server.was_down_at = cx.now;
            }
            if is_down != server.down_since.is_some() {
                (server.down_since, server.is_script_kill_sent) =
                    (is_down.then_some(cx.now), false);
                self.announce_of(index, Level::Warn, if is_down { "+sdown" } else { "-sdown" }, cx);
            }
        }
    }
}

/// The text of a published message.
fn message(value: Value) -> Option<Vec<u8>> {
    let Value::Array(items) = value else { return None };
    match <[Value; 3]>::try_from(items) {
        Ok([Value::Bulk(kind), _, Value::Bulk(text)]) if kind == b"message" => Some(text),
        _ => None,
    }
}
