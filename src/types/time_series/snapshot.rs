//! Hands a large series to a snapshot, a block at a time.

use std::io;
use std::sync::Arc;

use super::{Block, TimeSeries, rdb};
use crate::codec::CommandWriter;
use crate::codec::rdb::{RdbType, Unsupported, ValueEncoder, Version};
use crate::types::DataType;
use crate::types::capture::{Fragment, Piece, ValueHeader};
use crate::types::chunk_deque::Shareable;

pub fn begin(series: &mut TimeSeries, first: &mut Fragment) -> Box<dyn ValueHeader> {
    let (blocks, header) = (series.blocks.len(), rdb::Header::of(series));
    first.add_piece(blocks as u32, Whole(series.clone()), blocks * size_of::<Arc<Block>>());
    series.blocks.begin_capture();
    Box::new(header)
}

impl ValueHeader for rdb::Header {
    fn count(&self) -> usize {
        self.blocks + 1
    }

    fn rdb_type(&self, _: Version) -> Result<RdbType, Unsupported> {
        Ok(rdb::layout(rdb::version_for(&self.series)))
    }

    fn write_rdb(&self, out: &mut ValueEncoder, _: Option<usize>) {
        self.write(out);
    }
}

impl Shareable for Arc<Block> {
    fn share(&mut self) -> Self {
        self.clone()
    }

    fn heap_bytes(&self) -> usize {
        Block::heap_bytes(self)
    }
}

impl Piece for Arc<Block> {
    fn write_rdb(&self, out: &mut ValueEncoder, _: bool) -> io::Result<()> {
        rdb::write_block(self, out)
    }

    fn write_commands(&self, _: &mut CommandWriter) -> io::Result<()> {
        Ok(())
    }
}

/// No command adds samples without setting off the rules, so a file of commands gets one RESTORE
/// of the whole series. The writer drops this share as soon as it has come.
struct Whole(TimeSeries);

impl Piece for Whole {
    fn write_rdb(&self, _: &mut ValueEncoder, _: bool) -> io::Result<()> {
        Ok(())
    }

    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        self.0.write_commands(out)
    }
}
