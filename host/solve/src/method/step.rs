//! What every method does: one step at a time towards the minimum.

use osn_base::Result;
use serde::{Deserialize, Serialize};

use super::stopping::Stopping;
use crate::problem::{Objective, Point, Query};

/// Stopping, progress and checkpoints are the [`Run`](super::Run)'s.
pub trait Method {
    /// Evaluates the starting point.
    async fn begin(&mut self, objective: &mut Objective, theta: Vec<f64>) -> Result<Point> {
        Ok(objective.evaluate(theta, Query::GRADIENT).await?.point)
    }

    /// Chooses the next direction, and says how far `point` is from the optimum. To be sure of
    /// that, the method may evaluate `point` again.
    async fn survey(
        &mut self,
        objective: &mut Objective,
        point: &mut Point,
        stopping: &Stopping,
    ) -> Result<Survey>;

    /// Moves along that direction. `None` if no step makes progress.
    async fn advance(
        &mut self,
        objective: &mut Objective,
        point: &Point,
        stopping: &Stopping,
    ) -> Result<Option<Point>>;

    /// Whether the last direction's system was too ill-conditioned to solve in full.
    fn is_hindered(&self) -> bool {
        false
    }

    fn findings(&self) -> Findings {
        Findings::default()
    }

    /// What it must remember to carry on from here exactly as if it had not stopped.
    fn memory(&self) -> serde_json::Value;

    /// Takes that memory back. `false` if it is not understood, and the method must begin anew.
    async fn recall(
        &mut self,
        objective: &mut Objective,
        memory: serde_json::Value,
    ) -> Result<bool>;
}

/// How far a point is from the optimum. Gaps are relative.
#[derive(Debug, Clone, PartialEq)]
pub enum Survey {
    /// The estimated gap. Even a small one is not to be believed.
    Open(f64),
    /// A gap within the tolerance that has passed the test for convergence, and the coordinates
    /// and objective of a better point, if the test came upon one.
    Closed(f64, Option<(Vec<f64>, f64)>),
    /// The gap cannot be told in this basis. Rows that fade along the direction, if there is one,
    /// should have no say in the next.
    Obscured(Option<Vec<f64>>),
}

/// What a method has learnt of the problem.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Findings {
    /// Directions along which the objective seems not to change.
    pub null_space: Vec<Vec<f64>>,
    /// What kept the last gap open.
    #[serde(skip)]
    pub obstacle: Option<Obstacle>,
    /// The Newton step that was left when the method stopped.
    #[serde(skip)]
    pub last_step: Vec<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Obstacle {
    /// The gradient has a part that the Hessian is too ill-conditioned to resolve.
    Collinearity,
    /// An iterative solver did not reach its residual.
    UnsolvedSystem,
    /// The decrement is small, but rests on rows that lose their curvature within the step.
    FadingRows,
    /// Some scores are small differences of terms so large that rounding decides them.
    RoundedScores,
}
