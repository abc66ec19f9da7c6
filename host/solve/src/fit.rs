//! One fit on placed rows: plan, run the method, and hand back the user's units.

use std::ops::Range;

use futures_util::FutureExt;
use osn_base::wording::counted;
use osn_base::{Result, Status};
use osn_engine::schedule::Scheduler;
use osn_engine::scheme::Shards;
use osn_kernels::Bend;

use crate::driver::{Asker, drive};
use crate::finish::Finish;
use crate::method::{Checkpoints, FirstOrder, Giant, Newton, Run, Stopping, Variant};
use crate::placed::{Placed, Targets};
use crate::plan::{CurvaturePlan, Layout, Planner};
use crate::problem::{Basis, Objective, Query, Route};
use crate::settings::{Algorithm, Settings};
use crate::start::Start;
use crate::wide_lasso;

/// With offsets, an objective this low shows that the classes can be separated. Offsets alone can
/// put every row on the right side, but cannot take the loss to zero.
const SEPARATED_DESPITE_OFFSETS: f64 = 1e-12;

/// A fit to make. Models are in the user's units: (d + 1) x K, with the intercepts last.
pub struct Job<'a> {
    pub targets: &'a Targets,
    pub settings: &'a Settings,
    /// By default, the best constant model.
    pub start: Option<Vec<f64>>,
    pub checkpoints: Option<Checkpoints>,
    /// The features of each categorical column, in ascending order.
    pub factors: &'a [Range<usize>],
    pub feature_name: &'a (dyn Fn(usize) -> String + Sync),
}

/// Where a fit stopped, and why.
#[derive(Debug, Clone)]
pub struct Fitted {
    pub status: Status,
    pub model: Vec<f64>,
    /// `None` if the fit was stopped before its first pass.
    pub objective: Option<f64>,
    pub gap: Option<f64>,
    pub iterations: u64,
}

pub fn fit(scheduler: &mut Scheduler, placed: &mut Placed, job: &Job) -> Result<Fitted> {
    let (settings, start) = (job.settings, Start::of(job.targets, job.settings.intercept));
    let mut shards = placed.shards(job.targets, settings.seed)?;
    let layout = Layout::plan(settings, shards.blocks.len(), scheduler.platform());
    scheduler.set_backups(layout.backups);
    let columns = placed.columns(scheduler)?;
    columns.check_range(job.feature_name, !settings.strengths.is_none())?;
    if let Some(fitted) = wide_lasso::solve(scheduler, &shards, job)? {
        return Ok(fitted);
    }

    let planner = Planner {
        settings,
        platform: scheduler.platform(),
        memory_bytes: scheduler.host_memory_bytes(),
        shards: &shards,
        fused: &layout.fused,
        columns: &columns,
        factors: job.factors,
    };
    let merging = planner.merging();
    let plan = planner.plan(merging.as_ref())?;
    scheduler.note(job.description(&plan, &shards));
    shards.negligible_curvature =
        plan.negligible_curvature(settings.strengths.l2) * shards.weight();

    let paper = layout.paper.map(|paper| placed.paper(scheduler, &shards, paper)).transpose()?;
    let basis = Basis::new(
        &columns,
        shards.outputs,
        settings.intercept,
        start.curvature,
        settings.strengths.l2,
    );
    let route =
        Route { fused: layout.fused, paper, merging, rounds_are_dear: layout.rounds_are_dear };
    let asker = Asker::default();
    let objective =
        Objective::new(asker.clone(), shards, route, columns, basis, settings.strengths)?;
    let solver = job.solve(objective, plan, &start).boxed_local();
    drive(scheduler, &asker, vec![solver]).remove(0)
}

impl Job<'_> {
    /// The result of a fit that was stopped before it began.
    pub fn unstarted(&self, status: Status, features: usize) -> Fitted {
        let model = self.first_model(&Start::of(self.targets, self.settings.intercept), features);
        Fitted { status, model, objective: None, gap: None, iterations: 0 }
    }

    fn first_model(&self, start: &Start, features: usize) -> Vec<f64> {
        self.start.clone().unwrap_or_else(|| start.model(features))
    }

    async fn solve(
        &self,
        mut objective: Objective,
        plan: CurvaturePlan,
        start: &Start,
    ) -> Result<Fitted> {
        let features = objective.shards.features();
        let mut stopping = self.stopping(start);
        if self.start.is_some() && stopping.baseline.is_none() {
            // A good start says nothing of what a poor model's objective is.
            let constant = objective.basis.coordinates(start.model(features));
            stopping.baseline =
                Some(objective.evaluate(constant, Query::GRADIENT).await?.point.objective);
        }
        let theta = objective.basis.coordinates(self.first_model(start, features));
        let run = Run::new(&mut objective, theta, stopping, self.checkpoints.as_ref());
        let outcome = match self.settings.algorithm {
            Algorithm::OverSketched | Algorithm::ExactNewton => {
                run.minimise(Newton::new(plan), plan).await
            }
            Algorithm::Giant => run.minimise(Giant::new(plan), plan).await,
            Algorithm::Descent => run.minimise(FirstOrder::new(Variant::Descent, plan), plan).await,
            Algorithm::Nesterov => {
                run.minimise(FirstOrder::new(Variant::Nesterov, plan), plan).await
            }
            Algorithm::Stochastic => {
                run.minimise(FirstOrder::new(Variant::Stochastic, plan), plan).await
            }
        }?;
        let model =
            Finish { objective: &objective, outcome: &outcome, feature_name: self.feature_name }
                .model()
                .await?;
        Ok(Fitted {
            status: outcome.status,
            model,
            objective: outcome.objective,
            gap: outcome.gap,
            iterations: outcome.iterations,
        })
    }

    fn stopping(&self, start: &Start) -> Stopping {
        let family = self.targets.loss.family();
        let can_run_away = self.settings.strengths.is_none()
            && family.targets().are_classes()
            && family.bend() == Bend::Smooth;
        Stopping {
            tolerance: self.settings.tolerance,
            max_iterations: self.settings.max_iterations,
            target: self.settings.target,
            magnitude: start.magnitude,
            baseline: start.baseline,
            separable_below: match (can_run_away, self.targets.have_offsets) {
                (false, _) => 0.0,
                (true, true) => SEPARATED_DESPITE_OFFSETS,
                (true, false) => f64::INFINITY,
            },
        }
    }

    fn description(&self, plan: &CurvaturePlan, shards: &Shards) -> String {
        let with = match self.settings.algorithm {
            Algorithm::OverSketched | Algorithm::ExactNewton => {
                format!(" with {}", plan.describe(self.settings.strengths))
            }
            Algorithm::Giant | Algorithm::Descent | Algorithm::Nesterov | Algorithm::Stochastic => {
                String::new()
            }
        };
        format!("plan: {}{with}; {}", self.settings.name, counted(shards.blocks.len(), "shard"))
    }
}
