//! What fits on the host and in a worker, and how many shards that makes.

use osn_base::{Error, Result};
use osn_engine::schedule::Scheduler;

/// How many shards suit `bytes` of matrix, when each answers with up to `reply_bytes`.
pub(super) fn shard_count(
    scheduler: &Scheduler,
    wanted: Option<usize>,
    bytes: u64,
    reply_bytes: u64,
) -> usize {
    let platform = scheduler.platform();
    let usual = platform.worthwhile_shard_bytes();
    let for_every_thread = (bytes / usual.max(reply_bytes)).min(scheduler.host_threads() as u64);
    let planned = (bytes / usual.max(8 * reply_bytes)).max(for_every_thread) as usize;
    // Twice the least, since shards are not quite equal.
    wanted.unwrap_or(planned).max((2 * bytes / platform.max_shard_bytes()) as usize + 1)
}

/// Refuses a run that needs more than this machine has.
pub(super) fn check_memory(scheduler: &Scheduler, bytes: u64, what: &str) -> Result<()> {
    let [needed, available] = [bytes, scheduler.host_memory_bytes()].map(indicatif::HumanBytes);
    if needed.0 <= available.0 {
        return Ok(());
    }
    Err(Error::TooLarge(format!(
        "{what} needs about {needed} of memory, and {available} is available; raise --memory or use a larger machine"
    )))
}

/// Refuses a run whose tasks would not fit in a worker.
pub(super) fn check_reply(scheduler: &Scheduler, bytes: u64, what: &str) -> Result<()> {
    let [needed, available] =
        [bytes, scheduler.platform().task_bytes / 2].map(indicatif::HumanBytes);
    if needed.0 <= available.0 {
        return Ok(());
    }
    Err(Error::TooLarge(format!(
        "{what} takes {needed}, and a task on this backend can return {available} at most"
    )))
}
