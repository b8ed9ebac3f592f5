//! Reads a point or a polygon from well-known text.

use super::{invalid, refusal};
use crate::resp::{Error, Outcome};

pub const MAX_VERTICES: usize = 32 * 1024;
const MAX_TEXT_BYTES: usize = 4 << 20;
/// Areas of boxes, and their sums, stay finite below this.
const MAX_COORDINATE: f64 = 1e100;

pub enum Geometry {
    Point([f64; 2]),
    Polygon(Vec<Vec<[f64; 2]>>),
}

pub fn parse(text: &[u8]) -> Outcome<Geometry> {
    if text.len() > MAX_TEXT_BYTES {
        return Err(refusal(format_args!("a shape's text may have {MAX_TEXT_BYTES} bytes")));
    }
    let mut reader = Reader { text, rest: text, vertices: 0 };
    let name = reader.word();
    let geometry = if name.eq_ignore_ascii_case(b"POINT") {
        reader.expect(b'(')?;
        let point = reader.point()?;
        reader.expect(b')')?;
        Geometry::Point(point)
    } else if name.eq_ignore_ascii_case(b"POLYGON") {
        Geometry::Polygon(reader.list(Reader::ring)?)
    } else {
        return Err(refusal("unknown geometry type"));
    };
    if !reader.rest.trim_ascii_start().is_empty() {
        return Err(reader.error("Too many tokens"));
    }
    Ok(geometry)
}

struct Reader<'a> {
    text: &'a [u8],
    rest: &'a [u8],
    vertices: usize,
}

impl<'a> Reader<'a> {
    fn error(&self, problem: &str) -> Error {
        let offset = self.text.len() - self.rest.trim_ascii_start().len();
        refusal(format_args!("{problem} at offset {offset}"))
    }

    fn word(&mut self) -> &'a [u8] {
        let rest = self.rest.trim_ascii_start();
        let ends = |byte: &u8| byte.is_ascii_whitespace() || matches!(byte, b'(' | b')' | b',');
        let (word, rest) = rest.split_at(rest.iter().position(ends).unwrap_or(rest.len()));
        self.rest = rest;
        word
    }

    fn take(&mut self, mark: u8) -> bool {
        let rest = self.rest.trim_ascii_start().strip_prefix(&[mark]);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn expect(&mut self, mark: u8) -> Outcome {
        if self.take(mark) {
            Ok(())
        } else {
            Err(self.error(&format!("Expected '{}'", mark as char)))
        }
    }

    /// Items in parentheses. As in Redis, the commas between them may be left out.
    fn list<T>(&mut self, item: fn(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        self.expect(b'(')?;
        let mut items = Vec::new();
        while !self.take(b')') {
            items.push(item(self)?);
            self.take(b',');
        }
        Ok(items)
    }

    fn ring(&mut self) -> Outcome<Vec<[f64; 2]>> {
        let points = self.list(Self::point)?;
        if points.is_empty() { Err(invalid("too few points")) } else { Ok(points) }
    }

    fn point(&mut self) -> Outcome<[f64; 2]> {
        self.vertices += 1;
        if self.vertices > MAX_VERTICES {
            return Err(refusal(format_args!("a shape may have {MAX_VERTICES} vertices")));
        }
        Ok([self.number()?, self.number()?])
    }

    fn number(&mut self) -> Outcome<f64> {
        let start = self.rest;
        match str::from_utf8(self.word()).ok().and_then(|word| word.parse::<f64>().ok()) {
            Some(number) if number.abs() <= MAX_COORDINATE => Ok(number),
            Some(_) => Err(invalid("point(s) with invalid coordinate(s)")),
            None => {
                self.rest = start;
                Err(self.error("Expected a number"))
            }
        }
    }
}
