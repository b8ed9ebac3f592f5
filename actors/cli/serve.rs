//! Runs the server from the main thread: starts the actors, passes signals on, and waits for the end.
//! Meanwhile its runtime keeps the timers of the executor's and the IO workers' threads.

use std::error::Error;
use std::io;
use std::mem::ManuallyDrop;
use std::pin::pin;
use std::process::ExitCode;

use actix::System;
use futures::future::{Either, select};
use tokio::signal::unix::{SignalKind, signal};
use troupe_engine::settings::{Settings, Supervision};
use troupe_engine::types::seed_hash;
use troupe_engine::{REDIS_VERSION, VERSION};

use crate::cli::startup::{self, Resources, StartupConfig};
use crate::executor::Executor;
use crate::executor::messages::{Terminate, WaitForLoad};
use crate::platform::process::daemon::{self, Parent};
use crate::platform::process::pid_file::PidFile;
use crate::platform::process::{crash_signals, logging, supervisor};

const DAEMON_PID_FILE: &str = "/var/run/troupe.pid";

pub fn run(mut startup: StartupConfig) -> Result<ExitCode, Box<dyn Error>> {
    startup.enter_dir_and_start_log()?;
    logging::exit_on_panic();
    crash_signals::make_fatal();
    let mut parent = choose_parent(&mut startup.settings)?;
    let logs_to_stdout =
        startup.settings.log_file.is_none() && log::log_enabled!(log::Level::Error);
    let problem = match serve(startup, &mut parent) {
        Ok(code) => {
            log::warn!("Troupe is now ready to exit, bye bye...");
            return Ok(ExitCode::from(code as u8));
        }
        Err(problem) => problem,
    };
    log::error!("{problem}");
    match parent {
        Some(parent) => parent.failed(&problem.to_string()),
        None if !logs_to_stdout => return Err(problem),
        None => {}
    }
    Ok(ExitCode::FAILURE)
}

/// Stays with a supervisor or the terminal, or becomes a daemon.
fn choose_parent(settings: &mut Settings) -> io::Result<Option<Parent>> {
    supervisor::detect(settings.supervised);
    if !settings.daemonize || supervisor::current() != Supervision::No {
        return Ok(None);
    }
    if std::process::id() == 1 {
        log::warn!("daemonize has no effect, as a container would end with its first process.");
        return Ok(None);
    }
    settings.pid_file.get_or_insert_with(|| DAEMON_PID_FILE.into());
    daemon::detach().map(Some)
}

/// Returns the exit status.
fn serve(mut startup: StartupConfig, parent: &mut Option<Parent>) -> Result<i32, Box<dyn Error>> {
    log::info!(
        "Troupe {VERSION} is starting, compatible with Redis {REDIS_VERSION}, PID: {}",
        std::process::id()
    );
    startup.report();
    seed_hash([getrandom::u64()?, getrandom::u64()?, getrandom::u64()?, getrandom::u64()?]);
    let sentinel = startup.prepare_sentinel()?;
    let resources = Resources { sentinel, ..startup::prepare(&mut startup.settings)? };
    // Written only now, so a second server that cannot have the port leaves the first one's alone.
    let _pid_file = startup.settings.pid_file.as_deref().and_then(PidFile::create);
    let transports = [
        ("tcp", resources.ports.iter().any(|port| port.path.is_none() && !port.is_tls)),
        ("tls", resources.ports.iter().any(|port| port.is_tls)),
        ("unix", startup.settings.unix_socket.is_some()),
    ];

    let (system, stopped) = System::new().into_parts();
    // The event loops' timers are on this runtime, and would panic if it ended before the process.
    let system = ManuallyDrop::new(system);
    system.block_on(async {
        let signals = [
            ("SIGTERM", signal(SignalKind::terminate())?),
            ("SIGINT", signal(SignalKind::interrupt())?),
        ];
        // The server outlives its terminal, and a file that is too large is an error like a full disk.
        drop((signal(SignalKind::hangup())?, signal(SignalKind::from_raw(libc::SIGXFSZ))?));
        let executor = Executor::start(startup, resources).await?;
        for (name, mut signal) in signals {
            let executor = executor.clone();
            actix_rt::spawn(async move {
                while signal.recv().await.is_some() {
                    executor.send(Terminate(name));
                }
            });
        }
        log::info!("Server initialized");
        let stopped = pin!(stopped);
        // Either may come first: a shutdown does not wait for the load.
        let Either::Left((Ok(loaded), stopped)) = select(executor.ask(WaitForLoad), stopped).await
        else {
            return Ok(0);
        };
        loaded?;
        transports
            .iter()
            .filter(|(_, is_open)| *is_open)
            .for_each(|(name, _)| log::info!("Ready to accept connections {name}"));
        if let Some(parent) = parent.take() {
            parent.ready();
        }
        supervisor::ready();
        Ok(stopped.await?)
    })
}
