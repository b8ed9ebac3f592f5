//! A check of this build on this processor, short enough to run on the executor.

use super::{Corrupt, Observation, REGISTERS, Registers, Sketch};

pub fn self_test(rng: &mut fastrand::Rng) -> Result<(), &'static str> {
    let registers = Registers(std::array::from_fn(|_| rng.u8(..64)));
    let mut dense = Sketch::empty().to_draft();
    dense.fill_dense(&registers);
    if !Registers::of(dense.sketch()).is_ok_and(|read| read.0 == registers.0) {
        return Err("registers do not read back");
    }
    check_counts(rng.u64(..)).unwrap_or(Err("a sparse sketch became corrupt"))
}

fn check_counts(salt: u64) -> Result<Result<(), &'static str>, Corrupt> {
    let standard_error = 1.04 / (REGISTERS as f64).sqrt();
    let (mut sparse, mut dense) = (Sketch::empty().to_draft(), Sketch::empty().to_draft());
    dense.make_dense()?;
    for added in 1..=1u64 << 17 {
        let seen = Observation::of(&(added ^ salt).to_le_bytes());
        sparse.observe(seen, 3000)?;
        dense.observe(seen, 0)?;
        if added.is_power_of_two() {
            let count = dense.sketch().count()?;
            if sparse.sketch().count()? != count {
                return Ok(Err("the sparse and dense forms disagree"));
            }
            // The constant allows for collisions among the first few elements.
            if (count - added as i64).abs() as f64 > 3.0 + 7.0 * standard_error * added as f64 {
                return Ok(Err("a count is too far from the truth"));
            }
        }
    }
    Ok(Ok(()))
}
