//! LZF, the compression of strings in RDB files.
//!
//! ```text
//! 000LLLLL <L+1 bytes>          a literal run
//! LLLooooo oooooooo             copy L+2 bytes from o+1 bytes back
//! 111ooooo LLLLLLLL oooooooo    copy L+9 bytes
//! ```
//!
//! The LZF crates clear a table of 256 KB or more for each input, which dwarfs the work on a
//! typical value. Here the table is no larger than the input.

const WINDOW: usize = 1 << 13;
const MAX_LITERALS: usize = 32;
const MAX_COPY: usize = 264;
/// Short pieces are moved in blocks of this size, which needs no call to memcpy.
const BLOCK: usize = 32;
/// A claimed size above this is checked before anything is allocated for it.
const TRUSTED_LEN: usize = 64 * 1024;

#[derive(Default)]
pub struct Compressor {
    /// For each hash of four bytes, the low 16 bits of the position where it was last seen.
    seen: Vec<u16>,
    out: Vec<u8>,
}

impl Compressor {
    /// The compressed form, unless it would be longer than `limit`.
    pub fn compress(&mut self, input: &[u8], limit: usize) -> Option<&[u8]> {
        let slots = input.len().clamp(64, WINDOW).next_power_of_two();
        self.seen.clear();
        self.seen.resize(slots, 0);
        self.out.clear();
        let shift = 32 - slots.ilog2();
        let (mut done, mut at, mut misses) = (0, 1, 0);
        while let Some(&word) = input.get(at..).and_then(<[u8]>::first_chunk::<4>) {
            let slot = (u32::from_le_bytes(word).wrapping_mul(0x9e37_79b1) >> shift) as usize;
            let earlier = std::mem::replace(&mut self.seen[slot], at as u16);
            let distance = usize::from((at as u16).wrapping_sub(earlier));
            if !(1..=WINDOW).contains(&distance) || input[at - distance..][..4] != word {
                // The longer nothing repeats, the wider the steps, so that noise costs little.
                misses += 1;
                at += 1 + (misses / 32).min(32);
                continue;
            }
            let ahead = &input[at..input.len().min(at + MAX_COPY)];
            let len = common_prefix(&input[at - distance..], ahead);
            self.put_literals(&input[done..at]);
            self.put_copy(distance, len);
            at += len;
            (done, misses) = (at, 0);
        }
        let rest = &input[done..];
        if self.out.len() + literal_len(rest.len()) > limit {
            return None;
        }
        self.put_literals(rest);
        Some(&self.out)
    }

    #[inline]
    fn put_literals(&mut self, literals: &[u8]) {
        for run in literals.chunks(MAX_LITERALS) {
            self.out.push(run.len() as u8 - 1);
            self.out.extend_from_slice(run);
        }
    }

    #[inline]
    fn put_copy(&mut self, distance: usize, len: usize) {
        let [high, low] = (distance as u16 - 1).to_be_bytes();
        match len - 2 {
            short @ ..7 => self.out.extend_from_slice(&[(short as u8) << 5 | high, low]),
            long => self.out.extend_from_slice(&[7 << 5 | high, (long - 7) as u8, low]),
        }
    }
}

/// `earlier` is at least as long as `ahead`.
#[inline]
fn common_prefix(earlier: &[u8], ahead: &[u8]) -> usize {
    let mut len = 0;
    for (a, b) in earlier.as_chunks().0.iter().zip(ahead.as_chunks().0) {
        let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    len + earlier[len..].iter().zip(&ahead[len..]).take_while(|(a, b)| a == b).count()
}

/// A valid form that compresses nothing. Its length is known without the bytes: [`literal_len`].
pub fn as_literals(bytes: &[u8]) -> Vec<u8> {
    let mut compressor = Compressor::default();
    compressor.out.reserve_exact(literal_len(bytes.len()));
    compressor.put_literals(bytes);
    compressor.out
}

pub fn literal_len(len: usize) -> usize {
    len + len.div_ceil(MAX_LITERALS)
}

/// Expands a string a block at a time, so that neither form of it need be held whole.
#[derive(Default)]
pub struct Expander {
    /// The start of a piece that the last block did not complete.
    input: Vec<u8>,
    out: Vec<u8>,
}

impl Expander {
    /// What the next block of the compressed form expands to, unless it is unsound.
    pub fn expand(&mut self, block: &[u8]) -> Option<&[u8]> {
        let Self { input, out } = self;
        out.drain(..out.len().saturating_sub(WINDOW));
        input.extend_from_slice(block);
        let (start, mut rest) = (out.len(), &input[..]);
        while let Some((piece, mut after)) = next_piece(rest) {
            match piece {
                Piece::Literals(len) => match after.split_off(..len) {
                    Some(literals) => out.extend_from_slice(literals),
                    None => break,
                },
                Piece::Copy { distance, len } => {
                    let (from, end) = (out.len().checked_sub(distance)?, out.len() + len);
                    while out.len() < end {
                        out.extend_from_within(from..out.len().min(from + end - out.len()));
                    }
                }
            }
            rest = after;
        }
        input.drain(..input.len() - rest.len());
        Some(&out[start..])
    }

    pub fn is_between_pieces(&self) -> bool {
        self.input.is_empty()
    }
}

enum Piece {
    Literals(usize),
    Copy { distance: usize, len: usize },
}

/// The piece that starts `input`, and what follows its header.
#[inline]
fn next_piece(input: &[u8]) -> Option<(Piece, &[u8])> {
    let (first, len, low, rest) = match *input {
        [first @ ..32, ref rest @ ..] => return Some((Piece::Literals(first as usize + 1), rest)),
        [first @ 32..224, low, ref rest @ ..] => (first, usize::from(first >> 5) + 2, low, rest),
        [first @ 224..=255, more, low, ref rest @ ..] => (first, usize::from(more) + 9, low, rest),
        _ => return None,
    };
    let distance = usize::from(u16::from_be_bytes([first & 31, low])) + 1;
    Some((Piece::Copy { distance, len }, rest))
}

fn expanded_len(mut input: &[u8]) -> Option<usize> {
    let mut total = 0usize;
    while !input.is_empty() {
        let (len, rest) = match next_piece(input)? {
            (Piece::Literals(len), rest) => (len, rest.get(len..)?),
            (Piece::Copy { len, .. }, rest) => (len, rest),
        };
        (total, input) = (total.checked_add(len)?, rest);
    }
    Some(total)
}

/// Expands `input` into the first `len` bytes of `out`, which only ever grows. Fails unless the
/// input is sound and gives exactly that many.
pub fn decompress(mut input: &[u8], len: usize, out: &mut Vec<u8>) -> Option<()> {
    if len > TRUSTED_LEN && expanded_len(input)? != len {
        return None;
    }
    if let Some(missing) = (len + BLOCK).checked_sub(out.len()) {
        out.try_reserve_exact(missing).ok()?;
        out.resize(len + BLOCK, 0);
    }
    let mut at = 0;
    while !input.is_empty() {
        let piece;
        (piece, input) = next_piece(input)?;
        match piece {
            Piece::Literals(run) if at + run <= len => {
                match input.first_chunk::<BLOCK>() {
                    Some(block) => out[at..at + BLOCK].copy_from_slice(block),
                    None => out[at..at + run].copy_from_slice(input.get(..run)?),
                }
                (at, input) = (at + run, &input[run..]);
            }
            Piece::Copy { distance, len: run } if at + run <= len => {
                repeat(out, at.checked_sub(distance)?, at, run);
                at += run;
            }
            _ => return None,
        }
    }
    (at == len).then_some(())
}

/// Copies as if byte by byte, so that a source that overlaps its target repeats.
#[inline]
fn repeat(out: &mut [u8], from: usize, mut to: usize, len: usize) {
    let end = to + len;
    if len <= BLOCK.min(to - from) {
        return out.copy_within(from..from + BLOCK, to);
    }
    if to - from == 1 {
        let byte = out[from];
        return out[to..end].fill(byte);
    }
    while to < end {
        let step = (to - from).min(end - to);
        out.copy_within(from..from + step, to);
        to += step;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expand(input: &[u8], len: usize) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        decompress(input, len, &mut out).map(|()| out[..len].to_vec())
    }

    #[test]
    fn what_is_compressed_expands_to_the_same() {
        let mut compressor = Compressor::default();
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let len = *rng.choice(&[0, 3, 21, 200, 3000, 9000, 70_000]).unwrap();
            let mut input: Vec<u8> = Vec::new();
            while input.len() < len {
                let distance = rng.usize(1..=1 << (seed % 15));
                let repeats = rng.bool() && distance <= input.len();
                for _ in 0..rng.usize(..300).min(len - input.len()) {
                    input.push(if repeats { input[input.len() - distance] } else { rng.u8(..) });
                }
            }
            let packed = compressor.compress(&input, usize::MAX).unwrap().to_vec();
            assert!(expand(&packed, len) == Some(input.clone()), "seed {seed}");
            assert_eq!(expand(&packed, len + 1), None);
            assert!(compressor.compress(&input, packed.len()) == Some(&packed));
            assert!(len == 0 || compressor.compress(&input, packed.len() - 1).is_none());
        }
    }

    #[test]
    fn a_run_shrinks_to_three_bytes_in_264() {
        let packed = Compressor::default().compress(&[7; 265], 100).map(<[u8]>::to_vec);
        assert_eq!(packed.unwrap(), [0, 7, 0xe0, 255, 0]);
    }

    #[test]
    fn bad_input_is_refused_without_allocating_what_it_claims() {
        assert_eq!(expand(&[0, 7, 0x20, 0], 4).unwrap(), [7; 4]);
        assert_eq!(expand(&[0, 7, 0x20, 1], 4), None);
        assert_eq!(expand(&[0, 7, 0x20, 0], 3), None);
        assert_eq!(expand(&[0, 7, 0xe0, 0], 10), None);
        assert_eq!(expand(&[3, 7], 4), None);
        let mut out = Vec::new();
        assert_eq!(decompress(&[0, 7, 0xe0, 255, 0], 1 << 30, &mut out), None);
        assert_eq!(out.capacity(), 0);
    }
}
