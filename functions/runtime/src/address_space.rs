//! Living within a limit on address space, as `ulimit -v` and cluster schedulers set.
//!
//! Such a limit counts what is reserved, not what is used. An instance reserves over 4 GiB so that
//! its code needs no bounds checks, and glibc reserves 64 MiB for each thread that allocates.

/// Room for each core's two instances twice over, since a run may hold a second pool or more data.
const AMPLE_BYTES_PER_CORE: u64 = 17 << 30;
/// A small machine is often asked for more threads than it has cores.
const SPARE_CORES: u64 = 4;
/// Arenas get a sixteenth of the limit.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
const LIMIT_BYTES_PER_ARENA: u64 = 1 << 30;

/// The most address space that this process may take, if it is limited.
pub fn address_space_limit() -> Option<u64> {
    cfg_select! {
        any(target_os = "linux", target_os = "macos") => {
            rustix::process::getrlimit(rustix::process::Resource::As).current
        }
        _ => None,
    }
}

/// Whether instances should take address space as they grow, at the price of bounds checks.
pub(crate) fn is_scarce() -> bool {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from) as u64;
    address_space_limit()
        .is_some_and(|limit| limit < (cores() + SPARE_CORES) * AMPLE_BYTES_PER_CORE)
}

/// Under a limit, has threads share the allocator's arenas. This sets the whole process's
/// allocator, so it is for a `main` to call, before it starts threads.
pub fn share_arenas_if_limited() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if let Some(limit) = address_space_limit().filter(|_| is_scarce()) {
        let arenas = (limit / LIMIT_BYTES_PER_ARENA).clamp(1, 64) as libc::c_int;
        // SAFETY: this only sets a parameter, under the allocator's own lock.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, arenas) };
    }
}
