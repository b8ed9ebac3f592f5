use std::io::BufRead;

use super::Decoder;
use crate::formats::damage::Checked;
use crate::formats::rdb::codes::{form, node};
use crate::formats::rdb::elements::{Elements, Packing};
use crate::types::{End, List, Scalar};

impl<R: BufRead> Decoder<R> {
    pub(super) fn list(&mut self, form: u8) -> Checked<List> {
        let mut list = List::default();
        let nodes = if form == form::LIST_ZIPLIST { 1 } else { self.source.number()? };
        for _ in 0..nodes {
            let packing = match form {
                form::LIST => None,
                form::LIST_OF_NODES => match self.source.number()? {
                    node::ONE_ELEMENT => None,
                    node::LISTPACK => Some(Packing::Listpack),
                    _ => return Err("a list has a node of an unknown kind".into()),
                },
                _ => Some(Packing::Ziplist),
            };
            let node = self.source.string()?;
            let Some(packing) = packing else {
                list.push(End::Back, Scalar::new(node), self.list_limit);
                continue;
            };
            let mut elements = Elements::new(packing, node)?;
            while let Some(element) = elements.next()? {
                list.push(End::Back, element, self.list_limit);
            }
        }
        Ok(list)
    }
}
