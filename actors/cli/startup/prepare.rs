//! All that can refuse a start, done before any actor runs.

use std::error::Error;
use std::sync::Arc;

use troupe_engine::cluster::Cluster;
use troupe_engine::commands::{access, rename_commands};
use troupe_engine::sentinel::Sentinel;
use troupe_engine::settings::Settings;
use troupe_engine::users::{DEFAULT_USER, User, hash_password};

use crate::platform::net::Port;
use crate::platform::net::tls::Tls;
use crate::platform::process::affinity::io_thread_count;
use crate::platform::process::{clock, oom_score, open_files};
use crate::platform::runtime;
use crate::platform::storage::{self, NodesFile, SentinelFile};

/// The ports, files and users that have been opened and checked, for the actors to start with.
#[derive(Default)]
pub struct Resources {
    pub ports: Vec<Port>,
    pub metrics_ports: Vec<Port>,
    pub tls: Tls,
    pub users: Vec<User>,
    pub node: Option<Node>,
    pub sentinel: Option<(Sentinel, SentinelFile)>,
}

/// What a server in cluster mode starts with.
pub struct Node {
    pub cluster: Cluster,
    pub file: NodesFile,
    pub ports: Vec<Port>,
}

fn prepare_node(settings: &mut Settings) -> Result<Node, Box<dyn Error>> {
    if settings.replica_of.is_some() {
        return Err("replicaof directive not allowed in cluster mode".into());
    }
    settings.databases = settings.cluster_databases;
    let port = settings.bus_port().ok_or("The port is too high for the cluster bus to be 10000 above it. Choose one up to 55535, or set cluster-port.")?;
    let (file, text) = NodesFile::open(settings)
        .map_err(|error| format!("Cannot use the cluster config file: {error}"))?;
    let rng = fastrand::Rng::with_seed(runtime::random_u64()?);
    let cluster =
        Cluster::from_file(&text, Arc::new(settings.clone()), clock::unix_micros() / 1000, rng)
            .map_err(|fault| {
                format!("Unrecoverable error: corrupted cluster config file: {fault}")
            })?;
    log::info!(
        "{}, I'm {}",
        if text.is_empty() {
            "No cluster configuration found"
        } else {
            "Node configuration loaded"
        },
        cluster.myself().id
    );
    Ok(Node { cluster, file, ports: Port::open(settings, port, settings.tls_cluster)? })
}

pub fn prepare(settings: &mut Settings) -> Result<Resources, Box<dyn Error>> {
    fit_max_clients(settings)?;
    oom_score::apply_or_warn(settings, false);
    storage::check_writable(settings)?;
    rename_commands(&settings.renames)?;
    let users = access::initial_users(settings, super::read_file)?;
    let tls = Tls::load(settings).map_err(|reason| format!("Failed to configure TLS: {reason}"))?;
    tls.announce();
    let default = users.iter().find(|user| user.name == DEFAULT_USER);
    let is_open = default
        .map_or(settings.password.is_empty(), |user| user.is_enabled && user.takes_any_password);
    if is_open && !settings.password.is_empty() {
        log::warn!(
            "WARNING: requirepass has no effect, as the default user is declared with nopass."
        );
    } else if !settings.password.is_empty()
        && default.is_some_and(|user| !user.passwords.contains(&hash_password(&settings.password)))
    {
        log::warn!(
            "WARNING: requirepass has no effect, as the default user is declared without it."
        );
    }
    let ports = open_ports(settings, is_open)?;
    let node = settings.cluster_enabled.then(|| prepare_node(settings)).transpose()?;
    Ok(Resources {
        node,
        sentinel: None,
        ports,
        metrics_ports: Port::open(settings, settings.metrics_port, false)?,
        tls,
        users,
    })
}

fn fit_max_clients(settings: &mut Settings) -> Result<(), String> {
    let possible = open_files::make_room(settings.max_clients, io_thread_count(settings));
    if possible == 0 {
        return Err("The limit on open files is too low for the server to start. Raise it with 'ulimit -n'.".into());
    }
    if possible < settings.max_clients {
        log::warn!(
            "maxclients is reduced from {} to {possible} by the limit on open files. Raise it with 'ulimit -n'.",
            settings.max_clients
        );
        settings.max_clients = possible;
    }
    Ok(())
}

fn open_ports(settings: &Settings, is_open: bool) -> Result<Vec<Port>, String> {
    let mut ports = Port::open_tcp(settings)?;
    let is_exposed = |port: &Port| {
        !port.is_tls
            && port
                .socket
                .local_addr()
                .ok()
                .and_then(|address| address.as_socket())
                .is_some_and(|address| !address.ip().is_loopback())
    };
    if is_open && !settings.protected_mode && ports.iter().any(is_exposed) {
        log::warn!(
            "WARNING: there is no password, so anyone who can reach port {} can {}. Set requirepass.",
            settings.port,
            if settings.is_sentinel {
                "reconfigure this Sentinel"
            } else {
                "read and change all data"
            }
        );
    }
    ports.extend(Port::open_unix(settings)?);
    if ports.is_empty() {
        return Err("Configured to not listen anywhere, exiting.".into());
    }
    log::info!(
        "Running mode={}, port={}, io-threads={}.",
        settings.mode(),
        settings.port,
        io_thread_count(settings)
    );
    Ok(ports)
}
