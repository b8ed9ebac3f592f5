//! From registers to a count, by Otmar Ertl's improved estimator for HyperLogLog.

use std::f64::consts::LN_2;

use super::{INDEX_BITS, REGISTERS};

/// The rank of a hash whose bits are all zero.
const TOP_RANK: usize = 64 - INDEX_BITS as usize + 1;
const RANKS: usize = 64;

/// How many registers have each rank.
pub struct Histogram([u32; RANKS]);

impl Default for Histogram {
    fn default() -> Self {
        Self([0; RANKS])
    }
}

impl Histogram {
    pub fn of(ranks: &[u8; REGISTERS]) -> Self {
        // Neighbours often have one rank. With a tally each, they do not wait on one another.
        let mut tallies = [[0; RANKS]; 4];
        for [a, b, c, d] in ranks.as_chunks().0 {
            tallies[0][*a as usize % RANKS] += 1;
            tallies[1][*b as usize % RANKS] += 1;
            tallies[2][*c as usize % RANKS] += 1;
            tallies[3][*d as usize % RANKS] += 1;
        }
        Self(std::array::from_fn(|rank| tallies.iter().map(|tally| tally[rank]).sum()))
    }

    pub fn add(&mut self, rank: u8, registers: usize) {
        self.0[usize::from(rank)] += registers as u32;
    }

    pub fn estimate(&self) -> i64 {
        let all = REGISTERS as f64;
        let share = |rank: usize| f64::from(self.0[rank]) / all;
        let saturated = all * tau(1.0 - share(TOP_RANK));
        let ranked = self.0[1..TOP_RANK].iter();
        let sum = ranked.rfold(saturated, |sum, registers| (sum + f64::from(*registers)) * 0.5);
        (0.5 / LN_2 * all * all / (sum + all * sigma(share(0)))).round() as i64
    }
}

/// Adds terms to `sum` until they no longer change it.
fn converge(mut sum: f64, mut next_term: impl FnMut() -> f64) -> f64 {
    loop {
        let next = sum + next_term();
        if next == sum {
            return sum;
        }
        sum = next;
    }
}

/// The correction for registers that have seen nothing.
fn sigma(share: f64) -> f64 {
    if share == 1.0 {
        return f64::INFINITY;
    }
    let (mut power, mut weight) = (share, 0.5);
    converge(share, || {
        (power, weight) = (power * power, weight * 2.0);
        power * weight
    })
}

/// The correction for registers that can go no higher.
fn tau(share: f64) -> f64 {
    if share == 0.0 || share == 1.0 {
        return 0.0;
    }
    let (mut root, mut weight) = (share, 1.0);
    let sum = converge(1.0 - share, || {
        (root, weight) = (root.sqrt(), weight * 0.5);
        -(1.0 - root) * (1.0 - root) * weight
    });
    sum / 3.0
}
