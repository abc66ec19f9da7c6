//! The optimisation methods, and the one loop that drives them.

mod checkpoint;
mod first_order;
mod giant;
mod ignoring;
mod line_search;
mod newton;
mod stopping;

pub use checkpoint::Checkpoints;
pub use first_order::{FirstOrder, Variant};
pub use giant::Giant;
pub use newton::{CurvaturePlan, Newton};
use osn_base::{Error, Result, Status};
use serde::{Deserialize, Serialize};
pub use stopping::Stopping;

use self::checkpoint::Saved;
use crate::problem::{Objective, Point, Query};

/// One step at a time towards the minimum. Stopping, progress and checkpoints are the driver's.
pub trait Method {
    /// Evaluates the starting point.
    fn begin(&mut self, objective: &mut Objective, theta: Vec<f64>) -> Result<Point> {
        Ok(objective.evaluate(theta, Query::GRADIENT)?.point)
    }

    /// Chooses the next direction, and returns the estimated relative gap at `point`. The estimate
    /// is within the tolerance only if it rests on a Newton decrement with current curvature, or on
    /// strong convexity. To be sure of that, the method may evaluate `point` again.
    fn survey(
        &mut self,
        objective: &mut Objective,
        point: &mut Point,
        stopping: &Stopping,
    ) -> Result<f64>;

    /// Moves along that direction. `None` if no step makes progress.
    fn advance(
        &mut self,
        objective: &mut Objective,
        point: &Point,
        stopping: &Stopping,
    ) -> Result<Option<Point>>;

    /// A last improvement of a converged point, where one comes almost for free.
    fn polish(&mut self, _objective: &mut Objective, _point: &Point) -> Result<Option<Point>> {
        Ok(None)
    }

    /// What the method has learnt of the problem's flat directions.
    fn findings(&self) -> Findings {
        Findings::default()
    }

    /// What it must remember to carry on from here exactly as if it had not stopped.
    fn memory(&self) -> serde_json::Value;

    /// Takes that memory back. `false` if it is not understood, and the method must begin anew.
    fn recall(&mut self, objective: &mut Objective, memory: serde_json::Value) -> Result<bool>;
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Findings {
    /// Directions along which the objective seems not to change.
    pub null_space: Vec<Vec<f64>>,
    /// Whether the gradient has a part that the Hessian is too ill-conditioned to resolve.
    pub is_ill_conditioned: bool,
    /// The Newton step that was left when the method stopped.
    #[serde(skip)]
    pub last_step: Vec<f64>,
}

/// Where a method stopped, and why.
#[derive(Debug, Clone)]
pub struct Outcome {
    pub status: Status,
    pub theta: Vec<f64>,
    /// `None` if the run was stopped before its first pass.
    pub objective: Option<f64>,
    pub gap: Option<f64>,
    pub iterations: u64,
}

/// Runs `method` from `start`, or from the last checkpoint, until there is a reason to stop.
pub fn minimise(
    method: &mut dyn Method,
    objective: &mut Objective,
    start: Vec<f64>,
    stopping: &Stopping,
    checkpoints: Option<&Checkpoints>,
) -> Result<Outcome> {
    let mut best = Outcome {
        status: Status::Stalled,
        theta: start,
        objective: None,
        gap: None,
        iterations: 0,
    };
    best.status = match iterate(method, objective, stopping, checkpoints, &mut best) {
        Ok(status) | Err(Error::Stopped(status)) => status,
        Err(error) => return Err(error),
    };
    Ok(best)
}

fn iterate(
    method: &mut dyn Method,
    objective: &mut Objective,
    stopping: &Stopping,
    checkpoints: Option<&Checkpoints>,
    best: &mut Outcome,
) -> Result<Status> {
    let (mut point, first_objective) = resume_or_begin(method, objective, checkpoints, best)?;
    let stopping = stopping.starting_at(first_objective);
    loop {
        best.record(&point);
        if stopping.is_at_target(&point) {
            objective.scheduler.progress(best.iterations, point.objective, None);
            return Ok(Status::Converged);
        }
        let gap = method.survey(objective, &mut point, &stopping)?;
        (best.objective, best.gap) =
            (Some(point.objective), Some(gap).filter(|gap| gap.is_finite()));
        objective.scheduler.progress(best.iterations, point.objective, best.gap);

        if let Some(status) = stopping.check(&point, gap, best.iterations) {
            if status == Status::Converged {
                or_nothing_if_stopped(method.polish(objective, &point))?
                    .inspect(|better| best.record(better));
            }
            return Ok(status);
        }
        let Some(next) = method.advance(objective, &point, &stopping)? else {
            return Ok(stopping.when_stuck(&point));
        };
        (point, best.gap) = (next, None);
        best.iterations += 1;
        if let Some(checkpoints) = checkpoints {
            checkpoints.save(&Saved {
                iterations: best.iterations,
                first_objective,
                point: point.clone(),
                memory: method.memory(),
            })?;
        }
    }
}

/// The point to carry on from, and the objective where the run began.
fn resume_or_begin(
    method: &mut dyn Method,
    objective: &mut Objective,
    checkpoints: Option<&Checkpoints>,
    best: &mut Outcome,
) -> Result<(Point, f64)> {
    if let Some(saved) = checkpoints
        .map(|checkpoints| checkpoints.load(objective.basis.size()))
        .transpose()?
        .flatten()
    {
        objective
            .scheduler
            .note(format!("resuming from the checkpoint after iteration {}", saved.iterations));
        best.record(&saved.point);
        best.iterations = saved.iterations;
        if method.recall(objective, saved.memory)? {
            return Ok((saved.point, saved.first_objective));
        }
    }
    let point = method.begin(objective, best.theta.clone())?;
    let overflow = "the objective overflows at the starting point; rescale the target, the weights or the offsets";
    let first_objective = point.objective;
    if point.is_finite() {
        Ok((point, first_objective))
    } else {
        Err(Error::Usage(overflow.into()))
    }
}

/// For work that a finished run can do without.
pub fn or_nothing_if_stopped<T>(result: Result<Option<T>>) -> Result<Option<T>> {
    result.or_else(|error| if matches!(error, Error::Stopped(_)) { Ok(None) } else { Err(error) })
}

impl Outcome {
    fn record(&mut self, point: &Point) {
        self.theta.clone_from(&point.theta);
        self.objective = Some(point.objective);
    }
}
