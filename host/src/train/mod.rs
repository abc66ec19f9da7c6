//! Fitting a model: plan, place the shards, run the method, and hand back the user's units.

mod fingerprint;
mod finish;
mod options;
mod plan;
mod rules;
mod start;
#[cfg(test)]
mod tests;
mod wide_lasso;

use std::time::Instant;

pub(crate) use options::SketchGram;
pub use options::{L2, Method, Scheme, Stragglers, TrainOptions};
use osn_base::{Error, Result, outside_runtime};
use osn_data::Schema;
use osn_engine::schedule::Scheduler;
use osn_engine::scheme::{Paper, Shards};
use osn_kernels::Block;
use osn_solve::method::{
    self, Checkpoints, CurvaturePlan, FirstOrder, Giant, Newton, Outcome, Stopping, Variant,
};
use osn_solve::problem::{Basis, Columns, Objective, Penalty};

use self::finish::Finish;
use self::plan::{Layout, Planner};
use self::start::Start;
use crate::Loss;
use crate::data::Dataset;
use crate::model::Model;
use crate::report::Summary;

/// A dear Hessian leaves out rows whose curvature is below this share of the l2 term's, which on
/// w8a saves half of the products. A Hessian that is too small can only overstate the gap.
const NEGLIGIBLE_SHARE_OF_L2: f64 = 0.1;

/// A trained model, and how its run went.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Fit {
    /// The best model found. It is the optimum if the summary's status is `Converged`.
    pub model: Model,
    /// The status, the objective, and what the run took.
    pub summary: Summary,
}

/// Fits a model to `data`, whose rows move into the workers. Clone it first to keep it.
///
/// This blocks until the run ends. It may be called from any thread, asynchronous ones included.
pub fn train(mut data: Dataset, options: &TrainOptions) -> Result<Fit> {
    options.check()?;
    outside_runtime(|| {
        let mut scheduler = crate::backend::connect(&options.compute)?;
        crate::data::imported::fetch_for(
            &mut data.0,
            options.compute.backend,
            scheduler.host_memory_bytes(),
        )?;
        train_on(&mut scheduler, data, options)
    })
}

/// As [`train`], on a scheduler that the caller has connected and may be watching.
pub(crate) fn train_on(
    scheduler: &mut Scheduler,
    Dataset(mut data): Dataset,
    options: &TrainOptions,
) -> Result<Fit> {
    let began = Instant::now();
    let weights: Vec<f64> = data.shards.iter().map(|shard| shard.weight).collect();
    let penalty = options.penalty(weights.iter().sum())?;
    let checkpoints = open_checkpoints(&data, options, penalty)?;
    let start = Start::of(&data, options.intercept);
    if data.schema.feature_count() == 0 && !options.intercept {
        return Err(Error::Usage(
            "there are no features and no intercept, so there is nothing to fit".into(),
        ));
    }

    let (rows, places) =
        (data.row_count() as u64, data.shards.drain(..).map(|shard| shard.place).collect());
    let placed = scheduler.place_shards(places);
    let load = began.elapsed().as_secs_f64();

    let run = Run { options, schema: &data.schema, loss: data.loss, penalty, start, checkpoints };
    let (outcome, model) = match placed.and_then(|blocks| run.solve(scheduler, blocks, weights)) {
        Err(Error::Stopped(status)) => (
            Outcome { status, theta: Vec::new(), objective: None, gap: None, iterations: 0 },
            run.constant_model(),
        ),
        solved => solved?,
    };

    let (coefficients, intercepts) = model.split_at(model.len() - run.start.intercepts.len());
    let mut summary = Summary::of(outcome.status, scheduler);
    (summary.objective, summary.gap, summary.iterations) =
        (outcome.objective, outcome.gap, outcome.iterations);
    (summary.rows, summary.features) = (rows, data.schema.feature_count() as u64);
    summary.nonzeros = (penalty.l1 > 0.0)
        .then(|| coefficients.iter().filter(|&&weight| weight != 0.0).count() as u64);
    summary.seconds.total = began.elapsed().as_secs_f64();
    (summary.seconds.load, summary.seconds.solve) = (load, summary.seconds.total - load);
    let by_class = (0..intercepts.len())
        .map(|class| coefficients.iter().skip(class).step_by(intercepts.len()).copied().collect());
    Ok(Fit {
        model: Model::new(data.schema, data.loss, by_class.collect(), intercepts.to_vec()),
        summary,
    })
}

fn open_checkpoints(
    data: &osn_data::Dataset,
    options: &TrainOptions,
    penalty: Penalty,
) -> Result<Option<Checkpoints>> {
    let Some(folder) = &options.checkpoint else { return Ok(None) };
    Checkpoints::open(
        folder,
        fingerprint::of_data(data)?,
        fingerprint::of_settings(data, options, penalty),
    )
    .map(Some)
}

struct Run<'a> {
    options: &'a TrainOptions,
    schema: &'a Schema,
    loss: Loss,
    penalty: Penalty,
    start: Start,
    checkpoints: Option<Checkpoints>,
}

impl Run<'_> {
    /// Where the method stopped, and the model there: (d + 1) x K in the user's units.
    fn solve(
        &self,
        scheduler: &mut Scheduler,
        blocks: Vec<osn_task::Value>,
        weights: Vec<f64>,
    ) -> Result<(Outcome, Vec<f64>)> {
        let centre = osn_kernels::BlockMut::zeroed(osn_kernels::Shape::dense(
            1,
            self.schema.feature_count(),
        ))?
        .freeze()?;
        let (loss, outputs, seed) =
            (self.loss.for_kernels(), self.start.intercepts.len(), self.options.seed);
        let mut shards =
            Shards { blocks, weights, loss, outputs, centre, seed, negligible_curvature: 0.0 };
        let (options, Penalty { l1, l2 }) = (self.options, self.penalty);
        let Layout { fused, paper, backups } =
            Layout::plan(options, shards.blocks.len(), scheduler.platform().is_remote());
        scheduler.set_backups(backups);
        let columns = Columns::summarise(scheduler, &shards.blocks, &shards.weights)?;
        columns.check_range(&|feature| self.schema.feature_name(feature), l1 > 0.0 || l2 > 0.0)?;

        if let Some(solved) = wide_lasso::solve(scheduler, &shards, options, self.penalty)? {
            return Ok(solved);
        }

        let planner = Planner {
            options,
            scheduler,
            shards: &shards,
            fused: &fused,
            columns: &columns,
            is_strongly_convex: l2 > 0.0,
        };
        let (plan, curvature) = planner.curvature()?;
        let count = shards.blocks.len();
        let with = if matches!(options.method, Method::Osn | Method::Newton) {
            format!(" with {curvature}")
        } else {
            String::new()
        };
        scheduler.note(format!(
            "plan: {}{with}; {count} {}",
            options.name(),
            if count == 1 { "shard" } else { "shards" }
        ));

        let basis =
            Basis::new(&columns, shards.outputs, options.intercept, self.start.curvature, l2);
        shards.centre = Block::dense(1, shards.features(), basis.centre())?;
        if plan.is_dear() {
            shards.negligible_curvature = NEGLIGIBLE_SHARE_OF_L2 * l2 * shards.weight();
        }
        let (theta, stopping) = (basis.coordinates(self.constant_model()), self.stopping(&shards));
        let paper = paper.map(|plan| Paper::prepare(scheduler, &shards, plan)).transpose()?;
        let mut objective = Objective::new(scheduler, shards, fused, paper, basis, self.penalty);

        let mut method = self.method(plan);
        let outcome = method::minimise(
            &mut *method,
            &mut objective,
            theta,
            &stopping,
            self.checkpoints.as_ref(),
        )?;
        let finish = Finish {
            objective: &mut objective,
            schema: self.schema,
            columns: &columns,
            loss: self.loss,
            findings: method.findings(),
        };
        finish.model(&outcome).map(|model| (outcome, model))
    }

    fn constant_model(&self) -> Vec<f64> {
        let mut model = vec![0.0; self.schema.feature_count() * self.start.intercepts.len()];
        model.extend(&self.start.intercepts);
        model
    }

    fn method(&self, plan: CurvaturePlan) -> Box<dyn method::Method> {
        match self.options.method {
            Method::Osn | Method::Newton => Box::new(Newton::new(plan)),
            Method::Giant => Box::new(Giant::new(plan)),
            Method::Gd => Box::new(FirstOrder::new(Variant::Descent, plan)),
            Method::Nag => Box::new(FirstOrder::new(Variant::Nesterov, plan)),
            Method::Sgd => Box::new(FirstOrder::new(Variant::Stochastic, plan)),
        }
    }

    fn stopping(&self, shards: &Shards) -> Stopping {
        let can_run_away = self.penalty == Penalty { l1: 0.0, l2: 0.0 }
            && matches!(self.loss, Loss::Logistic | Loss::Softmax);
        Stopping {
            tolerance: self.options.tolerance,
            max_iterations: self.options.iteration_limit(),
            target: self.options.target,
            magnitude: self.start.magnitude,
            baseline: self.start.baseline,
            separable_below: match (can_run_away, shards.blocks[0].shape().offsets) {
                (false, _) => 0.0,
                // Offsets alone can put every row on the right side, but cannot take the loss to zero.
                (true, true) => 1e-12,
                (true, false) => f64::INFINITY,
            },
        }
    }
}
