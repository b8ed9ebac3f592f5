//! The values that expressions and aggregations work on.

use std::cmp::Ordering;
use std::ops::Deref;
use std::sync::Arc;

use bytes::Bytes;

use crate::text::Blob;
use crate::text::number::parse_f64_lax;

/// It is cheap to clone, whatever its size.
#[derive(Clone, Debug)]
pub enum Value {
    Null,
    Number(f64),
    String(Text),
    Array(List),
    /// Names and values in turn.
    Map(List),
    /// All that a JSON path selects, from dialect 3 on. The list has the first match, which is
    /// what is computed with, and then what is replied.
    Selection(List),
}

/// A string. Most are tags and keys, and need no allocation.
#[derive(Clone, Debug)]
pub enum Text {
    Inline(u8, [u8; Self::INLINE]),
    Shared(Arc<Bytes>),
}

#[derive(Clone, Debug)]
pub struct List {
    items: Arc<Vec<Value>>,
    /// Shared items count each time, so that this also bounds the work of visiting them all.
    heap_bytes: usize,
}

impl Text {
    const INLINE: usize = 22;

    pub fn blob(&self) -> Blob<'_> {
        match self {
            Self::Inline(len, bytes) => bytes[..usize::from(*len)].into(),
            Self::Shared(bytes) => (&**bytes).into(),
        }
    }

    fn heap_bytes(&self) -> usize {
        match self {
            Self::Inline(..) => 0,
            Self::Shared(bytes) => size_of::<(usize, usize, Bytes)>() + bytes.len(),
        }
    }
}

impl Deref for Text {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.blob().bytes()
    }
}

impl From<Vec<Value>> for List {
    fn from(items: Vec<Value>) -> Self {
        let heap_bytes = items.iter().map(Value::bytes).fold(0, usize::saturating_add);
        Self { items: items.into(), heap_bytes }
    }
}

impl List {
    /// For a list too long to go over again. `bytes` is the sum of the items' [`Value::bytes`].
    pub fn measured(items: Vec<Value>, bytes: usize) -> Self {
        Self { items: items.into(), heap_bytes: bytes }
    }
}

impl Deref for List {
    type Target = [Value];

    fn deref(&self) -> &[Value] {
        &self.items
    }
}

impl From<bool> for Value {
    fn from(value: bool) -> Self {
        Self::Number(u8::from(value).into())
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        Self::Number(count as f64)
    }
}

impl FromIterator<Value> for Value {
    fn from_iter<I: IntoIterator<Item = Value>>(items: I) -> Self {
        Self::Array(Vec::from_iter(items).into())
    }
}

impl Value {
    pub fn string<'a>(text: impl Into<Blob<'a>>) -> Self {
        let (text, mut inline) = (text.into(), [0; Text::INLINE]);
        Self::String(match inline.get_mut(..text.len()) {
            Some(start) => {
                start.copy_from_slice(&text);
                Text::Inline(text.len() as u8, inline)
            }
            None => Text::Shared(text.to_bytes().into()),
        })
    }

    pub fn selection(first: Self, shown: Self) -> Self {
        Self::Selection(vec![first, shown].into())
    }

    /// What to compute with.
    pub fn operand(&self) -> &Self {
        match self {
            Self::Selection(parts) => parts[0].operand(),
            _ => self,
        }
    }

    /// What to reply with.
    pub fn shown(&self) -> &Self {
        match self {
            Self::Selection(parts) => parts[1].shown(),
            _ => self,
        }
    }

    /// A string counts if it spells a number.
    pub fn to_number(&self) -> Option<f64> {
        const LONGEST_NUMBER: usize = 1024;
        match self.operand() {
            Self::Number(number) => Some(*number),
            Self::String(text) if text.len() <= LONGEST_NUMBER => parse_f64_lax(text),
            _ => None,
        }
    }

    pub fn as_bytes(&self) -> Option<&[u8]> {
        match self.operand() {
            Self::String(text) => Some(text),
            _ => None,
        }
    }

    /// Nothing, unless it is an array or a map.
    pub fn items(&self) -> &[Self] {
        match self.operand() {
            Self::Array(items) | Self::Map(items) => items,
            _ => &[],
        }
    }

    pub fn is_true(&self) -> bool {
        match self.operand() {
            Self::Null => false,
            Self::Number(number) => *number != 0.0,
            Self::String(text) => !text.is_empty(),
            Self::Array(items) | Self::Map(items) | Self::Selection(items) => !items.is_empty(),
        }
    }

    /// The memory that it takes, with itself.
    pub fn bytes(&self) -> usize {
        size_of::<Self>().saturating_add(match self {
            Self::Null | Self::Number(_) => 0,
            Self::String(text) => text.heap_bytes(),
            Self::Array(list) | Self::Map(list) | Self::Selection(list) => {
                list.heap_bytes.saturating_add(size_of::<(usize, usize, Vec<Self>)>())
            }
        })
    }

    fn rank(&self) -> u8 {
        match self {
            Self::Null => 0,
            Self::Number(_) => 1,
            Self::String(_) => 2,
            Self::Array(_) => 3,
            Self::Map(_) | Self::Selection(_) => 4,
        }
    }
}

/// The total order of sorting and grouping. Unlike an expression's comparisons, it converts nothing.
impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self.operand(), other.operand()) {
            (Self::Number(a), Self::Number(b)) => {
                a.partial_cmp(b).unwrap_or_else(|| a.is_nan().cmp(&b.is_nan()))
            }
            (Self::String(a), Self::String(b)) => a[..].cmp(b),
            (Self::Array(a), Self::Array(b)) | (Self::Map(a), Self::Map(b)) => a[..].cmp(b),
            (a, b) => a.rank().cmp(&b.rank()),
        }
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}

/// The number as an integer, if it is exactly one.
pub fn whole(number: f64) -> Option<i64> {
    (number.fract() == 0.0 && number.abs() < i64::MAX as f64).then_some(number as i64)
}

/// A whole number in full, and any other as C's `%.12g` prints it.
pub fn number_text(number: f64) -> String {
    const DIGITS: i32 = 12;
    if let Some(whole) = whole(number) {
        return itoa::Buffer::new().format(whole).into();
    }
    let scientific = format!("{number:.0$e}", DIGITS as usize - 1);
    let Some((mantissa, exponent)) = scientific.split_once('e') else {
        return scientific.to_lowercase();
    };
    let trimmed = |digits: &str| match digits.contains('.') {
        true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => digits.to_owned(),
    };
    match exponent.parse().expect("it ends in an exponent") {
        exponent @ -4..DIGITS => {
            trimmed(&format!("{number:.0$}", (DIGITS - 1 - exponent) as usize))
        }
        exponent => format!("{}e{exponent:+03}", trimmed(mantissa)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_print_as_in_c() {
        for (number, text) in [
            (-0.0, "0"),
            (1e17, "100000000000000000"),
            (1e20, "1e+20"),
            (1.0 / 3.0, "0.333333333333"),
            (-0.000_12, "-0.00012"),
            (1e-7, "1e-07"),
            (99.999_999_999_999_9, "100"),
            (100_000_000_000.25, "100000000000"),
            (123_456_789_012_345.5, "1.23456789012e+14"),
            (f64::NEG_INFINITY, "-inf"),
            (f64::NAN, "nan"),
        ] {
            assert_eq!(number_text(number), text);
        }
    }

    #[test]
    fn the_order_is_total() {
        let ascending = [
            Value::Null,
            Value::Number(f64::NEG_INFINITY),
            Value::selection(Value::Number(9.0), Value::string("[9]")),
            Value::Number(f64::INFINITY),
            Value::Number(f64::NAN),
            Value::string("10"),
            Value::string("10 and then too much to be inline"),
            Value::string("9"),
            Value::from_iter([]),
            Value::from_iter([Value::Null]),
        ];
        for (i, a) in ascending.iter().enumerate() {
            ascending.iter().enumerate().for_each(|(j, b)| assert_eq!(a.cmp(b), i.cmp(&j)));
        }
    }
}
