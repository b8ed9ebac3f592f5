//! Runs a notification or reconfiguration script.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};

use futures::channel::oneshot;
use troupe_engine::sentinel::ScriptExit;

use crate::platform::runtime;

/// What a script that cannot be started counts as. It is not tried again.
const NOT_RUN: ScriptExit = ScriptExit::Code(2);

/// No shell reads the arguments. The script is killed when the sender of `killed` is dropped.
pub async fn run(
    argv: &[Vec<u8>],
    started: impl FnOnce(u32),
    mut killed: oneshot::Receiver<()>,
) -> ScriptExit {
    let mut words = argv.iter().map(|word| OsStr::from_bytes(word));
    // A bare name is a file in `dir`, and is not looked for in PATH.
    let path = Path::new(".").join(words.next().unwrap_or_default());
    let mut child = match Command::new(&path).args(words).stdin(Stdio::null()).spawn() {
        Ok(child) => child,
        Err(error) => {
            log::warn!("The script {} cannot be run: {error}", path.display());
            return NOT_RUN;
        }
    };
    started(child.id());
    loop {
        runtime::sleep(super::TICK / 4).await;
        match child.try_wait() {
            Ok(Some(status)) => {
                let signal = || ScriptExit::Signal(status.signal().unwrap_or_default());
                return status.code().map_or_else(signal, ScriptExit::Code);
            }
            Ok(None) if killed.try_recv().is_err() => _ = child.kill(),
            Ok(None) => {}
            Err(_) => return NOT_RUN,
        }
    }
}
