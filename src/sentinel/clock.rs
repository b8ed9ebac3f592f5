//! The time, and TILT: after its clock has jumped or its process has stood still, a Sentinel cannot
//! trust what its timers say of others, so for a while it watches without acting.

use log::Level;

use super::context::Context;

/// A clock that is being corrected may step back by this much without harm.
const TOLERATED_STEP_BACK: i64 = 100;

pub struct Clock {
    wall_time: i64,
    ticked_at: Option<i64>,
    pub tilted_at: Option<i64>,
    pub tilt_count: u64,
}

impl Clock {
    pub fn new(wall_time: i64) -> Self {
        Self { wall_time, ticked_at: None, tilted_at: None, tilt_count: 0 }
    }
}

impl Context {
    /// `now` follows the wall clock only forwards, so that no timer is left in the future.
    pub fn observe(&mut self, wall_time: i64) {
        let step = wall_time - std::mem::replace(&mut self.clock.wall_time, wall_time);
        self.now += step.max(0);
        let has_stalled =
            self.clock.ticked_at.is_some_and(|at| self.now - at > self.timers.tilt_trigger);
        if has_stalled || step < -TOLERATED_STEP_BACK {
            (self.clock.ticked_at, self.clock.tilted_at) = (Some(self.now), Some(self.now));
            self.clock.tilt_count += 1;
            self.announce(Level::Warn, "+tilt", "#tilt mode entered".into());
        }
    }

    pub fn note_tick(&mut self) {
        self.clock.ticked_at = Some(self.now);
        if self.clock.tilted_at.take_if(|at| self.now - *at >= self.timers.tilt_period).is_some() {
            self.announce(Level::Warn, "-tilt", "#tilt mode exited".into());
        }
    }

    pub fn is_tilted(&self) -> bool {
        self.clock.tilted_at.is_some()
    }
}
