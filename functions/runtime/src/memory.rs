//! Linear memories that ask Linux for huge pages.
//!
//! Shards are large, written once and read at random or in full. With 4 KiB pages, faulting them
//! in costs more than copying them, and a sparse pass misses the TLB on most entries.

use std::ptr::null_mut;

use rustix::mm::{
    Advice, MapFlags, MprotectFlags, MremapFlags, ProtFlags, madvise, mmap_anonymous, mprotect,
    mremap, munmap,
};
use wasmtime::{LinearMemory, MemoryCreator, MemoryType};

pub(crate) struct HugePages;

// SAFETY: each memory is zeroed, and page-aligned. It has the reservation that wasmtime asks for,
// with an inaccessible guard on both sides, and only its current size is accessible. Where wasmtime
// asks for neither, it checks every access itself, and lets a memory move as it outgrows its capacity.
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
        if (capacity, guard) == (0, 0) {
            return Ok(Box::new(Movable::new(minimum).map_err(no_address_space)?));
        }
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
        let start = start.map_err(no_address_space)?;
        let mut memory = Mapping { start: start.expose_provenance(), guard, capacity, size: 0 };
        // SAFETY: the range is that mapping, and the advice changes no contents. Where huge pages
        // are turned off it fails, and small ones serve.
        let _ = unsafe { madvise(start, length, Advice::LinuxHugepage) };
        memory.grow_to(minimum).map_err(|error| error.to_string())?;
        Ok(Box::new(memory))
    }
}

fn no_address_space(error: rustix::io::Errno) -> String {
    format!(
        "cannot reserve address space for an instance: {error}; raise `ulimit -v`, or use fewer --threads"
    )
}

/// A memory that takes little more address space than its size. Linux moves it without copying.
struct Movable {
    start: usize,
    capacity: usize,
    size: usize,
}

impl Movable {
    /// Whole huge pages, and several, so that it seldom moves.
    const STEP_BYTES: usize = 4 << 20;

    fn new(size: usize) -> rustix::io::Result<Self> {
        let capacity = size.max(1).next_multiple_of(Self::STEP_BYTES);
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: a new mapping touches nothing else, and the advice changes none of its contents.
        let start = unsafe {
            let start = mmap_anonymous(null_mut(), capacity, access, MapFlags::PRIVATE)?;
            let _ = madvise(start, capacity, Advice::LinuxHugepage);
            start
        };
        Ok(Self { start: start.expose_provenance(), capacity, size })
    }
}

// SAFETY: as for `HugePages`.
unsafe impl LinearMemory for Movable {
    fn byte_size(&self) -> usize {
        self.size
    }

    fn byte_capacity(&self) -> usize {
        self.capacity
    }

    fn grow_to(&mut self, size: usize) -> wasmtime::Result<()> {
        if size > self.capacity {
            let (start, capacity) = (self.as_ptr().cast(), size.next_multiple_of(Self::STEP_BYTES));
            // SAFETY: this is the whole mapping, and wasmtime reads its address anew after growth.
            let moved = unsafe { mremap(start, self.capacity, capacity, MremapFlags::MAYMOVE) }?;
            (self.start, self.capacity) = (moved.expose_provenance(), capacity);
        }
        self.size = size;
        Ok(())
    }

    fn as_ptr(&self) -> *mut u8 {
        std::ptr::with_exposed_provenance_mut(self.start)
    }
}

impl Drop for Movable {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and wasmtime has finished with it.
        let _ = unsafe { munmap(self.as_ptr().cast(), self.capacity) };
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
