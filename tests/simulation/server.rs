//! Starts a server, as `cli::serve` does once it has a process, a log and signals.

use std::error::Error;
use std::ffi::OsString;

use crate::cli::startup::{self, Resources, StartupConfig};
use crate::executor::Executor;
use crate::executor::messages::WaitForLoad;
use crate::world::scheduler::{self, Exit};
use crate::world::{Machine, network, trace};

/// Ends when the server's process does.
pub async fn run(machine: Machine, is_sentinel: bool, command_line: String) -> Exit {
    trace::note(format_args!("node {machine} starts: {command_line}"));
    network::power_on(machine);
    let (process, exit) = scheduler::new_process(machine, is_sentinel);
    scheduler::spawn_on(scheduler::new_thread(process), async move {
        let args: Vec<_> = command_line.split(' ').map(OsString::from).collect();
        if let Err(problem) = serve(&args).await {
            scheduler::end(process, Exit::Refused(problem.to_string()));
        }
    });
    exit.await.expect("a process says how it has ended")
}

async fn serve(args: &[OsString]) -> Result<(), Box<dyn Error>> {
    let mut startup = StartupConfig::read(args)?;
    startup.enter_dir_and_start_log()?;
    let sentinel = startup.prepare_sentinel()?;
    let resources = Resources { sentinel, ..startup::prepare(&mut startup.settings)? };
    let executor = Executor::start(startup, resources).await?;
    Ok(executor.ask(WaitForLoad).await??)
}
