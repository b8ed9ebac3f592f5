//! Finds the members of a large object by name: a copy-on-write trie from hashes to positions.

use std::sync::Arc;

const BITS: u32 = 4;
const LEAF_ENTRIES: usize = 512;

#[derive(Clone)]
pub enum Index {
    /// Hashes and positions, sorted.
    Leaf(Arc<Vec<(u32, u32)>>),
    /// By the next few bits of the hash.
    Branch(Arc<[Index; 1 << BITS]>),
}

impl Default for Index {
    fn default() -> Self {
        Self::Leaf(Arc::default())
    }
}

fn child(hash: u32, level: u32) -> usize {
    (hash >> (level * BITS)) as usize % (1 << BITS)
}

impl Index {
    /// About what it allocates for each member.
    pub const BYTES_PER_MEMBER: usize = 11;
    pub const MEMBERS_PER_ALLOCATION: usize = 64;

    /// The positions of the members whose names may have this hash.
    pub fn candidates(&self, hash: u64) -> impl Iterator<Item = usize> {
        let (hash, mut index, mut level) = (hash as u32, self, 0);
        let entries = loop {
            match index {
                Self::Leaf(entries) => break entries,
                Self::Branch(children) => {
                    (index, level) = (&children[child(hash, level)], level + 1)
                }
            }
        };
        let from = entries[entries.partition_point(|entry| entry.0 < hash)..].iter();
        from.take_while(move |entry| entry.0 == hash).map(|entry| entry.1 as usize)
    }

    pub fn insert(&mut self, hash: u64, position: usize) {
        let entry = (hash as u32, position as u32);
        self.change_leaf(entry.0, 0, |entries| {
            if entries.len() == entries.capacity() {
                entries.reserve_exact(4 + entries.len() / 4);
            }
            entries.insert(entries.partition_point(|other| *other < entry), entry);
        });
    }

    pub fn remove(&mut self, hash: u64, position: usize) {
        let entry = (hash as u32, position as u32);
        self.change_leaf(entry.0, 0, |entries| {
            entries.remove(entries.binary_search(&entry).expect("every member is indexed"));
            if entries.len() < entries.capacity() / 2 {
                entries.shrink_to_fit();
            }
        });
    }

    fn change_leaf(&mut self, hash: u32, level: u32, change: impl FnOnce(&mut Vec<(u32, u32)>)) {
        let entries = match self {
            Self::Leaf(entries) => Arc::make_mut(entries),
            Self::Branch(children) => {
                return Arc::make_mut(children)[child(hash, level)].change_leaf(
                    hash,
                    level + 1,
                    change,
                );
            }
        };
        change(entries);
        if entries.len() > LEAF_ENTRIES && level < u32::BITS / BITS {
            *self = Self::Branch(Arc::new(std::array::from_fn(|index| {
                let own = entries.iter().filter(|entry| child(entry.0, level) == index);
                Self::Leaf(Arc::new(own.copied().collect()))
            })));
        }
    }
}
