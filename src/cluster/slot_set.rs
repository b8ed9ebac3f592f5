use std::fmt;

use crate::types::SLOTS;

/// A set of hash slots, as a bitmap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotSet([u64; SLOTS / 64]);

impl Default for SlotSet {
    fn default() -> Self {
        Self([0; SLOTS / 64])
    }
}

impl SlotSet {
    pub const BYTES: usize = SLOTS / 8;

    /// On the bus, slot 0 is the lowest bit of the first byte.
    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        let (words, _) = bytes.as_chunks();
        Self(std::array::from_fn(|index| u64::from_le_bytes(words[index])))
    }

    pub fn bytes(&self) -> impl Iterator<Item = u8> {
        self.0.iter().flat_map(|word| word.to_le_bytes())
    }

    pub fn contains(&self, slot: u16) -> bool {
        self.0[usize::from(slot / 64)] >> (slot % 64) & 1 == 1
    }

    /// Adds or removes a slot. Returns whether it was in the set before.
    pub fn set(&mut self, slot: u16, is_member: bool) -> bool {
        let was_member = self.contains(slot);
        self.0[usize::from(slot / 64)] ^= u64::from(was_member != is_member) << (slot % 64);
        was_member
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|word| *word == 0)
    }

    pub fn intersects(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).any(|(own, others)| own & others != 0)
    }

    /// The first and the last of each run of consecutive slots.
    pub fn ranges(&self) -> impl Iterator<Item = [u16; 2]> {
        let mut slots = self.iter().peekable();
        std::iter::from_fn(move || {
            let first = slots.next()?;
            let rest = (first + 1..).map_while(|next| slots.next_if_eq(&next));
            Some([first, rest.last().unwrap_or(first)])
        })
    }

    /// Reads ranges such as `0-9 20-20`, separated by spaces or commas.
    pub fn parse(text: &str) -> Option<Self> {
        let slot = |text: &str| text.parse::<u16>().ok().filter(|slot| usize::from(*slot) < SLOTS);
        let mut set = Self::default();
        for range in text.split([' ', ',']) {
            let (first, last) = range.split_once('-')?;
            if (slot(first)?..=slot(last)?).any(|slot| set.set(slot, true)) {
                return None;
            }
        }
        Some(set)
    }

    pub fn iter(&self) -> impl Iterator<Item = u16> {
        (0..).step_by(64).zip(&self.0).filter(|(_, word)| **word != 0).flat_map(|(first, word)| {
            let rests = std::iter::successors(Some(*word), |rest| {
                Some(rest & (rest - 1)).filter(|rest| *rest != 0)
            });
            rests.map(move |rest| first + rest.trailing_zeros() as u16)
        })
    }
}

impl FromIterator<u16> for SlotSet {
    fn from_iter<I: IntoIterator<Item = u16>>(slots: I) -> Self {
        let mut set = Self::default();
        slots.into_iter().for_each(|slot| _ = set.set(slot, true));
        set
    }
}

/// Its ranges, as in `0-9 20-20`.
impl fmt::Display for SlotSet {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let ranges: Vec<_> = self.ranges().map(|[first, last]| format!("{first}-{last}")).collect();
        f.write_str(&ranges.join(" "))
    }
}
