//! Hints to the system about memory that is filled at speed. Elsewhere than on Linux with
//! glibc they do nothing.

use std::hint::black_box;

use osn_kernels::{BlockMut, ValuesMut};

const HUGE_PAGE_BYTES: usize = 2 << 20;
/// A little under the largest allocation that glibc will take from its heap.
const HEAP_PIECE_BYTES: usize = 30 << 20;

/// Hands the memory of dropped chunks back to the system as they go. glibc would keep it, since
/// it lies below chunks that are still alive, and the rows would be held twice.
#[derive(Default)]
pub struct Reclaimer {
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
pub fn keep_freed_memory() {
    drop(black_box(Vec::<u8>::with_capacity(HEAP_PIECE_BYTES + HUGE_PAGE_BYTES / 2)));
}

/// Asks for huge pages under the next tens of megabytes that this thread allocates. Filling fresh
/// memory costs more in faults of small pages than in copying.
pub fn expect_allocations() {
    keep_freed_memory();
    advise(black_box(Vec::<u8>::with_capacity(HEAP_PIECE_BYTES)).spare_capacity_mut());
}

/// Asks for huge pages under a block's values.
pub fn prefer_huge_pages(block: &mut BlockMut) {
    match block.sections().values {
        ValuesMut::Single(values) => advise(values),
        ValuesMut::Double(values) => advise(values),
    }
}

fn advise<T>(values: &mut [T]) {
    let start = values.as_ptr().addr().wrapping_neg() % HUGE_PAGE_BYTES;
    let length = size_of_val(values).saturating_sub(start) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
    // The page that is being filled counts in full, which would inflate a small block.
    if length >= 8 * HUGE_PAGE_BYTES {
        let size = size_of::<T>();
        system::advise_huge_pages(&mut values[start / size..][..length / size]);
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

    pub fn advise_huge_pages<T>(values: &mut [T]) {
        let length = size_of_val(values);
        // SAFETY: the range is ours, and this advice changes no byte of it. A refusal is harmless.
        _ = unsafe { madvise(values.as_mut_ptr().cast(), length, Advice::LinuxHugepage) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
mod system {
    pub fn release_free_memory() {}
    pub fn advise_huge_pages<T>(_values: &mut [T]) {}
}
