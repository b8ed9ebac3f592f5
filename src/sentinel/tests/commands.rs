//! How the simulated machines answer requests, and how their servers replicate.

use super::network::{ConnectionId, Network};
use super::server::Server;
use crate::sentinel::reply::Value;
use crate::sentinel::{Event, HELLO_CHANNEL};
use crate::settings::Address;

const OK: &str = "+OK\r\n";

fn bulk(text: &str) -> String {
    format!("${}\r\n{text}\r\n", text.len())
}

impl Network {
    pub fn server(&mut self, index: usize) -> &mut Server {
        self.machines[index].server.as_mut().unwrap()
    }

    /// A step of a server's own work. A master takes a write.
    pub fn replicate(&mut self, index: usize) {
        let (Some(server), now) = (self.machines[index].server, self.now) else { return };
        let reach = |other: usize| {
            let machine = &self.machines[other];
            machine.server.as_ref().filter(|_| machine.is_running && self.can_talk(index, other))
        };
        let source =
            server.master.and_then(reach).filter(|it| it.master.is_none() || it.is_link_up);
        let offset = source.map(|it| if server.is_lagging { server.offset } else { it.offset });
        let heir = server.handover.map(|(target, _)| target).filter(|target| {
            reach(*target).is_some_and(|it| it.master == Some(index) && it.offset == server.offset)
        });
        let server = self.server(index);
        server.is_link_up = offset.is_some();
        match (offset, heir) {
            (Some(offset), _) => (server.offset, server.linked_at) = (offset, Some(now)),
            (_, Some(heir)) => {
                (server.handover, server.master) = (None, Some(heir));
                self.server(heir).follow(None);
            }
            _ if server.handover.is_some() => {
                _ = server.handover.take_if(|(_, until)| now > *until)
            }
            _ => server.offset += u64::from(server.master.is_none()),
        }
    }

    pub fn take_requests(&mut self, id: ConnectionId, mut bytes: &[u8]) {
        while let Ok((Value::Array(words), rest)) = Value::parse(bytes) {
            let words = words.into_iter().map(|word| match word {
                Value::Bulk(word) => String::from_utf8(word).unwrap(),
                other => panic!("{other:?} is no argument"),
            });
            self.connections.get_mut(&id).unwrap().input.push_back(words.collect());
            bytes = rest;
        }
        self.serve(id, String::new());
    }

    pub fn release_replies(&mut self, index: usize, version: u64, is_saved: bool) {
        for id in self.connections_to(index) {
            let held = self
                .connections
                .get_mut(&id)
                .and_then(|it| it.held.take_if(|held| held.0 <= version));
            if let Some((_, reply)) = held {
                self.serve(id, if is_saved { reply } else { "-ERR not saved\r\n".into() });
            }
        }
    }

    /// Runs a connection's requests until one has to wait, and sends their replies after `output`.
    fn serve(&mut self, id: ConnectionId, mut output: String) {
        let callee = self.connections[&id].callee.unwrap();
        while let Some(connection) = self.connections.get_mut(&id).filter(|it| it.held.is_none())
            && let Some(words) = connection.input.pop_front()
        {
            output += &match self.machines[callee].server {
                Some(_) => self.run_on_server(id, callee, words),
                None => self.run_on_sentinel(id, callee, &words),
            };
        }
        self.check_votes(callee, output.as_bytes());
        if !output.is_empty() {
            self.reply(id, Event::Received(id.1, output.into()));
        }
    }

    fn check_votes(&mut self, voter: usize, mut replies: &[u8]) {
        while let Ok((reply, rest)) = Value::parse(replies) {
            if let Value::Array(items) = reply
                && let [Value::Int(_), Value::Bulk(leader), Value::Int(epoch)] = &items[..]
                && leader != b"*"
            {
                let leader = String::from_utf8_lossy(leader);
                let first = self
                    .votes
                    .entry((*epoch as u64, voter))
                    .or_insert_with(|| leader.clone().into());
                assert_eq!(**first, *leader, "machine {voter} votes twice in epoch {epoch}");
            }
            replies = rest;
        }
    }

    fn run_on_sentinel(&mut self, id: ConnectionId, index: usize, words: &[String]) -> String {
        let answer = self.act(index, |sentinel| {
            match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
                ["PING"] => (None, "+PONG\r\n".into()),
                ["SENTINEL", "MYID"] => (None, bulk(sentinel.id())),
                ["PUBLISH", HELLO_CHANNEL, hello] => {
                    sentinel.receive_hello(hello.as_bytes());
                    (None, ":1\r\n".into())
                }
                ["SENTINEL", _, host, port, epoch, candidate] => {
                    let master = Address { host: host.into(), port: port.parse().unwrap() };
                    let said = sentinel
                        .give_opinion(&master, epoch.parse().unwrap(), candidate.as_bytes())
                        .unwrap();
                    let leader = bulk(said.leader.as_deref().unwrap_or("*"));
                    (
                        said.awaited_save,
                        format!("*3\r\n:{}\r\n{leader}:{}\r\n", u8::from(said.is_down), said.epoch),
                    )
                }
                ["CLIENT", "SETNAME", _] => (None, OK.into()),
                _ => (None, "-ERR unknown command\r\n".into()),
            }
        });
        let (awaited, reply) = answer.unwrap();
        let Some(version) = awaited else { return reply };
        self.connections.get_mut(&id).unwrap().held = Some((version, reply));
        String::new()
    }

    fn run_on_server(&mut self, id: ConnectionId, index: usize, words: Vec<String>) -> String {
        let (now, Server { refuses_config, is_loading, .. }) = (self.now, *self.server(index));
        let connection = self.connections.get_mut(&id).unwrap();
        if let Some(queued) = connection.transaction.as_mut().filter(|_| words[0] != "EXEC") {
            queued.push(words);
            return "+QUEUED\r\n".into();
        }
        match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["PING"] if is_loading => return "-LOADING\r\n".into(),
            ["PING"] => return "+PONG\r\n".into(),
            ["MULTI"] => connection.transaction = Some(Vec::new()),
            ["EXEC"] => {
                let queued = connection.transaction.take().unwrap();
                if refuses_config && queued.iter().any(|words| words[0] == "CONFIG") {
                    return "-EXECABORT\r\n".into();
                }
                let header = format!("*{}\r\n", queued.len());
                return queued
                    .into_iter()
                    .fold(header, |all, words| all + &self.run_on_server(id, index, words));
            }
            ["SUBSCRIBE", HELLO_CHANNEL] => connection.is_subscribed = true,
            ["PUBLISH", HELLO_CHANNEL, hello] => {
                self.server(index).held_hellos +=
                    usize::from(self.server(index).handover.is_some());
                let message =
                    format!("*3\r\n{}{}{}", bulk("message"), bulk(HELLO_CHANNEL), bulk(hello));
                for other in self.connections_to(index) {
                    if self.connections[&other].is_subscribed {
                        self.reply(other, Event::Received(other.1, message.clone().into()));
                    }
                }
            }
            ["INFO"] => return bulk(&self.info(index)),
            ["SLAVEOF", ..] if self.server(index).handover.is_some() => {
                return "-ERR failing over\r\n".into();
            }
            ["SLAVEOF", host, _] => {
                let master = (host != "NO").then(|| self.machine_of(host));
                assert_ne!(master, Some(index), "a server is told to follow itself");
                self.server(index).follow(master);
            }
            ["CONFIG", "REWRITE"] if refuses_config || !self.server(index).has_file => {
                return "-ERR no file\r\n".into();
            }
            ["CONFIG", "REWRITE"] => self.server(index).saved_master = self.server(index).master,
            ["CLIENT", "KILL", "TYPE", kind] => {
                for other in self.connections_to(index) {
                    if other != id && self.connections[&other].is_subscribed == (kind == "pubsub") {
                        self.hang_up(other);
                    }
                }
            }
            ["FAILOVER", "ABORT"] => self.server(index).handover = None,
            ["FAILOVER", ..] if self.server(index).master.is_some() => {
                return "-ERR a replica\r\n".into();
            }
            ["FAILOVER", "TO", host, _, "TIMEOUT", limit] => {
                self.server(index).handover =
                    Some((self.machine_of(host), now + limit.parse::<i64>().unwrap()))
            }
            ["CLIENT", "SETNAME" | "PAUSE" | "UNPAUSE", ..] => {}
            _ => return "-ERR unknown command\r\n".into(),
        }
        OK.into()
    }

    fn info(&self, index: usize) -> String {
        let is_linked = |other: &usize| {
            let machine = &self.machines[*other];
            machine.is_running
                && machine
                    .server
                    .as_ref()
                    .is_some_and(|it| it.master == Some(index) && it.is_link_up)
        };
        let replicas: Vec<_> = (0..self.machines.len()).filter(is_linked).collect();
        self.machines[index]
            .server
            .as_ref()
            .unwrap()
            .info(self.now, &replicas, |machine| self.host(machine))
    }
}
