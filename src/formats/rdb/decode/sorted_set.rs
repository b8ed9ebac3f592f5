use std::io::BufRead;

use super::strings::are_distinct;
use super::{Decoder, REPEATED};
use crate::formats::damage::{Checked, ensure};
use crate::formats::rdb::codes::form;
use crate::formats::rdb::elements::{Elements, Packing};
use crate::text::number::parse_f64;
use crate::types::Scalar;
use crate::types::sorted_set::{Member, SortedSet};

impl<R: BufRead> Decoder<R> {
    pub(super) fn sorted_set(&mut self, form: u8) -> Checked<SortedSet> {
        let mut members = Vec::new();
        for _ in 0..self.source.number()? {
            self.source.string_into(&mut self.name)?;
            let score = match form {
                form::ZSET => Some(f64::from_le_bytes(self.source.array()?)),
                _ => self.text_score()?,
            };
            members.push(member(&self.name, score)?);
        }
        self.sorted_set_of(members)
    }

    fn text_score(&mut self) -> Checked<Option<f64>> {
        Ok(match self.source.byte()? {
            253 => None,
            254 => Some(f64::INFINITY),
            255 => Some(f64::NEG_INFINITY),
            len => parse_f64(self.source.bytes(len.into())?),
        })
    }

    pub(super) fn packed_sorted_set(&mut self, packing: Packing) -> Checked<SortedSet> {
        let mut members = Vec::new();
        let mut elements = Elements::new(packing, self.source.string()?)?;
        while let Some(name) = elements.next()? {
            let score = match elements.required()? {
                Scalar::Int(score) => Some(score as f64),
                Scalar::Text(score) => parse_f64(&score),
            };
            members.push(name.with_text(|name| member(&name, score))?);
        }
        self.sorted_set_of(members)
    }

    fn sorted_set_of(&self, members: Vec<Member>) -> Checked<SortedSet> {
        ensure(are_distinct(members.iter().map(Member::name)), REPEATED)?;
        Ok(SortedSet::from_members(members, self.sorted_set_limits))
    }
}

fn member(name: &[u8], score: Option<f64>) -> Checked<Member> {
    Ok(Member::new(name, score.filter(|score| !score.is_nan()).ok_or("a score is not a number")?))
}
