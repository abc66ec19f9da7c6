//! Calls into the library from asynchronous code.

/// Runs `work`, which may start a runtime of its own. That cannot be done within a caller's
/// runtime, so there it gets a thread.
pub fn outside_runtime<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    if tokio::runtime::Handle::try_current().is_err() {
        return work();
    }
    std::thread::scope(|scope| scope.spawn(work).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
