//! The allocator. It counts each simulated process's bytes, so that `maxmemory` sees that server's
//! alone, and the same in every replay.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use super::scheduler::{MAX_PROCESSES, Process, TEST};

struct Counts {
    owner: Cell<Process>,
    used: [Cell<usize>; MAX_PROCESSES],
}

thread_local! {
    static COUNTS: Counts =
        const { Counts { owner: Cell::new(TEST), used: [const { Cell::new(0) }; MAX_PROCESSES] } };
}

/// Has what is allocated from now on count for `process`, and returns for whom it did before.
pub fn charge_to(process: Process) -> Process {
    COUNTS.with(|counts| counts.owner.replace(process))
}

pub fn uncounted<R>(work: impl FnOnce() -> R) -> R {
    let owner = charge_to(TEST);
    let result = work();
    charge_to(owner);
    result
}

pub fn used_by(process: Process) -> usize {
    COUNTS.with(|counts| counts.used[process].get())
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Before each block is a header that ends with its owner.
struct Counting;

#[inline(always)]
fn with_header(layout: Layout) -> (Layout, usize) {
    let header = if layout.align() > 16 { layout.align() } else { 16 };
    // SAFETY: the alignment is a power of two, and no test allocates nearly `isize::MAX`.
    let whole = unsafe { Layout::from_size_align_unchecked(layout.size() + header, header) };
    (whole, header)
}

// SAFETY: blocks come from the system's allocator, with a header that keeps their alignment.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (whole, header) = with_header(layout);
        let owner = COUNTS.with(|counts| {
            let used = &counts.used[counts.owner.get()];
            used.set(used.get().wrapping_add(layout.size()));
            counts.owner.get()
        });
        // SAFETY: the header lies within the block, and is aligned for a number.
        unsafe {
            let start = System.alloc(whole);
            if start.is_null() {
                return start;
            }
            *start.add(header - size_of::<Process>()).cast() = owner;
            start.add(header)
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (whole, header) = with_header(layout);
        // SAFETY: the block comes from `alloc`, with this layout.
        unsafe {
            let owner: Process = *block.sub(size_of::<Process>()).cast();
            COUNTS.with(|it| it.used[owner].set(it.used[owner].get().wrapping_sub(layout.size())));
            System.dealloc(block.sub(header), whole);
        }
    }
}
