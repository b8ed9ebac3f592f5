//! A key with its hash, which is computed once for a request, and a key's slot in a cluster.

use std::hash::{BuildHasher, Hasher};
use std::ops::Deref;
use std::sync::OnceLock;

use ahash::{AHasher, RandomState};

static HASHER: OnceLock<RandomState> = OnceLock::new();

/// Keys the hash for this process, so that clients cannot choose keys that collide.
///
/// # Panics
/// If anything has been hashed already.
pub fn seed_hash([a, b, c, d]: [u64; 4]) {
    HASHER
        .set(RandomState::with_seeds(a, b, c, d))
        .expect("the hash is seeded before its first use");
}

/// The hash that [`seed_hash`] keys. The standard one takes a new key from the system for each map.
#[derive(Clone, Copy, Default)]
pub struct KeyedHash;

impl BuildHasher for KeyedHash {
    type Hasher = AHasher;

    #[inline]
    fn build_hasher(&self) -> AHasher {
        // The fixed seed serves tests, which must repeat.
        HASHER.get_or_init(|| RandomState::with_seeds(1, 2, 3, 4)).build_hasher()
    }
}

/// A map whose order and size follow from the seed. One that is iterated, or that outlives a
/// command, must be of this kind for a simulation to replay.
pub type KeyedMap<K, V> = std::collections::HashMap<K, V, KeyedHash>;
pub type KeyedSet<T> = std::collections::HashSet<T, KeyedHash>;

/// A key, field or member, with its hash.
#[derive(Clone, Copy, Debug)]
pub struct Key<'a> {
    pub bytes: &'a [u8],
    pub hash: u64,
}

impl<'a> Key<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        let mut hasher = KeyedHash.build_hasher();
        hasher.write(bytes);
        Self { bytes, hash: hasher.finish() }
    }
}

impl PartialEq for Key<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}

impl Deref for Key<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.bytes
    }
}

impl AsRef<[u8]> for Key<'_> {
    fn as_ref(&self) -> &[u8] {
        self.bytes
    }
}

impl<'a> From<Key<'a>> for crate::text::Blob<'a> {
    fn from(key: Key<'a>) -> Self {
        key.bytes.into()
    }
}

pub const SLOTS: usize = 16_384;

/// What stands between a key's first `{` and the next `}`, if anything does.
#[inline]
pub fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[memchr::memchr(b'{', key)? + 1..];
    Some(&rest[..memchr::memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
}

/// A key's place in a cluster. If it has a hash tag, only that counts.
#[inline]
pub fn slot_of(key: &[u8]) -> u16 {
    static CRC: crc::Crc<u16, crc::Table<16>> =
        crc::Crc::<u16, crc::Table<16>>::new(&crc::CRC_16_XMODEM);
    CRC.checksum(hash_tag(key).unwrap_or(key)) % SLOTS as u16
}
