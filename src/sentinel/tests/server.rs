//! As much of a server as a Sentinel sees.

use std::fmt::Write;

#[derive(Clone, Copy, Default)]
pub struct Server {
    /// The machine that it follows, and the one that a restart would have it follow.
    pub master: Option<usize>,
    pub saved_master: Option<usize>,
    pub has_file: bool,
    pub run_id: u64,
    pub offset: u64,
    pub priority: u64,
    pub is_link_up: bool,
    /// When its link was last up, if it has been since the start.
    pub linked_at: Option<i64>,
    /// The target of FAILOVER, and when that is given up.
    pub handover: Option<(usize, i64)>,
    pub refuses_config: bool,
    pub is_loading: bool,
    /// Its link is up, and brings nothing.
    pub is_lagging: bool,
    /// Those that were published while its writes were paused.
    pub held_hellos: usize,
}

impl Server {
    pub fn follow(&mut self, master: Option<usize>) {
        self.is_link_up &= self.master == master;
        self.master = master;
    }

    /// `replicas` are those that are linked to it, and `host` names a machine.
    pub fn info(&self, now: i64, replicas: &[usize], host: impl Fn(usize) -> String) -> String {
        let mut text = format!("run_id:{:040x}\r\n", self.run_id);
        if let Some(master) = self.master {
            let status = if self.is_link_up { "up" } else { "down" };
            _ = write!(text, "role:slave\r\nmaster_host:{}\r\nmaster_port:6379\r\n", host(master));
            _ = write!(text, "master_link_status:{status}\r\nslave_priority:{}\r\n", self.priority);
            _ = write!(text, "slave_repl_offset:{}\r\n", self.offset);
            if !self.is_link_up {
                let seconds = self.linked_at.map_or(-1, |at| (now - at) / 1000);
                _ = write!(text, "master_link_down_since_seconds:{seconds}\r\n");
            }
        } else {
            text += "role:master\r\n";
        }
        for (number, replica) in replicas.iter().enumerate() {
            _ = write!(text, "slave{number}:ip={},port=6379,state=online\r\n", host(*replica));
        }
        let state = if self.handover.is_some() { "waiting-for-sync" } else { "no-failover" };
        text + "master_failover_state:" + state + "\r\n"
    }
}
