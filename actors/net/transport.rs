use std::cell::RefCell;
use std::io::{self, BufRead, ErrorKind, IoSlice, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, RawFd};

use rustix::buffer::spare_capacity;
use rustix::io::retry_on_intr;
use rustix::net::{RecvFlags, SendFlags, recv, send};
use socket2::Socket;

/// One call reads this much ciphertext.
const CIPHER_READ: usize = 32 * 1024;

/// A socket that never blocks, and the TLS session on it if there is one.
pub struct Transport {
    pub socket: Socket,
    tls: Option<Box<RefCell<rustls::Connection>>>,
}

pub struct Received {
    /// As they crossed the network.
    pub bytes: usize,
    /// The socket gave all that it was asked for, so it may have more.
    pub may_have_more: bool,
    pub at_end: bool,
}

impl Transport {
    pub fn new(socket: Socket, tls: Option<rustls::Connection>) -> Self {
        Self { socket, tls: tls.map(|session| Box::new(session.into())) }
    }

    pub fn is_handshaking(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.borrow().is_handshaking())
    }

    /// Whether TLS holds bytes that the socket has not taken.
    #[inline]
    pub fn has_unsent(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.borrow().wants_write())
    }

    /// Makes one system call, and appends what it brings. `buffer` must have room.
    #[inline]
    pub fn read(&self, buffer: &mut Vec<u8>) -> io::Result<Received> {
        if let Some(tls) = &self.tls {
            return self.decrypt(&mut tls.borrow_mut(), buffer);
        }
        let room = buffer.capacity() - buffer.len();
        let (bytes, _) =
            retry_on_intr(|| recv(&self.socket, spare_capacity(buffer), RecvFlags::empty()))?;
        Ok(Received { bytes, may_have_more: bytes == room, at_end: bytes == 0 })
    }

    fn decrypt(&self, tls: &mut rustls::Connection, buffer: &mut Vec<u8>) -> io::Result<Received> {
        let mut room = [MaybeUninit::uninit(); CIPHER_READ];
        let ((cipher, _), bytes) = recv(&self.socket, &mut room, RecvFlags::empty())?;
        let (mut cipher, mut at_end) = (&*cipher, bytes == 0);
        while !cipher.is_empty() && !at_end {
            tls.read_tls(&mut cipher)?;
            // The alert that says why goes out if the socket has room for it.
            let state = tls
                .process_new_packets()
                .inspect_err(|_| _ = self.flush(tls))
                .map_err(io::Error::other)?;
            at_end = state.peer_has_closed();
            let mut reader = tls.reader();
            while let Ok(plain @ [_, ..]) = reader.fill_buf() {
                let len = plain.len();
                buffer.reserve_exact(len);
                buffer.extend_from_slice(plain);
                reader.consume(len);
            }
        }
        Ok(Received { bytes, may_have_more: bytes == CIPHER_READ, at_end })
    }

    fn flush(&self, tls: &mut rustls::Connection) -> io::Result<()> {
        while tls.wants_write() {
            tls.write_tls(&mut &self.socket)?;
        }
        Ok(())
    }

    #[inline]
    pub fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        match self.tls {
            None => Ok(send(&self.socket, bytes, SendFlags::empty())?),
            Some(_) => self.write_vectored(&mut [IoSlice::new(bytes)]),
        }
    }

    /// Returns how much has been taken. TLS may still hold some of that; see [`Self::has_unsent`].
    pub fn write_vectored(&self, mut slices: &mut [IoSlice]) -> io::Result<usize> {
        let Some(tls) = &self.tls else { return self.socket.send_vectored(slices) };
        let (tls, mut taken) = (&mut *tls.borrow_mut(), 0);
        loop {
            match self.flush(tls) {
                Err(error) if error.kind() == ErrorKind::WouldBlock && taken > 0 => {
                    return Ok(taken);
                }
                outcome => outcome?,
            }
            match tls.writer().write_vectored(slices)? {
                0 => return Ok(taken),
                more => {
                    IoSlice::advance_slices(&mut slices, more);
                    taken += more;
                }
            }
        }
    }

    /// Queues TLS's notice that nothing more will be sent.
    pub fn say_goodbye(&self) {
        self.tls.iter().for_each(|tls| tls.borrow_mut().send_close_notify());
    }
}

impl AsRawFd for Transport {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}
