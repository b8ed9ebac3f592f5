//! `math.random`, on POSIX's rand48, so that a seed gives the numbers that it gives in Redis.

use std::cell::Cell;

use crate::scripting::lua::{Frame, Native, Raised, Returns};

pub const FUNCTIONS: &[(&str, Native)] = &[("random", random), ("randomseed", randomseed)];

#[derive(Default)]
pub struct Random {
    state: Cell<u64>,
    /// The state from before the running script chose a seed.
    unseeded: Cell<Option<u64>>,
}

impl Random {
    pub fn start(&self, state: u64) {
        self.state.set(state);
    }

    /// One script's seed must not decide the next one's numbers.
    pub fn forget_seed(&self) {
        self.unseeded.take().inspect(|state| self.state.set(*state));
    }

    fn fraction(&self) -> f64 {
        const MAX: u64 = i32::MAX as u64;
        self.state
            .set(self.state.get().wrapping_mul(0x5_deec_e66d).wrapping_add(0xb) & ((1 << 48) - 1));
        ((self.state.get() >> 17) % MAX) as f64 / MAX as f64
    }
}

fn random(frame: &mut Frame) -> Raised<Returns> {
    let fraction = frame.context().random.fraction();
    let bound = |slot| frame.number_arg(slot).map(|bound| f64::from(bound as i64 as i32));
    let (low, high) = match frame.argc() {
        0 => return frame.give(fraction),
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err("wrong number of arguments".into()),
    };
    if low > high {
        return Err(frame.bad_arg(frame.argc(), "interval is empty"));
    }
    frame.give((fraction * (high - low + 1.0)).floor() + low)
}

fn randomseed(frame: &mut Frame) -> Raised<Returns> {
    let (seed, random) = (frame.number_arg(1)? as i64 as u32, &frame.context().random);
    let before = random.state.replace(u64::from(seed) << 16 | 0x330e);
    random.unseeded.set(random.unseeded.get().or(Some(before)));
    Ok(Returns::Top(0))
}
