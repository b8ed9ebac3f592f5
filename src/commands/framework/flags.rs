//! The flags of commands and of their keys, under the names that COMMAND reports.

/// Declares a set of flags, each also a free constant, with the word that clients see (if any).
macro_rules! named_flags {
    ($(#[$doc:meta])* $set:ident { $($(#[$flag_doc:meta])* $flag:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $set(pub u32);

        named_flags!(@constants $set, 0, $($(#[$flag_doc])* $flag,)*);

        impl $set {
            const WORDS: &[(Self, &str)] = &[$(($flag, $word),)*];

            /// Whether any of `flags` is set.
            #[inline]
            pub fn has(self, flags: Self) -> bool {
                self.0 & flags.0 != 0
            }

            #[inline]
            pub fn without(self, flags: Self) -> Self {
                Self(self.0 & !flags.0)
            }

            pub fn each() -> impl Iterator<Item = (Self, &'static str)> {
                Self::WORDS.iter().copied()
            }

            pub fn words(self) -> impl Iterator<Item = &'static str> + Clone {
                Self::WORDS.iter().filter(move |(flag, word)| self.has(*flag) && !word.is_empty()).map(|(_, word)| *word)
            }
        }

        impl std::ops::BitOr for $set {
            type Output = Self;

            #[inline]
            fn bitor(self, other: Self) -> Self {
                Self(self.0 | other.0)
            }
        }
    };
    (@constants $set:ident, $bit:expr,) => {};
    (@constants $set:ident, $bit:expr, $(#[$doc:meta])* $flag:ident, $($rest:tt)*) => {
        $(#[$doc])*
        pub const $flag: $set = $set(1 << $bit);
        named_flags!(@constants $set, $bit + 1, $($rest)*);
    };
}

named_flags!(Flags {
    WRITE = "write",
    READONLY = "readonly",
    DENYOOM = "denyoom",
    ADMIN = "admin",
    PUBSUB = "pubsub",
    NOSCRIPT = "noscript",
    BLOCKING = "blocking",
    LOADING = "loading",
    STALE = "stale",
    SKIP_MONITOR = "skip_monitor",
    SKIP_SLOWLOG = "skip_slowlog",
    ASKING = "asking",
    FAST = "fast",
    NO_AUTH = "no_auth",
    NO_MANDATORY_KEYS = "no_mandatory_keys",
    NO_ASYNC_LOADING = "no_async_loading",
    NO_MULTI = "no_multi",
    MOVABLE_KEYS = "movablekeys",
    ALLOW_BUSY = "allow_busy",
    /// What it does depends on the flags of the script that it names.
    RUNS_SCRIPT = "script_runner",
    /// Not a write, yet it may reach replicas, so CLIENT PAUSE WRITE holds it.
    MAY_REPLICATE = "",
    /// Runs only while the listener and the IO workers are paused.
    PAUSES_IO = "",
    /// Runs at once inside MULTI instead of being queued.
    UNQUEUED = "",
    /// Allowed to a RESP2 client that is subscribed.
    WHILE_SUBSCRIBED = "",
    /// Its replies are pushes, which CLIENT REPLY does not silence.
    PUSHES = "",
    /// Needs `enable-debug-command`.
    DEBUG_ONLY = "",
    /// Its arguments may hold a password, and are never shown.
    SECRET = "",
    /// Only a transaction has it: some command in it lacks `STALE`.
    NEEDS_MASTER = "",
});

named_flags! {
    /// What a command does to a key: one of the first four, and any of the rest.
    KeyFlags {
        RO = "RO",
        RW = "RW",
        OW = "OW",
        RM = "RM",
        ACCESS = "access",
        UPDATE = "update",
        INSERT = "insert",
        DELETE = "delete",
        NOT_KEY = "not_key",
        INCOMPLETE = "incomplete",
        VARIABLE_FLAGS = "variable_flags",
    }
}

named_flags! {
    /// ACL categories. Most follow from a command's group and flags.
    Categories {
        ACL_KEYSPACE = "@keyspace",
        ACL_READ = "@read",
        ACL_WRITE = "@write",
        ACL_SET = "@set",
        ACL_SORTED_SET = "@sortedset",
        ACL_LIST = "@list",
        ACL_HASH = "@hash",
        ACL_STRING = "@string",
        ACL_ARRAY = "@array",
        ACL_BITMAP = "@bitmap",
        ACL_HYPERLOGLOG = "@hyperloglog",
        ACL_GEO = "@geo",
        ACL_STREAM = "@stream",
        ACL_PUBSUB = "@pubsub",
        ACL_ADMIN = "@admin",
        ACL_FAST = "@fast",
        ACL_SLOW = "@slow",
        ACL_BLOCKING = "@blocking",
        ACL_DANGEROUS = "@dangerous",
        ACL_CONNECTION = "@connection",
        ACL_TRANSACTION = "@transaction",
        ACL_SCRIPTING = "@scripting",
        ACL_JSON = "@json",
        ACL_BLOOM = "@bloom",
        ACL_CUCKOO = "@cuckoo",
        ACL_CMS = "@cms",
        ACL_TOPK = "@topk",
        ACL_TDIGEST = "@tdigest",
        ACL_TIME_SERIES = "@timeseries",
        ACL_SEARCH = "@search",
    }
}

/// Hints for cluster clients and proxies.
pub mod tips {
    pub const RANDOM: &str = "nondeterministic_output";
    pub const UNORDERED: &str = "nondeterministic_output_order";
    pub const TO_ALL_NODES: &str = "request_policy:all_nodes";
    pub const TO_ALL_SHARDS: &str = "request_policy:all_shards";
    pub const TO_KEYS_SHARDS: &str = "request_policy:multi_shard";
    pub const SPECIAL_REQUEST: &str = "request_policy:special";
    pub const ALL_SUCCEED: &str = "response_policy:all_succeeded";
    pub const ONE_SUCCEEDS: &str = "response_policy:one_succeeded";
    pub const ALL_TRUE: &str = "response_policy:agg_logical_and";
    pub const LEAST: &str = "response_policy:agg_min";
    pub const SUM: &str = "response_policy:agg_sum";
    pub const SPECIAL_RESPONSE: &str = "response_policy:special";
}
