//! The file system. The actors take it from here and not from `std`, so that tests/simulation can
//! put its own in its place. Methods of `Path` that look at the disk, such as `exists`, go past it.

pub use std::env::{current_dir, set_current_dir};
pub use std::fs::*;
use std::io;
pub use std::os::unix::fs::fchown;

pub use tempfile::{Builder as TempBuilder, NamedTempFile, tempfile, tempfile_in};

/// Starts writing the file's dirty pages to the disk, and drops the clean ones from the cache. It
/// does not wait, as the copies that clients' writes make would pile up meanwhile.
#[cfg(target_os = "linux")]
pub fn write_back(file: &File) -> io::Result<()> {
    Ok(rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed)?)
}

#[cfg(not(target_os = "linux"))]
pub fn write_back(file: &File) -> io::Result<()> {
    file.sync_data()
}
