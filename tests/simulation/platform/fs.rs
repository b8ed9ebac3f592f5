//! The parts of `std::fs` and `tempfile` that the actors use, on the machine's simulated disk. There
//! are no owners, modes or symbolic links, and one process to a machine, so every lock is granted.

pub use std::fs::{Permissions, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use crate::world::disk::{self, Call, Inode, ROOT, folder_of};
use crate::world::scheduler;

fn name(path: impl AsRef<Path>) -> String {
    let path = Path::new(ROOT).join(path);
    path.to_string_lossy().trim_end_matches("/.").trim_end_matches('/').into()
}

pub fn current_dir() -> io::Result<PathBuf> {
    Ok(ROOT.into())
}

pub fn set_current_dir(path: impl AsRef<Path>) -> io::Result<()> {
    if name(path) == ROOT { Ok(()) } else { Err(ErrorKind::Unsupported.into()) }
}

pub fn canonicalize(path: impl AsRef<Path>) -> io::Result<PathBuf> {
    metadata(&path).map(|_| name(path).into())
}

pub struct Metadata {
    inode: Inode,
    len: u64,
    is_folder: bool,
    modified: u64,
}

impl Metadata {
    fn of(inode: Inode) -> Self {
        disk::own(|disk| {
            let disk::Node { is_folder, modified, ref cached, .. } = disk.nodes[inode];
            Self { inode, len: cached.len() as u64, is_folder, modified }
        })
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn is_dir(&self) -> bool {
        self.is_folder
    }

    pub fn is_file(&self) -> bool {
        !self.is_folder
    }

    pub fn modified(&self) -> io::Result<SystemTime> {
        Ok(SystemTime::UNIX_EPOCH + Duration::from_nanos(self.modified))
    }

    pub fn ino(&self) -> u64 {
        self.inode as u64
    }

    pub fn dev(&self) -> u64 {
        0
    }

    pub fn uid(&self) -> u32 {
        0
    }

    pub fn gid(&self) -> u32 {
        0
    }

    pub fn mode(&self) -> u32 {
        0o644
    }

    pub fn permissions(&self) -> Permissions {
        Permissions::from_mode(self.mode())
    }
}

pub fn metadata(path: impl AsRef<Path>) -> io::Result<Metadata> {
    disk::own(|disk| disk.find(&name(path))).map(Metadata::of)
}

pub fn read(path: impl AsRef<Path>) -> io::Result<Vec<u8>> {
    let (mut file, mut bytes) = (File::open(path)?, Vec::new());
    file.read_to_end(&mut bytes).map(|_| bytes)
}

pub fn copy(from: impl AsRef<Path>, to: impl AsRef<Path>) -> io::Result<u64> {
    io::copy(&mut File::open(from)?, &mut File::create(to)?)
}

pub fn rename(from: impl AsRef<Path>, to: impl AsRef<Path>) -> io::Result<()> {
    let (from, to) = (name(from), name(to));
    disk::call(Call::Name, &format!("{from} -> {to}"))?;
    disk::own(|disk| disk.find(&from).map(|it| disk.rename(vec![(to, Some(it)), (from, None)])))
}

pub fn hard_link(from: impl AsRef<Path>, to: impl AsRef<Path>) -> io::Result<()> {
    disk::call(Call::Name, &format!("+ {}", name(&to)))?;
    disk::own(|disk| disk.link(&name(to), disk.find(&name(from))?))
}

pub fn remove_file(path: impl AsRef<Path>) -> io::Result<()> {
    let path = name(path);
    metadata(&path)?;
    disk::call(Call::Name, &format!("- {path}"))?;
    disk::own(|disk| disk.find(&path).map(|_| disk.rename(vec![(path, None)])))
}

pub fn create_dir(path: impl AsRef<Path>) -> io::Result<()> {
    if metadata(&path).is_ok() {
        return Err(ErrorKind::AlreadyExists.into());
    }
    disk::call(Call::Name, &format!("+ {}", name(&path)))?;
    disk::own(|disk| disk.create(Some(&name(path)), true)).map(drop)
}

pub fn create_dir_all(path: impl AsRef<Path>) -> io::Result<()> {
    metadata(&path).map(drop).or_else(|_| create_dir(path))
}

pub fn remove_dir(path: impl AsRef<Path>) -> io::Result<()> {
    match read_dir(&path)?.next() {
        Some(_) => Err(ErrorKind::DirectoryNotEmpty.into()),
        None => remove_file(path),
    }
}

pub struct DirEntry(PathBuf);

impl DirEntry {
    pub fn path(&self) -> PathBuf {
        self.0.clone()
    }
}

pub fn read_dir(path: impl AsRef<Path>) -> io::Result<std::vec::IntoIter<io::Result<DirEntry>>> {
    let folder = metadata(&path).map(|_| name(path))?;
    let entries: Vec<_> = disk::own(|disk| {
        let names = disk.names.keys().filter(|name| folder_of(name) == folder);
        names.map(|name| Ok(DirEntry(name.into()))).collect()
    });
    Ok(entries.into_iter())
}

#[derive(Default)]
pub struct OpenOptions {
    appends: bool,
    creates: bool,
}

impl OpenOptions {
    pub fn read(self, _: bool) -> Self {
        self
    }

    pub fn write(self, _: bool) -> Self {
        self
    }

    pub fn append(self, appends: bool) -> Self {
        Self { appends, ..self }
    }

    pub fn create(self, creates: bool) -> Self {
        Self { creates, ..self }
    }

    pub fn open(self, path: impl AsRef<Path>) -> io::Result<File> {
        let path = name(path);
        let inode = match disk::own(|disk| disk.find(&path)) {
            Err(_) if self.creates => {
                disk::call(Call::Name, &format!("+ {path}"))?;
                disk::own(|disk| disk.find(&path).or_else(|_| disk.create(Some(&path), false)))?
            }
            found => found?,
        };
        Ok(File { inode, path, position: Arc::default(), appends: self.appends })
    }
}

#[derive(Clone)]
pub struct File {
    inode: Inode,
    /// As it was opened, for the trace.
    path: String,
    position: Arc<AtomicUsize>,
    appends: bool,
}

impl File {
    pub fn options() -> OpenOptions {
        OpenOptions::default()
    }

    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::options().open(path)
    }

    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        let file = Self::options().create(true).open(path)?;
        if file.metadata()?.len > 0 {
            file.set_len(0)?;
        }
        Ok(file)
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(self.clone())
    }

    pub fn metadata(&self) -> io::Result<Metadata> {
        Ok(Metadata::of(self.inode))
    }

    pub fn set_len(&self, len: u64) -> io::Result<()> {
        disk::call(Call::Truncate, &self.path)?;
        disk::own(|disk| disk.resize(self.inode, len as usize));
        Ok(())
    }

    /// What other threads write while it is under way is not covered.
    pub fn sync_all(&self) -> io::Result<()> {
        let covered = disk::own(|disk| disk.changes());
        disk::call(Call::Sync, &self.path)
            .inspect(|()| disk::own(|disk| disk.sync(self.inode, covered)))
            .inspect_err(|_| disk::own(|disk| disk.fail_sync(self.inode)))
    }

    pub fn sync_data(&self) -> io::Result<()> {
        self.sync_all()
    }

    pub fn try_lock(&self) -> Result<(), TryLockError> {
        Ok(())
    }

    pub fn set_permissions(&self, _: Permissions) -> io::Result<()> {
        Ok(())
    }
}

pub fn fchown(_: &File, _user: Option<u32>, _group: Option<u32>) -> io::Result<()> {
    Ok(())
}

pub fn write_back(_: &File) -> io::Result<()> {
    Ok(())
}

impl FileExt for File {
    fn read_at(&self, room: &mut [u8], offset: u64) -> io::Result<usize> {
        disk::call(Call::Read, &self.path)?;
        disk::own(|it| it.nodes[self.inode].cached.get(offset as usize..).unwrap_or(&[]).read(room))
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        disk::call(Call::Write, &self.path)?;
        disk::own(|disk| disk.write(self.inode, offset as usize, bytes))
    }
}

macro_rules! io_traits {
    ($($file:ty),*) => {$(
        impl Read for $file {
            fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
                let len = self.read_at(room, self.position.load(Relaxed) as u64)?;
                self.position.fetch_add(len, Relaxed);
                Ok(len)
            }
        }

        impl Write for $file {
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                let from = if self.appends { SeekFrom::End(0) } else { SeekFrom::Current(0) };
                let offset = self.seek(from)?;
                self.write_at(bytes, offset).inspect(|len| _ = self.position.fetch_add(*len, Relaxed))
            }

            fn flush(&mut self) -> io::Result<()> {
                Ok(())
            }
        }

        impl Seek for $file {
            fn seek(&mut self, from: SeekFrom) -> io::Result<u64> {
                let position = match from {
                    SeekFrom::Start(offset) => offset as i64,
                    SeekFrom::End(offset) => self.metadata()?.len as i64 + offset,
                    SeekFrom::Current(offset) => self.position.load(Relaxed) as i64 + offset,
                };
                self.position.store(position as usize, Relaxed);
                Ok(position as u64)
            }
        }
    )*};
}

io_traits!(File, &File);

pub fn tempfile_in(folder: impl AsRef<Path>) -> io::Result<File> {
    let path = name(folder) + "/(unnamed)";
    disk::call(Call::Name, &path)?;
    let inode = disk::own(|disk| disk.create(None, false))?;
    Ok(File { inode, path, position: Arc::default(), appends: false })
}

pub fn tempfile() -> io::Result<File> {
    tempfile_in(ROOT)
}

/// It is removed when it is dropped, unless it has been renamed.
pub struct NamedTempFile(File);

pub struct PersistError {
    pub error: io::Error,
}

impl From<PersistError> for io::Error {
    fn from(failure: PersistError) -> Self {
        failure.error
    }
}

impl NamedTempFile {
    pub fn with_prefix_in(prefix: &str, folder: impl AsRef<Path>) -> io::Result<Self> {
        let path = folder.as_ref().join(format!("{prefix}{:08x}", scheduler::random() as u32));
        File::create(path).map(Self)
    }

    pub fn as_file(&self) -> &File {
        &self.0
    }

    pub fn persist(self, path: impl AsRef<Path>) -> Result<File, PersistError> {
        rename(&self.0.path, path).map(|()| self.0.clone()).map_err(|error| PersistError { error })
    }
}

impl Write for NamedTempFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for NamedTempFile {
    fn drop(&mut self) {
        _ = remove_file(&self.0.path);
    }
}

pub struct TempBuilder(&'static str);

impl TempBuilder {
    pub fn new() -> Self {
        Self("")
    }

    pub fn prefix(self, prefix: &'static str) -> Self {
        Self(prefix)
    }

    pub fn permissions(self, _: Permissions) -> Self {
        self
    }

    pub fn tempfile_in(self, folder: impl AsRef<Path>) -> io::Result<NamedTempFile> {
        NamedTempFile::with_prefix_in(self.0, folder)
    }
}
