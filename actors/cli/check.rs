//! `troupe check [--fix] FILE`: reads a data file as the server would, and says what is in it or
//! where it is damaged.

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::OsStr;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use troupe_engine::drivers::needs_replay;
use troupe_engine::formats::aof::{self, Manifest, Unit};
use troupe_engine::formats::{FormatError, graphs, rdb};
use troupe_engine::settings::Settings;

const BUFFER_SIZE: usize = 1 << 20;
const MAX_MANIFEST_SIZE: u64 = 1 << 20;

#[derive(clap::Args)]
pub struct Options {
    /// Cut off an append-only file's damaged end, and keep a copy of the original
    #[arg(long)]
    fix: bool,
    /// An RDB file, an append-only file, an append-only folder or its manifest, or a file of graphs
    file: PathBuf,
}

#[derive(clap::Args)]
pub struct RdbOptions {
    /// An RDB file
    file: PathBuf,
}

/// As redis-check-rdb. An empty file is a sound append-only file, but no backup.
pub fn run_for_rdb(RdbOptions { file }: RdbOptions) -> Result<String, Box<dyn Error>> {
    let is_rdb =
        File::open(&file).and_then(|file| BufReader::new(file).fill_buf().map(rdb::is_rdb));
    if !is_rdb.map_err(|error| format!("{}: {error}", file.display()))? {
        return Err(format!("{}: not an RDB file", file.display()).into());
    }
    Ok(format!("{}\nRDB looks OK!", run(&Options { fix: false, file })?))
}

/// As redis-check-aof.
pub fn run_for_aof(options: &Options) -> Result<String, Box<dyn Error>> {
    Ok(format!("{}\nAOF {} is valid", run(options)?, options.file.display()))
}

/// The report, as an error if a file is left damaged.
pub fn run(Options { fix, file: path }: &Options) -> Result<String, Box<dyn Error>> {
    let files = data_files(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let (mut lines, mut is_sound) = (Vec::new(), true);
    for (index, file) in files.iter().enumerate() {
        let is_last = index + 1 == files.len();
        let verdict = check_file(file, is_sound && is_last, *fix);
        is_sound &= verdict.is_ok();
        lines.push(format!("{}: {}", file.display(), verdict.unwrap_or_else(|e| e.to_string())));
    }
    if is_sound { Ok(lines.join("\n")) } else { Err(lines.join("\n").into()) }
}

fn is_manifest(path: &Path) -> bool {
    path.extension() == Some(OsStr::new("manifest"))
}

fn manifest_in(folder: &Path) -> Result<PathBuf, Box<dyn Error>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        // A server that was killed may have left its next manifest half written.
        if is_manifest(&entry.path()) && !entry.file_name().to_string_lossy().starts_with("temp-") {
            found.push(entry.path());
        }
    }
    match <[_; 1]>::try_from(found) {
        Ok([manifest]) => Ok(manifest),
        Err(found) => {
            Err(format!("holds {} manifests; name the file to check", found.len()).into())
        }
    }
}

/// The files that a manifest lists, or else the file itself.
fn data_files(path: &Path) -> Result<Vec<PathBuf>, Box<dyn Error>> {
    let path = &if path.is_dir() { manifest_in(path)? } else { path.into() };
    if !is_manifest(path) {
        return Ok(vec![path.into()]);
    }
    if fs::metadata(path)?.len() > MAX_MANIFEST_SIZE {
        return Err("too large to be a manifest".into());
    }
    let manifest =
        Manifest::parse(&fs::read(path)?).map_err(|damage| format!("damaged {damage}"))?;
    Ok(manifest.live_files().map(|file| path.with_file_name(&file.name)).collect())
}

/// Only the last file may be cut, as the commands in later ones would build on what was lost.
fn check_file(path: &Path, may_cut: bool, fixes: bool) -> Result<String, Box<dyn Error>> {
    let mut input = BufReader::with_capacity(BUFFER_SIZE, File::open(path)?);
    let (size, mut contents) = (input.get_ref().metadata()?.len(), Contents::default());
    if graphs::is_graphs(input.fill_buf()?) {
        graphs::read(input, |_, _| Ok(())).map_err(|damage| format!("damaged: {damage}"))?;
        return Ok("OK, vector graphs".into());
    }
    if rdb::is_rdb(input.fill_buf()?) {
        contents
            .read_snapshot(&mut input)
            .map_err(|damage| format!("cannot be loaded {damage}"))?;
    }
    let Err(damage) = contents.read_commands(input) else {
        return match &contents.unknown_command {
            None => Ok(format!("OK, {contents}")),
            Some(damage) => Err(format!("cannot be loaded {damage}").into()),
        };
    };
    let (kept, lost) = (contents.whole_until, size.saturating_sub(contents.whole_until));
    // A file in which nothing is whole may well be some other kind of file.
    if !may_cut || (kept == 0 && !contents.is_torn) {
        return Err(format!("damaged {damage}").into());
    }
    if !fixes {
        return Err(format!("damaged {damage}; --fix would cut off the last {lost} bytes").into());
    }
    let original =
        cut(path, kept).map_err(|error| format!("damaged {damage}; not cut: {error}"))?;
    Ok(format!(
        "was damaged {damage}; cut off the last {lost} bytes, leaving {contents}; the original is {}",
        original.display()
    ))
}

/// Cuts the file to `size`, and returns the path of a copy that was on disk before it was touched.
fn cut(path: &Path, size: u64) -> io::Result<PathBuf> {
    let mut number = 1;
    let (copy_path, copy) = loop {
        let copy_path = path.with_added_extension(format!("damaged-{number}"));
        match File::create_new(&copy_path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => number += 1,
            copy => break (copy_path, copy?),
        }
    };
    crate::platform::storage::cut_after_copying(path, size, 0, copy).map(|()| copy_path)
}

#[derive(Default)]
struct Contents {
    rdb_version: Option<u16>,
    keys_by_type: BTreeMap<&'static str, u64>,
    libraries: u64,
    indexes: usize,
    commands: u64,
    /// The first command that Troupe does not know. It is no reason to cut a file, since another
    /// server may know it.
    unknown_command: Option<FormatError>,
    whole_until: u64,
    is_torn: bool,
}

impl Contents {
    fn read_snapshot(&mut self, input: impl BufRead) -> Result<(), FormatError> {
        let settings = Settings { databases: usize::MAX, ..Settings::defaults() };
        let mut reader = rdb::Reader::new(input, &settings)?;
        while let Some(item) = reader.next_item()? {
            match item {
                rdb::Item::Entry(entry) => {
                    *self.keys_by_type.entry(entry.kind().name()).or_default() += 1
                }
                rdb::Item::Library(_) => self.libraries += 1,
                rdb::Item::Indexes(indexes) => self.indexes += indexes.len(),
                _ => {}
            }
        }
        (self.rdb_version, self.whole_until) = (Some(reader.version()), reader.offset());
        Ok(())
    }

    fn read_commands(&mut self, input: impl BufRead) -> Result<(), FormatError> {
        let mut reader = aof::Reader::new(input, self.whole_until);
        loop {
            let (offset, unit) = (reader.offset(), reader.next_unit());
            self.whole_until = reader.offset();
            let commands = match unit? {
                Unit::Commands(commands) => commands,
                Unit::End => return Ok(()),
                Unit::Torn => {
                    self.is_torn = true;
                    let cause = "the file ends inside a command or transaction".into();
                    return Err(FormatError { offset: self.whole_until, cause });
                }
            };
            self.commands += commands.len() as u64;
            let refusal = commands
                .iter()
                .find_map(|command| needs_replay(command.borrow(), i32::MAX as usize).err());
            if let Some(cause) = refusal {
                self.unknown_command.get_or_insert(FormatError { offset, cause });
            }
        }
    }
}

impl fmt::Display for Contents {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(version) = self.rdb_version {
            write!(f, "RDB version {version}, keys: {}", self.keys_by_type.values().sum::<u64>())?;
            self.keys_by_type
                .iter()
                .try_for_each(|(kind, count)| write!(f, ", {kind}: {count}"))?;
            if self.libraries > 0 {
                write!(f, ", function libraries: {}", self.libraries)?;
            }
            if self.indexes > 0 {
                write!(f, ", search indexes: {}", self.indexes)?;
            }
            if self.commands == 0 {
                return Ok(());
            }
            f.write_str(", then ")?;
        }
        write!(f, "commands: {}", self.commands)
    }
}
