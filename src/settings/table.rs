use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;

use super::cluster::*;
use super::compatibility::CompatibilityTarget;
use super::events::EventLetters;
use super::kinds::*;
use super::output_limits::PerClass;
use super::probabilistic::ErrorRate;
use super::process::*;
use super::replication::*;
use super::saving::*;
use super::search::*;
use super::time_series::*;
use super::{Directive, EventClasses, EvictionPolicy, Mutability, OutputLimits, Setting};
use crate::types::time_series::{CompactionPolicy, DuplicatePolicy};

const fn is_list<T, K: Kind<T>>(_: &K) -> bool {
    K::IS_LIST
}

const fn accumulates<T, K: Kind<T>>(_: &K) -> bool {
    K::ACCUMULATES
}

macro_rules! setting {
    ($($help:literal)+, $($field:ident).+: $type:ty = $names:expr, $default:literal, $kind:expr, $mutability:ident) => {
        Setting {
            names: &$names,
            default: $default,
            help: concat!($($help),+).trim_ascii(),
            mutability: Mutability::$mutability,
            is_list: is_list::<$type, _>(&$kind),
            accumulates: accumulates::<$type, _>(&$kind),
            set: |settings, text| $kind.parse(text, &settings.$($field).+).map(|value| settings.$($field).+ = value),
            get: |settings| $kind.print(&settings.$($field).+),
        }
    };
}

/// Each row is `field: type = [name, aliases…], default, kind, mutability;` under its help text.
macro_rules! settings {
    (
        $($(#[doc = $help:literal])+ $field:ident: $type:ty = $names:expr, $default:literal, $kind:expr, $mutability:ident;)*
        search {
            $($(#[doc = $s_help:literal])+ $s_field:ident: $s_type:ty = $s_names:expr, $s_default:literal, $s_kind:expr, Live;)*
        }
    ) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        pub struct SearchSettings {
            $($(#[doc = $s_help])+ pub $s_field: $s_type,)*
        }

        #[derive(Clone, Debug, PartialEq)]
        pub struct Settings {
            $($(#[doc = $help])+ pub $field: $type,)*
            pub search: SearchSettings,
            pub users: Vec<Directive>,
            pub renames: Vec<Directive>,
            /// The values given for unsupported directives, by their main names. Only CONFIG reads them.
            pub unsupported: BTreeMap<&'static str, Vec<u8>>,
            /// The `maxmemory` that follows from a container's limit, if nobody set one at start-up.
            pub default_max_memory: Option<Amount>,
            pub is_sentinel: bool,
        }

        impl Settings {
            pub(super) fn blank() -> Self {
                Self { $($field: Default::default(),)* search: Default::default(), users: Vec::new(), renames: Vec::new(), unsupported: BTreeMap::new(), default_max_memory: None, is_sentinel: false }
            }
        }

        pub static SETTINGS: &[Setting] = &[
            $(setting!($($help)+, $field: $type = $names, $default, $kind, $mutability),)*
            $(setting!($($s_help)+, search.$s_field: $s_type = $s_names, $s_default, $s_kind, Live),)*
        ];
    };
}

settings! {
    /// The addresses to listen on. `*` is every IPv4 address and `::*` every IPv6 one. An address
    /// that starts with `-` is skipped if the machine does not have it.
    bind: Vec<String> = ["bind"], "* -::*", Addresses, Live;
    /// The address from which the server connects to masters and other nodes.
source_address: String = ["bind-source-addr"], "", HostName, Live;
/// The TCP port. 0 turns TCP off.
    port: u16 = ["port"], "6379", Int(0, 65535), Live;
    /// The path of a Unix socket to listen on.
    unix_socket: Option<PathBuf> = ["unixsocket"], "", Path, StartupOnly;
    /// The Unix socket's permissions, in octal. 0 leaves them to the umask.
    unix_socket_permissions: u32 = ["unixsocketperm"], "0", Octal, StartupOnly;
    /// The group that owns the Unix socket, by name or number.
    unix_socket_group: Vec<u8> = ["unixsocketgroup"], "", Text, StartupOnly;
    /// The firewall mark (`SO_MARK`) of the listening sockets, and so of clients' connections. 0 is none. Linux only.
    socket_mark: u32 = ["socket-mark-id"], "0", Int(0, u32::MAX as i64), StartupOnly;
    /// Listen with Multipath TCP, which plain TCP clients can still connect to. Linux only.
    mptcp: bool = ["mptcp"], "no", Bool, StartupOnly;
    /// How many connections the kernel may hold until they are accepted.
    tcp_backlog: i32 = ["tcp-backlog"], "511", Int(0, INT_MAX), StartupOnly;
    /// Seconds of silence before the kernel probes a new client. 0 turns probes off.
    tcp_keepalive: u64 = ["tcp-keepalive"], "300", Int(0, INT_MAX), Live;
    /// Seconds after which an idle client is closed, unless it is blocked or subscribed. 0 is never.
    timeout: u64 = ["timeout"], "0", Int(0, INT_MAX), Live;
    /// The most clients that may be connected at once.
    max_clients: usize = ["maxclients"], "10000", Int(1, u32::MAX as i64), Live;
    /// Threads for client I/O, counting the executor's. `auto` is 1 below four CPUs, and otherwise
    /// one less than the CPUs, up to 8.
    io_threads: IoThreads = ["io-threads"], "auto", AutoOrCount, Live;
    /// The longest string that a client may send or build.
    max_bulk_len: usize = ["proto-max-bulk-len"], "512mb", Memory(1 << 20, LONG_MAX), Live;
    /// The most input that one client may have waiting, its open transaction included.
    query_buffer_limit: usize = ["client-query-buffer-limit"], "1gb", Memory(1 << 20, LONG_MAX), Live;
    /// For each class of client: the unsent bytes at which it is dropped, and a lower size that it
    /// may exceed for only so many seconds.
    output_limits: OutputLimits = ["client-output-buffer-limit"], "normal 0 0 0 slave 256mb 64mb 60 pubsub 32mb 8mb 60", PerClass, Live;

    /// The default user's password.
    password: Vec<u8> = ["requirepass"], "", Text, Live;
    /// While there is no password, refuse clients from other machines.
    protected_mode: bool = ["protected-mode"], "yes", Bool, Live;
    /// Who may run DEBUG: `no`, `yes` or `local`.
    debug_command: Permission = ["enable-debug-command"], "no", OneOf, StartupOnly;
    /// Who may use CONFIG SET on the settings that decide where files are written: `no`, `yes` or `local`.
    protected_configs: Permission = ["enable-protected-configs"], "no", OneOf, StartupOnly;

    /// A file of users, for start-up, ACL LOAD and ACL SAVE. It cannot be combined with `user` lines.
    acl_file: Option<PathBuf> = ["aclfile"], "", Path, StartupOnly;
    /// The channels that a new user has: `resetchannels` or `allchannels`.
    default_channels: DefaultChannels = ["acl-pubsub-default"], "resetchannels", OneOf, Live;
    /// The most entries in ACL LOG.
    acl_log_len: usize = ["acllog-max-len"], "128", Int(0, LONG_MAX), Live;

    /// The TCP port for TLS. 0 turns it off.
    tls_port: u16 = ["tls-port"], "0", Int(0, 65535), Live;
    /// The server's certificate, and any that lead from it to a CA, in PEM.
    tls_cert: Option<PathBuf> = ["tls-cert-file"], "", Path, Live;
    /// Its private key, in PEM.
    tls_key: Option<PathBuf> = ["tls-key-file"], "", Path, Live;
    /// The passphrase of that key, if it is encrypted.
    tls_key_passphrase: Vec<u8> = ["tls-key-file-pass"], "", Text, Live;
    /// The certificate that it shows as a client of other servers, if that is another.
    tls_client_cert: Option<PathBuf> = ["tls-client-cert-file"], "", Path, Live;
    /// Its private key.
    tls_client_key: Option<PathBuf> = ["tls-client-key-file"], "", Path, Live;
    /// The passphrase of that key.
    tls_client_key_passphrase: Vec<u8> = ["tls-client-key-file-pass"], "", Text, Live;
    /// Use TLS on the cluster bus, and for MIGRATE.
    tls_cluster: bool = ["tls-cluster"], "no", Bool, Live;
    /// Connect to the master with TLS.
    tls_replication: bool = ["tls-replication"], "no", Bool, Live;
    /// The CAs that other certificates are checked against, in PEM.
    tls_ca_file: Option<PathBuf> = ["tls-ca-cert-file"], "", Path, Live;
    /// A folder of more such files.
    tls_ca_dir: Option<PathBuf> = ["tls-ca-cert-dir"], "", Path, Live;
    /// Whether clients must show a certificate: `yes`, `no` or `optional`.
    tls_auth_clients: ClientAuth = ["tls-auth-clients"], "yes", OneOf, Live;
    /// Log a client in as the ACL user that its certificate names: by `CN`, by a `URI` among its
    /// alternative names, or `off`.
    tls_user_field: CertificateField = ["tls-auth-clients-user"], "off", OneOf, Live;
    /// Names, of which the certificate of a master, another node or MIGRATE's target must have one.
    tls_peer_names: Vec<String> = ["tls-expected-peer-name"], "", Names, Live;
    /// Seconds between readings of the certificates, keys and CAs. 0 leaves that to CONFIG SET.
    tls_reload_interval: u64 = ["tls-auto-reload-interval"], "0", Int(0, INT_MAX), Live;
    /// `TLSv1.2`, `TLSv1.3` or, by default, both.
    tls_protocols: Vec<u8> = ["tls-protocols"], "", Text, Live;
    /// The ciphers of TLS 1.2, as an OpenSSL list. With rustls, only those with ECDHE and AEAD exist.
    tls_ciphers: Vec<u8> = ["tls-ciphers"], "", Text, Live;
    /// The cipher suites of TLS 1.3, separated by colons.
    tls_suites: Vec<u8> = ["tls-ciphersuites"], "", Text, Live;
    /// Choose a cipher by the server's order instead of the client's.
    tls_prefers_own_order: bool = ["tls-prefer-server-ciphers"], "no", Bool, Live;
    /// Let clients resume sessions.
    tls_session_caching: bool = ["tls-session-caching"], "yes", Bool, Live;
    /// The most sessions that are kept for that. 0 stands for 65,536.
    tls_session_cache_size: usize = ["tls-session-cache-size"], "20480", Int(0, 1 << 24), Live;
    /// Seconds after which a client that has not finished its handshake is closed.
    tls_handshake_timeout: u64 = ["tls-handshake-timeout"], "10", Int(1, INT_MAX), Live;

    /// The most memory to use: a size, or a share of the machine's or container's. 0 is no limit.
    /// CONFIG GET gives bytes. In a container with a limit, the default is three quarters of that, less 16 MB.
    max_memory: Amount = ["maxmemory"], "0", MemoryOrPercent, Live;
    /// What makes room: `noeviction`, `volatile-ttl`, or `allkeys-` or `volatile-` with `lru`, `lrm`, `lfu` or `random`.
    eviction_policy: EvictionPolicy = ["maxmemory-policy"], "noeviction", OneOf, Live;
    /// The least number of keys that are looked at for each one evicted.
    eviction_samples: usize = ["maxmemory-samples"], "5", Int(1, 64), Live;
    /// From 0 to 100: how long a command may wait for eviction. 10 is 0.5 ms, and 100 is no limit.
    eviction_tenacity: u32 = ["maxmemory-eviction-tenacity"], "10", Int(0, 100), Live;
    /// The most memory for all clients together, past which the largest are closed: a size, or a share
    /// of `maxmemory`. 0 is no limit.
    max_client_memory: Amount = ["maxmemory-clients"], "0", MemoryOrPercent, Live;
    /// How slowly a key's LFU counter grows with its uses.
    lfu_log_factor: u32 = ["lfu-log-factor"], "10", Int(0, INT_MAX), Live;
    /// The minutes without a use after which that counter falls by one. 0 is never.
    lfu_decay_minutes: u32 = ["lfu-decay-time"], "1", Int(0, INT_MAX), Live;
    /// Free the values of evicted keys in the background.
    lazy_eviction: bool = ["lazyfree-lazy-eviction"], "no", Bool, Live;
    /// Move data together in the background when memory is fragmented.
    active_defrag: bool = ["activedefrag"], "no", Bool, Live;
    /// The waste below which it does not start.
    defrag_ignore_bytes: usize = ["active-defrag-ignore-bytes"], "100mb", Memory(1, LONG_MAX), Live;
    /// The same as a percentage of the memory in use.
    defrag_lower: usize = ["active-defrag-threshold-lower"], "10", Int(0, 1000), Live;
    /// The percentage from which it works its hardest.
    defrag_upper: usize = ["active-defrag-threshold-upper"], "100", Int(0, 1000), Live;
    /// The percentage of the executor's time that it takes at the lower threshold.
    defrag_min_effort: usize = ["active-defrag-cycle-min"], "1", Int(1, 99), Live;
    /// The same at the upper threshold.
    defrag_max_effort: usize = ["active-defrag-cycle-max"], "25", Int(1, 99), Live;

    /// The microseconds from which a command goes into the slow log. -1 turns it off.
    slowlog_threshold: i64 = ["slowlog-log-slower-than", "commandlog-execution-slower-than"], "10000", Int(-1, LONG_MAX), Live;
    /// The most entries in the slow log.
    slowlog_len: usize = ["slowlog-max-len", "commandlog-slow-execution-max-len"], "128", Int(0, LONG_MAX), Live;
    /// The bytes from which a request goes into COMMANDLOG's `large-request` log. -1 turns it off.
    large_request_threshold: i64 = ["commandlog-request-larger-than"], "1048576", SizeOrOff, Live;
    /// The most entries in that log.
    large_request_len: usize = ["commandlog-large-request-max-len"], "128", Int(0, LONG_MAX), Live;
    /// The bytes from which a reply goes into COMMANDLOG's `large-reply` log. -1 turns it off.
    large_reply_threshold: i64 = ["commandlog-reply-larger-than"], "1048576", SizeOrOff, Live;
    /// The most entries in that log.
    large_reply_len: usize = ["commandlog-large-reply-max-len"], "128", Int(0, LONG_MAX), Live;
    /// The most arguments that an entry of any of these logs keeps.
    slowlog_max_args: usize = ["slowlog-entry-max-argc"], "32", Int(2, INT_MAX), Live;
    /// The most bytes that it keeps of each.
    slowlog_max_arg_len: usize = ["slowlog-entry-max-string-len"], "128", Memory(1, LONG_MAX), Live;
    /// The milliseconds from which LATENCY records an event. 0 turns it off.
    latency_threshold: u64 = ["latency-monitor-threshold"], "0", Int(0, LONG_MAX), Live;
    /// Keep a histogram of each command's latency.
    latency_tracking: bool = ["latency-tracking"], "yes", Bool, Live;
    /// The percentiles in `INFO LATENCYSTATS`.
    latency_percentiles: Vec<f64> = ["latency-tracking-info-percentiles"], "50 99 99.9", Percentiles, Live;
    /// The port for `/metrics`, `/healthz` and `/readyz`, on the addresses in `bind`. 0 turns it off.
    metrics_port: u16 = ["metrics-port"], "0", Int(0, 65535), StartupOnly;
    /// The CPUs for the executor, the IO workers, the listener and Cron, as in `0-7:2,9`. Linux only.
    server_cpus: CpuList = ["server-cpulist", "server_cpulist"], "", Cpus, StartupOnly;
    /// The CPUs for the background (`bio_*`) threads, in the same form.
    bio_cpus: CpuList = ["bio-cpulist", "bio_cpulist"], "", Cpus, StartupOnly;

    /// The working directory.
    dir: Option<PathBuf> = ["dir"], "", Path, Protected;
    /// The file to log to, instead of standard output.
    log_file: Option<PathBuf> = ["logfile"], "", Path, StartupOnly;
    /// How much to log: `debug`, `verbose`, `notice`, `warning` or `nothing`.
    log_level: LogLevel = ["loglevel"], "notice", OneOf, Live;
    /// The layout of a line of the log: `legacy`, `logfmt` or `json`.
    log_format: LogFormat = ["log-format"], "legacy", OneOf, Live;
    /// The time in that line: `legacy`, `iso8601`, or Unix `milliseconds`.
    log_timestamp_format: TimestampFormat = ["log-timestamp-format"], "legacy", OneOf, Live;
    /// Write `*redacted*` in the log in place of keys, and of replies that may quote data.
    hides_user_data: bool = ["hide-user-data-from-log"], "no", Bool, Live;
    /// Also send the log to the system's logger, at `/dev/log`. Lines that it is too slow for are left out there.
    syslog_enabled: bool = ["syslog-enabled"], "no", Bool, Live;
    /// The program's name in those lines.
    syslog_ident: Vec<u8> = ["syslog-ident"], "redis", Text, Live;
    /// Their facility: `user`, or `local0` to `local7`.
    syslog_facility: SyslogFacility = ["syslog-facility"], "local0", OneOf, Live;
    /// Leave the terminal and run in the background, unless supervised or a container's first process.
    daemonize: bool = ["daemonize"], "no", Bool, StartupOnly;
    /// The file to hold the process id while the server runs. A daemon with none uses
    /// `/var/run/troupe.pid`.
    pid_file: Option<PathBuf> = ["pidfile"], "", Path, StartupOnly;
    /// Set the process's score for Linux's out-of-memory killer: `no`, `absolute`, or `relative` (or
    /// `yes`) to the score that it started with.
    oom_score_mode: OomScoreMode = ["oom-score-adj"], "no", OneOf, Live;
    /// That score as a master, and as a replica. The third is for forked children, of which Troupe has none.
    oom_scores: [i32; 3] = ["oom-score-adj-values"], "0 200 800", OomScores, Live;
    /// The init system to tell when the server is ready: `no`, `systemd`, `upstart` or `auto`.
    supervised: Supervision = ["supervised"], "no", OneOf, StartupOnly;
    /// The most seconds that a shutdown waits for replicas to catch up, and again, up to 2, for
    /// clients that are reading their last replies.
    shutdown_timeout: u64 = ["shutdown-timeout"], "10", Int(0, INT_MAX), Live;

    /// The most fields of a packed hash.
    hash_max_packed_entries: usize = ["hash-max-listpack-entries", "hash-max-ziplist-entries"], "512", Int(0, LONG_MAX), Live;
    /// The longest name or value in a packed hash.
    hash_max_packed_value: usize = ["hash-max-listpack-value", "hash-max-ziplist-value"], "64", Memory(0, LONG_MAX), Live;
    /// The most members of a set that is kept as a sorted array of integers.
    set_max_intset_entries: usize = ["set-max-intset-entries"], "512", Int(0, LONG_MAX), Live;
    /// The most members of a packed set.
    set_max_packed_entries: usize = ["set-max-listpack-entries"], "128", Int(0, LONG_MAX), Live;
    /// The longest member of a packed set.
    set_max_packed_value: usize = ["set-max-listpack-value"], "64", Int(0, LONG_MAX), Live;

    /// Pairs of seconds and changes: the RDB file is saved once both have passed since the last save.
    /// The empty string turns saving off.
    save_rules: Vec<SaveRule> = ["save"], "3600 1 300 100 60 10000", SaveRules, Live;
    /// The RDB file's name, in `dir`. With the empty string none is loaded or saved, and `save` is off.
    dump_name: String = ["dbfilename"], "dump.rdb", OptionalFileName("dbfilename"), Protected;
    /// Refuse writes while there are save rules and the last background save has failed.
    stop_writes_on_error: bool = ["stop-writes-on-bgsave-error"], "yes", Bool, Live;
    /// Compress strings in snapshots, with LZF.
    rdb_compression: bool = ["rdbcompression"], "yes", Bool, Live;
    /// The server that files, DUMP payloads and the replication stream are written for. Writes that
    /// it could not follow are refused; see [file formats](file-formats.md#writing-for-another-server).
    compatibility_target: CompatibilityTarget = ["compatibility-target"], "auto", OneOf, Live;
    /// End snapshots with a checksum.
    rdb_checksum: bool = ["rdbchecksum"], "yes", Bool, StartupOnly;
    /// Load an RDB file, or a master's snapshot, without the data of modules that Troupe lacks, instead of refusing it. The log counts what is dropped.
    drop_unknown_module_data: bool = ["drop-unknown-module-data"], "no", Bool, Live;
    /// Have the RDB file written to the disk every 4 MB, and not all at its end.
    rdb_incremental_fsync: bool = ["rdb-save-incremental-fsync"], "yes", Bool, Live;
    /// The most memory that clients' writes may make a snapshot keep, beside `maxmemory`: a size, or a
    /// share of the memory in use, which is at least 16 MB.
    snapshot_memory: Amount = ["snapshot-memory-limit"], "10%", MemoryOrPercent, Live;
    /// For tests: microseconds to wait after saving each key.
    key_save_delay: u64 = ["rdb-key-save-delay"], "0", Int(0, INT_MAX), Live;
    /// For tests: microseconds to wait after loading each key or command.
    key_load_delay: u64 = ["key-load-delay"], "0", Int(0, INT_MAX), Live;
    /// Log every write to the append-only file, and start from it.
    append_only: bool = ["appendonly"], "no", Bool, Live;
    /// When the append-only file is synced: `always` (before each reply), `everysec` or `no`.
    fsync_policy: FsyncPolicy = ["appendfsync"], "everysec", OneOf, Live;
    /// The folder of the append-only files, in `dir`.
    aof_folder: String = ["appenddirname"], "appendonlydir", FileName("appenddirname"), StartupOnly;
    /// The folder that BACKUP fills, in `dir`.
    backup_folder: String = ["backupdirname"], "backupdir", FileName("backupdirname"), StartupOnly;
    /// Remove a sealed backup after this many seconds. With 0 it stays until BACKUP CLEANUP.
    backup_ttl: i64 = ["backup-sealed-ttl"], "0", Int(0, INT_MAX), Live;
    /// Start from this file in place of the usual ones: `rdb:` or `aof:` and an absolute path. An
    /// `aof:` path may be a manifest's.
    preload: Option<Preload> = ["preload-file"], "", PreloadFile, StartupOnly;
    /// How the names of the append-only files begin.
    aof_name: String = ["appendfilename"], "appendonly.aof", FileName("appendfilename"), StartupOnly;
    /// Do not sync the append-only file while a snapshot is being written.
    no_fsync_on_rewrite: bool = ["no-appendfsync-on-rewrite"], "no", Bool, Live;
    /// Rewrite the append-only files when they have grown by this percentage. 0 is never.
    rewrite_percentage: u64 = ["auto-aof-rewrite-percentage"], "100", Int(0, INT_MAX), Live;
    /// The size below which they are not rewritten for their growth.
    rewrite_min_size: usize = ["auto-aof-rewrite-min-size"], "64mb", Memory(0, LONG_MAX), Live;
    /// Have a new base written to the disk every 4 MB, and not all at its end.
    rewrite_incremental_fsync: bool = ["aof-rewrite-incremental-fsync"], "yes", Bool, Live;
    /// Write the base as an RDB file, instead of as commands.
    aof_rdb_preamble: bool = ["aof-use-rdb-preamble"], "yes", Bool, Live;
    /// Cut off a last command that is incomplete, instead of refusing to start.
    aof_load_truncated: bool = ["aof-load-truncated"], "yes", Bool, Live;
    /// Also cut off a damaged end of the last file, if it has at most so many bytes.
    aof_max_corrupt_tail: usize = ["aof-load-corrupt-tail-max-size"], "0", Memory(0, LONG_MAX), Live;
    /// Note the time in the append-only file once a second.
    aof_timestamps: bool = ["aof-timestamp-enabled"], "no", Bool, Live;
    /// The options of SHUTDOWN that SIGINT stands for: `default`, or any of `save`, `nosave`, `now`, `force`, `safe` and `failover`.
    on_sigint: ShutdownOptions = ["shutdown-on-sigint"], "default", ShutdownWords, Live;
    /// The same for SIGTERM.
    on_sigterm: ShutdownOptions = ["shutdown-on-sigterm"], "default", ShutdownWords, Live;

    /// Milliseconds after which a script lets other clients be told `-BUSY`, and can be killed. 0 is never.
    busy_threshold: u64 = ["busy-reply-threshold", "lua-time-limit"], "5000", Int(0, LONG_MAX), Live;
    /// The most memory for EVAL's interpreter, and again for the functions': a size, or a share of the
    /// machine's or container's memory. At least 1 MB and at most 2 GB is used.
    script_memory_limit: Amount = ["script-memory-limit"], "25%", MemoryOrPercent, Live;

    /// The master's host and port. REPLICAOF changes it.
    replica_of: Option<Address> = ["replicaof", "slaveof"], "", HostAndPort, StartupOnly;
    /// The password with which a replica logs in to its master.
    master_password: Vec<u8> = ["masterauth", "primaryauth"], "", Text, Live;
    /// The user as which it does. It needs PING, PSYNC and REPLCONF.
    master_user: Vec<u8> = ["masteruser", "primaryuser"], "", Text, Live;
    /// Neither expire nor evict keys, while a tool copies another server's data and writes to this one.
    import_mode: bool = ["import-mode"], "no", Bool, Live;
    /// The zone that INFO, HELLO and the cluster's maps give, for clients that prefer a nearby replica.
    availability_zone: Vec<u8> = ["availability-zone"], "", Text, Live;
    /// Refuse clients' writes on a replica.
    replica_read_only: bool = ["replica-read-only", "slave-read-only"], "yes", Bool, Live;
    /// Answer from the data that a replica has while its link is down, instead of with `-MASTERDOWN`.
    serves_stale_data: bool = ["replica-serve-stale-data", "slave-serve-stale-data"], "yes", Bool, Live;
    /// Leave eviction to the master.
    replica_ignores_limit: bool = ["replica-ignore-maxmemory", "slave-ignore-maxmemory"], "yes", Bool, Live;
    /// Sentinel promotes the replica with the lowest, and never one with 0.
    replica_priority: u32 = ["replica-priority", "slave-priority"], "100", Int(0, INT_MAX), Live;
    /// Let Sentinel tell clients of this replica.
    replica_announced: bool = ["replica-announced"], "yes", Bool, Live;
    /// The address that a replica gives its master, where the connection's is not the right one.
    replica_announce_host: String = ["replica-announce-ip", "slave-announce-ip"], "", HostName, Live;
    /// The same for its port.
    replica_announce_port: u16 = ["replica-announce-port", "slave-announce-port"], "0", Int(0, 65535), Live;
    /// When a replica loads straight from the socket, beside its old data: `disabled`, `on-empty-db` or `swapdb`.
    /// `flushdb` or `flush-before-load` loads from the socket too, but drops the old data first.
    diskless_load: DisklessLoad = ["repl-diskless-load"], "disabled", OneOf, Live;
    /// What a replica does about a command that it cannot apply: `resync`, `ignore`, or end the
    /// process with `panic-on-replicas`. With `panic`, one that fails in the append-only file also stops a load.
    on_propagation_error: OnPropagationError = ["propagation-error-behavior"], "resync", OneOf, Live;
    /// Do not keep a master's snapshot as the RDB file, on a replica that saves nothing itself.
    deletes_sync_files: bool = ["rdb-del-sync-files"], "no", Bool, Live;
    /// Send a full sync while it is being made, instead of through a temporary file.
    diskless_sync: bool = ["repl-diskless-sync"], "yes", Bool, Live;
    /// Seconds for which such a sync waits for more replicas to share it.
    diskless_delay: i64 = ["repl-diskless-sync-delay"], "5", Int(0, INT_MAX), Live;
    /// The number of replicas at which it waits no longer. 0 is no number.
    diskless_max_replicas: usize = ["repl-diskless-sync-max-replicas"], "0", Int(0, INT_MAX), Live;
    /// Let the kernel gather what a master sends into fewer packets, at the cost of up to 40 ms of lag.
    replica_nagle: bool = ["repl-disable-tcp-nodelay"], "no", Bool, Live;
    /// How much of the latest writes is kept for replicas that reconnect.
    backlog_size: usize = ["repl-backlog-size"], "1mb", Memory(1, LONG_MAX), Live;
    /// Seconds without replicas after which a master frees that. 0 is never.
    backlog_ttl: i64 = ["repl-backlog-ttl"], "3600", Int(0, INT_MAX), Live;
    /// Seconds between a master's pings.
    replica_ping_period: i64 = ["repl-ping-replica-period", "repl-ping-slave-period"], "10", Int(1, INT_MAX), Live;
    /// Seconds of silence after which either end gives a link up.
    replication_timeout: i64 = ["repl-timeout"], "60", Int(1, INT_MAX), Live;
    /// Refuse writes with fewer replicas than this that are keeping up.
    min_replicas: usize = ["min-replicas-to-write", "min-slaves-to-write"], "0", Int(0, INT_MAX), Live;
    /// A replica keeps up if it has reported within so many seconds. 0 turns the rule off.
    max_replica_lag: i64 = ["min-replicas-max-lag", "min-slaves-max-lag"], "10", Int(0, INT_MAX), Live;

    /// Be a node of a Redis Cluster.
    cluster_enabled: bool = ["cluster-enabled"], "no", Bool, StartupOnly;
    /// The file in which the node keeps what it knows of the cluster.
    nodes_file: Option<PathBuf> = ["cluster-config-file"], "nodes.conf", Path, StartupOnly;
    /// The number of databases in cluster mode, where it replaces `databases`.
    cluster_databases: usize = ["cluster-databases"], "1", Int(1, 1 << 10), StartupOnly;
    /// What CLUSTER SLOT-STATS measures beside keys: `no`, `yes`, or any of `cpu` and `net`. Redis's
    /// `mem` is accepted with a warning.
    slot_metrics: SlotMetrics = ["cluster-slot-stats-enabled"], "no", SlotMetricWords, Live;
    /// The port of the cluster bus. 0 is the clients' port plus 10,000.
    cluster_port: u16 = ["cluster-port"], "0", Int(0, 65535), StartupOnly;
    /// Refuse to run a node without `tls-cluster`, which is all that authenticates the bus.
    bus_needs_tls: bool = ["cluster-bus-port-protected-mode"], "no", Bool, Live;
    /// Milliseconds of silence after which a node is suspected of having failed.
    node_timeout: i64 = ["cluster-node-timeout"], "15000", Int(0, 1 << 48), Live;
    /// Serve no slot while some slot has no working master.
    needs_full_coverage: bool = ["cluster-require-full-coverage"], "yes", Bool, Live;
    /// Serve reads while the cluster is down.
    reads_when_down: bool = ["cluster-allow-reads-when-down"], "no", Bool, Live;
    /// Serve shard channels while the cluster is down.
    shard_channels_when_down: bool = ["cluster-allow-pubsubshard-when-down"], "yes", Bool, Live;
    /// Never start an election unless CLUSTER FAILOVER says so.
    never_fails_over: bool = ["cluster-replica-no-failover", "cluster-slave-no-failover"], "no", Bool, Live;
    /// A replica whose link has been down for so many node timeouts starts no election. 0 is no limit.
    validity_factor: i64 = ["cluster-replica-validity-factor", "cluster-slave-validity-factor"], "10", Int(0, INT_MAX), Live;
    /// Let a replica move to a master that has none left, and a master that gives up its last slot become a replica.
    replicas_may_migrate: bool = ["cluster-allow-replica-migration"], "yes", Bool, Live;
    /// How many replicas must stay behind when one moves.
    migration_barrier: usize = ["cluster-migration-barrier"], "1", Int(0, INT_MAX), Live;
    /// Milliseconds after which CLUSTER FAILOVER is given up. The master pauses writes for up to twice as long.
    manual_failover_timeout: i64 = ["cluster-manual-failover-timeout"], "5000", Int(1, INT_MAX), Live;
    /// Seconds for which gossip does not bring back a node after CLUSTER FORGET.
    blacklist_ttl: i64 = ["cluster-blacklist-ttl"], "60", Int(0, INT_MAX), Live;
    /// Milliseconds after a node's last pong at which it is pinged again. 0 is half of the node timeout.
    ping_interval: i64 = ["cluster-ping-interval"], "0", Int(0, LONG_MAX), Live;
    /// The percentage of the other nodes that each heartbeat describes, but at least three.
    gossip_percent: usize = ["cluster-message-gossip-perc"], "10", Int(1, 100), Live;
    /// The source of an atomic slot migration holds the slots' writes once its target is no further behind.
    handoff_lag: usize = ["cluster-slot-migration-handoff-max-lag-bytes"], "1048576", Memory(0, LONG_MAX), Live;
    /// The same for CLUSTER MIGRATESLOTS, if it is more. -1 is no limit.
    failover_lag: i64 = ["slot-migration-max-failover-repl-bytes"], "0", SizeOrOff, Live;
    /// Milliseconds for which the source holds those writes at most. A target takes over only within half of it.
    write_pause_timeout: i64 = ["cluster-slot-migration-write-pause-timeout"], "10000", Int(0, LONG_MAX), Live;
    /// Milliseconds after its snapshot in which the target must catch up, or twice as long as the snapshot took.
    drain_timeout: i64 = ["cluster-slot-migration-sync-buffer-drain-timeout"], "60000", Int(0, LONG_MAX), Live;
    /// How many ended migrations CLUSTER MIGRATION STATUS lists.
    archived_migrations: usize = ["cluster-slot-migration-max-archived-tasks"], "32", Int(1, INT_MAX), Live;
    /// How many ended migrations CLUSTER GETSLOTMIGRATIONS lists.
    migration_log_len: usize = ["cluster-slot-migration-log-max-len"], "1000", Int(0, LONG_MAX), Live;
    /// The unsent bytes at which a link of the bus is closed. 0 is 1 GB.
    link_buffer_limit: usize = ["cluster-link-sendbuf-limit"], "0", Memory(0, LONG_MAX), Live;
    /// The address that other nodes and clients are told, as behind a container's published ports.
    announced_ip: String = ["cluster-announce-ip"], "", BUS_HOST, Live;
    /// The same for the clients' port.
    announced_port: u16 = ["cluster-announce-port"], "0", Int(0, 65535), Live;
    /// The same for the TLS port.
    announced_tls_port: u16 = ["cluster-announce-tls-port"], "0", Int(0, 65535), Live;
    /// The same for the bus's port.
    announced_bus_port: u16 = ["cluster-announce-bus-port"], "0", Int(0, 65535), Live;
    /// The address that IPv4 clients are told, where that is not the one for other nodes.
    client_ipv4: Option<Ipv4Addr> = ["cluster-announce-client-ipv4"], "", OptionalIp("IPv4"), Live;
    /// The same for IPv6 clients.
    client_ipv6: Option<Ipv6Addr> = ["cluster-announce-client-ipv6"], "", OptionalIp("IPv6"), Live;
    /// The same for their port.
    client_port: u16 = ["cluster-announce-client-port"], "0", Int(0, 65535), Live;
    /// The same for their TLS port.
    client_tls_port: u16 = ["cluster-announce-client-tls-port"], "0", Int(0, 65535), Live;
    /// A name by which clients can reach the node.
    announced_hostname: String = ["cluster-announce-hostname"], "", HOSTNAME, Live;
    /// A name for the node in the other nodes' logs.
    announced_human_name: String = ["cluster-announce-human-nodename"], "", HUMAN_NAME, Live;
    /// What redirects and CLUSTER SLOTS name: `ip`, `hostname` or `unknown-endpoint`.
    endpoint: Endpoint = ["cluster-preferred-endpoint-type"], "ip", OneOf, Live;

    /// The number of databases.
    databases: usize = ["databases"], "16", Int(1, 1 << 20), StartupOnly;
    /// How many times a second background work runs.
    hz: u32 = ["hz"], "10", Clamped(1, 500), Live;
    /// Raise `hz` with the number of clients.
    dynamic_hz: bool = ["dynamic-hz"], "yes", Bool, Live;
    /// Shrink sparse tables in the background.
    active_rehashing: bool = ["activerehashing"], "yes", Bool, Live;
    /// From 1 to 10: how long each step that removes expired keys may take.
    active_expire_effort: u32 = ["active-expire-effort"], "1", Int(1, 10), Live;
    /// The most bytes that a HyperLogLog takes in its sparse form. The dense form takes 12 KB.
    hll_sparse_max: usize = ["hll-sparse-max-bytes"], "3000", Memory(0, LONG_MAX), Live;
    /// The rate of false positives of a Bloom filter that is created without one. At most 0.25 is used.
    bloom_error_rate: f64 = ["bf-error-rate"], "0.01", ErrorRate, Live;
    /// The capacity of a Bloom filter that is created without one.
    bloom_capacity: u64 = ["bf-initial-size"], "100", Int(1, 1 << 30), Live;
    /// A new Bloom filter's EXPANSION, if none is given. With 0 it does not grow.
    bloom_expansion: u32 = ["bf-expansion-factor"], "2", Int(0, 32768), Live;
    /// The capacity of a cuckoo filter that is created without one. At least twice `cf-bucket-size`.
    cuckoo_capacity: u64 = ["cf-initial-size"], "1024", Int(2, 1 << 30), Live;
    /// A new cuckoo filter's BUCKETSIZE, if none is given.
    cuckoo_bucket_size: u8 = ["cf-bucket-size"], "2", Int(1, 255), Live;
    /// A new cuckoo filter's MAXITERATIONS, if none is given.
    cuckoo_max_iterations: u16 = ["cf-max-iterations"], "20", Int(1, 65535), Live;
    /// A new cuckoo filter's EXPANSION, if none is given. With 0 it does not grow.
    cuckoo_expansion: u16 = ["cf-expansion-factor"], "1", Int(0, 32768), Live;
    /// A cuckoo filter that has grown to so many sub-filters takes no further items.
    cuckoo_max_expansions: usize = ["cf-max-expansions"], "32", Int(1, 65536), Live;
    /// Free the values of expired keys in the background.
    lazy_expire: bool = ["lazyfree-lazy-expire"], "no", Bool, Live;
    /// Free the values that commands overwrite in the background.
    lazy_server_del: bool = ["lazyfree-lazy-server-del"], "no", Bool, Live;
    /// Make DEL act as UNLINK.
    lazy_user_del: bool = ["lazyfree-lazy-user-del"], "no", Bool, Live;
    /// Make ASYNC the default of FLUSHDB and FLUSHALL.
    lazy_user_flush: bool = ["lazyfree-lazy-user-flush"], "no", Bool, Live;
    /// The most elements in one block of a list, or -1 to -5 for blocks of 4, 8, 16, 32 or 64 KB.
    list_max_listpack_size: i32 = ["list-max-listpack-size", "list-max-ziplist-size"], "-2", Int(i32::MIN as i64, INT_MAX), Live;
    /// How many blocks at each end of a list stay uncompressed. Those between them are compressed as
    /// they are written. 0 compresses none.
    list_compress_depth: usize = ["list-compress-depth"], "0", Int(0, INT_MAX), Live;
    /// The size at which a stream starts a new block, as Redis would count it. 0 is no limit.
    stream_node_max_bytes: usize = ["stream-node-max-bytes"], "4096", Memory(0, LONG_MAX), Live;
    /// The most entries in one block of a stream. 0 is no limit.
    stream_node_max_entries: usize = ["stream-node-max-entries"], "100", Int(0, LONG_MAX), Live;
    /// The seconds for which a stream remembers the ids of `XADD IDMP`, unless XCFGSET says otherwise.
    stream_idmp_seconds: u32 = ["stream-idmp-duration"], "100", Int(1, 86_400), Live;
    /// How many of those ids it remembers for each producer.
    stream_idmp_max_ids: u32 = ["stream-idmp-maxsize"], "100", Int(1, 10_000), Live;
    /// The bytes at which a new time series begins another chunk: a multiple of 8.
    ts_chunk_size: u32 = ["ts-chunk-size-bytes"], "4096", ChunkSize, Live;
    /// The compactions of a time series that TS.ADD, TS.INCRBY or TS.DECRBY creates, such as
    /// `max:1M:1h;twa:1d:0m:6h`. Each is an aggregator, a bucket, a retention and perhaps an alignment,
    /// in `m` (milliseconds), `s`, `M` (minutes), `h` or `d`.
    ts_compactions: CompactionPolicy = ["ts-compaction-policy"], "", Compactions, Live;
    /// What a new time series does with a second sample for one time: `block`, `first`, `last`, `min`, `max` or `sum`.
    ts_duplicates: DuplicatePolicy = ["ts-duplicate-policy"], "block", OneOf, Live;
    /// The encoding of the compactions of `ts-compaction-policy`: `compressed` or `uncompressed`.
    ts_encoding: ChunkEncoding = ["ts-encoding", "ts-chunk-type"], "compressed", OneOf, Live;
    /// Under the policy `last`, a new time series drops a sample that is within so many milliseconds
    /// of its newest, and within `ts-ignore-max-val-diff` of its value.
    ts_ignored_interval: u64 = ["ts-ignore-max-time-diff"], "0", Int(0, LONG_MAX), Live;
    /// See `ts-ignore-max-time-diff`.
    ts_ignored_change: f64 = ["ts-ignore-max-val-diff"], "0", Tolerance, Live;
    /// The milliseconds for which a new time series keeps samples, counted back from its newest. 0 is for ever.
    ts_retention: u64 = ["ts-retention-policy"], "0", Int(0, LONG_MAX), Live;
    /// The keyspace events to publish, as letters from `KEAg$lshzxetdmnocSTIV`.
    notify_events: EventClasses = ["notify-keyspace-events"], "", EventLetters, Live;
    /// The most keys remembered for client-side caching. 0 is no limit.
    tracking_max_keys: usize = ["tracking-table-max-keys"], "1000000", Int(0, LONG_MAX), Live;
    /// The most members that a sorted set holds in its packed form.
    zset_packed_entries: usize = ["zset-max-listpack-entries", "zset-max-ziplist-entries"], "128", Int(0, LONG_MAX), Live;
    /// The longest member that a sorted set holds in its packed form.
    zset_packed_value: usize = ["zset-max-listpack-value", "zset-max-ziplist-value"], "64", Memory(0, LONG_MAX), Live;

    search {
        /// The milliseconds for which a query may run, unless it gives a `TIMEOUT`. 0 is no limit.
        timeout: u64 = ["search-timeout"], "500", Int(0, LONG_MAX), Live;
        /// With `return` or `return-strict`, a query that runs out of time gives what it has, with a
        /// warning. With `fail`, or where the reply has no place for a warning, it gives an error.
        on_timeout: OnTimeout = ["search-on-timeout"], "return", OneOf, Live;
        /// With `fail`, queries are refused while memory is over `maxmemory`. With `ignore` or `return` they run.
        on_out_of_memory: OnOutOfMemory = ["search-on-oom"], "ignore", OneOf, Live;
        /// The syntax of a query that gives no `DIALECT`, from 1 to 4.
        default_dialect: u8 = ["search-default-dialect"], "1", Int(1, 4), Live;
        /// What scores a query that gives no `SCORER`.
        default_scorer: Scorer = ["search-default-scorer"], "BM25STD", OneOf, Live;
        /// The fewest characters in a query's prefix, suffix or infix.
        min_prefix: usize = ["search-min-prefix"], "2", Int(1, LONG_MAX), Live;
        /// The most terms that a prefix, suffix, infix or pattern stands for.
        max_prefix_expansions: usize = ["search-max-prefix-expansions", "search-max-expansions"], "200", Int(1, LONG_MAX), Live;
        /// The most results that the `LIMIT` of FT.SEARCH may reach. -1 is no limit.
        max_search_results: usize = ["search-max-search-results"], "1000000", CountOrUnlimited, Live;
        /// The same for FT.AGGREGATE.
        max_aggregate_results: usize = ["search-max-aggregate-results"], "-1", CountOrUnlimited, Live;
        /// The most milliseconds for which a cursor is kept without being read.
        cursor_max_idle: u64 = ["search-cursor-max-idle"], "300000", Int(1, LONG_MAX), Live;
        /// The most cursors that an index may have open.
        cursor_limit: usize = ["search-index-cursor-limit"], "128", Int(0, LONG_MAX), Live;
    }
}
