//! The debugger behind SCRIPT DEBUG and `redis-cli --ldb`.
//!
//! It lives inside the script's fiber. When it stops, it leaves lines to be sent as one reply, and
//! is resumed with the words of a command.

mod commands;
mod show;

use std::collections::BTreeSet;

use super::api::with_reply;
use super::context::{Ask, Exchange, ask};
use super::lua::{Frame, Raised, Returns};
use crate::text::excerpt;

/// A script that runs on between two stops keeps only so many lines for its next.
const MAX_LINES: usize = 10_000;

pub struct Debugger {
    source: Vec<String>,
    breakpoints: BTreeSet<i32>,
    line: i32,
    pub(super) is_stepping: bool,
    /// `redis.breakpoint` has been called.
    breaks_next: bool,
    /// Where values are cut off, or 0.
    max_len: usize,
    output: Vec<String>,
    /// `None` when the script is resumed with nobody left to ask.
    pub input: Option<Vec<Vec<u8>>>,
    is_detached: bool,
}

impl Debugger {
    pub(super) fn new(source: &[u8]) -> Self {
        Self {
            source: String::from_utf8_lossy(source.trim_ascii_end())
                .lines()
                .map(Into::into)
                .collect(),
            breakpoints: BTreeSet::new(),
            line: 0,
            is_stepping: true,
            breaks_next: false,
            max_len: 256,
            output: Vec::new(),
            input: None,
            is_detached: false,
        }
    }

    pub fn take_output(&mut self) -> Vec<String> {
        std::mem::take(&mut self.output)
    }

    fn log(&mut self, line: impl Into<String>) {
        if self.output.len() < MAX_LINES {
            self.output.push(line.into());
        }
    }

    fn log_cut(&mut self, line: String) {
        let cut = line.floor_char_boundary(self.max_len);
        self.log(if self.max_len == 0 || cut == line.len() {
            line
        } else {
            format!("{} ...", &line[..cut])
        });
    }

    fn log_source(&mut self, line: i32) {
        let text = self
            .source
            .get((line - 1) as usize)
            .map_or("<out of range source code line>", String::as_str);
        let (arrow, mark) = (
            if line == self.line { "->" } else { "  " },
            if self.breakpoints.contains(&line) { '#' } else { ' ' },
        );
        self.log(format!("{arrow}{mark}{line:<3} {text}"));
    }

    pub(super) fn log_exchange(&mut self, exchange: &mut Exchange) {
        const SHOWN_ARGS: usize = 10;
        let request = exchange.parts().0;
        let mut words: Vec<_> =
            request.args().take(SHOWN_ARGS).map(|arg| excerpt(arg, show::MAX_TEXT)).collect();
        words.extend(
            (request.argc() > SHOWN_ARGS)
                .then(|| format!("... ({} more)", request.argc() - SHOWN_ARGS - 1).into()),
        );
        self.log(format!("<redis> {}", words.join(" ")));
        self.log_cut(format!(
            "<reply> {}",
            with_reply(exchange, |mut replies| show::reply(&mut replies))
        ));
    }
}

/// No borrow may last while the script runs or is suspended.
fn with_debugger<R>(frame: &Frame, action: impl FnOnce(&mut Debugger) -> R) -> Option<R> {
    frame
        .context()
        .debugger
        .borrow_mut()
        .as_mut()
        .filter(|debugger| !debugger.is_detached)
        .map(action)
}

pub(super) fn at_line(frame: &mut Frame, line: i32) -> Raised<()> {
    let is_in_script = frame.place(0).is_some_and(|place| place.source == "@user_script");
    let stops = with_debugger(frame, |debugger| {
        let reason = match () {
            _ if !is_in_script => return false,
            _ if std::mem::take(&mut debugger.breaks_next) => "redis.breakpoint() called",
            _ if debugger.breakpoints.contains(&line) => "break point",
            _ if debugger.is_stepping => "step over",
            _ => return false,
        };
        (debugger.line, debugger.is_stepping) = (line, false);
        debugger.log(format!("* Stopped at {line}, stop reason = {reason}"));
        debugger.log_source(line);
        true
    });
    while stops == Some(true) {
        ask(frame, Ask::Debugger)?;
        let input = with_debugger(frame, |debugger| {
            debugger.is_detached = debugger.input.is_none();
            debugger.input.take()
        });
        let Some(words) = input.flatten() else { break };
        let goes_on = commands::run(frame, &words)?;
        frame.truncate(frame.argc());
        if goes_on {
            break;
        }
    }
    Ok(())
}

pub(super) fn breakpoint(frame: &mut Frame) -> Raised<Returns> {
    let is_debugged = with_debugger(frame, |debugger| debugger.breaks_next = true).is_some();
    frame.give(is_debugged)
}

pub(super) fn debug(frame: &mut Frame) -> Raised<Returns> {
    if with_debugger(frame, |_| ()).is_some() {
        let values: Vec<_> = (1..=frame.argc()).map(|slot| show::value(frame, slot)).collect();
        let line = frame.place(1).map_or(0, |place| place.line);
        with_debugger(frame, |debugger| {
            debugger.log(format!("<debug> line {line}: {}", values.join(", ")))
        });
    }
    Ok(Returns::Top(0))
}
