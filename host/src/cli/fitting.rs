//! The options that `train` and `compare` share: the data, the objective and the sketch.

use osn_base::Result;
use osn_engine::schedule::Scheduler;
use osn_linalg::Factor;

use super::compute::ComputeArguments;
use super::input::InputArguments;
use super::sketch::SketchArguments;
use super::values;
use crate::building::with;
use crate::data::{Dataset, ReadOptions};
use crate::{Compute, L2, Loss, TrainOptions};

#[derive(Debug, clap::Args)]
pub(super) struct FittingArguments {
    #[command(flatten)]
    pub input: InputArguments,
    #[command(flatten)]
    objective: ObjectiveArguments,
    #[command(flatten)]
    sketch: SketchArguments,
    /// Seeds the shuffle of the rows, and the sketches
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// The most iterations to take [default: 500; more for giant and the first-order methods]
    #[arg(long, value_name = "N")]
    max_iter: Option<u64>,
    #[command(flatten)]
    compute: ComputeArguments,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Objective", allow_negative_numbers = true)]
struct ObjectiveArguments {
    /// The loss [default: inferred from the target]
    #[arg(long, value_enum)]
    loss: Option<Loss>,
    /// The inverse strength of the l2 penalty, as in scikit-learn [default: 1, unless --l1 is given]
    #[arg(short = 'C', value_name = "X", value_parser = values::positive, conflicts_with = "l2")]
    c: Option<f64>,
    /// Adds (l2 / 2) |w|^2 to the mean loss
    #[arg(long, value_name = "X", value_parser = values::non_negative)]
    l2: Option<f64>,
    /// Adds l1 |w|_1 to the mean loss
    #[arg(long, value_name = "X", value_parser = values::non_negative)]
    l1: Option<f64>,
    /// Fit no intercept
    #[arg(long)]
    no_intercept: bool,
}

impl FittingArguments {
    /// The options so far, with the default method.
    pub fn options(&self) -> Result<TrainOptions> {
        let ObjectiveArguments { c, l2, l1, no_intercept, .. } = self.objective;
        let mut compute = self.compute.compute();
        crate::backend::default_store_from(&mut compute.remote, &self.input.data);
        Ok(TrainOptions {
            l2: c.map(L2::C).or(l2.or(l1.map(|_| 0.0)).map(L2::Strength)),
            l1: l1.unwrap_or(0.0),
            intercept: !no_intercept,
            max_iterations: self.max_iter,
            seed: self.seed,
            sketch_size: self.sketch.sketch_size,
            block_size: self.sketch.block_size,
            spare_blocks: self.sketch.spare_blocks,
            compute,
            ..TrainOptions::default()
        })
    }

    /// Reads the data in shards that suit the scheduler's workers, and says what was understood.
    pub fn read(&self, scheduler: &mut Scheduler, compute: &Compute) -> Result<Dataset> {
        Factor::warm_up();
        let data = self.input.open(with(ReadOptions::default(), |read| {
            read.loss = self.objective.loss;
            read.seed = self.seed;
            read.shards = self.sketch.shards;
            read.max_shard_bytes = Some(scheduler.platform().max_shard_bytes());
            read.memory_bytes = Some(scheduler.host_memory_bytes());
            read.threads = compute.threads;
        }))?;
        data.notes().iter().for_each(|note| scheduler.note(note));
        Ok(data)
    }
}
