//! Agreeing that a master is down, and electing the Sentinel that replaces it.
//!
//! A Sentinel votes once in an epoch, and nobody learns of a vote before it is in sentinel.conf.
//! A leader needs a majority of all the Sentinels that it knows, so an epoch has at most one.

use log::Level;

use super::context::{Context, MAX_EPOCH};
use super::failover::{FailoverKind, Stage};
use super::group::{Group, MASTER};
use super::link::Expect;
use super::peers::{Peers, parse_id};
use super::reply::Value;
use super::{Name, Sentinel};
use crate::resp::{Error, Outcome};
use crate::settings::Address;

/// Sentinels that wait add up to this much at random, so that they do not all stand at once.
const MAX_JITTER: i64 = 1000;

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Vote {
    /// sentinel.conf keeps only the epoch.
    pub leader: Option<Name>,
    pub epoch: u64,
}

/// The answer to SENTINEL IS-MASTER-DOWN-BY-ADDR.
#[derive(Default)]
pub struct Opinion {
    pub is_down: bool,
    pub leader: Option<Name>,
    pub epoch: u64,
    /// The answer must not leave until this version of sentinel.conf is saved.
    pub awaited_save: Option<u64>,
}

pub enum Tally {
    Won,
    /// Every Sentinel that can be reached has voted, and nobody has enough.
    Split,
    Open,
}

impl Sentinel {
    /// Says whether the master at this address is down. `candidate` asks for a vote, unless it is `*`.
    pub fn give_opinion(
        &mut self,
        master: &Address,
        epoch: u64,
        candidate: &[u8],
    ) -> Outcome<Opinion> {
        let cx = &mut self.cx;
        let is_meant = |group: &&mut Group| group.find(master, cx) == Some(MASTER);
        let Some(group) = self.groups.values_mut().find(is_meant) else {
            return Ok(Opinion::default());
        };
        let is_down = group.master().down_since.is_some() && !cx.is_tilted();
        if candidate == b"*" {
            return Ok(Opinion { is_down, ..Opinion::default() });
        }
        group.vote_for(parse_id(candidate).ok_or(Error::new("Invalid Sentinel ID"))?, epoch, cx);
        let Vote { leader, epoch } = group.vote.clone();
        let awaited_save = Some(group.vote_version).filter(|version| !cx.file.has(*version));
        Ok(Opinion { is_down, leader, epoch, awaited_save })
    }
}

impl Group {
    pub fn raise_epoch(&self, epoch: u64, cx: &mut Context) {
        if epoch > cx.current_epoch {
            cx.current_epoch = epoch.min(MAX_EPOCH);
            cx.file.changed();
            self.announce(Level::Warn, "+new-epoch", cx.current_epoch.to_string(), cx);
        }
    }

    /// The first to ask in an epoch gets the vote, and with it the time to do its work.
    pub fn vote_for(&mut self, candidate: Name, epoch: u64, cx: &mut Context) {
        self.raise_epoch(epoch, cx);
        if epoch <= self.vote.epoch || epoch != cx.current_epoch {
            return;
        }
        self.announce(Level::Warn, "+vote-for-leader", format!("{candidate} {epoch}"), cx);
        let mut hold_back = 2 * self.options.failover_timeout;
        // A vote to replace a master that is up is most likely for a planned failover. That is over
        // soon either way, and must not leave the master unprotected if it fails.
        if candidate != cx.id && self.master().down_since.is_none() {
            hold_back = hold_back.min(self.longest_handover());
            self.expects_handover_until = cx.now + self.longest_handover();
        }
        self.next_attempt_at = cx.now + hold_back + cx.rng.i64(0..MAX_JITTER);
        self.vote = Vote { leader: Some(candidate), epoch };
        self.vote_version = cx.file.changed();
    }

    /// For when nobody can be at work, so that there is no reason to wait long.
    pub fn stand_again_soon(&mut self, cx: &mut Context) {
        let soon = cx.now + cx.rng.i64(MAX_JITTER / 10..MAX_JITTER);
        self.next_attempt_at = self.next_attempt_at.min(soon);
    }

    /// Asks the peers whether the master is down, and during an election for their votes.
    pub fn ask_peers(&mut self, peers: &mut Peers, cx: &mut Context) {
        let candidacy = self.failover.as_ref().filter(|failover| {
            failover.stage == Stage::Election
                && failover.kind != FailoverKind::Forced
                && cx.file.has(self.vote_version)
        });
        if candidacy.is_none() && self.master().down_since.is_none() {
            return;
        }
        let master = &self.servers[MASTER].address;
        let (epoch, id) =
            candidacy.map_or((cx.current_epoch, "*".into()), |it| (it.epoch, cx.id.clone()));
        for member in &mut self.members {
            let link = &mut member.peer(peers).connection.link;
            if link.has_room() && cx.is_due(member.asked_at, cx.timers.ask_period) {
                member.asked_at = Some(cx.now);
                let (host, port, epoch) =
                    (cx.shown_host(master), master.port.to_string(), epoch.to_string());
                let words = ["SENTINEL", "is-master-down-by-addr", &host, &port, &epoch, &id];
                let expect =
                    Expect::Opinion { group: self.name.clone(), config_epoch: self.config_epoch };
                link.send(&words.map(str::as_bytes), expect, cx);
            }
        }
    }

    pub fn take_opinion(&mut self, id: &Name, config_epoch: u64, reply: &[Value], now: i64) {
        let member = self.members.iter_mut().find(|member| member.id == *id);
        let (Some(member), [Value::Int(is_down), Value::Bulk(leader), Value::Int(epoch @ 0..)]) =
            (member.filter(|_| config_epoch == self.config_epoch), reply)
        else {
            return;
        };
        member.said_down_at = (*is_down == 1).then_some(now);
        let vote = Vote { leader: parse_id(leader), epoch: *epoch as u64 };
        if let Some(leader) = vote.leader.as_ref().filter(|_| vote != member.vote) {
            log::info!("{id} voted for {leader} {epoch}");
            member.vote = vote;
        }
    }

    /// Decides whether a quorum holds the master to be down.
    pub fn judge_master(&mut self, cx: &mut Context) {
        let mut count = 1;
        for member in &mut self.members {
            member.said_down_at.take_if(|at| cx.now - *at > 5 * cx.timers.ask_period);
            count += usize::from(member.said_down_at.is_some());
        }
        let is_down = self.master().down_since.is_some() && count >= self.options.quorum;
        if is_down == self.agreed_down_since.is_some() {
            return;
        }
        self.agreed_down_since = is_down.then_some(cx.now);
        if is_down {
            let message =
                format!("{} #quorum {count}/{}", self.describe(MASTER, cx), self.options.quorum);
            self.announce(Level::Warn, "+odown", message, cx);
            if self.failover.is_none() && self.next_attempt_at > cx.now {
                let wait = self.next_attempt_at - cx.now;
                log::info!(
                    "Next failover delay: this Sentinel starts none for {wait} ms, as it has voted."
                );
            }
        } else {
            self.announce_of(MASTER, Level::Warn, "-odown", cx);
        }
    }

    /// Those that could vote now, as far as this one knows.
    pub fn usable_sentinels(&self, cx: &Context) -> usize {
        let peers = self.members.iter().filter(|member| member.down_since.is_none());
        peers.count() + usize::from(!cx.file.has_failed)
    }

    pub fn majority(&self) -> usize {
        let voters = self.members.len() + 1;
        voters / 2 + 1
    }

    /// Counts the votes of an epoch in which this Sentinel has voted for itself.
    pub fn tally(&self, epoch: u64, cx: &Context) -> Tally {
        let needed = self.majority().max(self.options.quorum);
        let votes = self.members.iter().map(|member| &member.vote).chain([&self.vote]);
        let leaders =
            votes.filter(|vote| vote.epoch == epoch).filter_map(|vote| vote.leader.as_ref());
        let has_won = |id: &Name| leaders.clone().filter(|leader| *leader == id).count() >= needed;
        let is_complete = self
            .members
            .iter()
            .all(|member| member.vote.epoch == epoch || member.down_since.is_some());
        if has_won(&cx.id) {
            Tally::Won
        } else if is_complete && leaders.clone().count() >= needed && !leaders.clone().any(has_won)
        {
            Tally::Split
        } else {
            Tally::Open
        }
    }
}
