//! The order of FT.SEARCH's results, and keeping the first so many.

use std::borrow::Cow;
use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use crate::search::fields::SortValue;
use crate::search::fields::numbers::{Code, encode_number};

/// What a result is sorted by. The least comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum SortKey<'a> {
    Number(Code),
    Text(Cow<'a, [u8]>),
    DescendingText(Reverse<Cow<'a, [u8]>>),
    Missing,
}

impl<'a> SortKey<'a> {
    #[inline]
    pub fn new(value: Option<SortValue<'a>>, descends: bool) -> Self {
        match value {
            Some(SortValue::Number(number)) if number.is_nan() => Self::Missing,
            Some(SortValue::Number(it)) => {
                Self::Number(encode_number(if descends { -it } else { it }))
            }
            Some(SortValue::Text(text)) if descends => Self::DescendingText(Reverse(text)),
            Some(SortValue::Text(text)) => Self::Text(text),
            None => Self::Missing,
        }
    }

    fn into_owned(self) -> SortKey<'static> {
        match self {
            Self::Number(code) => SortKey::Number(code),
            Self::Text(text) => SortKey::Text(text.into_owned().into()),
            Self::DescendingText(Reverse(it)) => {
                SortKey::DescendingText(Reverse(it.into_owned().into()))
            }
            Self::Missing => SortKey::Missing,
        }
    }

    fn text(&self) -> &[u8] {
        match self {
            Self::Text(text) | Self::DescendingText(Reverse(text)) => text,
            Self::Number(_) | Self::Missing => &[],
        }
    }

    /// For another node.
    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Number(code) => [&b"#"[..], &code.to_be_bytes()].concat(),
            Self::Text(_) => [b"<", self.text()].concat(),
            Self::DescendingText(_) => [b">", self.text()].concat(),
            Self::Missing => Vec::new(),
        }
    }

    pub fn decode(bytes: &'a [u8]) -> Self {
        match bytes {
            [b'#', code @ ..] if let Ok(code) = code.try_into() => {
                Self::Number(Code::from_be_bytes(code))
            }
            [b'<', text @ ..] => Self::Text(text.into()),
            [b'>', text @ ..] => Self::DescendingText(Reverse(text.into())),
            _ => Self::Missing,
        }
    }
}

pub struct Ranked<T> {
    pub key: SortKey<'static>,
    tie: u64,
    pub item: T,
}

impl<T> Ord for Ranked<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        (&self.key, self.tie).cmp(&(&other.key, other.tie))
    }
}

impl<T> PartialOrd for Ranked<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Ranked<T> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<T> Eq for Ranked<T> {}

pub struct Best<T> {
    /// The worst is on top.
    heap: BinaryHeap<Ranked<T>>,
    wanted: usize,
    pub bytes: usize,
}

impl<T> Best<T> {
    pub fn new(wanted: usize) -> Self {
        Self { heap: BinaryHeap::new(), wanted, bytes: 0 }
    }

    pub fn len(&self) -> usize {
        self.heap.len()
    }

    /// Of equal keys, the one with the lower `tie` comes first.
    #[inline]
    pub fn offer(&mut self, key: SortKey, tie: impl FnOnce() -> u64, item: T) {
        let worst = self.heap.peek().filter(|_| self.heap.len() == self.wanted);
        let order = worst.map_or(Ordering::Less, |worst| key.cmp(&worst.key));
        if order.is_le()
            && let tie = tie()
            && (order.is_lt() || worst.is_some_and(|worst| tie < worst.tie))
        {
            self.push(Ranked { key: key.into_owned(), tie, item });
        }
    }

    fn push(&mut self, ranked: Ranked<T>) {
        let bytes = |ranked: &Ranked<T>| size_of::<Ranked<T>>() + ranked.key.text().len();
        self.bytes += bytes(&ranked);
        if self.heap.len() < self.wanted {
            self.heap.push(ranked);
        } else if let Some(mut worst) = self.heap.peek_mut() {
            self.bytes -= bytes(&worst);
            *worst = ranked;
        }
    }

    pub fn pop_worst(&mut self) -> Option<Ranked<T>> {
        self.heap.pop()
    }
}
