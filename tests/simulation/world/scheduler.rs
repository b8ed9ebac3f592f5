//! Processes, threads and tasks. A thread is a coroutine, so it can block in the middle of a call to
//! the disk. The scheduler picks a thread at random, and lets it poll one task or run until it blocks.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::mem;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};
use fastrand::Rng;
use futures::channel::oneshot;
use troupe_engine::commands::use_sentinel_commands;

use super::clock::{self, MILLI};
use super::{Machine, OPERATOR, disk, heap, network, pick, trace, with};

/// A process, by its number. A server that restarts is another one.
pub type Process = usize;
pub type ThreadId = usize;

/// The process of the clients and the operator. Its one thread has the same number.
pub const TEST: Process = 0;
pub const MAX_PROCESSES: usize = 512;
/// As much as a real thread has.
const STACK_BYTES: usize = 2 << 20;
/// No run that gets anywhere takes so many turns.
const MAX_TURNS: u64 = 2_000_000;

#[derive(Clone, Debug, PartialEq)]
pub enum Exit {
    Killed,
    PowerLoss,
    Status(i32),
    /// Start-up has stopped, for this reason.
    Refused(String),
}

struct ProcessState {
    machine: Machine,
    is_sentinel: bool,
    frozen_until: u64,
    /// `None` once it has ended.
    parent: Option<oneshot::Sender<Exit>>,
}

type Task = (Pin<Box<dyn Future<Output = ()>>>, Waker);

#[derive(Default)]
struct Thread {
    process: Process,
    coroutine: Option<Coroutine<(), (), ()>>,
    /// A place is empty while its task is being polled, and once that has ended.
    tasks: Vec<Option<Task>>,
    ready: VecDeque<usize>,
    /// While it is in [`block_on`]: whether it has been woken.
    blocked: Option<bool>,
    is_queued: bool,
    turns: u64,
}

#[derive(Default)]
struct Scheduler {
    rng: Rng,
    /// In one turn of so many, a thread is first kept waiting, as on a busy machine.
    preemption: u32,
    processes: Vec<ProcessState>,
    threads: Vec<Thread>,
    runnable: Vec<ThreadId>,
}

thread_local! {
    static SCHEDULER: RefCell<Scheduler> = RefCell::default();
    static CURRENT: Cell<(Process, ThreadId, Machine)> = const { Cell::new((TEST, TEST, OPERATOR)) };
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(std::ptr::null()) };
}

pub fn start(mut rng: Rng) {
    let preemption = pick(&mut rng, &[20, 200, u32::MAX]);
    SCHEDULER.set(Scheduler { rng, preemption, ..Scheduler::default() });
    new_thread(new_process(OPERATOR, false).0);
}

pub fn current_process() -> Process {
    CURRENT.get().0
}

pub fn current_thread() -> ThreadId {
    CURRENT.get().1
}

pub fn current_machine() -> Machine {
    CURRENT.get().2
}

/// What a process takes for the system's randomness.
pub fn random() -> u64 {
    with(&SCHEDULER, |scheduler| scheduler.rng.u64(..))
}

/// Gives where to learn how it has ended, too.
pub fn new_process(machine: Machine, is_sentinel: bool) -> (Process, oneshot::Receiver<Exit>) {
    with(&SCHEDULER, |Scheduler { processes, .. }| {
        let (parent, exit) = oneshot::channel();
        let parent = Some(parent);
        processes.push(ProcessState { machine, is_sentinel, frozen_until: 0, parent });
        assert!(processes.len() <= MAX_PROCESSES, "too many restarts");
        (processes.len() - 1, exit)
    })
}

/// The process that is running on a server's machine.
pub fn process_on(machine: Machine) -> Option<Process> {
    with(&SCHEDULER, |scheduler| {
        scheduler.processes.iter().position(|it| it.machine == machine && it.parent.is_some())
    })
}

/// The same, or the one that has last ended there.
pub fn last_process_on(machine: Machine) -> Option<Process> {
    with(&SCHEDULER, |it| it.processes.iter().rposition(|process| process.machine == machine))
}

/// As SIGSTOP does.
pub fn freeze(process: Process, nanos: u64) {
    with(&SCHEDULER, |it| it.processes[process].frozen_until = clock::now() + nanos);
}

/// Ends a process at once. Nothing in it is dropped, so no destructor gets to tidy the disk.
pub fn end(process: Process, exit: Exit) {
    let (machine, parent) =
        with(&SCHEDULER, |it| (it.processes[process].machine, it.processes[process].parent.take()));
    let Some(parent) = parent else { return };
    trace::note(format_args!("node {machine} ends: {exit:?}"));
    if exit == Exit::PowerLoss {
        disk::lose_power(machine);
    }
    network::close_all(process, machine, exit == Exit::PowerLoss);
    _ = parent.send(exit);
    if process == current_process() {
        suspend();
    }
}

pub fn new_thread(process: Process) -> ThreadId {
    with(&SCHEDULER, |Scheduler { threads, .. }| {
        let (id, stack) = (threads.len(), DefaultStack::new(STACK_BYTES).expect("a stack"));
        let coroutine = Coroutine::with_stack(stack, move |yielder, ()| {
            YIELDER.set(yielder);
            loop {
                poll_next_task(id);
                suspend();
            }
        });
        threads.push(Thread { process, coroutine: Some(coroutine), ..Thread::default() });
        id
    })
}

fn poll_next_task(thread: ThreadId) {
    let next = SCHEDULER.with_borrow_mut(|scheduler| {
        let thread = &mut scheduler.threads[thread];
        let index = thread.ready.pop_front()?;
        Some((index, thread.tasks[index].take()?))
    });
    if let Some((index, (mut future, waker))) = next
        && future.as_mut().poll(&mut Context::from_waker(&waker)).is_pending()
    {
        SCHEDULER.with_borrow_mut(|it| it.threads[thread].tasks[index] = Some((future, waker)));
    }
}

fn suspend() {
    let yielder = YIELDER.get();
    // SAFETY: a thread sets this whenever it goes on, and its stack is never freed.
    unsafe { &*yielder }.suspend(());
    YIELDER.set(yielder);
}

/// Of a task, or with `None` of a thread that is blocked.
struct TaskWaker(ThreadId, Option<usize>);

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        with(&SCHEDULER, |scheduler| {
            let thread = &mut scheduler.threads[self.0];
            match self.1 {
                Some(index) if !thread.ready.contains(&index) => thread.ready.push_back(index),
                Some(_) => {}
                None => thread.blocked = thread.blocked.map(|_| true),
            }
            scheduler.queue(self.0);
        });
    }
}

impl Scheduler {
    fn queue(&mut self, id: ThreadId) {
        let thread = &mut self.threads[id];
        if thread.blocked.unwrap_or(!thread.ready.is_empty())
            && !mem::replace(&mut thread.is_queued, true)
        {
            self.runnable.push(id);
        }
    }

    /// Takes a thread off the queue, and gives its coroutine unless it must wait.
    fn choose(&mut self) -> Option<Coroutine<(), (), ()>> {
        let id = self.runnable.swap_remove(self.rng.usize(..self.runnable.len()));
        let thread = &mut self.threads[id];
        let process = &self.processes[thread.process];
        process.parent.as_ref()?;
        let mut not_before = process.frozen_until;
        if thread.process != TEST && self.rng.u32(..self.preemption) == 0 {
            not_before = not_before.max(clock::now() + self.rng.u64(..3 * MILLI));
        }
        if not_before > clock::now() {
            clock::at(not_before, move || with(&SCHEDULER, |it| it.runnable.push(id)));
            return None;
        }
        thread.turns += 1;
        CURRENT.set((thread.process, id, process.machine));
        use_sentinel_commands(process.is_sentinel);
        thread.coroutine.take()
    }
}

pub fn spawn_on(thread: ThreadId, future: impl Future<Output = ()> + 'static) {
    let future = Box::pin(future);
    let waker = with(&SCHEDULER, |scheduler| {
        let tasks = &mut scheduler.threads[thread].tasks;
        let waker = Waker::from(Arc::new(TaskWaker(thread, Some(tasks.len()))));
        tasks.push(Some((future, waker.clone())));
        waker
    });
    waker.wake();
}

pub fn spawn(future: impl Future<Output = ()> + 'static) {
    spawn_on(current_thread(), future);
}

/// Drops the other tasks of the calling thread.
pub fn drop_tasks() {
    let tasks: Vec<_> = with(&SCHEDULER, |scheduler| {
        scheduler.threads[current_thread()].tasks.iter_mut().map(Option::take).collect()
    });
    drop(tasks);
}

/// Blocks the calling thread, and so all of its tasks.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let (id, mut future) = (current_thread(), pin!(future));
    let waker = Waker::from(Arc::new(TaskWaker(id, None)));
    let set_blocked = |state| SCHEDULER.with_borrow_mut(|it| it.threads[id].blocked = state);
    loop {
        set_blocked(Some(false));
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            set_blocked(None);
            return output;
        }
        suspend();
    }
}

/// Ends once the tasks that are ready on this thread have had their turn.
pub fn yield_now() -> impl Future<Output = ()> {
    let turns = || SCHEDULER.with_borrow(|it| it.threads[current_thread()].turns);
    let began = turns();
    std::future::poll_fn(move |task| {
        if turns() != began {
            return Poll::Ready(());
        }
        task.waker().wake_by_ref();
        Poll::Pending
    })
}

/// Runs the world, with `test` as a task of the test's process. That must end the real process.
pub fn run(test: impl Future<Output = ()> + 'static) -> ! {
    spawn_on(TEST, test);
    for _ in 0..MAX_TURNS {
        if clock::fire_next(SCHEDULER.with_borrow(|it| it.runnable.is_empty())) {
            continue;
        }
        clock::after_work();
        let Some(mut coroutine) = SCHEDULER.with_borrow_mut(Scheduler::choose) else { continue };
        let (process, id, _) = CURRENT.get();
        heap::charge_to(process);
        coroutine.resume(());
        heap::charge_to(TEST);
        CURRENT.set((TEST, TEST, OPERATOR));
        SCHEDULER.with_borrow_mut(|scheduler| {
            let thread = &mut scheduler.threads[id];
            (thread.coroutine, thread.is_queued) = (Some(coroutine), false);
            scheduler.queue(id);
        });
    }
    trace::fail("no thread spins", format_args!("{MAX_TURNS} turns have passed"))
}
