use std::io::BufRead;

use super::strings::{Strings, are_distinct};
use super::{Decoder, REPEATED};
use crate::formats::damage::{Checked, ensure};
use crate::formats::rdb::codes::form;
use crate::formats::rdb::elements::{Elements, Packing};
use crate::types::{Field, Hash, HashLimits, Scalar};

const UNPAIRED: &str = "a hash's names and values do not pair up";

/// Where a field's deadline stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Deadlines {
    None,
    /// Before the name, as a number of which 0 is none and 1 is this time.
    CountingFrom(i64),
    AfterValue,
}

impl<R: BufRead> Decoder<R> {
    pub(super) fn hash(&mut self, deadlines: Deadlines) -> Checked<Hash> {
        let len = self.source.number()?;
        if deadlines == Deadlines::None && len <= self.hash_limits.entries as u64 {
            self.staged.read(&mut self.source, 2 * len)?;
            return self.staged_hash();
        }
        let mut hash = Hash::default();
        hash.reserve(len as usize, self.hash_limits);
        for _ in 0..len {
            let mut deadline = None;
            if let Deadlines::CountingFrom(earliest) = deadlines
                && let Some(later_by) = self.source.number()?.checked_sub(1)
            {
                deadline = Some(field_deadline(earliest.saturating_add_unsigned(later_by))?);
            }
            self.source.string_into(&mut self.name)?;
            let field = Field { name: &self.name, value: self.source.string()?.into(), deadline };
            ensure(hash.set(field, self.hash_limits), REPEATED)?;
            if deadlines == Deadlines::AfterValue
                && let Some(at) = self.source.deadline()?
            {
                hash.set_deadline(&self.name, Some(field_deadline(at)?));
            }
        }
        Ok(hash)
    }

    pub(super) fn packed_hash(&mut self, packing: Packing) -> Checked<Hash> {
        self.staged.unpack(Elements::new(packing, self.source.string()?)?)?;
        self.staged_hash()
    }

    fn staged_hash(&self) -> Checked<Hash> {
        let staged = &self.staged;
        ensure(staged.len().is_multiple_of(2), UNPAIRED)?;
        let pairs = (0..staged.len() / 2).map(|at| [staged.get(2 * at), staged.get(2 * at + 1)]);
        hash_of(pairs, self.hash_limits)
    }

    pub(super) fn packed_timed_hash(&mut self) -> Checked<Hash> {
        let mut hash = Hash::default();
        let mut elements = Elements::new(Packing::Listpack, self.source.string()?)?;
        while let Some(name) = elements.next()? {
            let (value, at) = (elements.required()?, elements.integer()?);
            let deadline = (at != 0).then(|| field_deadline(at)).transpose()?;
            let mut set = |name: &[u8]| {
                value.with_text(|value| hash.set(Field { name, value, deadline }, self.hash_limits))
            };
            ensure(name.with_text(|name| set(&name)), REPEATED)?;
        }
        Ok(hash)
    }

    /// Reads field names for the hashes later in the file to refer to.
    pub fn template(&mut self) -> Checked {
        let (id, count) = (self.source.number()?, self.source.number()?);
        let mut names = Strings::default();
        names.read(&mut self.source, count)?;
        ensure(self.templates.insert(id, names).is_none(), "a hash template occurs twice")
    }

    /// A hash whose names come first in a payload, or from a template in a file. Its values are a
    /// listpack that starts with the template's id, or else a run of strings.
    pub(super) fn templated_hash(&mut self, form: u8) -> Checked<Hash> {
        let template = |id: u64| self.templates.get(&id).ok_or("a hash's template is missing");
        let (source, values, mut own_names) =
            (&mut self.source, &mut self.staged, Strings::default());
        let mut names = match form {
            form::TEMPLATED_HASH_REF => Some(template(source.number()?)?),
            form::TEMPLATED_HASH_LISTPACK_REF => None,
            _ => {
                match source.number()? {
                    0 => own_names.unpack(Elements::new(Packing::Listpack, source.string()?)?)?,
                    1 => source.number().and_then(|count| own_names.read(source, count))?,
                    _ => return Err("a hash's names are in an unknown form".into()),
                }
                Some(&own_names)
            }
        };
        if let (Some(names), form::TEMPLATED_HASH | form::TEMPLATED_HASH_REF) = (names, form) {
            values.read(source, names.len() as u64)?;
        } else {
            let mut elements = Elements::new(Packing::Listpack, source.string()?)?;
            if let (None, Scalar::Int(id)) = (names, elements.required()?) {
                names = Some(template(id as u64)?);
            }
            values.unpack(elements)?;
        }
        let names = names.filter(|names| names.len() == values.len()).ok_or(UNPAIRED)?;
        hash_of(names.iter().zip(values.iter()).map(Into::into), self.hash_limits)
    }
}

fn hash_of<'a>(
    pairs: impl ExactSizeIterator<Item = [&'a [u8]; 2]> + Clone,
    limits: HashLimits,
) -> Checked<Hash> {
    ensure(are_distinct(pairs.clone().map(|[name, _]| name)), REPEATED)?;
    Ok(Hash::from_distinct(pairs, limits))
}

/// Valkey allows deadlines beyond Redis's last, which is in the year 4199.
fn field_deadline(at: i64) -> Checked<i64> {
    ensure(at >= 0, "a field's deadline is negative")?;
    Ok(at.clamp(1, Hash::MAX_DEADLINE))
}
