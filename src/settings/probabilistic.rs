//! The kind of `bf-error-rate`.

use super::kinds::Kind;
use crate::text::number::parse_f64;

/// A probability between 0 and 1. One above a quarter counts as a quarter.
pub struct ErrorRate;

impl Kind<f64> for ErrorRate {
    fn parse(&self, text: &[u8], _: &f64) -> Result<f64, String> {
        let rate = parse_f64(text).filter(|rate| *rate > 0.0 && *rate < 1.0);
        rate.map(|rate| rate.min(0.25))
            .ok_or("argument must be a number between 0 and 1 exclusive".into())
    }

    fn print(&self, value: &f64) -> Vec<u8> {
        value.to_string().into()
    }
}
