//! Indexes as LRANGE and its like take them: inclusive, and counted from the end if negative.

use std::ops::Range;

/// The positions from `start` to `stop` that exist among `len`. No positions is `0..0`.
pub fn index_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let len = len as i64;
    let absolute = |index: i64| if index < 0 { index + len } else { index };
    let (first, last) = (absolute(start).max(0), absolute(stop).min(len - 1));
    if first > last { 0..0 } else { first as usize..last as usize + 1 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clamps_to_what_exists() {
        for (start, stop, len, range) in [
            (0, -1, 5, 0..5),
            (-2, 9, 5, 3..5),
            (3, 2, 5, 0..0),
            (5, 9, 5, 0..0),
            (0, -6, 5, 0..0),
            (0, -1, 0, 0..0),
            (i64::MIN, i64::MAX, 5, 0..5),
            (i64::MAX, i64::MIN, 5, 0..0),
        ] {
            assert_eq!(index_range(start, stop, len), range, "{start} {stop} {len}");
        }
    }
}
