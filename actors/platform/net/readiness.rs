//! Lets a thread's runtime watch a descriptor.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use tokio::io::Interest;
pub use tokio::io::unix::AsyncFd;

use super::{Port, Transport};

/// A type that keeps one descriptor open for as long as it lives.
pub trait OwnsDescriptor: AsRawFd {}

impl OwnsDescriptor for Transport {}
impl OwnsDescriptor for Arc<Port> {}

/// Registers a descriptor with the runtime. The owner must not be replaced through `get_mut`.
pub fn watch<T: OwnsDescriptor>(owner: T, interest: Interest) -> io::Result<AsyncFd<T>> {
    // SAFETY: each of the types above has one descriptor, and closes it only when it is dropped.
    Ok(unsafe { AsyncFd::register_with_interest(owner, interest) }?)
}
