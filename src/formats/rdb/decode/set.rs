use std::io::BufRead;

use super::strings::are_distinct;
use super::{Decoder, REPEATED};
use crate::formats::damage::{Checked, ensure};
use crate::formats::rdb::elements::{Elements, Packing};
use crate::types::Set;

impl<R: BufRead> Decoder<R> {
    pub(super) fn set(&mut self) -> Checked<Set> {
        let len = self.source.number()?;
        if len <= self.set_limits.entries as u64 {
            self.staged.read(&mut self.source, len)?;
            return self.staged_set();
        }
        let mut set = Set::default();
        set.reserve(len as usize, self.set_limits);
        for _ in 0..len {
            ensure(set.insert(self.source.string()?, self.set_limits), REPEATED)?;
        }
        Ok(set)
    }

    pub(super) fn packed_set(&mut self, packing: Packing) -> Checked<Set> {
        self.staged.unpack(Elements::new(packing, self.source.string()?)?)?;
        self.staged_set()
    }

    fn staged_set(&self) -> Checked<Set> {
        ensure(are_distinct(self.staged.iter()), REPEATED)?;
        Ok(Set::from_distinct(self.staged.iter(), self.set_limits))
    }
}
