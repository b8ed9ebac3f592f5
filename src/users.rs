//! Who may log in, what each of them may do, and who has been refused.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

pub const DEFAULT_USER: &[u8] = b"default";

/// A user's name and rules, as the words of a line.
pub type UserLine = Vec<Vec<u8>>;
pub type PasswordHash = [u8; 32];
/// Its clients share it, so a change holds for their very next command.
pub type SharedUser = Rc<RefCell<User>>;

#[derive(Clone, PartialEq)]
pub struct KeyPattern {
    pub pattern: Vec<u8>,
    pub reads: bool,
    pub writes: bool,
}

/// One set of permissions. A command must fit wholly within one of its user's.
#[derive(Clone, Default, PartialEq)]
pub struct Selector {
    /// Whether each command is allowed, indexed by its id.
    pub commands: Vec<bool>,
    /// Commands that are allowed only with a certain first argument.
    pub first_args: Vec<(usize, Vec<u8>)>,
    /// Whether `rules` start from every command, or from none.
    pub starts_with_all: bool,
    pub rules: Vec<Vec<u8>>,
    pub has_all_keys: bool,
    pub keys: Vec<KeyPattern>,
    pub has_all_channels: bool,
    pub channels: Vec<Vec<u8>>,
    /// `None` is all of them, however many there are.
    pub databases: Option<BTreeSet<i64>>,
}

#[derive(Clone, Default, PartialEq)]
pub struct User {
    pub name: Vec<u8>,
    pub is_enabled: bool,
    pub takes_any_password: bool,
    /// `skip-sanitize-payload`. It is kept only to be shown again, as every payload is checked in
    /// full.
    pub skips_sanitizing: bool,
    pub passwords: Vec<PasswordHash>,
    pub root: Selector,
    pub selectors: Vec<Selector>,
    /// It may do everything, so its commands need no check. [`Users::put`] works it out.
    pub is_unrestricted: bool,
    /// It stands for another node of the cluster, and is in no list of users.
    pub is_internal: bool,
}

pub fn hash_password(password: &[u8]) -> PasswordHash {
    Sha256::digest(password).into()
}

impl User {
    pub fn all_selectors(&self) -> impl Iterator<Item = &Selector> + Clone {
        [&self.root].into_iter().chain(&self.selectors)
    }

    /// What `requirepass` does to the default user.
    pub fn set_sole_password(&mut self, password: &[u8]) {
        self.takes_any_password = password.is_empty();
        self.passwords =
            if password.is_empty() { Vec::new() } else { vec![hash_password(password)] };
    }
}

/// What the default user allows a client that has not logged in.
#[derive(Clone, Copy, Default)]
pub struct DefaultAccess {
    pub is_logged_in: bool,
    /// Protected mode applies.
    pub has_no_password: bool,
}

/// Why access was refused. Of two reasons, the later one came closer to being allowed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Denied {
    Auth,
    /// A client's certificate names no user that can log in.
    Certificate,
    Database,
    Command,
    Key,
    Channel,
}

impl Denied {
    /// In the order of INFO.
    pub const ALL: [Self; 6] =
        [Self::Auth, Self::Command, Self::Key, Self::Channel, Self::Certificate, Self::Database];

    /// The reason that ACL LOG gives.
    pub fn word(self) -> &'static str {
        ["auth", "tls-cert", "database", "command", "key", "channel"][self as usize]
    }

    /// What follows `acl_access_denied_` in INFO.
    pub fn counter_name(self) -> &'static str {
        ["auth", "tls_cert", "db", "cmd", "key", "channel"][self as usize]
    }
}

/// An entry of ACL LOG. Times are Unix milliseconds.
pub struct AclLogEntry {
    pub denied: Denied,
    pub context: &'static str,
    pub object: Vec<u8>,
    pub user: Vec<u8>,
    pub client: String,
    pub count: u64,
    pub id: u64,
    pub created_at: i64,
    pub updated_at: i64,
}

pub struct Users {
    by_name: BTreeMap<Vec<u8>, SharedUser>,
    /// It is always in `by_name` too.
    default: SharedUser,
    /// The newest first.
    log: VecDeque<AclLogEntry>,
    next_log_id: u64,
}

impl Users {
    pub fn new(default: User) -> Self {
        let shared = SharedUser::default();
        let mut users = Self {
            by_name: [(DEFAULT_USER.into(), shared.clone())].into(),
            default: shared,
            log: VecDeque::new(),
            next_log_id: 0,
        };
        users.put(default);
        users
    }

    pub fn by_name(&self) -> &BTreeMap<Vec<u8>, SharedUser> {
        &self.by_name
    }

    pub fn default_user(&self) -> &SharedUser {
        &self.default
    }

    /// The default user stays.
    pub fn remove(&mut self, name: &[u8]) -> Option<SharedUser> {
        (name != DEFAULT_USER).then(|| self.by_name.remove(name)).flatten()
    }

    /// Makes these the only users. Those that were there before change in place.
    pub fn replace_all(&mut self, users: BTreeMap<Vec<u8>, User>) {
        self.by_name.retain(|name, _| name == DEFAULT_USER || users.contains_key(name));
        users.into_values().for_each(|user| self.put(user));
    }

    pub fn log(&self) -> &VecDeque<AclLogEntry> {
        &self.log
    }

    pub fn clear_log(&mut self) {
        self.log.clear();
    }

    /// Adds a user, or changes one in place.
    pub fn put(&mut self, mut user: User) {
        let root = &user.root;
        user.is_unrestricted = root.starts_with_all
            && root.rules.is_empty()
            && root.has_all_keys
            && root.has_all_channels
            && root.databases.is_none();
        self.by_name.entry(user.name.clone()).or_default().replace(user);
    }

    pub fn default_access(&self) -> DefaultAccess {
        let user = self.default.borrow();
        DefaultAccess {
            is_logged_in: user.is_enabled && user.takes_any_password,
            has_no_password: user.takes_any_password,
        }
    }

    /// The user, if it is enabled and has this password. The time taken says nothing of how close
    /// the password is.
    pub fn verify(&self, name: &[u8], password: &[u8]) -> Option<SharedUser> {
        let hash = hash_password(password);
        let shared = self.by_name.get(name)?;
        let user = shared.borrow();
        let is_known = user
            .passwords
            .iter()
            .fold(false, |found, known| found | bool::from(known.ct_eq(&hash)));
        (user.is_enabled && (is_known || user.takes_any_password)).then(|| shared.clone())
    }

    /// Adds to ACL LOG. A denial that repeats a recent entry is counted there.
    pub fn log_denial(&mut self, mut new: AclLogEntry, max_len: usize) {
        const RECENT_ENTRIES: usize = 10;
        const RECENT_MILLIS: i64 = 60_000;
        let is_same = |old: &AclLogEntry| {
            (old.denied, old.context, &old.object, &old.user)
                == (new.denied, new.context, &new.object, &new.user)
                && new.updated_at - old.updated_at <= RECENT_MILLIS
        };
        match self
            .log
            .iter()
            .take(RECENT_ENTRIES)
            .position(is_same)
            .and_then(|index| self.log.remove(index))
        {
            Some(old) => {
                (new.count, new.id, new.created_at) = (old.count + 1, old.id, old.created_at)
            }
            None => (new.id, self.next_log_id) = (self.next_log_id, self.next_log_id + 1),
        }
        self.log.push_front(new);
        self.log.truncate(max_len);
    }
}
