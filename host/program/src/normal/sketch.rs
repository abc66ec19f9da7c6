//! OverSketch: `M'D M` from any N of N + e Count-Sketch blocks.
//!
//! The schemes of `train` drop whole blocks, and a late shard with its block. Here a few rows carry
//! nearly all the weight near an optimum. So no shard may be left out, and a row must land in
//! several blocks, lest two heavy ones collide. Every shard is therefore sketched N + e times, and
//! its first N sketches to arrive are added into the N blocks.

use osn_base::Result;
use osn_engine::schedule::{Goal, Outputs, Scheduler};
use osn_engine::scheme::SketchGram;
use osn_engine::sharded::{Sharded, column};
use osn_kernels::{Block, Call, Precision, SketchCall, SketchPlan};
use osn_linalg::{Symmetric, add_scaled};
use osn_task::{Reply, Task};

/// Sketch rows for each column. A step of conjugate gradients then cuts the error about threefold.
const ROWS_PER_COLUMN: usize = 10;
const USUAL_BLOCKS: usize = 4;
/// A rough estimate of the passes over the matrix that conjugate gradients add to an iteration.
const EXTRA_PASSES: f64 = 150.0;
/// How much faster a multiplication is in a dense Gram product than in a pass.
const DENSE_GRAM_SPEED: f64 = 3.0;

/// The user's choices. What is absent is planned.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sketching {
    /// The rows of the sketch. Giving them forces sketching.
    pub rows: Option<usize>,
    pub block_rows: Option<usize>,
    pub spare_blocks: Option<usize>,
    pub shards: Option<usize>,
    pub seed: u64,
}

pub(crate) struct OverSketch {
    block_rows: usize,
    blocks: usize,
    spare_blocks: usize,
    seed: u64,
    drawn: u32,
}

impl OverSketch {
    /// A sketch, if one was asked for or is cheaper than the exact product.
    pub fn plan(
        scheduler: &Scheduler,
        sketching: &Sketching,
        rows: usize,
        order: usize,
        stored: u64,
    ) -> Option<Self> {
        let row_length = stored as f64 / rows.max(1) as f64;
        let speed = if 2.0 * row_length > order as f64 { DENSE_GRAM_SPEED } else { 1.0 };
        let pays = row_length / (2.0 * speed) > EXTRA_PASSES && rows > 4 * ROWS_PER_COLUMN * order;
        let sketch_rows =
            sketching.rows.or(pays.then_some(ROWS_PER_COLUMN * order)).filter(|_| rows > 0)?;
        let block_rows =
            sketching.block_rows.unwrap_or(sketch_rows.div_ceil(USUAL_BLOCKS)).min(sketch_rows);
        let spare_blocks =
            sketching.spare_blocks.unwrap_or(scheduler.platform().has_stragglers().into());
        Some(Self {
            block_rows,
            blocks: sketch_rows.div_ceil(block_rows),
            spare_blocks,
            seed: sketching.seed,
            drawn: 0,
        })
    }

    pub fn block_bytes(&self, order: usize) -> u64 {
        (self.block_rows as u64).saturating_mul(8 * order as u64)
    }

    /// The size of all blocks, with the spare ones.
    pub fn bytes(&self, order: usize) -> u64 {
        self.block_bytes(order).saturating_mul(self.blocks.saturating_add(self.spare_blocks) as u64)
    }

    /// The Gram matrix of a fresh sketch.
    pub fn gram(
        &mut self,
        scheduler: &mut Scheduler,
        matrix: &Sharded,
        weights: &[f64],
    ) -> Result<Symmetric> {
        self.drawn += 1;
        let (order, copies) = (matrix.columns, self.blocks + self.spare_blocks);
        let mut tasks = Vec::new();
        for (shard, rows) in matrix.shards() {
            let inputs = vec![shard.clone(), column(&weights[rows])?];
            for _ in 0..copies {
                let (seed, iteration, block, buckets) =
                    (self.seed, self.drawn, tasks.len() as u32, self.block_rows as u32);
                let plan = SketchPlan {
                    seed,
                    iteration,
                    block,
                    buckets,
                    draws: 1,
                    precision: Precision::Double,
                };
                tasks.push(Task::call(
                    Call::CountSketch(SketchCall { plan, ones: false }),
                    inputs.clone(),
                ));
            }
        }
        let mut goal = EnoughOfEachShard {
            waiting: vec![None; tasks.len()],
            arrived: vec![0; tasks.len() / copies],
            added: 0,
            copies,
            blocks: vec![vec![0.0; self.block_rows * order]; self.blocks],
        };
        scheduler.round("sketch", tasks, &mut goal)?;
        let mut gram = SketchGram::start(scheduler, order);
        for block in goal.blocks {
            gram.add(Block::dense(self.block_rows, order, &block)?);
        }
        let mut gram = gram.finish(scheduler);
        gram.scale((self.blocks as f64).recip());
        Ok(gram)
    }
}

impl std::fmt::Display for OverSketch {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            out,
            "any {} of {} blocks of {} rows",
            self.blocks,
            self.blocks + self.spare_blocks,
            self.block_rows
        )
    }
}

/// Takes N of each shard's tasks, and adds shards up in order, so that a seed gives one answer.
struct EnoughOfEachShard {
    waiting: Vec<Option<Reply>>,
    /// Replies from each shard.
    arrived: Vec<usize>,
    /// Shards that are in the blocks.
    added: usize,
    /// Tasks for each shard.
    copies: usize,
    blocks: Vec<Vec<f64>>,
}

impl Goal for EnoughOfEachShard {
    fn accept(&mut self, index: usize, reply: Reply) -> Result<()> {
        let (shard, wanted) = (index / self.copies, self.blocks.len());
        if self.arrived[shard] < wanted {
            self.arrived[shard] += 1;
            self.waiting[index] = Some(reply);
        }
        while self.arrived.get(self.added) == Some(&wanted) {
            let replies = self.waiting[self.added * self.copies..][..self.copies]
                .iter_mut()
                .filter_map(Option::take);
            for (block, reply) in self.blocks.iter_mut().zip(replies) {
                let part = Outputs::from(reply).dense(block.len())?;
                add_scaled(block, 1.0, &part);
            }
            self.added += 1;
        }
        Ok(())
    }

    fn is_met(&self) -> bool {
        self.added == self.arrived.len()
    }

    fn needed(&self, absent: &[usize]) -> Vec<usize> {
        let mut spare = vec![self.copies - self.blocks.len(); self.arrived.len()];
        let mut needed = Vec::new();
        for &task in absent.iter().rev() {
            match &mut spare[task / self.copies] {
                0 => needed.push(task),
                left => *left -= 1,
            }
        }
        needed.reverse();
        needed
    }
}
