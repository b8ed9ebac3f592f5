//! ACL for keys that a command comes to use without naming them.

use super::check::{check_selector, log_denial};
use crate::commands::prelude::*;
use crate::resp::Request;
use crate::shard_query::KeyPatterns;
use crate::users::{Denied, User};

/// The keys that the user may use in this way, under the selectors that allow the request.
pub fn allowed_keys(
    user: &User,
    command: &Command,
    request: Request,
    db: usize,
    flags: KeyFlags,
) -> KeyPatterns {
    let selectors =
        user.all_selectors().filter(|it| check_selector(it, command, request, db).is_ok());
    if selectors.clone().any(|selector| selector.has_all_keys) {
        return KeyPatterns(None);
    }
    let keys = selectors.flat_map(|selector| &selector.keys);
    let keys = keys.filter(|key| if flags.has(ACCESS) { key.reads } else { key.writes });
    KeyPatterns(Some(keys.map(|key| key.pattern.clone()).collect()))
}

impl Call<'_> {
    #[inline]
    pub fn is_unrestricted(&self) -> bool {
        self.client.user.as_ref().is_none_or(|user| user.borrow().is_unrestricted)
    }

    /// `flags` is `ACCESS` for reading, and otherwise it is for writing.
    pub fn allowed_keys(&self, flags: KeyFlags) -> KeyPatterns {
        let user = self.client.user.as_ref().filter(|_| !self.is_unrestricted());
        let (request, db) = (self.args.request(), self.client.db);
        let allowed =
            user.map(|user| allowed_keys(&user.borrow(), self.command, request, db, flags));
        allowed.unwrap_or_default()
    }

    /// Fails unless the user may write to all of these keys.
    pub fn check_further_writes<'k>(
        &mut self,
        keys: impl IntoIterator<Item = &'k [u8]>,
    ) -> Outcome {
        let mut keys = keys.into_iter().peekable();
        let allowed = keys.peek().map(|_| self.allowed_keys(UPDATE)).unwrap_or_default();
        let Some(forbidden) = keys.find(|key| !allowed.contains(key)) else { return Ok(()) };
        self.log_forbidden_key(forbidden);
        Err(Error::fixed("NOPERM No permissions to access a key"))
    }

    pub fn log_forbidden_key(&mut self, key: &[u8]) {
        let context = match self.origin {
            Origin::Transaction => "multi",
            Origin::Script => "lua",
            _ => "toplevel",
        };
        log_denial(self.state, self.client, Denied::Key, context, key, &self.client.user_name());
    }
}
