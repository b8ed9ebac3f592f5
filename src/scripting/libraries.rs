//! FUNCTION's libraries. They are data: saved, logged and replicated with the keys.

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;

use bytes::Bytes;
use smallvec::SmallVec;

use super::context::Function;
use super::flags::{ProgramKind, ScriptFlags};
use super::lua::{Handle, Vm};
use super::run::{self, Program};
use super::{registration, sandbox};
use crate::resp::{Error, Outcome};
use crate::types::KeyedMap;

pub struct Library {
    pub source: Bytes,
    pub functions: Vec<Function>,
}

/// What loading libraries does about those that are there already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Conflict {
    /// One of the same name is an error.
    Refuse,
    Replace,
    /// All of them go.
    Flush,
}

#[derive(Default)]
pub struct Libraries {
    /// Built when it is first needed.
    vm: Option<Rc<Vm>>,
    by_name: BTreeMap<String, Library>,
    /// By the function's name in lower case, with its library's.
    functions: KeyedMap<Box<[u8]>, (Handle, ScriptFlags, String)>,
    source_bytes: usize,
}

fn folded(name: &[u8]) -> SmallVec<[u8; 64]> {
    name.iter().map(u8::to_ascii_lowercase).collect()
}

impl Libraries {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&String, &Library)> {
        self.by_name.iter()
    }

    pub fn sources(&self) -> Vec<Bytes> {
        self.by_name.values().map(|library| library.source.clone()).collect()
    }

    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    pub fn vm_memory(&self) -> usize {
        self.vm.as_ref().map_or(0, |vm| vm.used_memory())
    }

    /// The bytes of the libraries' text and their index.
    pub fn own_memory(&self) -> usize {
        self.source_bytes + self.functions.len() * size_of::<Function>()
    }

    #[inline]
    pub fn flags(&self, name: &[u8]) -> Option<ScriptFlags> {
        self.functions.get(&folded(name)[..]).map(|(_, flags, _)| *flags)
    }

    #[inline]
    pub fn program(&self, name: &[u8]) -> Option<Program> {
        let &(function, flags, _) = self.functions.get(&folded(name)[..])?;
        Some(Program { vm: self.vm.clone()?, function, flags, kind: ProgramKind::Function })
    }

    /// Adds all of the libraries or none, and returns their names. A library's own code may run
    /// while `has_time` allows.
    pub fn load(
        &mut self,
        sources: &[Bytes],
        conflict: Conflict,
        memory_limit: usize,
        seed: u64,
        mut has_time: impl FnMut() -> bool,
    ) -> Outcome<Vec<String>> {
        let vm = self
            .vm
            .get_or_insert_with(|| Rc::new(sandbox::build(ProgramKind::Function, seed)))
            .clone();
        let mut added = BTreeMap::new();
        let outcome = sources.iter().try_for_each(|source| {
            let (name, code) = registration::read_header(source)?;
            if added.contains_key(&name)
                || (conflict == Conflict::Refuse && self.by_name.contains_key(&name))
            {
                return Err(Error::new(format_args!("Library '{name}' already exists")));
            }
            let functions = registration::run(&vm, code, memory_limit, &mut has_time)?;
            added.insert(name, Library { source: source.clone(), functions });
            Ok(())
        });
        if let Err(error) = outcome.and_then(|()| self.check_names(&added, conflict)) {
            added.values().for_each(|library| registration::release(&vm, &library.functions));
            return Err(error);
        }
        let names: Vec<_> = added.keys().cloned().collect();
        let replaced = if conflict == Conflict::Flush {
            self.by_name.keys().cloned().collect()
        } else {
            names.clone()
        };
        replaced.iter().for_each(|name| _ = self.remove(name));
        for (name, library) in added {
            let index = |function: &Function| {
                (
                    folded(function.name.as_bytes())[..].into(),
                    (function.callback, function.flags, name.clone()),
                )
            };
            self.functions.extend(library.functions.iter().map(index));
            self.source_bytes += library.source.len();
            self.by_name.insert(name, library);
        }
        Ok(names)
    }

    fn check_names(&self, added: &BTreeMap<String, Library>, conflict: Conflict) -> Outcome {
        let mut seen = HashSet::new();
        for Function { name, .. } in added.values().flat_map(|library| &library.functions) {
            let key = folded(name.as_bytes());
            let stays = |(.., owner): &(_, _, String)| {
                conflict != Conflict::Flush && !added.contains_key(owner)
            };
            if self.functions.get(&key[..]).is_some_and(stays) || !seen.insert(key) {
                return Err(Error::new(format_args!("Function {name} already exists")));
            }
        }
        Ok(())
    }

    pub fn remove(&mut self, name: &str) -> bool {
        let (Some(library), Some(vm)) = (self.by_name.remove(name), &self.vm) else { return false };
        library
            .functions
            .iter()
            .for_each(|function| _ = self.functions.remove(&folded(function.name.as_bytes())[..]));
        self.source_bytes -= library.source.len();
        registration::release(vm, &library.functions);
        true
    }

    /// Removes every library. Returns their memory, for the caller to drop on another thread.
    pub fn flush(&mut self) -> impl Send + use<> {
        let Self { vm, by_name, functions, .. } = std::mem::take(self);
        (vm.and_then(Rc::into_inner), by_name, functions)
    }

    /// Collects garbage while `has_time` allows, and returns whether it is done.
    pub fn collect_garbage(&self, has_time: impl FnMut() -> bool) -> bool {
        self.vm.as_ref().is_none_or(|vm| run::collect_garbage(vm, has_time))
    }
}
