//! The round that looks for rows whose curvature fades along a step.

use osn_base::Result;
use osn_kernels::{Block, Call};
use osn_linalg::add_scaled;
use osn_task::{Task, Value};

use super::Shards;
use crate::schedule::Scheduler;

/// The sums of the kernels' `audit`, over every shard.
#[derive(Debug, Clone, Copy)]
pub struct Audit {
    /// At the step's end.
    pub loss: f64,
    pub fading_rows: u64,
    /// A bound on the length of the change of gradient that the Hessian expects of those rows.
    pub absorbed_slope: f64,
}

impl Audit {
    /// Rows that fade along `released` are left out.
    pub fn of(
        scheduler: &mut Scheduler,
        shards: &Shards,
        [model, step]: [Block; 2],
        released: Option<Block>,
    ) -> Result<Self> {
        let operands =
            [model, step, shards.centre.clone()].into_iter().chain(released).map(Value::Inline);
        let task = |shard: &Value| {
            Task::call(
                Call::Audit(shards.loss),
                std::iter::once(shard.clone()).chain(operands.clone()).collect(),
            )
        };
        let mut sums = [0.0; 3];
        scheduler.fold(
            "audit",
            shards.blocks.iter().map(task).collect(),
            |_| None,
            |_, mut outputs| {
                outputs.dense(sums.len()).map(|share| add_scaled(&mut sums, 1.0, &share))
            },
        )?;
        Ok(Self { loss: sums[0], fading_rows: sums[1] as u64, absorbed_slope: sums[2] })
    }
}
