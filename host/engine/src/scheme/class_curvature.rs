//! The round that gives the two factors of softmax's approximate Hessian.

use osn_base::Result;
use osn_kernels::{Block, Call, Precision, SketchPlan};
use osn_linalg::{Symmetric, add_scaled};
use osn_task::{Task, Value};

use super::Shards;
use super::sketch_gram::{SketchGram, sketch_block};
use crate::schedule::Scheduler;

/// The sums of the kernels' `class-curvature`, over every shard.
pub struct ClassCurvature {
    /// K x K.
    pub classes: Symmetric,
    /// (d + 1) x (d + 1), for the centred rows. Both matrices count each row's curvature once.
    pub gram: Symmetric,
}

impl ClassCurvature {
    /// Every call hashes the rows alike, so two results differ only as the curvature does.
    pub fn of(
        scheduler: &mut Scheduler,
        shards: &Shards,
        model: Block,
        sketch_rows: usize,
        precision: Precision,
    ) -> Result<Self> {
        let buckets = u32::try_from(sketch_rows.div_ceil(shards.blocks.len())).unwrap_or(u32::MAX);
        let task = |(block, shard): (u32, &Value)| {
            let plan =
                SketchPlan { seed: shards.seed, iteration: 0, block, buckets, draws: 1, precision };
            let inline = [model.clone(), shards.centre.clone()].map(Value::Inline);
            Task::call(
                Call::ClassCurvature(plan),
                [shard.clone()].into_iter().chain(inline).collect(),
            )
        };
        let (k, width) = (shards.outputs, shards.features() + 1);
        let (mut classes, mut gram) = (Symmetric::zeros(k), SketchGram::start(scheduler, width));
        scheduler.fold(
            "class-curvature",
            (0..).zip(shards.blocks.iter()).map(task).collect(),
            |_| None,
            |_, mut outputs| {
                add_scaled(classes.values_mut(), 1.0, &outputs.dense(k * k)?);
                sketch_block(&mut outputs, width).map(|block| gram.add(block))
            },
        )?;
        Ok(Self { classes, gram: gram.finish(scheduler) })
    }
}
