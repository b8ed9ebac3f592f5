//! The incremental file that writes are appended to.

use std::io::{self, Write};
use std::sync::Arc;

use crate::platform::fs::File;

/// What appending needs of a file. Tests put a faulty one in its place.
pub trait Storage {
    /// At the real end, so that a cut by someone else shows in the length, and leaves no hole.
    fn append(&self, bytes: &[u8]) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
    fn truncate(&self, len: u64) -> io::Result<()>;
}

impl Storage for Arc<File> {
    fn append(&self, bytes: &[u8]) -> io::Result<()> {
        (&**self).write_all(bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }
}

pub struct AppendFile<M = Arc<File>> {
    pub storage: M,
    /// The length of what has been appended successfully.
    pub len: u64,
    /// A failed append has left bytes after `len`, which could not be cut off.
    pub has_remains: bool,
    /// Some of the bytes may not be on the disk yet.
    has_unsynced: bool,
    /// An fsync has failed that covered earlier appends, which no retry writes again.
    pub is_in_doubt: bool,
}

impl<M: Storage> AppendFile<M> {
    pub fn new(storage: M, len: u64) -> Self {
        Self { storage, len, has_unsynced: false, is_in_doubt: false, has_remains: false }
    }

    /// Appends all of `chunks` or, as far as `len` goes, none. The caller offers the same bytes
    /// again after a failure, so they are written afresh: after a failed fsync the kernel may
    /// have dropped them, and syncing again would not show it.
    pub fn append<'a>(
        &mut self,
        chunks: impl IntoIterator<Item = &'a [u8]>,
        sync: bool,
    ) -> io::Result<()> {
        if self.has_remains {
            self.storage.truncate(self.len)?;
        }
        let write =
            |end: u64, chunk: &[u8]| self.storage.append(chunk).map(|()| end + chunk.len() as u64);
        let written = chunks.into_iter().try_fold(self.len, write);
        // The earlier appends are synced even if this one has failed.
        let synced = if sync { self.storage.sync() } else { Ok(()) };
        self.is_in_doubt |= self.has_unsynced && synced.is_err();
        let end = written.and_then(|end| synced.map(|()| end));
        self.has_unsynced =
            !sync && (self.has_unsynced || end.as_ref().is_ok_and(|end| *end > self.len));
        // If the cut fails too, the retry begins with it, and a crash leaves a torn tail.
        self.has_remains = end.is_err() && self.storage.truncate(self.len).is_err();
        self.len = end?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::cell::{Cell, RefCell};

    use super::*;

    /// A disk with limited room, whose fsync can fail and then forgets what was not synced.
    #[derive(Default)]
    struct Faulty {
        cached: RefCell<Vec<u8>>,
        durable: RefCell<Vec<u8>>,
        room: Cell<usize>,
        sync_fails: Cell<bool>,
    }

    impl Storage for Faulty {
        fn append(&self, bytes: &[u8]) -> io::Result<()> {
            let mut cached = self.cached.borrow_mut();
            let fitting = bytes.len().min(self.room.get() - cached.len());
            cached.extend(&bytes[..fitting]);
            if fitting < bytes.len() { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
        }

        fn sync(&self) -> io::Result<()> {
            if self.sync_fails.take() {
                self.cached.borrow_mut()[self.durable.borrow().len()..].fill(0);
                return Err(io::Error::other("EIO"));
            }
            self.durable.replace(self.cached.borrow().clone());
            Ok(())
        }

        fn truncate(&self, len: u64) -> io::Result<()> {
            self.cached.borrow_mut().truncate(len as usize);
            Ok(())
        }
    }

    #[test]
    fn a_failed_append_leaves_nothing_and_its_retry_is_whole() {
        let mut file = AppendFile::new(Faulty { room: 8.into(), ..Faulty::default() }, 0);
        file.append([&b"first"[..]], true).unwrap();
        let second = [&b",se"[..], b"cond"];
        assert_eq!(file.append(second, true).unwrap_err().kind(), io::ErrorKind::StorageFull);
        assert_eq!(*file.storage.cached.borrow(), b"first");

        file.storage.room.set(100);
        file.storage.sync_fails.set(true);
        assert!(file.append(second, true).is_err());
        file.append(second, true).unwrap();
        assert_eq!(*file.storage.durable.borrow(), b"first,second");
        assert!(!file.is_in_doubt);
    }

    #[test]
    fn a_failed_fsync_puts_earlier_appends_in_doubt() {
        let mut file = AppendFile::new(Faulty { room: 100.into(), ..Faulty::default() }, 0);
        file.append([&b"acknowledged"[..]], false).unwrap();
        file.storage.sync_fails.set(true);
        assert!(file.append([], true).is_err() && file.is_in_doubt);
    }
}
