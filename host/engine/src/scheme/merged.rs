//! The round that sums a table's Hessian with its features merged into fewer lines.

use osn_base::Result;
use osn_kernels::{Block, Call, MergedSize};
use osn_linalg::add_scaled;
use osn_task::{Task, Value};

use super::Shards;
use crate::schedule::Scheduler;

/// The kernels' `merged-hessian` over the first shards: those whose row curvature is in `rows`.
pub fn merged_hessian(
    scheduler: &mut Scheduler,
    shards: &Shards,
    rows: &[Block],
    lines: &Block,
    size: MergedSize,
) -> Result<Vec<f64>> {
    let task = |(shard, rows): (&Value, &Block)| {
        let others = [rows, &shards.centre, lines].map(|block| Value::Inline(block.clone()));
        Task::call(Call::MergedHessian(size), [shard.clone()].into_iter().chain(others).collect())
    };
    let mut sums = vec![0.0; size.lines as usize * size.core as usize];
    scheduler.fold(
        "merged-hessian",
        shards.blocks.iter().zip(rows).map(task).collect(),
        |_| None,
        |_, mut outputs| outputs.dense(sums.len()).map(|share| add_scaled(&mut sums, 1.0, &share)),
    )?;
    Ok(sums)
}
