//! Merges the defaults, the file, the environment and the flags into the settings that the server
//! starts with. Each source is a layer of directives, and later layers win.
//!
//! A directive's syntax is checked even if a later one overrides it. An unsupported directive is
//! refused only if it survives the merge, so `--rdma-port 0` overrules a file that asks for RDMA.

use std::collections::{BTreeSet, HashMap};

use config::{Config, ConfigError, Map, Source, Value};

use super::directive::nearest_name;
use super::modules::{Module, module_arguments};
use super::{
    Directive, Problem, RENAME_COMMAND, SENTINEL, SETTINGS, Setting, Settings, UNSUPPORTED_GROUPS,
    USER, Unsupported, no_effect,
};
use crate::text::quoting::split;

pub struct Loaded {
    pub settings: Settings,

    pub warnings: Vec<String>,
}

/// One source's directives, in the form that the `config` crate merges: a map from `name.slot` to
/// the directive's index. A directive that replaces earlier lines always has slot 0, so it
/// overwrites them. One that adds to them, such as `save`, gets a slot of its own.
#[derive(Clone, Debug, Default)]
struct Layer(Map<String, Value>);

impl Source for Layer {
    fn clone_into_box(&self) -> Box<dyn Source + Send + Sync> {
        Box::new(self.clone())
    }

    fn collect(&self) -> Result<Map<String, Value>, ConfigError> {
        Ok(self.0.clone())
    }
}

/// The directives that no later one has replaced, in order, by the setting's main name.
type Merged<'a> = HashMap<String, Vec<&'a Directive>>;

/// Later layers win over earlier ones, and all of them over the defaults.
pub fn load(layers: &[&[Directive]]) -> Result<Loaded, Problem> {
    // As in Redis, a setting wins over a module's argument wherever it is written.
    let arguments = module_arguments(layers)?;
    let merged = merge(&[&[&arguments[..]], layers].concat(), Err)?;
    let mut loaded = Loaded { settings: apply(&merged)?, warnings: Vec::new() };
    check_unsupported(&merged, &mut loaded)?;
    loaded.settings.check_combination().map_err(|(name, reason)| {
        Problem::new("the settings", format_args!("'{name}' is refused: {reason}."))
    })?;
    loaded.warnings.extend(loaded.settings.slot_metrics.warning());
    if loaded.settings.dump_name.is_empty() {
        loaded.warnings.push("dbfilename is empty, so no RDB file is loaded or saved.".into());
    }
    Ok(loaded)
}

/// The settings that the valid directives give. Invalid ones are skipped, and nothing is refused.
pub fn preview(layers: &[&[Directive]]) -> Result<Settings, Problem> {
    let arguments = module_arguments(layers).unwrap_or_default();
    apply(&merge(&[&[&arguments[..]], layers].concat(), |_| Ok(()))?)
}

fn merge<'a>(
    layers: &[&'a [Directive]],
    on_invalid: fn(Problem) -> Result<(), Problem>,
) -> Result<Merged<'a>, Problem> {
    let (mut builder, mut directives) = (Config::builder(), Vec::new());
    let mut scratch = Settings::defaults();
    for &written in layers {
        let mut layer = Layer::default();
        for directive in written.iter().filter(|line| Module::loaded_by(line).is_none()) {
            match check(directive, &mut scratch) {
                Ok((name, adds)) => {
                    let slot = if adds { directives.len() } else { 0 };
                    layer.0.insert(format!("{name}.{slot}"), (directives.len() as u64).into());
                    directives.push(directive);
                }
                Err(problem) => on_invalid(problem)?,
            }
        }
        builder = builder.add_source(layer);
    }
    let slots_by_name: Map<String, Map<String, usize>> = builder
        .build()
        .and_then(Config::try_deserialize)
        .map_err(|error| Problem::new("the settings", error))?;
    let in_order = |slots: Map<String, usize>| {
        let numbers: BTreeSet<_> = slots.into_values().collect();
        numbers.into_iter().map(|number| directives[number]).collect()
    };
    Ok(slots_by_name.into_iter().map(|(name, slots)| (name, in_order(slots))).collect())
}

/// Checks a directive's name and value. Returns its main name, and whether it adds to earlier lines
/// instead of replacing them.
fn check(directive: &Directive, scratch: &mut Settings) -> Result<(&'static str, bool), Problem> {
    let name = directive.name.as_bytes();
    if let Some(setting) = Setting::find(name) {
        (setting.set)(scratch, &value(directive, setting.is_list)?)
            .map_err(|reason| directive.problem(reason))?;
        return Ok((setting.name(), setting.accumulates));
    }
    match (directive.name.as_str(), directive.args.len()) {
        (USER, 1..) => return Ok((USER, true)),
        (SENTINEL, _) => {
            return Err(
                directive.problem("sentinel directive while not in sentinel mode. Add --sentinel.")
            );
        }
        (RENAME_COMMAND, 2) => return Ok((RENAME_COMMAND, true)),
        (USER | RENAME_COMMAND, _) => return Err(directive.problem("wrong number of arguments")),
        _ => {}
    }
    let unsupported = Unsupported::find(name).ok_or_else(|| {
        directive.problem(format_args!(
            "Bad directive or wrong number of arguments: no setting has this name. The nearest is '{}'.",
            nearest_name(&directive.name)
        ))
    })?;
    if unsupported.is_file_only() && directive.args.is_empty() {
        return Err(directive.problem(unsupported.refusal()));
    }
    value(directive, true)?;
    Ok((unsupported.name(), unsupported.is_file_only()))
}

/// The value as CONFIG SET would be given it.
fn value(directive: &Directive, is_list: bool) -> Result<Vec<u8>, Problem> {
    match directive.args.as_slice() {
        [_, rest @ ..] if rest.iter().any(|word| word.starts_with(b"#")) => {
            Err(directive.problem("wrong number of arguments: a comment needs a line of its own"))
        }
        [list] if is_list => {
            Ok(split(list).map_or_else(|| list.clone(), |words| words.join(&b' ')))
        }
        [value] => Ok(value.clone()),
        words @ [_, ..] if is_list => Ok(words.join(&b' ')),
        [] if directive.name == "save" => Ok(Vec::new()),
        _ => Err(directive.problem("wrong number of arguments")),
    }
}

fn apply(merged: &Merged) -> Result<Settings, Problem> {
    let lines = |name| merged.get(name).into_iter().flatten().map(|line| (*line).clone()).collect();
    let mut settings =
        Settings { users: lines(USER), renames: lines(RENAME_COMMAND), ..Settings::defaults() };
    for setting in SETTINGS {
        let Some(directives @ [.., last]) = merged.get(setting.name()).map(Vec::as_slice) else {
            continue;
        };
        // A bare `save` drops the default rules like any other, and adds none.
        let given = directives.iter().filter(|line| line.name != "save" || !line.args.is_empty());
        let values = given.map(|directive| value(directive, setting.is_list));
        let values = values.collect::<Result<Vec<_>, _>>()?;
        // An empty value takes back the lines before it.
        let kept = values.rsplit(Vec::is_empty).next().unwrap_or_default();
        (setting.set)(&mut settings, &kept.join(&b' ')).map_err(|reason| last.problem(reason))?;
    }
    for name in Unsupported::all().map(Unsupported::name) {
        if let Some(last) = merged.get(name).and_then(|directives| directives.last()) {
            settings.unsupported.insert(name, last.args.join(&b' '));
        }
    }
    // With no file name every save would fail, and then writes would be refused.
    if settings.dump_name.is_empty() {
        settings.save_rules.clear();
    }
    Ok(settings)
}

/// Warns of the unsupported directives that do nothing, or fails with all those that are refused.
fn check_unsupported(merged: &Merged, loaded: &mut Loaded) -> Result<(), Problem> {
    let mut refusals = Vec::new();
    for group in UNSUPPORTED_GROUPS {
        let mut names = Vec::new();
        for unsupported in group.directives() {
            for &directive in merged.get(unsupported.name()).into_iter().flatten() {
                let value = value(directive, true)?;
                if unsupported.refuses(&value) {
                    refusals.push(directive.problem(unsupported.refusal()));
                } else if unsupported.deserves_warning(&value) {
                    names.push(directive.name.as_str());
                }
            }
        }
        if !names.is_empty() {
            loaded.warnings.push(no_effect(&names, group.reason));
        }
    }
    refusals.into_iter().reduce(Problem::and).map_or(Ok(()), Err)
}
