//! What DUMP gives and RESTORE takes: `form:1 value version:2 checksum:8`.

use std::io::{self, Write};

use bytes::Bytes;

use crate::codec::FormatError;
use crate::codec::rdb::codes::{CRC, op};
use crate::codec::rdb::{Encoder, Sink, Source, Unsupported, Version};
use crate::settings::Settings;
use crate::types::{Decoder, Entry};

const FRAMING: usize = 1 + 2 + 8;

#[derive(Debug, PartialEq, Eq)]
pub enum PayloadError {
    VersionOrChecksum,
    Value(FormatError),
}

fn write<W: Write>(out: W, entry: &Entry, version: Version, compression: bool) -> io::Result<W> {
    let encoder = Encoder::new(Sink::new(out, compression, true), version);
    encoder.write_payload(entry.rdb_type(version)?, |out| entry.write_rdb(out))
}

pub fn dump(entry: &Entry, compression: bool) -> Vec<u8> {
    write(Vec::new(), entry, entry.oldest_rdb_version(), compression)
        .expect("a vector takes any write")
}

/// The version in which `compatibility-target` gets this value.
pub fn version_for_target(entry: &Entry, settings: &Settings) -> Result<Version, Unsupported> {
    let version = settings.compatibility_target.rdb_version(entry.oldest_rdb_version());
    settings.compatibility_target.check_module(entry.kind().is_module())?;
    entry.rdb_type(version).map(|_| version)
}

/// A payload that `compatibility-target` reads. A value that it cannot hold is dumped in the version
/// that the value needs, which that server then refuses.
pub fn dump_for_target(entry: &Entry, settings: &Settings) -> Vec<u8> {
    let version = version_for_target(entry, settings).unwrap_or(entry.oldest_rdb_version());
    write(Vec::new(), entry, version, settings.rdb_compression).expect("a vector takes any write")
}

/// The bytes that the value alone takes in a payload or a file.
pub fn serialized_len(entry: &Entry, compression: bool) -> usize {
    write(Counter(0), entry, entry.oldest_rdb_version(), compression)
        .expect("a counter takes any write")
        .0
        - FRAMING
}

/// Decodes a payload as an entry for `key`, with no deadline.
pub fn restore(key: &[u8], payload: &[u8], settings: &Settings) -> Result<Entry, PayloadError> {
    let (value, version) = verify(payload).ok_or(PayloadError::VersionOrChecksum)?;
    // Compression must not let a client build strings far beyond what it could send.
    let max_string = settings.max_bulk_len.clamp(512 << 20, i32::MAX as usize) * 2;
    let mut decoder =
        Decoder::new(Source::new(value, max_string), version, settings.encoding_limits());
    let rdb_type = decoder.source.byte().and_then(|form| decoder.rdb_type(form));
    let entry = rdb_type.and_then(|rdb_type| decoder.entry(rdb_type, key, None));
    entry
        .and_then(|entry| entry.ok_or_else(|| "the collection is empty".into()))
        .map_err(|fault| PayloadError::Value(fault.at(decoder.source.offset())))
}

/// What FUNCTION DUMP gives: the records that a file would have, in the same framing.
pub fn dump_libraries(sources: &[Bytes], settings: &Settings) -> Vec<u8> {
    let mut sink = Sink::new(Vec::new(), settings.rdb_compression, true);
    let written = sources.iter().try_for_each(|source| {
        sink.byte(op::FUNCTION);
        sink.string(source)
    });
    sink.bytes(&settings.compatibility_target.rdb_version(Version::BASELINE).0.to_le_bytes());
    written.and_then(|()| sink.finish()).expect("a vector takes any write")
}

pub fn restore_libraries(payload: &[u8]) -> Result<Vec<Bytes>, PayloadError> {
    const MAX_SOURCE: usize = 1 << 30;
    let (records, _) = verify(payload).ok_or(PayloadError::VersionOrChecksum)?;
    let (mut source, mut libraries) = (Source::new(records, MAX_SOURCE), Vec::new());
    while source.offset() < records.len() as u64 {
        let library = source.byte().and_then(|code| match code {
            op::FUNCTION => source.string().map(Bytes::copy_from_slice),
            _ => Err("given type is not a function".into()),
        });
        libraries.push(library.map_err(|fault| PayloadError::Value(fault.at(source.offset())))?);
    }
    Ok(libraries)
}

fn verify(payload: &[u8]) -> Option<(&[u8], Version)> {
    let (checked, checksum) = payload.split_last_chunk()?;
    let (value, version) = checked.split_last_chunk()?;
    let version = Version(u16::from_le_bytes(*version));
    // Zero means that there is no checksum, as in the RESTORE that Redis propagates for HIMPORT.
    let checksum = u64::from_le_bytes(*checksum);
    let is_intact = checksum == 0 || crc_fast::checksum(CRC, checked) == checksum;
    (version.is_known() && is_intact).then_some((value, version))
}

struct Counter(usize);

impl Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
