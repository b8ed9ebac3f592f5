//! Owning pointers that take less room than the standard ones.
//!
//! [`UnalignedBytes`] and [`UnalignedBox`] have no alignment, so an enum of either, inside the
//! enum of all the data types, fits in 16 bytes. With `Box` it would take 24, in every key that holds
//! a collection.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};

/// A `Box<[u8]>` of less than a terabyte.
#[repr(C, packed)]
pub struct UnalignedBytes {
    start: NonNull<u8>,
    len_low: u32,
    len_high: u8,
}

// SAFETY: it owns its bytes as a Box does.
unsafe impl Send for UnalignedBytes {}
// SAFETY: as above.
unsafe impl Sync for UnalignedBytes {}

impl UnalignedBytes {
    #[inline]
    fn raw(&self) -> *mut [u8] {
        let len = u64::from(self.len_high) << 32 | u64::from(self.len_low);
        ptr::slice_from_raw_parts_mut(self.start.as_ptr(), len as usize)
    }

    #[inline]
    pub fn into_vec(self) -> Vec<u8> {
        // SAFETY: the parts are those of a Box, and `self` does not free it.
        unsafe { Box::from_raw(ManuallyDrop::new(self).raw()) }.into()
    }
}

impl From<Vec<u8>> for UnalignedBytes {
    #[inline]
    fn from(bytes: Vec<u8>) -> Self {
        let len = bytes.len() as u64;
        let len_high = u8::try_from(len >> 32).expect("no value comes near a terabyte");
        Self {
            start: NonNull::from(Box::leak(bytes.into_boxed_slice())).cast(),
            len_low: len as u32,
            len_high,
        }
    }
}

impl Default for UnalignedBytes {
    #[inline]
    fn default() -> Self {
        Vec::new().into()
    }
}

impl Clone for UnalignedBytes {
    fn clone(&self) -> Self {
        self.to_vec().into()
    }
}

impl Deref for UnalignedBytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the parts are those of a Box that `self` owns.
        unsafe { &*self.raw() }
    }
}

impl DerefMut for UnalignedBytes {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as above, and access is exclusive.
        unsafe { &mut *self.raw() }
    }
}

impl Drop for UnalignedBytes {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: as above, and nothing uses it after this.
        drop(unsafe { Box::from_raw(self.raw()) });
    }
}

#[repr(C, packed)]
pub struct UnalignedBox<T>(NonNull<T>, PhantomData<T>);

// SAFETY: it owns its value as a Box does.
unsafe impl<T: Send> Send for UnalignedBox<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for UnalignedBox<T> {}

impl<T> UnalignedBox<T> {
    pub fn new(value: T) -> Self {
        Self(Box::leak(Box::new(value)).into(), PhantomData)
    }
}

impl<T: Default> Default for UnalignedBox<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Clone> Clone for UnalignedBox<T> {
    fn clone(&self) -> Self {
        Self::new(T::clone(self))
    }
}

impl<T> Deref for UnalignedBox<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the pointer is that of a Box that `self` owns.
        unsafe { &*self.0.as_ptr() }
    }
}

impl<T> DerefMut for UnalignedBox<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as above, and access is exclusive.
        unsafe { &mut *self.0.as_ptr() }
    }
}

impl<T> Drop for UnalignedBox<T> {
    fn drop(&mut self) {
        // SAFETY: as above, and nothing uses it after this.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;

    #[test]
    fn they_hold_what_they_are_given_and_drop_it_once() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in (0..300).chain([65_535, 65_536]) {
            let mut model: Vec<_> = (0..len).map(|_| rng.u8(..)).collect();
            let mut bytes = UnalignedBytes::from(model.clone()).clone();
            [&mut bytes[..], &mut model[..]].into_iter().for_each(<[u8]>::reverse);
            assert_eq!(bytes.into_vec(), model);
        }
        let counted = Rc::new(());
        let copies = vec![UnalignedBox::new(counted.clone()); 3];
        assert_eq!(Rc::strong_count(&copies[1]), 4);
        drop(copies);
        assert_eq!(Rc::strong_count(&counted), 1);
    }
}
