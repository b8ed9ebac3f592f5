//! Whether a user may run a request.

use super::databases::first_forbidden;
use crate::clients::{Client, Topic};
use crate::commands::connection::describe_client;
use crate::commands::prelude::*;
use crate::resp::Request;
use crate::state::State;
use crate::text::{excerpt, glob};
use crate::users::{AclLogEntry, Denied, KeyPattern, Selector, User};

/// Why a selector refuses a request. Of a user's several selectors, the greatest denial came
/// closest to being allowed, and is the one reported.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Denial {
    pub denied: Denied,
    /// The position of the key, channel or database that is refused, or 0 for the command itself.
    index: usize,
}

impl Denial {
    /// The text of the refusal. Only ACL DRYRUN, with `is_verbose`, names the key, channel or
    /// database.
    pub fn explain(
        self,
        user: &[u8],
        command: &Command,
        request: Request,
        is_verbose: bool,
    ) -> String {
        let (user, kind) = (excerpt(user, 256), self.denied.word());
        match self.denied {
            Denied::Command => {
                format!("User {user} has no permissions to run the '{}' command", command.name)
            }
            Denied::Database if is_verbose => format!(
                "User {user} has no permissions to access database {}",
                excerpt(request.arg(self.index), 1024)
            ),
            Denied::Database => "No permissions to access database".into(),
            _ if is_verbose => format!(
                "User {user} has no permissions to access the '{}' {kind}",
                excerpt(request.arg(self.index), 1024)
            ),
            _ => format!("No permissions to access a {kind}"),
        }
    }

    pub fn message(self, client: &Client, command: &Command, request: Request) -> String {
        self.explain(&client.user_name(), command, request, false)
    }
}

/// Checks a client's request, and adds a refusal to ACL LOG. `context` is the entry's: `toplevel`,
/// `multi` or `lua`.
#[inline]
pub fn authorize(
    state: &mut State,
    client: &Client,
    command: &Command,
    request: Request,
    context: &'static str,
) -> Result<(), Denial> {
    let Some(user) =
        client.user.as_ref().map(|user| user.borrow()).filter(|user| !user.is_unrestricted)
    else {
        return Ok(());
    };
    check_request(&user, command, request, client.next_db()).inspect_err(|denial| {
        let object =
            if denial.index == 0 { command.name.as_bytes() } else { request.arg(denial.index) };
        log_denial(state, client, denial.denied, context, object, &user.name);
    })
}

/// Adds an entry to ACL LOG, and counts it for INFO.
#[cold]
pub fn log_denial(
    state: &mut State,
    client: &Client,
    denied: Denied,
    context: &'static str,
    object: &[u8],
    user: &[u8],
) {
    const MAX_TEXT: usize = 1024;
    let (now, cut) =
        (state.process.unix_millis(), |text: &[u8]| text[..text.len().min(MAX_TEXT)].to_vec());
    let client = describe_client(client, state, now).trim_end().into();
    let entry = AclLogEntry {
        denied,
        context,
        object: cut(object),
        user: cut(user),
        client,
        count: 1,
        id: 0,
        created_at: now,
        updated_at: now,
    };
    state.stats.denials[denied as usize] += 1;
    state.users.log_denial(entry, state.settings.acl_log_len);
}

/// `tls-auth-clients-user`: logs a client in as the first enabled user among `names`.
pub fn log_in_by_certificate(state: &mut State, client: &mut Client, names: &[Vec<u8>]) {
    let mut users = names.iter().filter_map(|name| state.users.by_name().get(name));
    match (users.find(|user| user.borrow().is_enabled), names.first()) {
        (Some(user), _) => (client.authenticated, client.user) = (true, Some(user.clone())),
        (None, Some(name)) => log_denial(state, client, Denied::Certificate, "toplevel", b"", name),
        (None, None) => {}
    }
}

/// Whether one of the user's selectors allows the whole request, with database `db` selected.
pub fn check_request(
    user: &User,
    command: &Command,
    request: Request,
    db: usize,
) -> Result<(), Denial> {
    let mut closest = Denial { denied: Denied::Database, index: 0 };
    for selector in user.all_selectors() {
        match check_selector(selector, command, request, db) {
            Ok(()) => return Ok(()),
            Err(denial) => closest = closest.max(denial),
        }
    }
    Err(closest)
}

fn allows_command(selector: &Selector, command: &Command, request: Request) -> bool {
    let is_first_arg = |(id, arg): &(usize, Vec<u8>)| {
        *id == command.id && request.argc() > 1 && request.arg(1).eq_ignore_ascii_case(arg)
    };
    selector.commands[command.id]
        || command.flags.has(NO_AUTH)
        || selector.first_args.iter().any(is_first_arg)
}

pub(super) fn check_selector(
    selector: &Selector,
    command: &Command,
    request: Request,
    db: usize,
) -> Result<(), Denial> {
    let deny =
        |denied, index: Option<usize>| index.map_or(Ok(()), |index| Err(Denial { denied, index }));
    if let Some(allowed) = &selector.databases {
        deny(Denied::Database, first_forbidden(allowed, command, request, db))?;
    }
    deny(Denied::Command, (!allows_command(selector, command, request)).then_some(0))?;
    if !selector.has_all_keys {
        let is_covered = |&(index, flags): &(usize, KeyFlags)| {
            let suffices = |key: &&KeyPattern| {
                (key.reads || !flags.has(ACCESS))
                    && (key.writes || !flags.has(INSERT | UPDATE | DELETE))
            };
            selector
                .keys
                .iter()
                .filter(suffices)
                .any(|key| glob::matches(&key.pattern, request.arg(index)))
        };
        let keys = command.possible_keys(request);
        deny(Denied::Key, keys.into_iter().find(|key| !is_covered(key)).map(|(index, _)| index))?;
    }
    let (mut channels, topic) = match command.name {
        _ if selector.has_all_channels || !command.flags.has(PUBSUB) => return Ok(()),
        "publish" | "spublish" => (1..2, Topic::Channel),
        "subscribe" | "ssubscribe" => (1..request.argc(), Topic::Channel),
        "psubscribe" => (1..request.argc(), Topic::Pattern),
        _ => return Ok(()),
    };
    deny(
        Denied::Channel,
        channels.find(|index| !allows_channel(selector, topic, request.arg(*index))),
    )
}

/// A channel must match one of the selector's patterns. A PSUBSCRIBE pattern must equal one.
fn allows_channel(selector: &Selector, topic: Topic, name: &[u8]) -> bool {
    selector.has_all_channels
        || selector.channels.iter().any(|pattern| {
            if topic == Topic::Pattern { pattern == name } else { glob::matches(pattern, name) }
        })
}

pub(super) fn keeps_subscriptions(user: &User, client: &Client) -> bool {
    let is_allowed = |topic, name: &[u8]| {
        user.all_selectors().any(|selector| allows_channel(selector, topic, name))
    };
    Topic::ALL
        .into_iter()
        .all(|topic| client.subscriptions.names(topic).iter().all(|name| is_allowed(topic, name)))
}

impl Call<'_> {
    /// Whether the user may read every key, as SORT's `BY` and `GET` require: they read keys that
    /// the request does not name.
    pub fn may_read_any_key(&self) -> bool {
        let Some(user) = self.client.user.as_ref().map(|user| user.borrow()) else { return true };
        let reads_all = |selector: &&Selector| {
            selector.has_all_keys
                || selector.keys.iter().any(|key| key.reads && key.pattern == b"*")
        };
        user.all_selectors().filter(reads_all).any(|selector| {
            check_selector(selector, self.command, self.args.request(), self.client.db).is_ok()
        })
    }
}
