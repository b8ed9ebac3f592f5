//! This process as a Sentinel.

use super::State;
use crate::sentinel::Sentinel;
use crate::settings::LogLevel;
use crate::users::UserLine;

/// sentinel.conf also keeps the users and the log level. Their lines are left as the operator wrote
/// them, unless a command has changed them.
pub struct SentinelNode {
    pub sentinel: Sentinel,
    /// As they were at the last tick.
    pub users: Vec<UserLine>,
    pub have_users_changed: bool,
    /// `None` once it has been different.
    pub first_log_level: Option<LogLevel>,
}

impl State {
    /// The Sentinel, brought up to date with the time.
    pub fn sentinel_now(&mut self) -> Option<&mut Sentinel> {
        let sentinel = &mut self.sentinel.as_mut()?.sentinel;
        sentinel.observe(self.process.unix_millis());
        Some(sentinel)
    }
}
