//! The round that takes a square root of the Hessian: each shard reduces its rows by QR.

use osn_base::Result;
use osn_kernels::{Block, Call};
use osn_linalg::Triangle;
use osn_task::{Task, Value};

use super::Shards;
use crate::schedule::Scheduler;

/// R such that R^T R is the Hessian of the centred rows, from each shard's row curvature.
pub fn hessian_root(
    scheduler: &mut Scheduler,
    shards: &Shards,
    rows: &[Block],
) -> Result<Triangle> {
    let task = |(shard, rows): (&Value, &Block)| {
        let inline = [rows.clone(), shards.centre.clone()].map(Value::Inline);
        Task::call(Call::HessianRoot, std::iter::once(shard.clone()).chain(inline).collect())
    };
    let size = shards.model_size();
    let mut triangle = Triangle::zeros(size);
    scheduler.fold(
        "hessian-root",
        shards.blocks.iter().zip(rows).map(task).collect(),
        |_| None,
        |shard, mut outputs| {
            let height = size.min(shards.blocks[shard].shape().rows * shards.outputs);
            let root = outputs.dense(height * size)?;
            root.chunks_exact(size).for_each(|row| triangle.absorb(row.to_vec()));
            Ok(())
        },
    )?;
    Ok(triangle)
}
