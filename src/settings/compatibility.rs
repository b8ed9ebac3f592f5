//! `compatibility-target`: the server that must be able to load Troupe's files and follow its
//! replication stream.

use super::kinds::choice;
use crate::codec::rdb::{Unsupported, Version};

choice! {
    /// With `Auto` nothing is refused, and each file has the oldest RDB version that holds its data.
    CompatibilityTarget {
        Auto = "auto",
        Redis7_0 = "redis-7.0",
        Redis7_2 = "redis-7.2",
        Redis7_4 = "redis-7.4",
        Redis8_0 = "redis-8.0",
        Redis8_2 = "redis-8.2",
        Redis8_4 = "redis-8.4",
        Redis8_6 = "redis-8.6",
        Redis8_8 = "redis-8.8",
        Redis8_10 = "redis-8.10",
        Valkey8 = "valkey-8",
        Valkey9 = "valkey-9",
    }
}

/// A release of Redis, by its major and minor number.
pub type Release = (u32, u32);

impl CompatibilityTarget {
    /// The last release of Redis all of whose writes it knows, and that of Redis's RDB versions
    /// whose data it holds.
    fn level(self) -> (Release, u16) {
        match self {
            Self::Redis7_0 => ((7, 0), 11),
            Self::Redis7_2 | Self::Valkey8 => ((7, 2), 11),
            // It has the deadlines of hash fields, in a layout of its own.
            Self::Redis7_4 | Self::Valkey9 => ((7, 4), 12),
            Self::Redis8_0 => ((8, 0), 12),
            Self::Redis8_2 => ((8, 2), 12),
            Self::Redis8_4 => ((8, 4), 12),
            Self::Redis8_6 => ((8, 6), 13),
            Self::Redis8_8 => ((8, 8), 14),
            Self::Redis8_10 => ((8, 10), 15),
            Self::Auto => ((u32::MAX, 0), Version::LAST_REDIS.0),
        }
    }

    pub fn knows_writes_of(self, release: Release) -> bool {
        release <= self.level().0
    }

    /// Redis has come with the modules' types since 8.0.
    pub fn has_modules(self) -> bool {
        self.knows_writes_of((8, 0))
    }

    /// A module's value fits any RDB version, so [`Self::rdb_version`] does not keep it out.
    pub fn check_module(self, is_module: bool) -> Result<(), Unsupported> {
        if is_module && !self.has_modules() { Err(Unsupported("a module's type")) } else { Ok(()) }
    }

    /// Whether it holds data for which Redis needs this RDB version.
    pub fn holds(self, needed: Version) -> bool {
        needed.0 <= self.level().1
    }

    /// The version in which to write such data. If the target does not hold the data, neither does
    /// that version, and the value's type refuses to be written.
    pub fn rdb_version(self, needed: Version) -> Version {
        match self {
            Self::Redis7_0 => Version::REDIS_7_0,
            Self::Valkey9 if needed > Version::BASELINE => Version::VALKEY,
            _ => needed.min(Version(self.level().1)),
        }
    }
}
