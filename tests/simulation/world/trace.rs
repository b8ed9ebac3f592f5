//! What a run prints: its log if that is wanted, what has happened how often, and its verdict.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::Write;

use log::{LevelFilter, Log, Metadata, Record};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::clock::{self, SECOND};
use super::{heap, scheduler, with};

/// Lines of the servers' logs that show what a run has got to do.
const MILESTONES: &[(&str, &str)] = &[
    ("Full resync from master", "full syncs"),
    ("Master accepted a Partial", "partial resyncs"),
    ("Its last ", "torn tails cut"),
    ("Error writing to the AOF", "failed appends"),
    ("+promoted-slave", "promotions by Sentinels"),
    ("election won", "elections won"),
];

thread_local! {
    static IS_VERBOSE: Cell<bool> = const { Cell::new(false) };
    static FINGERPRINT: Cell<u64> = const { Cell::new(0) };
    static COUNTS: RefCell<BTreeMap<&'static str, u64>> = RefCell::default();
}

pub fn start(is_verbose: bool) {
    IS_VERBOSE.set(is_verbose);
    log::set_logger(&Logger).expect("a process runs one seed");
    log::set_max_level(LevelFilter::Info);
    std::panic::set_hook(Box::new(|panic| fail("nothing panics", panic)));
}

/// Adds to the fingerprint by which a replay is known to be exact.
pub fn record(bytes: &[u8]) {
    FINGERPRINT.set(xxh3_64_with_seed(bytes, FINGERPRINT.get() ^ clock::now()));
}

pub fn note(line: impl Display) {
    if IS_VERBOSE.get() {
        heap::uncounted(|| println!("{:10.6} {line}", clock::now() as f64 / SECOND as f64));
    }
}

pub fn count(what: &'static str) {
    with(&COUNTS, |counts| *counts.entry(what).or_default() += 1);
}

pub fn fail(check: &str, detail: impl Display) -> ! {
    let detail = detail.to_string().replace('\n', " ");
    println!("\nFAILED {check}: {detail}");
    exit()
}

pub fn pass() -> ! {
    COUNTS.with_borrow(|counts| counts.iter().for_each(|(what, n)| println!("COUNT {n} {what}")));
    println!("PASSED {:016x}", FINGERPRINT.get());
    exit()
}

/// With no destructors: those of the world's threads would run the servers' own.
#[allow(unsafe_code)]
fn exit() -> ! {
    _ = std::io::stdout().flush();
    // SAFETY: it takes no pointers, and does not return.
    unsafe { libc::_exit(0) }
}

struct Logger;

impl Log for Logger {
    fn enabled(&self, _: &Metadata) -> bool {
        true
    }

    fn log(&self, entry: &Record) {
        let (line, node) = (entry.args().to_string(), scheduler::current_machine());
        record(line.as_bytes());
        note(format_args!("    [{node}] {line}"));
        MILESTONES.iter().filter(|(text, _)| line.contains(text)).for_each(|(_, it)| count(it));
        // A replica that cannot store a snapshot says the same, with the system's error.
        let is_the_disks = ["os error", "no storage space"].iter().any(|it| line.contains(it));
        if line.contains("== CRITICAL ==") && !is_the_disks {
            fail("a replica can apply all that its master sends", format_args!("[{node}] {line}"));
        }
    }

    fn flush(&self) {}
}
