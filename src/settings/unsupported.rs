//! The directives of Redis and Valkey that Troupe knows by name but does not act on.
//!
//! They are listed so that a file written for either server starts Troupe, while a misspelt name
//! is still an error. Most are accepted with a warning. One that asks for a protection is refused,
//! since running without it would be worse than not running.

use super::kinds::parse_memory;
use super::peer_defaults::is_default;

/// Directives that are unsupported for the same reason.
///
/// Both lists are separated by spaces. An entry is `name`, or `name/alias`, and may end in `=value`
/// to give the value that describes Troupe as it is.
pub struct UnsupportedGroup {
    /// Completes "… is refused, as" and "No effect, as".
    pub reason: &'static str,
    /// Those that protect data or access. Any value but the entry's own is refused.
    protections: &'static str,
    /// Those that are accepted with a warning.
    ignored: &'static str,
}

#[rustfmt::skip]
pub static UNSUPPORTED_GROUPS: &[UnsupportedGroup] = &[
    UnsupportedGroup {
        reason: "Troupe checks every file and payload in full, and deletes the files that it replaces",
        protections: "",
        ignored: "aof-disable-auto-gc=no loading-process-events-interval-bytes rdb-version-check
            sanitize-dump-payload=yes",
    },
    UnsupportedGroup {
        reason: "Troupe's TLS has no such option",
        protections: "",
        ignored: "max-new-tls-connections-per-cycle tls-dh-params-file tls-session-cache-timeout",
    },
    UnsupportedGroup {
        reason: "Troupe's replication has no such option",
        protections: "",
        ignored: "dual-channel-replication-enabled=no repl-mptcp=no repl-rdb-channel=no
            replica-full-sync-buffer-limit replica-ignore-disk-write-errors=no
            replica-lazy-flush/slave-lazy-flush=yes",
    },
    UnsupportedGroup {
        reason: "Troupe's cluster mode has no such option",
        protections: "",
        ignored: "cluster-compatibility-sample-ratio cluster-config-save-behavior",
    },
    UnsupportedGroup {
        reason: "Troupe never gives scripts getfenv, setfenv or newproxy",
        protections: "",
        ignored: "lua-enable-insecure-api/lua-enable-deprecated-api=no",
    },
    UnsupportedGroup {
        reason: "Troupe does not load modules, and has only JSON, Search, Bloom, TimeSeries and vector sets built in",
        protections: "loadmodule",
        ignored: "enable-module-command=no search-ext-load ts-num-threads ts-oss-global-password
            vset-force-single-threaded-execution",
    },
    UnsupportedGroup {
        reason: "Troupe's search frees a deleted document at once, and has no garbage collector",
        protections: "",
        ignored: "search-fork-gc-clean-numeric-empty-nodes search-fork-gc-clean-threshold
            search-fork-gc-retry-interval search-fork-gc-run-interval
            search-fork-gc-sleep-before-exit search-gc-policy search-gc-scan-size search-no-gc",
    },
    UnsupportedGroup {
        reason: "Troupe's search works in short steps, and has no pools of threads",
        protections: "",
        ignored: "search-_max-foreground-timeout-limit=0 search-bg-index-sleep-duration-us
            search-bg-index-sleep-gap search-concurrent-write-mode search-conn-per-shard
            search-index-threads search-io-threads search-min-operation-workers search-mt-mode
            search-privileged-threads-num search-safemode search-threads search-worker-threads
            search-workers=0 search-workers-priority-bias-threshold",
    },
    UnsupportedGroup {
        reason: "Troupe's search has no such option",
        protections: "",
        ignored: "search-cursor-reply-threshold search-friso-ini search-max-doctablesize
            search-min-phonetic-term-len=3 search-min-stem-len=4 search-multi-text-slop=100
            search-no-mem-pools search-oss-global-password search-partial-indexed-docs
            search-raw-docid-encoding search-tiered-hnsw-buffer-limit
            search-topology-validation-timeout search-union-iterator-heap search-vss-max-resize",
    },
    UnsupportedGroup {
        reason: "Troupe manages its memory in another way",
        protections: "",
        ignored: "active-defrag-cycle-us active-defrag-max-scan-fields array-slice-size
            array-sparse-kmax array-sparse-kmin disable-thp hash-max-template-entries
            hash-min-template-entries hash-rdb-load-max-template-entries
            hash-rdb-load-min-template-entries hash-rdb-load-template-disassembly-threshold hash-seed
            jemalloc-bg-thread key-memory-histograms lookahead
            prefetch-batch-max-size",
    },
    UnsupportedGroup {
        reason: "Troupe has no such option",
        protections: "rdma-port=0",
        ignored: "always-show-logo=no aof-rewrite-cpulist/aof_rewrite_cpulist
            bgsave-cpulist/bgsave_cpulist crash-log-enabled=yes crash-memcheck-enabled=no
            debug-context enable-debug-assert events-per-io-thread extended-redis-compatibility=yes
            ignore-warnings io-threads-always-active lazyexpire-nested-arbitrary-keys locale-collate
            max-new-connections-per-cycle min-io-threads-avoid-copy-reply
            min-string-size-avoid-copy-reply min-string-size-avoid-copy-reply-threaded
            proc-title-template rdma-bind rdma-completion-vector rdma-rx-size set-proc-title=no
            use-exit-on-panic watchdog-period",
    },
    UnsupportedGroup {
        reason: "Redis has retired it too",
        protections: "",
        ignored: "io-threads-do-reads list-max-ziplist-entries list-max-ziplist-value
            lua-replicate-commands",
    },
];

/// One entry of [`UNSUPPORTED_GROUPS`].
#[derive(Clone, Copy)]
pub struct Unsupported {
    /// Separated by `/`.
    names: &'static str,
    pub reason: &'static str,
    /// The value that describes Troupe as it is, if any does.
    pub in_effect: Option<&'static str>,
    pub is_protection: bool,
}

impl UnsupportedGroup {
    pub fn directives(&'static self) -> impl Iterator<Item = Unsupported> {
        let parse = move |list: &'static str, is_protection| {
            list.split_ascii_whitespace().map(move |entry| {
                let (names, in_effect) = entry.split_once('=').unzip();
                let names = names.unwrap_or(entry);
                Unsupported { names, reason: self.reason, in_effect, is_protection }
            })
        };
        parse(self.protections, true).chain(parse(self.ignored, false))
    }
}

impl Unsupported {
    pub fn all() -> impl Iterator<Item = Self> {
        UNSUPPORTED_GROUPS.iter().flat_map(UnsupportedGroup::directives)
    }

    pub fn find(name: &[u8]) -> Option<Self> {
        let is_named = |known: &str| known.as_bytes().eq_ignore_ascii_case(name);
        Self::all().find(|directive| directive.names().any(is_named))
    }

    /// The main name, then its aliases.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        self.names.split('/')
    }

    pub fn name(self) -> &'static str {
        self.names().next().unwrap_or_default()
    }

    /// Whether CONFIG does not know it, as with `loadmodule`. Each such line adds something, so no
    /// later line can take it back.
    pub fn is_file_only(self) -> bool {
        self.is_protection && self.in_effect.is_none()
    }

    fn describes_troupe(self, value: &[u8]) -> bool {
        self.in_effect.is_some_and(|held| is_same_value(held.as_bytes(), value))
    }

    pub fn refuses(self, value: &[u8]) -> bool {
        self.is_protection && !self.describes_troupe(value)
    }

    /// Whether the value asks for something. One that describes Troupe as it is does not, and nor
    /// does Redis's or Valkey's default, which their stock files spell out.
    pub fn deserves_warning(self, value: &[u8]) -> bool {
        !self.describes_troupe(value) && !is_default(self.name(), value)
    }

    pub fn refusal(self) -> String {
        let way_out = match self.in_effect {
            Some(value) => format!("Only \"{value}\" is accepted."),
            None => "Remove it to run without it.".into(),
        };
        format!("'{}' is refused, as {}. {way_out}", self.name(), self.reason)
    }
}

/// Whether two values differ only in case, or in the unit of a size.
pub(super) fn is_same_value(left: &[u8], right: &[u8]) -> bool {
    left.eq_ignore_ascii_case(right)
        || parse_memory(left).is_some_and(|size| parse_memory(right) == Some(size))
}

/// The warning about directives that were accepted for one reason and do nothing.
pub fn no_effect(names: &[&str], reason: &str) -> String {
    format!("No effect, as {reason}: {}", names.join(", "))
}
