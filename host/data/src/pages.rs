//! Hints to the system about the memory that rows pass through. Elsewhere than on Linux with
//! glibc they do nothing.

use osn_kernels::{BlockMut, ValuesMut};

/// Hands the memory of dropped chunks back to the system as they go. glibc would keep it, since
/// it lies below chunks that are still alive, and the rows would be held twice.
#[derive(Default)]
pub(super) struct Reclaimer {
    freed_bytes: u64,
}

impl Reclaimer {
    const STEP_BYTES: u64 = 16 << 20;

    pub fn freed(&mut self, bytes: u64) {
        self.freed_bytes += bytes;
        if self.freed_bytes >= Self::STEP_BYTES {
            self.freed_bytes = 0;
            system::release_free_memory();
        }
    }
}

/// Has freed memory kept for reuse from now on, since every round frees and allocates the same
/// replies. glibc keeps twice the largest mapping that has been freed, so this frees one, untouched.
pub(super) fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(16 << 20)));
}

/// Asks for huge pages under a block's values. Filling fresh memory costs more in faults of small
/// pages than in copying.
pub(super) fn prefer_huge_pages(block: &mut BlockMut) {
    const HUGE_PAGE_BYTES: usize = 2 << 20;
    let bytes: &mut [u8] = match block.sections().values {
        ValuesMut::Single(values) => bytemuck::cast_slice_mut(values),
        ValuesMut::Double(values) => bytemuck::cast_slice_mut(values),
    };
    let start = bytes.as_ptr().addr().wrapping_neg() % HUGE_PAGE_BYTES;
    let length = bytes.len().saturating_sub(start) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
    // The page that is being filled counts in full, which would inflate a small block.
    if length >= 8 * HUGE_PAGE_BYTES {
        system::advise_huge_pages(&mut bytes[start..][..length]);
    }
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod system {
    use std::ffi::c_int;

    use rustix::mm::{Advice, madvise};

    // SAFETY: this is glibc's signature. `malloc_trim` touches only free memory, and is sound on
    // any thread at any time.
    unsafe extern "C" {
        safe fn malloc_trim(pad: usize) -> c_int;
    }

    pub fn release_free_memory() {
        malloc_trim(0);
    }

    pub fn advise_huge_pages(bytes: &mut [u8]) {
        // SAFETY: the range is ours, and this advice changes no byte of it. A refusal is harmless.
        _ = unsafe { madvise(bytes.as_mut_ptr().cast(), bytes.len(), Advice::LinuxHugepage) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
mod system {
    pub fn release_free_memory() {}
    pub fn advise_huge_pages(_bytes: &mut [u8]) {}
}
