//! Linear memories that ask Linux for huge pages.
//!
//! Shards are large, written once and read at random or in full. With 4 KiB pages, faulting them
//! in costs more than copying them, and a sparse pass misses the TLB on most entries.

use std::ptr::null_mut;

use rustix::mm::{
    Advice, MapFlags, MprotectFlags, ProtFlags, madvise, mmap_anonymous, mprotect, munmap,
};
use wasmtime::{LinearMemory, MemoryCreator, MemoryType};

pub(crate) struct HugePages;

// SAFETY: each memory is zeroed, page-aligned and never moves. It has the reservation that wasmtime
// asks for, with an inaccessible guard on both sides, and only its current size is accessible.
unsafe impl MemoryCreator for HugePages {
    fn new_memory(
        &self,
        _: MemoryType,
        minimum: usize,
        _maximum: Option<usize>,
        reserved: Option<usize>,
        guard: usize,
    ) -> Result<Box<dyn LinearMemory>, String> {
        let capacity = reserved.ok_or("the engine reserves no address space for memories")?;
        let length = capacity + 2 * guard;
        // SAFETY: a new mapping at an address of the kernel's choice touches nothing else.
        let start = unsafe {
            mmap_anonymous(
                null_mut(),
                length,
                ProtFlags::empty(),
                MapFlags::PRIVATE | MapFlags::NORESERVE,
            )
        };
        let start = start
            .map_err(|error| format!("cannot reserve address space for an instance: {error}"))?;
        let mut memory = Mapping { start: start.expose_provenance(), guard, capacity, size: 0 };
        // SAFETY: the range is that mapping, and the advice changes no contents. Where huge pages
        // are turned off it fails, and small ones serve.
        let _ = unsafe { madvise(start, length, Advice::LinuxHugepage) };
        memory.grow_to(minimum).map_err(|error| error.to_string())?;
        Ok(Box::new(memory))
    }
}

struct Mapping {
    /// The address of the first guard.
    start: usize,
    guard: usize,
    capacity: usize,
    size: usize,
}

// SAFETY: as for `HugePages`.
unsafe impl LinearMemory for Mapping {
    fn byte_size(&self) -> usize {
        self.size
    }

    fn byte_capacity(&self) -> usize {
        self.capacity
    }

    fn grow_to(&mut self, size: usize) -> wasmtime::Result<()> {
        wasmtime::ensure!(size <= self.capacity, "an instance cannot grow to {size} bytes");
        // SAFETY: the range is within the mapping, and ends before its second guard.
        unsafe {
            mprotect(self.as_ptr().cast(), size, MprotectFlags::READ | MprotectFlags::WRITE)
        }?;
        self.size = size;
        Ok(())
    }

    fn as_ptr(&self) -> *mut u8 {
        std::ptr::with_exposed_provenance_mut(self.start + self.guard)
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and wasmtime has finished with it.
        let _ = unsafe {
            munmap(
                std::ptr::with_exposed_provenance_mut(self.start),
                self.capacity + 2 * self.guard,
            )
        };
    }
}
