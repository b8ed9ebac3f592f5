//! `kill -SEGV`, with which operators end a server that is stuck, and get its core.
//!
//! Rust's handler looks for a stack overflow, and otherwise returns so that the fault recurs. A
//! signal that was sent does not recur, and would be lost.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::{mem, ptr};

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

/// Rust has one handler for both signals.
static RUSTS_HANDLER: OnceLock<Handler> = OnceLock::new();

extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    RUSTS_HANDLER.get().into_iter().for_each(|handler| handler(signal, info, context));
    // SAFETY: both calls may be made in a handler. The signal arrives once this has returned.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}

pub fn make_fatal() {
    for signal in [libc::SIGSEGV, libc::SIGBUS] {
        // SAFETY: zeros are a valid action, and with `SA_SIGINFO` a handler has this signature.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            libc::sigaction(signal, ptr::null(), &raw mut action);
            let is_handled = ![libc::SIG_DFL, libc::SIG_IGN].contains(&action.sa_sigaction);
            if is_handled && action.sa_flags & libc::SA_SIGINFO != 0 {
                _ = RUSTS_HANDLER.set(mem::transmute::<usize, Handler>(action.sa_sigaction));
                action.sa_sigaction = handle as Handler as usize;
                libc::sigaction(signal, &raw const action, ptr::null_mut());
            }
        }
    }
}
