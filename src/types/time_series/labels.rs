//! A series' labels, and the filters that select series by them.

use crate::resp::{Error, Outcome};

/// A series' key and labels, in one allocation. The label index shares it with the series.
#[derive(Clone, Default)]
pub struct Labels(std::sync::Arc<[u8]>);

fn take<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (len, text) = rest.split_first_chunk()?;
    *rest = text;
    rest.split_off(..u32::from_le_bytes(*len) as usize)
}

impl Labels {
    pub fn new<'a>(key: &'a [u8], pairs: impl IntoIterator<Item = (&'a [u8], &'a [u8])>) -> Self {
        let mut packed = Vec::new();
        for text in [key].into_iter().chain(pairs.into_iter().flat_map(<[_; 2]>::from)) {
            packed.extend((text.len() as u32).to_le_bytes());
            packed.extend(text);
        }
        Self(packed.into())
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        take(&mut &*self.0).unwrap_or_default()
    }

    /// Names and values, in the order in which they were given. A name may occur twice.
    pub fn pairs(&self) -> impl Iterator<Item = (&[u8], &[u8])> + Clone {
        let mut rest = &*self.0;
        take(&mut rest);
        std::iter::from_fn(move || take(&mut rest).zip(take(&mut rest)))
    }

    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        self.pairs().find(|(own, _)| *own == name).map(|(_, value)| value)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        2 * size_of::<usize>() + self.0.len()
    }
}

/// One expression of a filter, such as `room=study` or `floor!=(1,2)`.
pub struct Condition<'a> {
    pub name: &'a [u8],
    /// Sorted. `None` stands for any value.
    pub values: Option<Vec<&'a [u8]>>,
    /// Whether a series must have such a label, or must not.
    pub is_wanted: bool,
}

impl<'a> Condition<'a> {
    fn parse(text: &'a [u8]) -> Option<Self> {
        let (name, value) = text.split_at(memchr::memchr(b'=', text)?);
        let (name, is_equal) = name.strip_suffix(b"!").map_or((name, true), |name| (name, false));
        let mut values = match &value[1..] {
            [] => None,
            b"()" => Some(Vec::new()),
            [b'(', list @ .., b')'] => Some(list.split(|byte| *byte == b',').collect()),
            [b'(', ..] => return None,
            value => Some(vec![value]),
        };
        values.iter_mut().for_each(|values| values.sort_unstable());
        let has_blank = name.is_empty() || values.iter().flatten().any(|value| value.is_empty());
        // `name=` asks for series that lack the label, and `name!=` for those that have it.
        (!has_blank).then(|| Self { name, is_wanted: is_equal == values.is_some(), values })
    }

    /// The values of which a series must have one, if it is that kind of condition.
    pub fn required_values(&self) -> Option<&[&'a [u8]]> {
        self.values.as_deref().filter(|_| self.is_wanted)
    }

    fn holds(&self, labels: &Labels) -> bool {
        let is_listed =
            |value| self.values.as_ref().is_none_or(|values| values.binary_search(&value).is_ok());
        labels.pairs().any(|(name, value)| name == self.name && is_listed(value)) == self.is_wanted
    }
}

/// Conditions that must all hold. The default selects every series.
#[derive(Default)]
pub struct Filter<'a>(pub Vec<Condition<'a>>);

impl<'a> Filter<'a> {
    const MAX_CONDITIONS: usize = 1024;

    pub fn parse(expressions: impl ExactSizeIterator<Item = &'a [u8]>) -> Outcome<Self> {
        if expressions.len() > Self::MAX_CONDITIONS {
            return Err(Error::fixed("ERR TSDB: a filter can have at most 1024 expressions"));
        }
        let conditions: Option<Vec<_>> = expressions.map(Condition::parse).collect();
        let conditions = conditions.ok_or(Error::fixed("ERR TSDB: failed parsing labels"))?;
        if conditions.iter().all(|condition| condition.required_values().is_none()) {
            return Err(Error::fixed("ERR TSDB: please provide at least one matcher"));
        }
        Ok(Self(conditions))
    }

    pub fn selects(&self, labels: &Labels) -> bool {
        self.0.iter().all(|condition| condition.holds(labels))
    }
}
