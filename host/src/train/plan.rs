//! The planner: from the shape of the data and the backend to the way that curvature is had.
//!
//! Costs are estimated seconds of one worker or of the host. The rates were measured on one core
//! of the machine in docs/performance.md; only their ratios matter. They never depend on the
//! thread count, so neither does the model.

use osn_base::{Error, Result};
use osn_engine::schedule::{Backups, Scheduler};
use osn_engine::scheme::{Fused, LateShards, PaperPlan, Request, Shards, Want};
use osn_kernels::{Gradients, Precision};
use osn_solve::method::CurvaturePlan;
use osn_solve::problem::Columns;
use osn_task::Task;

use super::{Method, SketchGram, Stragglers, TrainOptions};

const PASS_FLOPS: f64 = 8e9;
const GEMM_FLOPS: f64 = 14e9;
const HOST_FLOPS: f64 = 35e9;
/// Bytes a second for a result that is copied out of an instance and added up, or that crosses
/// a network.
const LOCAL_BANDWIDTH: f64 = 1.5e9;
const REMOTE_BANDWIDTH: f64 = 1e8;
/// Curvature that takes less than this is taken exactly.
const NEGLIGIBLE_SECONDS: f64 = 0.03;

/// Sketch rows for each parameter: the paper's choice.
const OVERSAMPLING: usize = 10;
/// A sketch this small is too rough to steer by, but its inverse errs on the large side, so it
/// can confirm that the gap is small.
const CERTIFYING_OVERSAMPLING: usize = 3;
/// A Hessian that costs more passes than this loses to CG, which needs a few hundred in all.
const MATRIX_FREE_PASSES: f64 = 60.0;
/// Below this many parameters the Hessian is cheap enough, and safer than CG.
const ALWAYS_DIRECT: usize = 1500;
/// Remotely each product is a round, so a Hessian pays for as long as the host can factor it.
const REMOTE_DIRECT: usize = 8000;
/// Vectors the size of the model that CG or the opening, and their replies, hold at once.
const MATRIX_FREE_VECTORS: u64 = 32;
/// Less than the process itself takes, so no --memory is worth changing the plan for.
const TRIVIAL_BYTES: u64 = 32 << 20;

/// How tasks are cut, and which may be late.
pub(super) struct Layout {
    pub fused: Fused,
    pub paper: Option<PaperPlan>,
    pub backups: Backups,
}

impl Layout {
    pub fn plan(options: &TrainOptions, shard_count: usize, is_remote: bool) -> Self {
        // The paper finds 2% of tasks late. A spare in sixteen leaves room for bad luck.
        let planned_spare = if is_remote { shard_count / 16 } else { 0 };
        let (late, spare) = match options.stragglers {
            None | Some(Stragglers::Coded) => (LateShards::Needed, planned_spare),
            Some(Stragglers::Speculate | Stragglers::Wait) => (LateShards::Needed, 0),
            Some(Stragglers::Ignore) => (LateShards::Ignored, planned_spare.max(1)),
            Some(Stragglers::GradientCode) => (LateShards::Coded, 1),
        };
        let backups = match options.stragglers {
            None | Some(Stragglers::Coded) if is_remote => Backups::Eager,
            None | Some(Stragglers::Wait) => Backups::Never,
            Some(Stragglers::Speculate) => Backups::AtNinetyPercent,
            Some(_) => {
                if is_remote {
                    Backups::WhenLate
                } else {
                    Backups::Never
                }
            }
        };
        let paper = options.uses_paper_scheme().then_some(PaperPlan {
            coded: matches!(options.stragglers, None | Some(Stragglers::Coded)),
            block_size: options.block_size,
            spare: options.spare_blocks,
            gram_on_host: options.sketch_gram == Some(SketchGram::Host),
        });
        Self {
            fused: Fused {
                late,
                spare: options.spare_blocks.unwrap_or(spare),
                block_rows: options.block_size,
            },
            paper,
            backups,
        }
    }
}

pub(super) struct Planner<'a> {
    pub options: &'a TrainOptions,
    pub scheduler: &'a Scheduler,
    pub shards: &'a Shards,
    pub fused: &'a Fused,
    pub columns: &'a Columns,
    pub is_strongly_convex: bool,
}

impl Planner<'_> {
    /// The plan, and a sentence that says what it is.
    pub fn curvature(&self) -> Result<(CurvaturePlan, String)> {
        let (options, size, is_remote) =
            (self.options, self.shards.model_size(), self.scheduler.platform().is_remote());
        let forced_rows = options.sketch_size.or(options
            .block_size
            .filter(|_| !options.uses_paper_scheme())
            .map(|rows| rows.saturating_mul(self.fused.wanted(self.shards))));
        let single = self.is_strongly_convex && self.columns.suit_single_precision();
        let sketch =
            Want::Sketch { rows: forced_rows.unwrap_or(OVERSAMPLING * size), number: 0, single };
        let want = match forced_rows {
            Some(_) => sketch,
            None => self.cheapest(sketch),
        };
        if !self.fits(want) {
            return Err(self.too_large(want));
        }
        let is_reusable = options.method == Method::Osn
            && forced_rows.is_none()
            && !is_remote
            && !options.uses_paper_scheme()
            && options.l1 == 0.0;
        let seconds = self.seconds(want) - self.seconds(Want::Nothing);
        // A singular or a hinged Hessian changes in ways that corrections do not follow.
        let is_tame =
            self.is_strongly_convex && self.shards.loss != osn_kernels::Loss::SquaredHinge;
        let worth_saving = if is_tame && want == Want::Exact {
            NEGLIGIBLE_SECONDS / 10.0
        } else {
            NEGLIGIBLE_SECONDS
        };
        let is_dear = is_reusable && want != Want::Products && seconds > worth_saving;
        let grown = |rows: &usize| self.fits(Want::Sketch { rows: *rows, number: 0, single });
        let plan = CurvaturePlan {
            want,
            max_sketch_rows: forced_rows
                .or([8, 4, 2].map(|times| times * OVERSAMPLING * size).into_iter().find(grown))
                .unwrap_or(OVERSAMPLING * size),
            certifying_rows: forced_rows
                .unwrap_or(size * if is_dear { CERTIFYING_OVERSAMPLING } else { OVERSAMPLING }),
            cost_in_passes: if is_dear { seconds / self.seconds(Want::Nothing) } else { 0.0 },
            is_constant: self.shards.loss == osn_kernels::Loss::Squared,
            single_passes: is_dear && single && seconds > NEGLIGIBLE_SECONDS,
            has_opening: want == Want::Products
                && options.method == Method::Osn
                && is_tame
                && options.l1 == 0.0
                && self.shards.loss != osn_kernels::Loss::Squared,
        };
        let kind = match want {
            Want::Sketch { rows, .. } => format!("a Hessian sketched from {rows} rows"),
            Want::Products if self.is_strongly_convex || options.l1 > 0.0 => {
                "conjugate gradients on Hessian-vector products".into()
            }
            Want::Products => "MINRES on Hessian-vector products".into(),
            Want::Exact | Want::Nothing => "the exact Hessian".into(),
        };
        Ok((plan, kind + if plan.is_dear() { ", reused between iterations" } else { "" }))
    }

    fn cheapest(&self, sketch: Want) -> Want {
        let (options, size) = (self.options, self.shards.model_size());
        let must_sketch = options.uses_paper_scheme() && options.method == Method::Osn;
        // A sketch needs half as many iterations again as the exact Hessian.
        let sketch_pays = || {
            self.seconds(Want::Exact) > NEGLIGIBLE_SECONDS + 1.5 * self.seconds(sketch)
                || !self.fits(Want::Exact)
        };
        let has_rows_to_spare =
            self.shards.rows() >= 2 * OVERSAMPLING * (self.shards.features() + 1);
        let may_sketch = options.method != Method::Newton && has_rows_to_spare;
        let matrix = if must_sketch || may_sketch && sketch_pays() { sketch } else { Want::Exact };
        let pays = match self.scheduler.platform().is_remote() || must_sketch {
            true => size <= REMOTE_DIRECT,
            false => self.seconds(matrix) < MATRIX_FREE_PASSES * self.seconds(Want::Nothing),
        };
        if self.fits(matrix) && (size <= ALWAYS_DIRECT || pays) { matrix } else { Want::Products }
    }

    /// The first shard's task for `want`.
    fn task(&self, want: Want) -> Option<Task> {
        let shape = osn_kernels::Shape::dense(self.shards.features() + 1, self.shards.outputs);
        let model = osn_kernels::BlockMut::zeroed(shape).ok()?.freeze().ok()?;
        let request = Request {
            model,
            line: None,
            gradients: Gradients::AtModel,
            curvature: want,
            precision: Precision::Double,
        };
        Some(self.fused.task(self.shards, 0, &request, want))
    }

    /// The flops of the first shard's task, and the bytes of its results. `None` if no worker could.
    fn work(&self, want: Want) -> Option<(f64, u64)> {
        let task = self.task(want)?;
        let (call, operands) = (
            &task.steps[0].call,
            task.inputs.iter().map(|input| *input.shape()).collect::<Vec<_>>(),
        );
        let results = call.result_shapes(&operands).ok()?;
        Some((call.flops(&operands), results.iter().map(osn_kernels::Shape::bytes).sum()))
    }

    /// An iteration with `want`, on one core here or on parallel workers elsewhere.
    fn seconds(&self, want: Want) -> f64 {
        let Some((flops, bytes)) = self.work(want) else { return f64::INFINITY };
        let (size, count) = (self.shards.model_size() as f64, self.shards.blocks.len() as f64);
        let is_gemm = want == Want::Exact && self.shards.blocks[0].shape().nonzeros.is_none();
        let on_worker = flops / if is_gemm { GEMM_FLOPS } else { PASS_FLOPS };
        let on_host = match want {
            Want::Nothing | Want::Products => 0.0,
            Want::Exact => size.powi(3) / 1.5,
            Want::Sketch { rows, .. } => size.powi(3) / 1.5 + rows as f64 * size * size,
        };
        on_host / HOST_FLOPS
            + match self.scheduler.platform().is_remote() {
                true => on_worker + count * bytes as f64 / REMOTE_BANDWIDTH,
                false => count * (on_worker + bytes as f64 / LOCAL_BANDWIDTH),
            }
    }

    /// The host's peak for `want`, beside the data.
    fn host_bytes(&self, want: Want) -> u64 {
        let (size, count) = (self.shards.model_size() as u64, self.shards.blocks.len() as u64);
        let matrix = size.saturating_mul(size).saturating_mul(8);
        let reply = self.work(want).map_or(u64::MAX, |(_, bytes)| bytes);
        match want {
            Want::Nothing | Want::Products => 8 * size * MATRIX_FREE_VECTORS,
            // The sum, its factor, and the shares that are on their way.
            Want::Exact => {
                matrix.saturating_mul(2).saturating_add(reply.saturating_mul(count.min(8)))
            }
            Want::Sketch { .. } => {
                matrix.saturating_mul(3).saturating_add(reply.saturating_mul(count))
            }
        }
    }

    fn fits(&self, want: Want) -> bool {
        let room = self
            .scheduler
            .platform()
            .task_bytes
            .saturating_sub(self.shards.blocks[0].shape().bytes());
        let fits_worker = self.work(want).is_some_and(|(_, bytes)| bytes <= room / 2);
        fits_worker
            && self.host_bytes(want) <= self.scheduler.host_memory_bytes().max(TRIVIAL_BYTES)
    }

    fn too_large(&self, want: Want) -> Error {
        let (size, memory) = (self.shards.model_size(), self.scheduler.host_memory_bytes());
        let (what, remedy) = match want {
            Want::Sketch { rows, .. } => (
                format!("a sketch of {rows} rows by {size} parameters"),
                "drop --sketch-size, or make it smaller",
            ),
            _ => (format!("a model of {size} parameters"), "use fewer features or classes"),
        };
        let [needed, memory] = [self.host_bytes(want), memory].map(indicatif::HumanBytes);
        Error::TooLarge(match self.work(want).is_some() && needed.0 > memory.0 {
            true => format!(
                "{what} needs about {needed}, and the run may use {memory}; raise --memory, or {remedy}"
            ),
            false => format!(
                "{what} does not fit in a worker; give the workers more memory, or {remedy}"
            ),
        })
    }
}
