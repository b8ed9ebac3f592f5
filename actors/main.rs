//! The `troupe` server: a module for each actor, and the messages between them.

mod bio;
mod connection;
mod cron;
mod executor;
mod io_worker;
mod listener;
mod mailbox;
mod messages;
mod meter;
mod process;
mod pump;
mod registry;
mod startup;

use std::error::Error;
use std::process::ExitCode;

use actix::System;
use tokio::signal::unix::{SignalKind, signal};
use troupe_engine::settings::Settings;
use troupe_engine::types::seed_hash;
use troupe_engine::{REDIS_VERSION, VERSION};

use crate::executor::Executor;
use crate::listener::Port;
use crate::messages::Terminate;
use crate::process::{logging, open_files};
use crate::startup::Launch;

fn main() -> ExitCode {
    let launch = match Launch::prepare() {
        Ok(launch) => launch,
        Err(problem) => {
            eprintln!("{problem}");
            return ExitCode::FAILURE;
        }
    };
    logging::exit_on_panic();
    match serve(launch) {
        Ok(()) => {
            log::warn!("Troupe is now ready to exit, bye bye...");
            ExitCode::SUCCESS
        }
        Err(problem) => {
            log::error!("{problem}");
            ExitCode::FAILURE
        }
    }
}

fn serve(mut launch: Launch) -> Result<(), Box<dyn Error>> {
    log::info!(
        "Troupe {VERSION} is starting, compatible with Redis {REDIS_VERSION}, PID: {}",
        std::process::id()
    );
    seed_hash([getrandom::u64()?, getrandom::u64()?, getrandom::u64()?, getrandom::u64()?]);
    fit_max_clients(&mut launch.settings)?;
    let ports = open_ports(&launch.settings)?;
    let transports = [
        ("tcp", ports.iter().any(|port| port.path.is_none())),
        ("unix", launch.settings.unix_socket.is_some()),
    ];

    let system = System::new();
    system.block_on(async {
        let signals = [
            ("SIGTERM", signal(SignalKind::terminate())?),
            ("SIGINT", signal(SignalKind::interrupt())?),
        ];
        // Like Redis, the server outlives the terminal that started it.
        drop(signal(SignalKind::hangup())?);
        let executor = Executor::start(launch, ports).await?;
        for (name, mut signal) in signals {
            let executor = executor.clone();
            actix_rt::spawn(async move {
                while signal.recv().await.is_some() {
                    executor.send(Terminate(name));
                }
            });
        }
        std::io::Result::Ok(())
    })?;
    log::info!("Server initialized");
    transports
        .iter()
        .filter(|(_, is_open)| *is_open)
        .for_each(|(name, _)| log::info!("Ready to accept connections {name}"));
    Ok(system.run()?)
}

fn fit_max_clients(settings: &mut Settings) -> Result<(), String> {
    let possible = open_files::make_room(settings.max_clients, executor::thread_count(settings));
    if possible == 0 {
        return Err("The limit on open files is too low for the server to start. Raise it with 'ulimit -n'.".into());
    }
    if possible < settings.max_clients {
        log::warn!(
            "maxclients is reduced from {} to {possible} by the limit on open files. Raise it with 'ulimit -n'.",
            settings.max_clients
        );
        settings.max_clients = possible;
    }
    Ok(())
}

fn open_ports(settings: &Settings) -> Result<Vec<Port>, String> {
    let mut ports = Port::open_tcp(settings)?;
    let is_exposed = |port: &Port| {
        port.socket
            .local_addr()
            .ok()
            .and_then(|address| address.as_socket())
            .is_some_and(|address| !address.ip().is_loopback())
    };
    if settings.password.is_empty() && !settings.protected_mode && ports.iter().any(is_exposed) {
        log::warn!(
            "WARNING: there is no password, so anyone who can reach port {} can read and change all data. Set requirepass.",
            settings.port
        );
    }
    ports.extend(Port::open_unix(settings)?);
    if ports.is_empty() {
        return Err("Configured to not listen anywhere, exiting.".into());
    }
    log::info!(
        "Running mode=standalone, port={}, io-threads={}.",
        settings.port,
        executor::thread_count(settings)
    );
    Ok(ports)
}
