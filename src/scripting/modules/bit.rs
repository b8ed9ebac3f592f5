//! `bit`: operations on 32 bits.

use crate::scripting::lua::{Frame, Native, Raised, Returns, Slot};

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("tobit", |frame| give(frame, bits(frame, 1)?)),
    ("bnot", |frame| give(frame, !bits(frame, 1)?)),
    ("bswap", |frame| give(frame, bits(frame, 1)?.swap_bytes())),
    ("band", |frame| fold(frame, |a, b| a & b)),
    ("bor", |frame| fold(frame, |a, b| a | b)),
    ("bxor", |frame| fold(frame, |a, b| a ^ b)),
    ("lshift", |frame| shift(frame, u32::wrapping_shl)),
    ("rshift", |frame| shift(frame, u32::wrapping_shr)),
    ("arshift", |frame| {
        shift(frame, |bits, by| bits.cast_signed().wrapping_shr(by).cast_unsigned())
    }),
    ("rol", |frame| shift(frame, u32::rotate_left)),
    ("ror", |frame| shift(frame, u32::rotate_right)),
    ("tohex", tohex),
];

/// Adding 2^52 + 2^51 rounds a number and leaves its low bits at the end of the mantissa.
fn bits(frame: &Frame, slot: Slot) -> Raised<u32> {
    Ok((frame.number_arg(slot)? + 6_755_399_441_055_744.0).to_bits() as u32)
}

fn give(frame: &mut Frame, bits: u32) -> Raised<Returns> {
    frame.give(f64::from(bits.cast_signed()))
}

fn fold(frame: &mut Frame, combine: fn(u32, u32) -> u32) -> Raised<Returns> {
    let all = (2..=frame.argc())
        .try_fold(bits(frame, 1)?, |all, slot| bits(frame, slot).map(|bits| combine(all, bits)))?;
    give(frame, all)
}

fn shift(frame: &mut Frame, shift: fn(u32, u32) -> u32) -> Raised<Returns> {
    give(frame, shift(bits(frame, 1)?, bits(frame, 2)?))
}

/// A negative width asks for capitals.
fn tohex(frame: &mut Frame) -> Raised<Returns> {
    let (value, width) =
        (bits(frame, 1)?, if frame.argc() < 2 { 8 } else { bits(frame, 2)?.cast_signed() });
    let digits = if width < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    frame.give(&digits[8 - width.unsigned_abs().min(8) as usize..])
}
