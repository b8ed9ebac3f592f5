//! The queue of scripts.

use crate::sentinel::{Event, Order, ScriptExit, Sentinel};

/// Lets time pass, and returns the orders other than saves.
fn run_for(sentinel: &mut Sentinel, millis: i64) -> Vec<Order> {
    sentinel.cx.now += millis;
    sentinel.cx.run_scripts();
    sentinel.take_orders().into_iter().filter(|order| !matches!(order, Order::Save(..))).collect()
}

fn idle() -> Sentinel {
    super::load(b"", 0, fastrand::Rng::with_seed(0)).unwrap()
}

#[test]
fn a_script_that_fails_runs_ten_times_with_a_delay_that_doubles() {
    let mut sentinel = idle();
    sentinel.cx.schedule_script(b"a.sh", &["+sdown"]);
    assert!(matches!(run_for(&mut sentinel, 0)[..], [Order::RunScript(1, _)]));
    for run in 0..9 {
        let exit = if run % 2 == 0 { ScriptExit::Code(1) } else { ScriptExit::Signal(9) };
        sentinel.handle(Event::ScriptEnded(1, exit));
        assert!(run_for(&mut sentinel, (30_000 << run) - 1).is_empty());
        assert!(matches!(run_for(&mut sentinel, 1)[..], [Order::RunScript(1, _)]));
    }
    sentinel.handle(Event::ScriptEnded(1, ScriptExit::Code(1)));
    let orders = run_for(&mut sentinel, 1 << 40);
    assert!(matches!(&orders[..], [Order::Publish("-script-error", text)] if text == "a.sh 0 1"));
}

#[test]
fn scripts_are_bounded_in_number_and_in_time() {
    let mut sentinel = idle();
    (0..1000).for_each(|_| sentinel.cx.schedule_script(b"a.sh", &[]));
    assert_eq!(sentinel.pending_scripts().len(), 256);
    assert_eq!(run_for(&mut sentinel, 0).len(), 16);
    assert!(run_for(&mut sentinel, 60_000).is_empty());
    let orders = run_for(&mut sentinel, 1);
    assert_eq!(orders.iter().filter(|order| matches!(order, Order::KillScript(_))).count(), 16);
}
