//! The processor's prefetch instruction, behind a safe function.

#![allow(unsafe_code)]

/// Asks the processor to start loading the cache line at `address`. Any address will do.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint. It reads nothing and cannot fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{0}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// Starts to load a slice into the cache.
#[inline]
pub fn prefetch_lines<T>(items: &[T]) {
    const LINE: usize = 64;
    /// Of a longer slice, the processor fetches the rest by itself.
    const MAX_BYTES: usize = 2048;
    let start = items.as_ptr().cast::<u8>();
    let end = start.wrapping_add(size_of_val(items).min(MAX_BYTES));
    let mut line = start.map_addr(|address| address / LINE * LINE);
    while line < end {
        prefetch(line);
        line = line.wrapping_add(LINE);
    }
}
