//! Summing stored blocks by tasks, in as many levels as the workers' memory asks for.

use osn_base::Result;
use osn_kernels::{Call, Shape};
use osn_task::{Task, Value};

use crate::schedule::Scheduler;

/// The sum of each group, none of them empty. The sums are stored under `prefix` if `keep` is set,
/// and come back inline otherwise. Partial sums go under `prefix` either way.
pub(super) fn sum_groups(
    scheduler: &mut Scheduler,
    label: &str,
    prefix: &str,
    mut groups: Vec<Vec<Value>>,
    keep: bool,
) -> Result<Vec<Value>> {
    for level in 0.. {
        let widened = |value: &Value| Shape { single: false, ..*value.shape() }.bytes();
        let largest = groups.iter().flatten().map(widened).max().unwrap_or(1);
        // Half of a task's room is for the sum, which is as large as all its terms if they are sparse.
        let fan_in = (scheduler.platform().task_bytes / 2 / largest).max(2) as usize;
        let is_last = groups.iter().all(|group| group.len() <= fan_in);
        let tasks = groups.iter().flat_map(|group| group.chunks(fan_in)).enumerate().map(
            |(index, terms)| {
                let task = Task::call(Call::Combine(vec![1.0; terms.len()]), terms.to_vec());
                if is_last && !keep {
                    task
                } else {
                    task.stored_as(format!("{prefix}sum-{level}-{index}"))
                }
            },
        );
        let mut sums =
            scheduler.all(label, tasks.collect())?.into_iter().map(|mut outputs| outputs.value());
        for group in &mut groups {
            *group = sums.by_ref().take(group.len().div_ceil(fan_in)).collect::<Result<_>>()?;
        }
        if is_last {
            break;
        }
    }
    Ok(groups.into_iter().flatten().collect())
}
