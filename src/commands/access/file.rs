//! Users in files: the ACL file, and `user` lines among the settings.

use std::collections::BTreeMap;
use std::path::Path;

use super::rules::{self, BadRule};
use crate::settings::Settings;
use crate::text::excerpt;
use crate::users::{DEFAULT_USER, User, UserLine, Users};

pub fn default_user(settings: &Settings) -> User {
    let mut user = rules::new_user(DEFAULT_USER, settings.default_channels);
    let applied = rules::apply(
        &mut user,
        ["on", "~*", "&*", "+@all"].map(str::as_bytes),
        settings.default_channels,
    );
    assert!(applied.is_ok());
    user.set_sole_password(&settings.password);
    user
}

/// What the cluster's secret allows. Anyone who can join the bus learns that, so it is little.
pub fn internal_user(settings: &Settings) -> User {
    let mut user = rules::new_user(b"(internal)", settings.default_channels);
    // Those that ask every shard are run for another user; see `crate::shard_query`.
    let allowed = "on +cluster|migration +cluster|syncslots +cluster|shardquery \
        +cluster|shardindexes +ft.info +ft.tagvals +ft.create +ft._createifnx +ft.alter \
        +ft._alterifnx +ft.drop +ft._dropifx +ft.dropindex +ft._dropindexifx +ft.aliasadd \
        +ft._aliasaddifnx +ft.aliasupdate +ft.aliasdel +ft._aliasdelifx +ft.aggregate +ft.hybrid \
        +ft.profile +ft.spellcheck +ft.dictadd +ft.dictdel +ft.synupdate \
        +ft.search \
        +ts.mget +ts.mrange +ts.mrevrange +ts.queryindex +ts.querylabels";
    let allowed = allowed.split(' ').map(str::as_bytes);
    assert!(rules::apply(&mut user, allowed, settings.default_channels).is_ok());
    User { is_internal: true, ..user }
}

pub(super) fn read_user<'w>(
    name: &[u8],
    words: impl IntoIterator<Item = &'w [u8]>,
    settings: &Settings,
) -> Result<User, String> {
    if rules::has_separator(name) || name.is_empty() {
        return Err("Usernames can't contain spaces or null characters".into());
    }
    let mut user = rules::new_user(name, settings.default_channels);
    let words: Vec<_> = words.into_iter().collect();
    let describe = |bad: BadRule| {
        format!("Error in applying operation '{}': {}", bad.rule_for_log(&words), bad.problem)
    };
    rules::apply(&mut user, words.iter().copied(), settings.default_channels).map_err(describe)?;
    Ok(user)
}

/// Every user in an ACL file, with the default user if it has none; or every problem in it.
pub(super) fn parse(
    text: &[u8],
    path: &Path,
    settings: &Settings,
) -> Result<BTreeMap<Vec<u8>, User>, String> {
    const MAX_PROBLEMS: usize = 16;
    let (mut users, mut problems) = (BTreeMap::new(), Vec::new());
    for (line, number) in text.split(|byte| *byte == b'\n').zip(1..) {
        let words: Vec<_> =
            line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect();
        let user = match words[..] {
            [] | [[b'#', ..], ..] => continue,
            [b"user", name, ..] if users.contains_key(name) => {
                Err(format!("Duplicate user '{}' found", excerpt(name, 256)))
            }
            [b"user", name, ref rules @ ..] => read_user(name, rules.iter().copied(), settings),
            _ => Err("should start with user keyword followed by the username".into()),
        };
        match user {
            Ok(user) => _ = users.insert(user.name.clone(), user),
            Err(problem) if problems.len() < MAX_PROBLEMS => {
                problems.push(format!("{}:{number}: {problem}. ", path.display()))
            }
            Err(_) => break,
        }
    }
    users.entry(DEFAULT_USER.into()).or_insert_with(|| default_user(settings));
    if problems.is_empty() { Ok(users) } else { Err(problems.concat()) }
}

/// The text of an ACL file for these users.
pub(super) fn compose(users: &Users) -> Vec<u8> {
    let line = |user: UserLine| [b"user ", &user.join(&b' ')[..], b"\n"].concat();
    describe_users(users).into_iter().flat_map(line).collect()
}

/// The users that the settings declare. `read` gives a file's text.
pub fn initial_users(
    settings: &Settings,
    read: impl FnOnce(&Path) -> std::io::Result<Vec<u8>>,
) -> Result<Vec<User>, String> {
    if let Some(path) = &settings.acl_file {
        if !settings.users.is_empty() {
            return Err(
                "Users are declared both by 'user' lines and by 'aclfile'. Keep one of the two."
                    .into(),
            );
        }
        let text = read(path).map_err(|error| {
            format!("Error loading ACLs, opening file '{}': {error}", path.display())
        })?;
        return parse(&text, path, settings).map(|users| users.into_values().collect());
    }
    // A later file may declare a user again, as CONFIG REWRITE does for one from an included file.
    let mut users = BTreeMap::new();
    for line in &settings.users {
        let user = read_user(&line.args[0], line.args[1..].iter().map(Vec::as_slice), settings)
            .map_err(|problem| line.problem(problem).to_string())?;
        if users
            .insert(&line.args[0], (line.source(), user))
            .is_some_and(|(source, _)| source == line.source())
        {
            return Err(line
                .problem("Duplicate user found. A user can only be defined once in a file.")
                .to_string());
        }
    }
    Ok(users.into_values().map(|(_, user)| user).collect())
}

pub fn describe_users(users: &Users) -> Vec<UserLine> {
    users.by_name().values().map(|user| rules::describe(&user.borrow())).collect()
}
