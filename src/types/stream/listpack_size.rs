//! What things take in Redis's listpack. `stream-node-max-bytes` limits that size, and decides
//! where blocks end and so what `~` trims, so blocks keep count of it beside their own.

use crate::types::Scalar;

/// The header and the end mark.
pub const EMPTY: usize = 7;

#[inline]
pub fn of_int(value: i64) -> usize {
    match value {
        0..128 => 2,
        -0x1000..0x1000 => 3,
        -0x8000..0x8000 => 4,
        -0x80_0000..0x80_0000 => 5,
        -0x8000_0000..0x8000_0000 => 6,
        _ => 10,
    }
}

#[inline]
pub fn of_count(count: usize) -> usize {
    of_int(count as i64)
}

#[inline]
pub fn of(scalar: Scalar) -> usize {
    let size = match scalar {
        Scalar::Int(value) => return of_int(value),
        Scalar::Text(text) if text.len() < 64 => return text.len() + 2,
        Scalar::Text(text) => text.len() + if text.len() < 4096 { 2 } else { 5 },
    };
    size + size.ilog2() as usize / 7 + 1
}
