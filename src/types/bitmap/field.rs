//! Integers of any width at any bit offset.

/// What becomes of a value that a field cannot hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

#[derive(Clone, Copy, Debug)]
pub struct Field {
    pub offset: u64,
    /// From 1 to 64 bits, or to 63 if it is unsigned.
    pub width: u32,
    pub is_signed: bool,
}

impl Field {
    /// The length that a string needs to hold the field.
    pub fn end(self) -> usize {
        (self.offset + u64::from(self.width)).div_ceil(8) as usize
    }

    fn start(self) -> usize {
        (self.offset / 8) as usize
    }

    /// The bytes that the field touches, at the top of a word, and the bits below the field there.
    fn window(self, bytes: &[u8]) -> (u128, u32) {
        let present = bytes.get(self.start()..self.end().min(bytes.len())).unwrap_or_default();
        let mut window = [0; 16];
        window[..present.len()].copy_from_slice(present);
        (u128::from_be_bytes(window), 128 - (self.offset % 8) as u32 - self.width)
    }

    fn wrap(self, value: i128) -> i64 {
        let unused = 64 - self.width;
        let top = (value as u64) << unused;
        if self.is_signed { top as i64 >> unused } else { (top >> unused) as i64 }
    }

    /// Bits past the end are zero.
    pub fn get(self, bytes: &[u8]) -> i64 {
        let (window, below) = self.window(bytes);
        self.wrap((window >> below) as i128)
    }

    /// The string must reach [`Self::end`].
    pub fn set(self, bytes: &mut [u8], value: i64) {
        let (window, below) = self.window(bytes);
        let mask = ((1 << self.width) - 1) << below;
        let window = (window & !mask) | (((value as u128) << below) & mask);
        let touched = &mut bytes[self.start()..self.end()];
        touched.copy_from_slice(&window.to_be_bytes()[..touched.len()]);
    }

    /// What the field would hold for `value`, if anything.
    pub fn fit(self, value: i128, overflow: Overflow) -> Option<i64> {
        let max = (1 << (self.width - u32::from(self.is_signed))) - 1;
        let nearest = value.clamp(if self.is_signed { -max - 1 } else { 0 }, max);
        match overflow {
            Overflow::Wrap => Some(self.wrap(value)),
            Overflow::Saturate => Some(nearest as i64),
            Overflow::Fail => (nearest == value).then_some(nearest as i64),
        }
    }
}
