//! JSON's numbers: integers of 64 bits, and finite doubles.

use std::cmp::Ordering;

/// The powers of ten that a double holds exactly.
pub(super) const POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Int(i64),
    /// Only what is too large for `Int`.
    Unsigned(u64),
    Float(f64),
}

impl From<u64> for Number {
    #[inline]
    fn from(value: u64) -> Self {
        value.try_into().map_or(Self::Unsigned(value), Self::Int)
    }
}

impl Number {
    pub fn finite(value: f64) -> Option<Self> {
        value.is_finite().then_some(Self::Float(value))
    }

    pub fn to_f64(self) -> f64 {
        match self {
            Self::Int(value) => value as f64,
            Self::Unsigned(value) => value as f64,
            Self::Float(value) => value,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::Float(_))
    }

    /// By value, so that 1 and 1.0 are equal.
    pub fn compare(self, other: Self) -> Ordering {
        match (self, other) {
            (Self::Int(left), Self::Int(right)) => left.cmp(&right),
            (Self::Unsigned(left), Self::Unsigned(right)) => left.cmp(&right),
            _ => self.to_f64().partial_cmp(&other.to_f64()).expect("both are finite"),
        }
    }
}

/// A precision to which `JSON.SET … FPHA` rounds the arrays of numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FloatType {
    F16,
    BF16,
    F32,
    F64,
}

impl FloatType {
    /// The shortest decimal that stands for the nearest number of this type, or `None` if the value
    /// is out of its range. Keeping that decimal makes the value the same after a save and a load.
    pub fn round(self, value: f64) -> Option<f64> {
        let nearest = self.nearest(value)?;
        if self == Self::F64 || nearest == 0.0 {
            return Some(nearest);
        }
        if self == Self::F32 {
            return ryu::Buffer::new().format_finite(nearest as f32).parse().ok();
        }
        let leading = nearest.abs().log10().floor() as i32;
        let mut decimals = (0..5).map(|digits| to_places(nearest, digits - leading));
        Some(decimals.find(|decimal| self.nearest(*decimal) == Some(nearest)).unwrap_or(nearest))
    }

    fn nearest(self, value: f64) -> Option<f64> {
        let (fraction_bits, most_exponent) = match self {
            Self::F16 => (10, 15),
            Self::BF16 => (7, 127),
            Self::F32 => (23, 127),
            Self::F64 => return Some(value),
        };
        let power_of_two = |exponent: i64| f64::from_bits(((exponent + 1023) as u64) << 52);
        let exponent = (value.abs().to_bits() >> 52) as i64 - 1023;
        let step = power_of_two(exponent.max(1 - most_exponent) - fraction_bits);
        let nearest = (value / step).round_ties_even() * step;
        (nearest.abs() < power_of_two(most_exponent + 1)).then_some(nearest)
    }
}

fn to_places(value: f64, places: i32) -> f64 {
    match POWERS.get(places.unsigned_abs() as usize) {
        Some(power) if places >= 0 => (value * power).round_ties_even() / power,
        Some(power) => (value / power).round_ties_even() * power,
        None => {
            let digits = (value * 10f64.powi(places)).round_ties_even();
            format!("{digits}e{}", -places).parse().expect("it is a number")
        }
    }
}
