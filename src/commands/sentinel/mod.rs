//! The commands of Sentinel mode. Its table has SENTINEL, its own ROLE and PUBLISH, and those of
//! a server's commands that are named here. So a new command does not exist there until it is listed.

mod admin;
mod views;

use super::Group;
use super::prelude::*;
use crate::clients::Wait;
use crate::resp::Output;
use crate::sentinel::{HELLO_CHANNEL, Sentinel};
use crate::state::State;

/// A container is kept with those of its subcommands that are listed.
const SHARED: &str = "acl acl|cat acl|deluser acl|dryrun acl|genpass acl|getuser acl|help acl|list \
    acl|load acl|log acl|save acl|setuser acl|users acl|whoami auth client client|caching \
    client|getname client|getredir client|help client|id client|info client|kill client|list \
    client|no-evict client|pause client|reply client|setinfo client|setname client|tracking \
    client|trackinginfo client|unblock client|unpause command command|count command|docs \
    command|getkeys command|getkeysandflags command|help command|info command|list hello info ping \
    psubscribe punsubscribe shutdown subscribe unsubscribe";

/// Makes a Sentinel's commands of a server's.
pub fn commands(server: impl Iterator<Item = (Group, Command)>) -> Vec<(Group, Command)> {
    let is_shared = |command: &Command| SHARED.split(' ').any(|name| name == command.name);
    let mut commands: Vec<_> = server.filter(|(_, command)| is_shared(command)).collect();
    commands.iter_mut().for_each(|(_, command)| command.subcommands.retain(is_shared));
    commands.extend(own_commands());
    commands
}

/// The state machine, brought up to date with the time.
fn sentinel(state: &mut State) -> Outcome<&mut Sentinel> {
    state.sentinel_now().ok_or(Error::fixed("ERR This server is not in Sentinel mode"))
}

/// Holds a reply back until this version of sentinel.conf is on the disk.
fn reply_once_saved(
    call: &mut Call,
    version: u64,
    write: impl FnOnce(&mut Reply) -> Outcome,
) -> Outcome {
    let mut reply = Output::default();
    Reply::encode(&mut reply, call.client.protocol, write);
    call.wait = Some(Wait::SentinelFile(Box::new((version, reply))));
    Ok(())
}

fn role(call: &mut Call) -> Outcome {
    call.reply.array(2)?;
    call.reply.field("sentinel")?.bulks(sentinel(call.state)?.names())
}

fn publish(call: &mut Call) -> Outcome {
    if call.args.bytes()? != HELLO_CHANNEL.as_bytes() {
        return Err(Error::new("Only HELLO messages are accepted by Sentinel instances."));
    }
    sentinel(call.state)?.receive_hello(call.args.bytes()?);
    call.reply.int(1)
}

#[rustfmt::skip]
fn own_commands() -> [(Group, Command); 3] {
    let mut subcommands: Vec<_> = admin::commands().into_iter().chain(views::commands()).collect();
    subcommands.sort_by_key(|command| command.name);
    let mut container = Command::container("sentinel|help", "2.8.4", "Inspects and controls a Sentinel.", subcommands);
    container.flags = ADMIN;
    [
        (Group::Sentinel, container),
        (Group::PubSub, Command::new("publish", 3, publish, PUBSUB | LOADING | STALE | FAST)
            .doc("2.0.0", "O(N) in the Sentinels", "channel message", "Takes another Sentinel's hello message.")),
        (Group::Server, Command::new("role", 1, role, NOSCRIPT | LOADING | STALE | FAST).acl(ACL_ADMIN | ACL_DANGEROUS)
            .doc("2.8.12", "O(N) in the masters", "", "Says that this is a Sentinel, and names its masters.")),
    ]
}
