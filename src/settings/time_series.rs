//! The kinds of value that the `ts-*` settings take.

use super::Settings;
use super::kinds::{Choice, Int, Kind};
use crate::text::number::{format_f64, parse_f64};
use crate::types::time_series::{CompactionPolicy, DuplicatePolicy, Options};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ChunkEncoding {
    #[default]
    Compressed,
    Uncompressed,
}

impl Choice for ChunkEncoding {
    const WORDS: &[(&str, Self)] =
        &[("compressed", Self::Compressed), ("uncompressed", Self::Uncompressed)];
}

impl Choice for DuplicatePolicy {
    const WORDS: &[(&str, Self)] = Self::ALL;
}

pub struct ChunkSize;

impl Kind<u32> for ChunkSize {
    fn parse(&self, text: &[u8], current: &u32) -> Result<u32, String> {
        let size = Some(Int(48, 1 << 20).parse(text, current)?);
        let size = size.filter(|size| Options::is_chunk_size((*size).into()));
        size.ok_or_else(|| "argument must be a multiple of 8".into())
    }

    fn print(&self, value: &u32) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A finite number that is not negative.
pub struct Tolerance;

impl Kind<f64> for Tolerance {
    fn parse(&self, text: &[u8], _: &f64) -> Result<f64, String> {
        let value = parse_f64(text).filter(|value| (0.0..=f64::MAX).contains(value));
        value.ok_or_else(|| "argument must be a finite number that is not negative".into())
    }

    fn print(&self, value: &f64) -> Vec<u8> {
        format_f64(*value).to_vec()
    }
}

pub struct Compactions;

impl Kind<CompactionPolicy> for Compactions {
    fn parse(&self, text: &[u8], _: &CompactionPolicy) -> Result<CompactionPolicy, String> {
        CompactionPolicy::parse(text).ok_or_else(|| {
            "argument must be rules of the form aggregator:bucket:retention[:alignment], \
             such as max:1M:1h;avg:1h:30d"
                .into()
        })
    }

    fn print(&self, value: &CompactionPolicy) -> Vec<u8> {
        value.text.clone().into()
    }
}

impl Settings {
    /// What a new series has where its command says nothing.
    pub fn series_defaults(&self) -> Options {
        Options {
            retention: self.ts_retention,
            chunk_size: self.ts_chunk_size,
            is_compressed: true,
            duplicates: Some(self.ts_duplicates),
            ignored_interval: self.ts_ignored_interval,
            ignored_change: self.ts_ignored_change,
        }
    }
}
