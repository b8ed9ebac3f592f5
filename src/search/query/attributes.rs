//! Reads `=>{$name: value; ...}`.

use super::lexer::{Text, Token};
use super::parser::Parser;
use super::syntax::{Attributes, Clause, Kind, VectorClause};
use super::{error, shown};
use crate::resp::Outcome;
use crate::search::analysis::fold_case;
use crate::text::number::{parse_f64, parse_i64};

impl<'a> Parser<'a> {
    pub fn attributes_of(&mut self, clause: Option<&mut Clause<'a>>) -> Outcome {
        match clause {
            Some(Clause { kind: Kind::VectorRange(_, vector), attributes, .. }) => {
                self.attributes(attributes, Some(vector))
            }
            Some(clause) => self.attributes(&mut clause.attributes, None),
            None => self.attributes(&mut Attributes::default(), None),
        }
    }

    /// Reads each list that comes next.
    pub fn attributes(
        &mut self,
        attributes: &mut Attributes,
        mut vector: Option<&mut VectorClause<'a>>,
    ) -> Outcome {
        while self.lexer.token == Token::Arrow {
            self.advance()?;
            self.expect(b'{')?;
            while let Token::Text(Text::Param(name)) = self.lexer.token {
                self.advance()?;
                self.expect(b':')?;
                let value = self.value("an attribute's value")?;
                let is_known = set_attribute(attributes, name, value)?
                    || vector.as_mut().map_or(Ok(false), |it| it.set_attribute(name, value))?;
                if !is_known {
                    return Err(error(format_args!("Invalid attribute {}", shown(name))));
                }
                if !self.take(b';')? {
                    break;
                }
            }
            self.take(b';')?;
            self.expect(b'}')?;
        }
        Ok(())
    }
}

/// Tells whether it is an attribute that any clause may have.
fn set_attribute(attributes: &mut Attributes, name: &[u8], value: &[u8]) -> Outcome<bool> {
    let is = |word: &str| name.eq_ignore_ascii_case(word.as_bytes());
    let invalid = || error(format_args!("Invalid value ({}) for `{}`", shown(value), shown(name)));
    let flag = || match &*fold_case(value) {
        b"true" | b"1" => Ok(Some(true)),
        b"false" | b"0" => Ok(Some(false)),
        _ => Err(invalid()),
    };
    if is("weight") {
        let weight = parse_f64(value).filter(|it| *it >= 0.0 && it.is_finite());
        attributes.weight = Some(weight.ok_or_else(invalid)?);
    } else if is("slop") {
        let slop = parse_i64(value).filter(|&it| it >= -1).ok_or_else(invalid)?;
        attributes.slop = u32::try_from(slop.min(u32::MAX.into())).ok();
    } else if is("inorder") {
        attributes.is_in_order = flag()?;
    } else if is("phonetic") {
        attributes.is_phonetic = flag()?;
    } else {
        return Ok(false);
    }
    Ok(true)
}
