//! What to do with a second sample for one time, and which compactions a new series gets.

use super::{Aggregator, Buckets, Sample};
use crate::resp::{Error, Outcome};

/// Numbered as in RDB files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DuplicatePolicy {
    #[default]
    Block = 1,
    Last,
    First,
    Min,
    Max,
    Sum,
}

impl DuplicatePolicy {
    pub const ALL: &[(&str, Self)] = &[
        ("block", Self::Block),
        ("first", Self::First),
        ("last", Self::Last),
        ("min", Self::Min),
        ("max", Self::Max),
        ("sum", Self::Sum),
    ];

    /// The value that the sample is to have.
    pub fn resolve(self, old: f64, new: f64) -> Outcome<f64> {
        match self {
            Self::Block => Err(Error::fixed(
                "ERR TSDB: Error at upsert, update is not supported when DUPLICATE_POLICY is set to BLOCK mode",
            )),
            Self::First => Ok(old),
            Self::Last => Ok(new),
            _ if old.is_nan() != new.is_nan() => Err(Error::fixed(
                "ERR TSDB: Error at upsert, NaN cannot be combined with a number when DUPLICATE_POLICY is MAX, MIN or SUM",
            )),
            Self::Min => Ok(if old < new { old } else { new }),
            Self::Max => Ok(if old > new { old } else { new }),
            Self::Sum => Ok(old + new),
        }
    }
}

/// One compaction of `ts-compaction-policy`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PolicyRule {
    pub aggregator: Aggregator,
    pub buckets: Buckets,
    pub retention: u64,
}

/// Rules such as `max:1M:1h;twa:1d:0m:6h`: an aggregator, the duration of a bucket, the retention,
/// and perhaps the alignment.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CompactionPolicy {
    pub text: String,
    pub rules: Vec<PolicyRule>,
}

fn millis(text: &str) -> Option<u64> {
    let (digits, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let unit = match unit {
        "m" => 1,
        "s" | "S" => 1000,
        "M" => 60_000,
        "h" | "H" => 3_600_000,
        "d" | "D" => 86_400_000,
        _ => return None,
    };
    digits.parse::<u64>().ok()?.checked_mul(unit).filter(|millis| *millis <= Sample::MAX_TIME)
}

impl PolicyRule {
    fn parse(text: &str) -> Option<Self> {
        let mut fields = text.split(':');
        let aggregator = Aggregator::parse(fields.next()?.as_bytes())?;
        let duration = millis(fields.next()?).filter(|duration| *duration > 0)?;
        let (retention, alignment) =
            (millis(fields.next()?)?, fields.next().map_or(Some(0), millis)?);
        let buckets = Buckets { duration, alignment };
        fields.next().is_none().then_some(Self { aggregator, buckets, retention })
    }

    /// The key of this compaction of `source`, such as `source_MAX_60000`.
    pub fn key_for(&self, source: &[u8]) -> Vec<u8> {
        let (name, buckets) = (self.aggregator.name().to_uppercase(), self.buckets);
        let suffix = match buckets.alignment {
            0 => format!("_{name}_{}", buckets.duration),
            alignment => format!("_{name}_{}_{alignment}", buckets.duration),
        };
        [source, suffix.as_bytes()].concat()
    }
}

impl CompactionPolicy {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?;
        let rules: Vec<_> =
            text.split_terminator(';').map(PolicyRule::parse).collect::<Option<_>>()?;
        (rules.len() <= super::Rule::MAX_PER_SOURCE).then(|| Self { text: text.into(), rules })
    }
}
