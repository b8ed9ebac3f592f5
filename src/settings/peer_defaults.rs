//! What Redis 8.0 to 8.10 and Valkey 8.1 and 9.1 default to, for directives that do nothing here.
//!
//! Their stock files spell many of these out. Such a line asks for nothing, so it gets no warning.
//! A value that also describes Troupe is in [`super::UNSUPPORTED_GROUPS`] instead.

use super::unsupported::is_same_value;

const DEFAULTS: &str = "
    active-defrag-cycle-us=500, active-defrag-max-scan-fields=1000, aof-rewrite-cpulist=,
    array-slice-size=4096, array-sparse-kmax=10, array-sparse-kmin=5, bgsave-cpulist=,
    cluster-compatibility-sample-ratio=0, cluster-config-save-behavior=sync,
    crash-memcheck-enabled=yes, disable-thp=yes,
    extended-redis-compatibility=no, hash-max-template-entries=0, hash-min-template-entries=0,
    hash-rdb-load-max-template-entries=0, hash-rdb-load-min-template-entries=0,
    hash-rdb-load-template-disassembly-threshold=0,
    hash-seed=, ignore-warnings=, jemalloc-bg-thread=yes,
    key-memory-histograms=no, locale-collate=, lookahead=16, max-new-connections-per-cycle=10,
    max-new-tls-connections-per-cycle=1, prefetch-batch-max-size=16,
    proc-title-template={title} {listen-addr} {server-mode}, rdb-version-check=strict, rdma-bind=,
    rdma-completion-vector=-1, rdma-rx-size=1048576, replica-full-sync-buffer-limit=0,
    replica-lazy-flush=no, sanitize-dump-payload=no, set-proc-title=yes,
    tls-dh-params-file=, tls-session-cache-timeout=300,
    vset-force-single-threaded-execution=no";

pub fn is_default(name: &str, value: &[u8]) -> bool {
    let mut entries = DEFAULTS.split([',', '\n']).filter_map(|entry| entry.trim().split_once('='));
    entries.any(|(known, default)| known == name && is_same_value(default.as_bytes(), value))
}
