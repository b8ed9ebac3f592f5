//! Loads a master's snapshot into a replica, from the socket or by way of a file. With a file, the old
//! data is dropped only once the new is known to be sound.

use std::io::{self, BufRead, BufReader, Read, Seek};
use std::os::unix::fs::PermissionsExt;

use bytes::{Buf, Bytes};
use futures::StreamExt;
use futures::channel::mpsc;
use troupe_engine::persistence::tasks::DiskResult;
use troupe_engine::replication::LinkEvent;
use troupe_engine::settings::{DisklessLoad, Settings};

use super::loader::{READ_BUFFER, decode_snapshot};
use super::{at, in_dir, sync_parent};
use crate::platform::fs::{self, File, Permissions};
use crate::platform::runtime::block_on;

/// Takes each event. `None` asks it to wait until every one so far has been applied.
pub type Report<'a> = &'a mut dyn FnMut(Option<LinkEvent>) -> DiskResult;

struct Pieces {
    incoming: mpsc::Receiver<Bytes>,
    current: Bytes,
    is_whole: bool,
}

impl BufRead for Pieces {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.current.is_empty() && !self.is_whole {
            self.current = block_on(self.incoming.next())
                .ok_or_else(|| io::Error::other("the transfer has broken off"))?;
            self.is_whole = self.current.is_empty();
        }
        Ok(&self.current)
    }

    fn consume(&mut self, len: usize) {
        self.current.advance(len);
    }
}

impl Read for Pieces {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(buffer).inspect(|len| self.consume(*len))
    }
}

fn load(
    input: impl BufRead,
    size: u64,
    drops_data: bool,
    settings: &Settings,
    report: Report,
) -> DiskResult {
    report(Some(LinkEvent::Loading { drops_data }))?;
    report(None)?;
    decode_snapshot(input, size, settings, &mut |piece| {
        report(piece.map(|(restored, progress)| LinkEvent::Piece(restored, progress)))
    })
}

pub fn load_full_sync(
    pieces: mpsc::Receiver<Bytes>,
    settings: &Settings,
    has_data: bool,
    report: Report,
) -> DiskResult {
    let mut pieces = Pieces { incoming: pieces, current: Bytes::new(), is_whole: false };
    let described = |error: io::Error| error.to_string();
    let drops_data =
        matches!(settings.diskless_load, DisklessLoad::FlushDb | DisklessLoad::FlushBeforeLoad);
    if drops_data
        || settings.diskless_load == DisklessLoad::Always
        || (settings.diskless_load == DisklessLoad::IfEmpty && !has_data)
    {
        load(&mut pieces, 0, drops_data, settings, report)?;
        return io::copy(&mut pieces, &mut io::sink()).map(drop).map_err(described);
    }
    let folder = in_dir(settings, "");
    // It becomes the dump, and so has the mode of one.
    let mut file = fs::TempBuilder::new()
        .prefix("temp-sync-")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(&folder)
        .map_err(at(&folder))
        .map_err(described)?;
    let size = io::copy(&mut pieces, &mut file).map_err(described)?;
    let reader = |mut file: &File| {
        file.rewind()
            .and_then(|()| file.try_clone())
            .map(|file| BufReader::with_capacity(READ_BUFFER, file))
            .map_err(described)
    };
    // Decoding it twice takes less than holding both sets of data.
    if has_data {
        decode_snapshot(reader(file.as_file())?, size, settings, &mut |_| Ok(()))?;
    }
    load(reader(file.as_file())?, size, true, settings, report)?;
    let is_unwanted = settings.dump_name.is_empty()
        || (settings.deletes_sync_files && settings.save_rules.is_empty() && !settings.append_only);
    let dump = in_dir(settings, &settings.dump_name);
    if !is_unwanted
        && let Err(error) = file
            .as_file()
            .sync_all()
            .and_then(|()| Ok(file.persist(&dump)?))
            .and_then(|_| sync_parent(&dump))
    {
        log::warn!(
            "The master's snapshot is loaded, but could not be kept as {}: {error}",
            dump.display()
        );
    }
    Ok(())
}
