//! Documents' numbers, by document and in order. Points on the map are kept so too.

use std::ops::{Bound, RangeInclusive};

use crate::search::DocId;
use crate::search::store::{Column, SortedList};

/// A number or a point, in a form that sorts as an integer.
pub type Code = u64;

pub fn encode_number(number: f64) -> Code {
    // Adding zero turns -0 into 0.
    let bits = (number + 0.0).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

pub fn decode_number(code: Code) -> f64 {
    f64::from_bits(if code >> 63 == 1 { code ^ 1 << 63 } else { !code })
}

pub fn encode_range(min: Bound<f64>, max: Bound<f64>) -> RangeInclusive<Code> {
    let encode = |bound, inwards, unbounded| match bound {
        Bound::Included(number) => encode_number(number),
        Bound::Excluded(number) => encode_number(number).saturating_add_signed(inwards),
        Bound::Unbounded => unbounded,
    };
    encode(min, 1, 0)..=encode(max, -1, Code::MAX)
}

#[derive(Default)]
pub struct Numbers {
    first: Column<Code>,
    /// Only a JSON document can have more than one.
    others: Column<Box<[Code]>>,
    sorted: SortedList<(Code, DocId)>,
}

impl Numbers {
    #[inline]
    pub fn first(&self, doc: DocId) -> Option<Code> {
        self.first.get(doc).copied()
    }

    #[inline]
    pub fn of(&self, doc: DocId) -> impl Iterator<Item = Code> {
        self.first(doc).into_iter().chain(self.others.get(doc).into_iter().flatten().copied())
    }

    pub fn set(&mut self, doc: DocId, codes: &[Code]) {
        if self.of(doc).eq(codes.iter().copied()) {
            return;
        }
        let first = self.first.replace(doc, codes.first().copied());
        let others = self.others.replace(doc, (codes.len() > 1).then(|| codes[1..].into()));
        for code in first.into_iter().chain(others.unwrap_or_default()) {
            self.sorted.remove((code, doc), |it| *it);
        }
        codes.iter().for_each(|code| _ = self.sorted.insert((*code, doc), |it| *it));
    }

    pub fn len(&self) -> usize {
        self.sorted.len()
    }

    pub fn is_empty(&self) -> bool {
        self.sorted.is_empty()
    }

    pub fn estimate(&self, range: &RangeInclusive<Code>) -> usize {
        self.sorted.estimate(|it| it.0 < *range.start(), |it| it.0 <= *range.end())
    }

    pub fn range(&self, range: RangeInclusive<Code>) -> impl Iterator<Item = (Code, DocId)> {
        let (start, end) = range.into_inner();
        self.sorted.iter_from(move |it| it.0 < start).take_while(move |it| it.0 <= end)
    }

    /// No document between `from` and the one returned has a number in the range.
    #[inline]
    pub fn skip_to(&self, from: DocId, range: &RangeInclusive<Code>) -> Option<DocId> {
        if !self.others.is_empty() {
            return self.first.skip_to(from, |_| true);
        }
        let (start, width) = (*range.start(), range.end().checked_sub(*range.start())?);
        self.first.skip_to(from, |code| code.wrapping_sub(start) <= width)
    }

    pub fn heap_bytes(&self) -> usize {
        let others = self.sorted.len().saturating_sub(self.first.len()) * size_of::<Code>();
        self.first.heap_bytes()
            + self.others.heap_bytes()
            + others
            + self.sorted.len() * size_of::<(Code, DocId)>()
    }
}
