//! The paper's scheme, Algorithm 4: coded products for the gradient, and OverSketch for the Hessian.
//!
//! A product code is linear, so it covers X w and X^T beta only, and the host turns the one into
//! the other. Each product needs its own copy of the data: by rows, and by columns.

use osn_base::Result;
use osn_kernels::{Block, Call, Gradients, RowTerms};
use osn_linalg::add_scaled;
use osn_task::{Task, Value};

use super::oversketch::OverSketch;
use super::product_code::BlockedMatrix;
use super::{Curvature, Fused, Request, Shards, Sums, Want};
use crate::schedule::Scheduler;
use crate::sharded::Labels;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PaperPlan {
    /// Without parities and spare blocks, only backups can outrun a straggler.
    pub coded: bool,
    /// b, if the user chose it.
    pub block_size: Option<usize>,
    /// e, if the user chose it.
    pub spare: Option<usize>,
    /// Whether the host multiplies the sketch, rather than block-GEMM tasks.
    pub gram_on_host: bool,
}

#[derive(Debug)]
pub struct Paper {
    plan: PaperPlan,
    by_rows: BlockedMatrix,
    by_columns: BlockedMatrix,
    targets: Vec<f64>,
    weights: Vec<f64>,
    offsets: Vec<f64>,
}

impl Paper {
    /// Makes the column-blocked copy and encodes both copies, once for the run.
    pub fn prepare(scheduler: &mut Scheduler, shards: &Shards, plan: PaperPlan) -> Result<Self> {
        let Labels { targets, weights, offsets } = shards.blocks.labels(scheduler)?;
        let columns = column_blocks(scheduler, shards, &plan)?;
        let mut blocked = |blocks| {
            if plan.coded {
                BlockedMatrix::encode(scheduler, blocks)
            } else {
                Ok(BlockedMatrix::uncoded(blocks))
            }
        };
        Ok(Self {
            plan,
            by_rows: blocked(shards.blocks.to_vec())?,
            by_columns: blocked(columns)?,
            targets,
            weights,
            offsets,
        })
    }

    /// X^T beta, under the product code.
    pub fn transposed_product(
        &self,
        scheduler: &mut Scheduler,
        slopes: &Block,
    ) -> Result<Vec<f64>> {
        self.by_columns.multiply(scheduler, "gradient", &Call::TransposedProduct, slopes)
    }

    /// What the code does not cover (the line search, an exact Hessian) goes to `uncoded` tasks.
    pub fn sums(
        &self,
        scheduler: &mut Scheduler,
        shards: &Shards,
        request: &Request,
        uncoded: &Fused,
    ) -> Result<Sums> {
        if request.gradients != Gradients::AtModel
            || request.line.is_some()
            || request.released.is_some()
        {
            return uncoded.sums(scheduler, shards, request);
        }
        let (k, rows) = (shards.outputs, self.targets.len());
        let (coefficients, intercepts) =
            request.model.as_dense().unwrap_or_default().split_at(shards.features() * k);

        let coefficients = Block::dense(shards.features(), k, coefficients)?;
        let mut scores =
            self.by_rows.multiply(scheduler, "scores", &Call::Product, &coefficients)?;
        for (scores, offset) in scores.chunks_exact_mut(k).zip(&self.offsets) {
            scores
                .iter_mut()
                .zip(intercepts)
                .for_each(|(score, intercept)| *score += intercept + offset);
        }
        let mut terms = RowTerms::default();
        let loss = terms.compute(shards.loss, &scores, &self.targets, &self.weights);
        let misclassified = Some(RowTerms::misclassified(
            shards.loss,
            &scores,
            &self.targets,
            &self.weights,
        ) as u64);

        let slopes = Block::dense(rows, k, &terms.slopes)?;
        let mut gradients = self.transposed_product(scheduler, &slopes)?;
        let mut of_intercepts = vec![0.0; k];
        terms.slopes.chunks_exact(k).for_each(|slopes| add_scaled(&mut of_intercepts, 1.0, slopes));
        gradients.extend(of_intercepts);

        let curvature = match request.curvature {
            Want::Nothing => None,
            Want::Sketch { rows: sketch_rows, number, .. } => {
                let (curvature, column_blocks) =
                    (Block::dense(rows, k, &terms.curvature)?, self.by_columns.blocks());
                let sketch = OverSketch {
                    shards,
                    plan: &self.plan,
                    column_blocks,
                    curvature,
                    rows: sketch_rows,
                    number,
                };
                Some(Curvature::Matrix(sketch.hessian(scheduler)?))
            }
            Want::Exact | Want::Products => {
                uncoded
                    .sums(
                        scheduler,
                        shards,
                        &Request { gradients: Gradients::Nowhere, ..request.clone() },
                    )?
                    .curvature
            }
        };
        Ok(Sums { loss, misclassified, step_losses: Vec::new(), gradients, curvature })
    }
}

/// All the rows of each run of columns. The shards are cut first and the pieces stacked after, so
/// that no task reads more than its share of the data.
fn column_blocks(
    scheduler: &mut Scheduler,
    shards: &Shards,
    plan: &PaperPlan,
) -> Result<Vec<Value>> {
    /// Narrower tiles would be all overhead.
    const NARROWEST: usize = 16;
    let (features, bytes) =
        (shards.features(), shards.blocks.iter().map(|shard| shard.shape().bytes()).sum::<u64>());
    // Tiles of the Hessian grow as the square of this count, and a parity is twice an f32 block.
    let for_speed = shards.blocks.len().isqrt().min(features.div_ceil(NARROWEST));
    let count =
        for_speed.max((2 * bytes).div_ceil(scheduler.platform().max_shard_bytes()) as usize);
    let width =
        plan.block_size.map_or(features.div_ceil(count), |size| size / shards.outputs).max(1);
    let spans: Vec<_> = (0..features.max(1))
        .step_by(width)
        .map(|first| first as u32..features.min(first + width) as u32)
        .collect();

    let [cut, stacked] = ["pieces", "columns"].map(|purpose| scheduler.fresh_prefix(purpose));
    let cutting = shards.blocks.iter().enumerate().map(|(index, shard)| {
        let mut task = Task { inputs: vec![shard.clone()], ..Task::default() };
        let pieces: Vec<_> = spans
            .iter()
            .flat_map(|span| task.push(Call::Gather(span.clone().collect()), vec![0]))
            .collect();
        let mut task = task.returning(pieces);
        for (piece, output) in task.outputs.iter_mut().enumerate() {
            output.destination =
                Some(osn_task::Destination { key: format!("{cut}{index}-{piece}"), url: None });
        }
        task
    });
    let mut pieces = scheduler.all("cut", cutting.collect())?;
    let mut stacking = Vec::new();
    for (index, span) in spans.iter().enumerate() {
        let inputs = pieces.iter_mut().map(|pieces| pieces.value()).collect::<Result<_>>()?;
        stacking.push(
            Task::call(Call::Gather((0..span.len() as u32).collect()), inputs)
                .stored_as(format!("{stacked}{index}")),
        );
    }
    let blocks =
        scheduler.all("stack", stacking)?.iter_mut().map(|outputs| outputs.value()).collect();
    scheduler.discard(cut);
    blocks
}
