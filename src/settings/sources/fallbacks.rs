//! Variables that count only where nothing else sets the same: `TROUPE_*_FILE` for each secret, and
//! those of other Redis images, such as `REDIS_PASSWORD`.
//!
//! They are often meant for a start script that passes them on as flags, so the flags win. None is
//! dropped in silence, since most of them ask for a protection.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;

use super::environment::{is_service_link, secret_in_file};
use super::flags;
use crate::settings::{Directive, Problem, RENAME_COMMAND, Setting, USER};
use crate::text::quoting::split;

/// The variable that turns `REDIS_*` variables on. Troupe's Docker image sets it. Elsewhere those
/// belong to applications, and redis-server ignores them.
pub const SWITCH: &str = "TROUPE_IMAGE_VARIABLES";

/// What follows `REDIS_` or `VALKEY_`, and the setting that takes the value as it is.
const PLAIN: &[(&str, &str)] = &[
    ("PASSWORD", "requirepass"),
    ("MASTER_PASSWORD", "masterauth"),
    ("ACLFILE", "aclfile"),
    ("PORT_NUMBER", "port"),
    ("IO_THREADS", "io-threads"),
    ("REPLICA_IP", "replica-announce-ip"),
    ("REPLICA_PORT", "replica-announce-port"),
];
/// More such pairs, which count only if `REDIS_TLS_ENABLED` is on.
const TLS: &[(&str, &str)] = &[
    ("TLS_CERT_FILE", "tls-cert-file"),
    ("TLS_KEY_FILE", "tls-key-file"),
    ("TLS_KEY_FILE_PASS", "tls-key-file-pass"),
    ("TLS_CA_FILE", "tls-ca-cert-file"),
    ("TLS_CA_DIR", "tls-ca-cert-dir"),
    ("TLS_AUTH_CLIENTS", "tls-auth-clients"),
];
/// A variable that is not used gets a warning if its name has one of these.
const WORDS_TO_WARN_OF: &[&str] = &[
    "PASS", "AUTH", "ACL", "TLS", "SSL", "ARGS", "FLAGS", "DISABLE", "MASTER", "PRIMARY",
    "REPLICA", "SENTINEL", "CLUSTER",
];
const DEFAULT_PORT: &[u8] = b"6379";

/// Access to the files that variables name, since the engine does no I/O itself.
pub trait Files {
    fn read(&mut self, path: &[u8]) -> io::Result<Vec<u8>>;
    /// Puts the directives of each included file in the place of its `include`.
    fn expand(&mut self, directives: Vec<Directive>) -> Result<Vec<Directive>, Problem>;
}

#[derive(Default)]
pub struct Fallbacks {
    pub directives: Vec<Directive>,
    /// Lines for the log, which say for each variable whether it was used.
    pub warnings: Vec<String>,
}

/// Reads the fallback variables. `stronger` has the directives that win over them: those of the
/// file, of `TROUPE_*` and of the flags.
pub fn parse(
    variables: &BTreeMap<String, Vec<u8>>,
    stronger: &[&[Directive]],
    files: &mut dyn Files,
) -> Result<Fallbacks, Problem> {
    let sources =
        stronger.iter().copied().flatten().map(|line| (subject(line), line.source().into()));
    let given = variables
        .iter()
        .filter(|(name, value)| !value.is_empty() && !is_service_link(name, value))
        .map(|(name, value)| Variable { name, value });
    let mut reader = Reader {
        given: given.collect(),
        used: BTreeSet::new(),
        sources: sources.collect(),
        files,
        found: Fallbacks::default(),
    };
    for variable in reader.given.clone() {
        if let Some(setting) = secret_in_file(variable.name) {
            let secret = reader.secret(variable)?;
            reader.set(variable, setting.name(), &[&secret])?;
        }
    }
    let switch = reader.find(SWITCH).map(Variable::is_on).transpose()?;
    if switch == Some(true) {
        reader.image_variables()?;
    }
    reader.warn_of_unused(switch);
    Ok(reader.found)
}

/// What a directive sets: a setting, one user or one rename. Of two with the same subject, only the
/// stronger counts.
fn subject(directive: &Directive) -> (String, Vec<u8>) {
    let name = &*directive.name;
    match (name, directive.args.first()) {
        (USER, Some(user)) => (name.into(), user.clone()),
        (RENAME_COMMAND, Some(command)) => (name.into(), command.to_ascii_lowercase()),
        _ => (Setting::find(name.as_bytes()).map_or(name, |found| found.name()).into(), Vec::new()),
    }
}

#[derive(Clone, Copy)]
struct Variable<'a> {
    name: &'a str,
    value: &'a [u8],
}

impl Variable<'_> {
    /// The name without `REDIS_` or `VALKEY_`.
    fn suffix(&self) -> Option<&str> {
        self.name.strip_prefix("REDIS_").or_else(|| self.name.strip_prefix("VALKEY_"))
    }

    fn origin(self) -> String {
        format!("the variable {}", self.name)
    }

    fn problem(self, reason: impl std::fmt::Display) -> Problem {
        Problem::new(self.origin(), reason)
    }

    fn directive(self, name: &str, args: &[&[u8]]) -> Directive {
        Directive::new(
            name.as_bytes(),
            args.iter().map(|arg| arg.to_vec()).collect(),
            self.origin(),
        )
    }

    fn is_on(self) -> Result<bool, Problem> {
        match &*self.value.to_ascii_lowercase() {
            b"yes" | b"true" | b"1" => Ok(true),
            b"no" | b"false" | b"0" => Ok(false),
            _ => Err(self.problem("It must be 'yes' or 'no'.")),
        }
    }
}

/// Turns variables into directives. Of two that set the same thing, the one that is read first
/// wins.
struct Reader<'a> {
    given: Vec<Variable<'a>>,
    used: BTreeSet<&'a str>,
    /// Where each subject has been set.
    sources: HashMap<(String, Vec<u8>), String>,
    files: &'a mut dyn Files,
    found: Fallbacks,
}

impl<'a> Reader<'a> {
    fn image_variables(&mut self) -> Result<(), Problem> {
        for suffix in ["ARGS", "EXTRA_FLAGS"] {
            let Some(variable) = self.take(suffix) else { continue };
            let words =
                split(variable.value).ok_or_else(|| variable.problem("Unbalanced quotes"))?;
            let line = flags::parse(&words)?;
            let file = line.file.iter().map(|path| variable.directive("include", &[path]));
            let flags = line.directives.into_iter();
            let flags = flags.map(|flag| Directive { origin: variable.origin(), ..flag });
            self.set_if_unset(variable, file.chain(flags).collect())?;
        }
        if let Some(variable) = self.take("OVERRIDES_FILE") {
            self.set(variable, "include", &[variable.value])?;
        }
        let is_replica = self.role()?;
        self.tls(is_replica)?;
        self.copy(PLAIN)?;
        self.persistence()?;
        self.access()
    }

    /// Reads the variables for replication, and refuses those for Sentinel and cluster set-up.
    /// Returns whether the server is to be a replica.
    fn role(&mut self) -> Result<bool, Problem> {
        if let Some(variable) = self.take("MASTER_SET").or_else(|| self.take("SENTINEL_QUORUM")) {
            return Err(variable.problem("A Sentinel is not set up by variables. Run 'redis-sentinel /data/sentinel.conf --sentinel monitor NAME HOST PORT QUORUM'."));
        }
        if !self.is_set("cluster-enabled")
            && let Some(variable) = self.take("NODES").or_else(|| self.take("CLUSTER_CREATOR"))
        {
            return Err(variable.problem(
                "This image forms no cluster by itself. Start it with '--cluster-enabled yes', and run 'redis-cli --cluster create'.",
            ));
        }
        let Some(mode) = self.take("REPLICATION_MODE") else { return Ok(false) };
        let is_replica = match mode.value {
            b"master" | b"primary" => false,
            b"slave" | b"replica" => true,
            _ => return Err(mode.problem("It must be 'master' or 'replica'.")),
        };
        if !self.is_set("replicaof")
            && let Some(variable) = self.take("SENTINEL_HOST")
        {
            return Err(variable.problem(
                "This image does not ask a Sentinel for its role. Unset it; a Sentinel corrects the role after the start.",
            ));
        }
        if is_replica {
            let port = self.take("MASTER_PORT_NUMBER").map_or(DEFAULT_PORT, |port| port.value);
            match self.take("MASTER_HOST") {
                Some(host) => self.set(mode, "replicaof", &[host.value, port])?,
                None if self.is_set("replicaof") => {}
                None => return Err(mode.problem("A replica needs REDIS_MASTER_HOST.")),
            }
        }
        Ok(is_replica)
    }

    fn tls(&mut self, is_replica: bool) -> Result<(), Problem> {
        let Some(switch) = self.take("TLS_ENABLED") else { return Ok(()) };
        if !switch.is_on()? {
            return Ok(());
        }
        let port = self.take("TLS_PORT_NUMBER").or_else(|| self.take("TLS_PORT"));
        let port = port.map_or(DEFAULT_PORT, |port| port.value);
        let mut directives = vec![switch.directive("tls-port", &[port])];
        if port == self.take("PORT_NUMBER").map_or(DEFAULT_PORT, |port| port.value) {
            directives.push(switch.directive("port", &[b"0"]));
        }
        if is_replica {
            directives.push(switch.directive("tls-replication", &[b"yes"]));
        }
        self.set_if_unset(switch, directives)?;
        self.copy(TLS)
    }

    fn persistence(&mut self) -> Result<(), Problem> {
        if let Some(variable) = self.take("AOF_ENABLED") {
            self.set(variable, "appendonly", &[if variable.is_on()? { b"yes" } else { b"no" }])?;
        }
        if let Some(variable) = self.take("RDB_POLICY") {
            // `900#1 300#10`
            let words: Vec<_> = variable.value.split(|byte| b" #".contains(byte)).collect();
            self.set(variable, "save", &words)?;
        }
        match self.take("RDB_POLICY_DISABLED") {
            Some(variable) if variable.is_on()? => self.set(variable, "save", &[b""]),
            _ => Ok(()),
        }
    }

    fn access(&mut self) -> Result<(), Problem> {
        if let Some(variable) = self.take("DISABLE_COMMANDS") {
            let commands = variable.value.split(|byte| b", ".contains(byte));
            let commands = commands.filter(|command| !command.is_empty());
            let renames = commands.map(|name| variable.directive(RENAME_COMMAND, &[name, b""]));
            self.set_if_unset(variable, renames.collect())?;
        }
        if let Some(variable) = self.take("ALLOW_REMOTE_CONNECTIONS")
            && !variable.is_on()?
        {
            self.set(variable, "bind", &[b"127.0.0.1", b"-::1"])?;
        }
        match self.find("ALLOW_EMPTY_PASSWORD") {
            Some(variable)
                if !variable.is_on()?
                    && !["requirepass", "aclfile", USER].iter().any(|name| self.is_set(name)) =>
            {
                Err(variable.problem("It asks for a password, and none is set."))
            }
            _ => Ok(()),
        }
    }

    fn copy(&mut self, table: &[(&str, &str)]) -> Result<(), Problem> {
        for (suffix, name) in table {
            if Setting::find(name.as_bytes()).is_some_and(Setting::is_secret)
                && let Some(variable) = self.take(&format!("{suffix}_FILE"))
            {
                let secret = self.secret(variable)?;
                self.set(variable, name, &[&secret])?;
            }
            if let Some(variable) = self.take(suffix) {
                self.set(variable, name, &[variable.value])?;
            }
        }
        Ok(())
    }

    /// Reads a secret from the file that a variable names. A missing or empty file is an error, as
    /// it would leave the server without a password.
    fn secret(&mut self, variable: Variable) -> Result<Vec<u8>, Problem> {
        // The path is not shown, as it may be the password in the wrong variable.
        let mut text = self.files.read(variable.value).map_err(|error| {
            variable.problem(format_args!("Can't read the file that it names: {error}"))
        })?;
        while text.pop_if(|last| b"\r\n".contains(last)).is_some() {}
        if text.is_empty() {
            Err(variable.problem("The file that it names is empty."))
        } else {
            Ok(text)
        }
    }

    fn set(&mut self, variable: Variable, name: &str, args: &[&[u8]]) -> Result<(), Problem> {
        self.set_if_unset(variable, vec![variable.directive(name, args)])
    }

    /// Keeps the directives whose subjects are still unset.
    fn set_if_unset(
        &mut self,
        variable: Variable,
        directives: Vec<Directive>,
    ) -> Result<(), Problem> {
        let (overridden, kept): (Vec<_>, Vec<_>) = (self.files.expand(directives)?.into_iter())
            .partition(|directive| self.sources.contains_key(&subject(directive)));
        let (name, warnings) = (variable.name, &mut self.found.warnings);
        for directive in overridden {
            let source = &self.sources[&subject(&directive)];
            warnings
                .push(format!("{name} is not used for {}, which {source} sets.", directive.name));
        }
        // These names hold no secret by the time they are logged, as an unknown one stops start-up.
        let names: BTreeSet<_> = kept.iter().map(|directive| &*directive.name).collect();
        if !names.is_empty() {
            warnings.push(format!("{name} sets {}.", Vec::from_iter(names).join(", ")));
        }
        self.sources.extend(kept.iter().map(|directive| (subject(directive), variable.origin())));
        self.found.directives.extend(kept);
        Ok(())
    }

    fn warn_of_unused(&mut self, switch: Option<bool>) {
        for variable in self.given.iter().filter(|variable| !self.used.contains(variable.name)) {
            let name = variable.name;
            match (switch, variable.suffix()) {
                (Some(true), Some(rest))
                    if WORDS_TO_WARN_OF.iter().any(|word| rest.contains(word)) =>
                {
                    self.found.warnings.push(format!("{name} is ignored."));
                }
                (None, Some("PASSWORD" | "PASSWORD_FILE" | "ARGS"))
                    if !self.is_set("requirepass") =>
                {
                    self.found.warnings.push(format!("{name} is ignored without {SWITCH}=yes."));
                }
                _ => {}
            }
        }
    }

    fn is_set(&self, name: &str) -> bool {
        self.sources.keys().any(|(set, _)| set == name)
    }

    fn find(&self, name: &str) -> Option<Variable<'a>> {
        self.given.iter().copied().find(|variable| variable.name == name)
    }

    /// Finds `REDIS_suffix` or `VALKEY_suffix`, and marks it as used. Valkey's images say `PRIMARY`
    /// for `MASTER`.
    fn take(&mut self, suffix: &str) -> Option<Variable<'a>> {
        let is_meant = |given: &str| given.replace("PRIMARY", "MASTER") == suffix;
        let variable =
            *self.given.iter().find(|variable| variable.suffix().is_some_and(is_meant))?;
        self.used.insert(variable.name);
        Some(variable)
    }
}
