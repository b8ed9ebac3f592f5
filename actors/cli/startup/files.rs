//! Reads a settings file, and the files that it includes.

use std::ffi::OsStr;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use troupe_engine::settings::sources::fallbacks::Files;
use troupe_engine::settings::sources::{Syntax, encoding};
use troupe_engine::settings::{Directive, Problem};

use crate::platform::fs::{self, File};

const MAX_FILE_BYTES: u64 = 64 << 20;
const MAX_INCLUDE_DEPTH: usize = 16;
const MAX_INCLUDES: usize = 10_000;

/// All of a settings file, decoded.
pub fn read_text(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("A settings file may hold at most 64 MB."));
    }
    encoding::decode(&bytes).map_err(io::Error::other)
}

pub fn parse_file(path: &Path) -> Result<Vec<Directive>, Problem> {
    let name = path.display().to_string();
    let text = File::open(path).and_then(read_text).map_err(|error| unreadable(&name, &error))?;
    Syntax::of(path).parse(&text, &name)
}

pub fn parse_stdin() -> Result<Vec<Directive>, Problem> {
    const NAME: &str = "standard input";
    let text = read_text(io::stdin()).map_err(|error| unreadable(NAME, &error))?;
    Syntax::Conf.parse(&text, NAME)
}

pub struct Reader<'a> {
    first_dir: &'a Path,
    /// Redis enters `dir` as soon as it reads it, so later relative includes start there.
    base: PathBuf,
    depth: usize,
    includes: usize,
}

impl<'a> Reader<'a> {
    pub fn new(first_dir: &'a Path) -> Self {
        Self { first_dir, base: first_dir.into(), depth: 0, includes: 0 }
    }

    /// Puts the directives of each included file in the place of its `include`.
    pub fn expand(&mut self, directives: Vec<Directive>) -> Result<Vec<Directive>, Problem> {
        let mut expanded = Vec::new();
        for directive in directives {
            match (directive.name.as_str(), directive.args.as_slice()) {
                ("include", [pattern]) => {
                    let paths =
                        self.matches(pattern).map_err(|reason| directive.problem(reason))?;
                    for path in paths {
                        expanded.extend(self.include(&path, &directive)?);
                    }
                    continue;
                }
                ("include", _) => return Err(directive.problem("wrong number of arguments")),
                ("dir", [dir]) => self.base = self.first_dir.join(OsStr::from_bytes(dir)),
                _ => {}
            }
            expanded.push(directive);
        }
        Ok(expanded)
    }

    fn include(&mut self, path: &Path, directive: &Directive) -> Result<Vec<Directive>, Problem> {
        if self.depth == MAX_INCLUDE_DEPTH || self.includes == MAX_INCLUDES {
            return Err(directive.problem(format_args!(
                "Includes may be {MAX_INCLUDE_DEPTH} deep and {MAX_INCLUDES} in all. Does a file include itself?"
            )));
        }
        fs::metadata(path).map_err(|error| {
            directive.problem(format_args!("Can't open {}: {error}", path.display()))
        })?;
        (self.depth, self.includes) = (self.depth + 1, self.includes + 1);
        let directives = parse_file(path).and_then(|included| self.expand(included));
        self.depth -= 1;
        directives
    }

    /// A pattern may match nothing, but a plain path must exist.
    fn matches(&self, pattern: &[u8]) -> Result<Vec<PathBuf>, String> {
        let path = Path::new(OsStr::from_bytes(pattern));
        if !pattern.iter().any(|byte| b"*?[".contains(byte)) {
            return Ok(vec![self.base.join(path)]);
        }
        let base = self.base.to_str().map(glob::Pattern::escape);
        let pattern = base.and_then(|base| Some(Path::new(&base).join(path).to_str()?.to_owned()));
        let options =
            glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        glob::glob_with(&pattern.ok_or("A pattern must be UTF-8.")?, options)
            .map_err(|error| error.to_string())?
            .map(|found| found.map_err(|error| error.to_string()))
            .collect()
    }
}

impl Files for Reader<'_> {
    fn read(&mut self, path: &[u8]) -> io::Result<Vec<u8>> {
        read_text(File::open(self.first_dir.join(OsStr::from_bytes(path)))?)
    }

    fn expand(&mut self, directives: Vec<Directive>) -> Result<Vec<Directive>, Problem> {
        Reader::expand(self, directives)
    }
}

fn unreadable(name: &str, error: &io::Error) -> Problem {
    Problem::new(name, format_args!("Can't read the settings: {error}"))
}
