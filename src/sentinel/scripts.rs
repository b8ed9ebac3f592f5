//! The queue of notification and reconfiguration scripts.

use std::collections::VecDeque;

use log::Level;

use super::Order;
use super::context::Context;

pub type ScriptId = u64;

/// Beyond this, the oldest script that is not running is dropped.
const MAX_QUEUED: usize = 256;
const MAX_RUNNING: usize = 16;
const MAX_RUNS: u32 = 10;

#[derive(Clone, Copy)]
pub enum ScriptExit {
    Code(i32),
    Signal(i32),
}

#[derive(Default)]
pub struct Scripts {
    pub queue: VecDeque<Script>,
    last_id: ScriptId,
}

pub struct Script {
    id: ScriptId,
    pub argv: Vec<Vec<u8>>,
    pub state: ScriptState,
    /// When it started, or is to.
    pub at: i64,
    pub pid: u32,
    pub runs: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ScriptState {
    Scheduled,
    Running,
    Killed,
}

impl Script {
    pub fn is_running(&self) -> bool {
        self.state != ScriptState::Scheduled
    }

    fn path(&self) -> String {
        String::from_utf8_lossy(&self.argv[0]).into()
    }
}

impl Scripts {
    pub fn running(&self) -> usize {
        self.queue.iter().filter(|script| script.is_running()).count()
    }

    pub fn started(&mut self, id: ScriptId, pid: u32) {
        self.queue.iter_mut().filter(|script| script.id == id).for_each(|script| script.pid = pid);
    }
}

impl Context {
    /// An empty path stands for no script.
    pub fn schedule_script(&mut self, path: &[u8], args: &[&str]) {
        if path.is_empty() {
            return;
        }
        let Scripts { queue, last_id } = &mut self.scripts;
        *last_id += 1;
        let argv = [path].into_iter().chain(args.iter().map(|arg| arg.as_bytes())).map(Vec::from);
        let (id, state, at) = (*last_id, ScriptState::Scheduled, self.now);
        queue.push_back(Script { id, argv: argv.collect(), state, at, pid: 0, runs: 0 });
        if queue.len() > MAX_QUEUED {
            queue.iter().position(|script| !script.is_running()).map(|oldest| queue.remove(oldest));
        }
    }

    /// Starts those that are due, and kills those that have run for too long.
    pub fn run_scripts(&mut self) {
        let (mut running, mut overdue) = (self.scripts.running(), Vec::new());
        for script in &mut self.scripts.queue {
            match script.state {
                ScriptState::Scheduled if running < MAX_RUNNING && script.at <= self.now => {
                    (script.state, script.at) = (ScriptState::Running, self.now);
                    (script.runs, running) = (script.runs + 1, running + 1);
                    self.orders.push(Order::RunScript(script.id, script.argv.clone()));
                }
                ScriptState::Running if self.now - script.at > self.timers.script_max_runtime => {
                    script.state = ScriptState::Killed;
                    self.orders.push(Order::KillScript(script.id));
                    overdue.push(format!("{} {}", script.path(), script.pid));
                }
                _ => {}
            }
        }
        overdue.into_iter().for_each(|which| self.announce(Level::Warn, "-script-timeout", which));
    }

    /// A script that exits with 1, or by a signal, runs again after a delay that doubles.
    pub fn script_ended(&mut self, id: ScriptId, exit: ScriptExit) {
        let queue = &mut self.scripts.queue;
        let Some(index) = queue.iter().position(|script| script.id == id) else { return };
        let script = &mut queue[index];
        let (signal, code) = match exit {
            ScriptExit::Code(code) => (0, code),
            ScriptExit::Signal(signal) => (signal, 0),
        };
        if (signal != 0 || code == 1) && script.runs < MAX_RUNS {
            script.at =
                self.now + (self.timers.script_retry_delay << script.runs.saturating_sub(1));
            (script.state, script.pid) = (ScriptState::Scheduled, 0);
            return;
        }
        let message = format!("{} {signal} {code}", script.path());
        queue.remove(index);
        if (signal, code) != (0, 0) {
            self.announce(Level::Warn, "-script-error", message);
        }
    }
}
