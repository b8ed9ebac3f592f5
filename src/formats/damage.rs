use std::{fmt, io};

/// Why a file cannot be read on, and where. It also covers I/O errors, and data that is sound but
/// that Troupe cannot hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damage {
    pub offset: u64,
    pub cause: String,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "at byte {}: {}", self.offset, self.cause)
    }
}

impl std::error::Error for Damage {}

/// The cause of damage, on its way up to the reader that knows the offset.
#[derive(Debug)]
pub(super) struct Fault(Box<str>);

pub(super) type Checked<T = ()> = Result<T, Fault>;

impl Fault {
    #[cold]
    pub fn new(cause: impl fmt::Display) -> Self {
        Self(cause.to_string().into())
    }

    pub fn at(self, offset: u64) -> Damage {
        Damage { offset, cause: self.0.into() }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<&str> for Fault {
    fn from(cause: &str) -> Self {
        Self::new(cause)
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::new(error)
    }
}

#[inline]
pub(super) fn ensure(holds: bool, otherwise: &str) -> Checked {
    if holds { Ok(()) } else { Err(otherwise.into()) }
}
