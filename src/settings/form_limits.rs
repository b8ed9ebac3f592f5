//! The limits that choose each collection's form, as commands and loaders hand them to the types.

use super::Settings;
use crate::types::{HashLimits, ListLimit, SetLimits};

impl Settings {
    #[inline]
    pub fn hash_limits(&self) -> HashLimits {
        HashLimits { entries: self.hash_max_packed_entries, value: self.hash_max_packed_value }
    }

    #[inline]
    pub fn list_limit(&self) -> ListLimit {
        ListLimit::new(self.list_max_listpack_size)
    }

    #[inline]
    pub fn set_limits(&self) -> SetLimits {
        SetLimits {
            ints: self.set_max_intset_entries,
            entries: self.set_max_packed_entries,
            value: self.set_max_packed_value,
        }
    }
}
