//! Tells the init system when the server is ready, and when it is stopping.

use std::sync::OnceLock;

use rustix::process::{Signal, getpid, kill_process};
use sd_notify::NotifyState;
use troupe_engine::settings::Supervision;

static SUPERVISOR: OnceLock<Supervision> = OnceLock::new();

/// Looks in the environment for the supervisor that `supervised` asks for.
pub fn detect(wanted: Supervision) {
    let signs = [(Supervision::Systemd, "NOTIFY_SOCKET"), (Supervision::Upstart, "UPSTART_JOB")];
    for (supervisor, variable) in signs {
        let is_present = std::env::var_os(variable).is_some();
        if is_present && [supervisor, Supervision::Auto].contains(&wanted) {
            _ = SUPERVISOR.set(supervisor);
        } else if wanted == supervisor {
            log::warn!("Running unsupervised, as {variable} is not set.");
        }
    }
}

pub fn current() -> Supervision {
    SUPERVISOR.get().copied().unwrap_or(Supervision::No)
}

pub fn ready() {
    notify(&[NotifyState::Status("Ready to accept connections"), NotifyState::Ready]);
    // Upstart waits for its job to stop itself, and then continues it.
    if current() == Supervision::Upstart
        && let Err(error) = kill_process(getpid(), Signal::STOP)
    {
        log::warn!("Could not signal upstart: {error}");
    }
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}

fn notify(states: &[NotifyState]) {
    if current() == Supervision::Systemd
        && let Err(error) = sd_notify::notify(states)
    {
        log::warn!("Could not notify systemd: {error}");
    }
}
