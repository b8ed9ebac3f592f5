//! CONFIG REWRITE and ACL SAVE: each replaces its file in one step, or leaves it alone.

use std::error::Error;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use troupe_engine::commands::access::CurrentAccess;
use troupe_engine::settings::sources::Syntax;
use troupe_engine::settings::{Directive, Parameter, Settings, preview};
use troupe_engine::users::UserLine;

use super::files::{Reader, read_text};
use super::{StartupConfig, read_file};
use crate::bio::messages::{BioMailboxes, Close, Fsync};
use crate::platform::fs::{self, File, NamedTempFile, fchown};

pub fn rewrite(
    startup: &StartupConfig,
    current: &Settings,
    users: &[UserLine],
    bios: &BioMailboxes,
) -> Result<(), String> {
    let path =
        startup.sources.file.as_ref().ok_or("The server is running without a config file")?;
    rewrite_file(startup, path, current, users, bios)
        .inspect(|()| log::info!("CONFIG REWRITE executed with success."))
        .map_err(|error| format!("Rewriting config file: {error}"))
        .inspect_err(|error| log::warn!("CONFIG REWRITE failed: {error}"))
}

/// The file is replaced even if another source overrides it, since the rest of it is still wanted:
/// Sentinel saves a server's role this way.
fn rewrite_file(
    startup: &StartupConfig,
    path: &Path,
    current: &Settings,
    users: &[UserLine],
    bios: &BioMailboxes,
) -> Result<(), Box<dyn Error>> {
    let access = CurrentAccess::new(current, users)?;
    replace(path, bios, |old| {
        let text = compose(startup, path, old, current, &access.lines(&[]))?;
        match Restart::of(startup, path, &text, &access) {
            Ok(restart) if !restart.regaining.is_empty() => {
                compose(startup, path, old, current, &access.lines(&restart.regaining))
            }
            _ => Ok(text),
        }
    })?;
    let restart = Restart::of(startup, path, &read_file(path)?, &access)
        .map_err(|error| format!("It is written, but a restart would fail. {error}"))?;
    let reasons = access.explain(&restart.regaining, &restart.settings, &restart.directives);
    if reasons.is_empty() {
        return Ok(());
    }
    let reasons = reasons[..reasons.len().min(16)].join(" ");
    Err(format!("It is written, but a restart would give back access. {reasons}").into())
}

/// What the same command would start with, in the same environment.
struct Restart {
    /// From every source, the weakest first.
    directives: Vec<Directive>,
    settings: Settings,
    /// The users who would be allowed more than they are now.
    regaining: Vec<Vec<u8>>,
}

impl Restart {
    fn of(
        startup: &StartupConfig,
        path: &Path,
        text: &[u8],
        access: &CurrentAccess,
    ) -> Result<Self, Box<dyn Error>> {
        let written = Syntax::of(path).parse(text, &path.display().to_string())?;
        let layers = startup.sources.layers(written)?;
        let directives = [layers.defaults, layers.chosen].concat();
        let settings = preview(&[&directives])?;
        let dir = startup.sources.first_dir.join(settings.dir.clone().unwrap_or_default());
        let regaining =
            access.regaining_users(&settings, |acl_file| read_file(&dir.join(acl_file)))?;
        Ok(Self { directives, settings, regaining })
    }
}

/// `compose` makes the new text from the old.
pub fn replace(
    path: &Path,
    bios: &BioMailboxes,
    compose: impl FnOnce(&[u8]) -> Result<Vec<u8>, Box<dyn Error>>,
) -> Result<(), Box<dyn Error>> {
    let old = open_if_present(path)?;
    let text = old.as_ref().map(read_text).transpose()?.unwrap_or_default();
    let text = compose(&text)?;

    // A symbolic link stays, and its target is replaced.
    let target = if old.is_some() { fs::canonicalize(path)? } else { std::path::absolute(path)? };
    let folder = target.parent().ok_or("the file has no folder")?;
    let mut new = NamedTempFile::with_prefix_in(".troupe-rewrite-", folder)?;
    new.write_all(&text)?;
    if let Some(old) = &old {
        copy_access(old, new.as_file())?;
    }
    new.as_file().sync_all()?;
    let folder = File::open(folder)?;
    new.persist(&target).map_err(|failure| failure.error)?;

    bios.fsync.send(Fsync(folder));
    if let Some(old) = old {
        bios.close.send(Close(old));
    }
    Ok(())
}

fn open_if_present(path: &Path) -> io::Result<Option<File>> {
    match fs::metadata(path) {
        Ok(found) if found.is_file() => File::open(path).map(Some),
        Ok(_) => Err(io::Error::other("it is not a regular file")),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

/// Updates the lines that are there, reads the result as a restart would, includes and all, and
/// appends whatever would still come out differently.
fn compose(
    startup: &StartupConfig,
    path: &Path,
    text: &[u8],
    current: &Settings,
    users: &[UserLine],
) -> Result<Vec<u8>, Box<dyn Error>> {
    let (syntax, name) = (Syntax::of(path), path.display().to_string());
    // Lines move when the text is updated, so a syntax error is looked for first.
    syntax.parse(text, &name)?;
    let text = syntax.replace_users(&syntax.update(text, current)?, users)?;
    let directives = Reader::new(&startup.sources.first_dir).expand(syntax.parse(&text, &name)?)?;
    let restarted = preview(&[&startup.defaults, &directives])?;
    let missing: Vec<_> = Parameter::all()
        .filter(|setting| {
            setting.get(current).is_some_and(|now| setting.get(&restarted) != Some(now))
        })
        // A default that has risen must not outlast a change of the container's size.
        .filter(|setting| !(setting.name() == "maxmemory" && current.has_default_max_memory()))
        // It is meant for one start. In the file, it would take every restart back to the backup.
        .filter(|setting| setting.name() != "preload-file")
        .collect();
    Ok(syntax.append(&text, &missing, current)?)
}

fn copy_access(old: &File, new: &File) -> io::Result<()> {
    let old = old.metadata()?;
    // Only root may give a file away, and only a member may give it to a group.
    _ = fchown(new, None, Some(old.gid()));
    _ = fchown(new, Some(old.uid()), None);
    new.set_permissions(old.permissions())
}
