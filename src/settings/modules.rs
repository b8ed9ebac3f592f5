//! The modules of Redis whose types are built in: how clients find them, and what a `loadmodule`
//! line for one of them means.

use super::search::SEARCH_SWITCHES;
use super::{Directive, Parameter, Problem, respell};

pub(super) const LOAD_MODULE: &str = "loadmodule";

pub struct Module {
    /// As MODULE LIST gives it.
    pub name: &'static str,
    /// The release whose behaviour Troupe has: 80200 is 8.2.0.
    pub version: u32,
    /// The groups of its commands in COMMAND DOCS.
    pub groups: &'static [&'static str],
    /// The name of its shared library has one of these in it.
    libraries: &'static [&'static str],
    /// What its settings' names start with. An argument of `loadmodule` may leave out the first.
    prefixes: &'static [&'static str],
}

pub static MODULES: &[Module] = &[
    Module {
        name: "ReJSON",
        version: 81000,
        groups: &["json"],
        libraries: &["rejson", "redisjson"],
        prefixes: &["json-"],
    },
    Module {
        name: "bf",
        version: 81000,
        groups: &["bf", "cf", "cms", "topk", "tdigest"],
        libraries: &["redisbloom", "rebloom"],
        prefixes: &["bf-", "cf-"],
    },
    Module {
        name: "timeseries",
        version: 81000,
        groups: &["timeseries"],
        libraries: &["redistimeseries"],
        prefixes: &["ts-"],
    },
    Module {
        name: "search",
        version: 81000,
        groups: &["search"],
        libraries: &["redisearch"],
        prefixes: &["search-"],
    },
    Module {
        name: "vectorset",
        version: 1,
        groups: &["vector_set"],
        libraries: &[],
        prefixes: &[],
    },
];

impl Module {
    /// The module that the library at this path would be. The file is never opened.
    pub fn at(path: &[u8]) -> Option<&'static Self> {
        let file = path.rsplit(|byte| *byte == b'/').next()?;
        let file = String::from_utf8_lossy(file).to_ascii_lowercase();
        MODULES.iter().find(|module| module.libraries.iter().any(|name| file.contains(name)))
    }

    /// The built-in module that a `loadmodule` line asks for.
    pub(super) fn loaded_by(line: &Directive) -> Option<&'static Self> {
        line.args.first().filter(|_| line.name == LOAD_MODULE).and_then(|path| Self::at(path))
    }

    /// `ERROR_RATE 0.1` means `bf-error-rate 0.1`.
    fn directive(&self, name: &[u8], value: &[u8], origin: &str) -> Directive {
        let renamed = Parameter::by_old_search_name(name).filter(|_| self.name == "search");
        let mut name =
            renamed.map_or_else(|| respell(&String::from_utf8_lossy(name)), |it| it.name().into());
        if !self.prefixes.iter().any(|prefix| name.starts_with(prefix)) {
            name.insert_str(0, self.prefixes[0]);
        }
        Directive::new(name.as_bytes(), vec![value.to_vec()], origin)
    }
}

/// The directives that the arguments of built-in modules stand for.
pub(super) fn module_arguments(layers: &[&[Directive]]) -> Result<Vec<Directive>, Problem> {
    let mut directives = Vec::new();
    for line in layers.iter().copied().flatten() {
        let Some(module) = Module::loaded_by(line) else { continue };
        let mut args = line.args[1..].iter().map(Vec::as_slice);
        while let Some(name) = args.next() {
            let is_switch =
                SEARCH_SWITCHES.iter().any(|switch| name.eq_ignore_ascii_case(switch.as_bytes()));
            let Some(value) = is_switch.then_some(&b"yes"[..]).or_else(|| args.next()) else {
                let reason =
                    format_args!("An argument of the module {} has no value.", module.name);
                return Err(Problem::new(&line.origin, reason));
            };
            directives.push(module.directive(name, value, &line.origin));
        }
    }
    Ok(directives)
}
