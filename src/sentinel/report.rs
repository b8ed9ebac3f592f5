//! What a server says of itself in INFO.

use super::names::parse_address;
use crate::settings::Address;

pub struct Report {
    pub run_id: String,
    pub is_master: bool,
    pub replicas: Vec<Address>,
    /// Whom it follows, if it is a replica.
    pub master: Option<Address>,
    pub is_link_up: bool,
    /// In milliseconds. It is negative if the link has not been up since the server started.
    pub link_down_for: i64,
    pub priority: u64,
    pub offset: u64,
    pub is_announced: bool,
    /// It is in the middle of the command FAILOVER.
    pub is_handing_over: bool,
}

impl Report {
    /// What is assumed of a server that has not answered yet.
    pub fn assumed(is_master: bool) -> Self {
        Self {
            run_id: String::new(),
            is_master,
            replicas: Vec::new(),
            master: None,
            is_link_up: false,
            link_down_for: 0,
            priority: 100,
            offset: 0,
            is_announced: true,
            is_handing_over: false,
        }
    }

    /// The report that follows this one, or `None` if the text names no role. A master gives no
    /// priority or offset as a replica, so it keeps those that it last had.
    pub fn next(&self, info: &str) -> Option<Self> {
        let mut next = Self { priority: self.priority, offset: self.offset, ..Self::assumed(true) };
        let (mut role, mut host, mut port) = (None, "", "");
        for (name, value) in info.lines().filter_map(|line| line.split_once(':')) {
            match name {
                "run_id" => next.run_id = value.chars().take(40).collect(),
                "role" => role = Some(value),
                "master_host" => host = value,
                "master_port" => port = value,
                "master_link_status" => next.is_link_up = value == "up",
                "master_link_down_since_seconds" => {
                    next.link_down_for = 1000 * i64::from(value.parse().unwrap_or(i32::MAX))
                }
                "slave_priority" => next.priority = value.parse().unwrap_or(0),
                "slave_repl_offset" => next.offset = value.parse().unwrap_or(0),
                "replica_announced" => next.is_announced = value != "0",
                "master_failover_state" => next.is_handing_over = value != "no-failover",
                _ if name.strip_prefix("slave").is_some_and(|rest| rest.parse::<u32>().is_ok()) => {
                    next.replicas.extend(listed_replica(value))
                }
                _ => {}
            }
        }
        next.is_master = role.filter(|role| ["master", "slave"].contains(role))? == "master";
        next.master = parse_address(host.as_bytes(), port.as_bytes());
        if next.is_master && next.run_id != self.run_id {
            next.offset = 0;
        }
        Some(next)
    }
}

/// Reads `ip=…,port=…,…`. A tool that only copies the data has no port.
fn listed_replica(fields: &str) -> Option<Address> {
    let field = |name| fields.split(',').find_map(|field| field.strip_prefix(name));
    parse_address(field("ip=")?.as_bytes(), field("port=")?.as_bytes()).filter(|it| it.port != 0)
}
