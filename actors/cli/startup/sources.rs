//! Everything that settings come from, kept so that CONFIG REWRITE can tell what a restart would get.

use std::collections::BTreeMap;
use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use troupe_engine::settings::sources::flags::CommandLine;
use troupe_engine::settings::sources::{environment, fallbacks};
use troupe_engine::settings::{Directive, Problem};
use troupe_engine::state::default_max_memory;

use super::files::{self, Reader};
use crate::platform::fs;
use crate::platform::process::usage;

pub struct Sources {
    /// The settings file, as an absolute path.
    pub file: Option<PathBuf>,
    /// The working directory before `dir` was entered.
    pub first_dir: PathBuf,
    /// The default `maxmemory` under a container's limit.
    container_default: Option<Directive>,
    stdin: Vec<Directive>,
    variables: BTreeMap<String, Vec<u8>>,
    flags: Vec<Directive>,
}

/// The directives of all sources, with their includes. The last one for a setting wins.
pub struct Layers {
    /// What the environment sets where the file does not.
    pub defaults: Vec<Directive>,
    /// The file, then standard input, variables and flags.
    pub chosen: Vec<Directive>,
    pub warnings: Vec<String>,
    pub has_default_max_memory: bool,
}

impl Sources {
    pub fn gather(line: CommandLine) -> Result<Self, Problem> {
        let first_dir = fs::current_dir().unwrap_or_default();
        let absolute =
            |path: Vec<u8>| first_dir.join(OsStr::from_bytes(&path)).components().collect();
        let variables = env::vars_os()
            .map(|(name, value)| (name.to_string_lossy().into_owned(), value.into_vec()));
        Ok(Self {
            file: line.file.map(absolute),
            first_dir,
            container_default: usage::memory_cap().map(max_memory_under),
            stdin: if line.reads_stdin { files::parse_stdin()? } else { Vec::new() },
            variables: variables.collect(),
            flags: line.directives,
        })
    }

    /// `in_file` is what the settings file says, or is about to.
    pub fn layers(&self, in_file: Vec<Directive>) -> Result<Layers, Problem> {
        let environment = environment::parse(self.variables.clone());
        let mut reader = Reader::new(&self.first_dir);
        let mut defaults = reader.expand(environment.defaults)?;
        let chosen = [in_file, self.stdin.clone(), environment.overrides, self.flags.clone()];
        let chosen = reader.expand(chosen.concat())?;
        let fallbacks = fallbacks::parse(&self.variables, &[&chosen], &mut reader)?;
        defaults.extend(fallbacks.directives);
        let warnings = [environment.warnings, fallbacks.warnings].concat();
        let has_default_max_memory = self.container_default.is_some()
            && defaults.iter().chain(&chosen).all(|line| line.name != "maxmemory");
        defaults.splice(..0, self.container_default.clone());
        Ok(Layers { defaults, chosen, warnings, has_default_max_memory })
    }
}

fn max_memory_under(cap: u64) -> Directive {
    let bytes = default_max_memory(cap as usize).to_string();
    Directive::new(b"maxmemory", vec![bytes.into()], "the container's limit")
}
