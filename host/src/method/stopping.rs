//! When a run has its answer.

use crate::Status;
use crate::problem::Point;

/// A relative gap below this is rounding error, whatever tolerance was asked for.
const TIGHTEST_TOLERANCE: f64 = 1e-15;
/// An objective that has fallen to this share of the constant model's is a perfect fit.
const PERFECT_FIT: f64 = 1e-12;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Stopping {
    pub tolerance: f64,
    pub max_iterations: u64,
    /// An objective that is known to be good enough.
    pub target: Option<f64>,
    /// Gaps are relative to the objective, or to this where a perfect fit takes it to zero.
    pub smallest_objective: f64,
    /// A point that gets every row right, at an objective below this, shows that the classes can
    /// be separated. Zero where a penalty or the loss keeps the optimum finite.
    pub separable_below: f64,
}

impl Stopping {
    pub fn tolerance(&self) -> f64 {
        self.tolerance.max(TIGHTEST_TOLERANCE)
    }

    /// Raises the floor under the objective to suit the scale of the one at the start.
    pub fn scaled_to(self, start: f64) -> Self {
        Self { smallest_objective: self.smallest_objective.max(PERFECT_FIT * start), ..self }
    }

    /// The relative gap that a squared Newton decrement implies. A quadratic's gap is
    /// half the decrement, but the gap of a loss with an exponential tail is all of it.
    pub fn gap(&self, decrement: f64, objective: f64) -> f64 {
        let scale = objective.max(self.smallest_objective).max(f64::MIN_POSITIVE);
        if decrement.is_nan() { f64::INFINITY } else { decrement.max(0.0) / scale }
    }

    pub fn is_at_target(&self, point: &Point) -> bool {
        point.misclassified.is_some() && self.target.is_some_and(|target| point.objective <= target)
    }

    pub fn check(&self, point: &Point, gap: f64, iterations: u64) -> Option<Status> {
        if point.misclassified == Some(0) && point.objective < self.separable_below {
            Some(Status::Unbounded)
        } else if gap <= self.tolerance() {
            Some(Status::Converged)
        } else {
            (iterations >= self.max_iterations).then_some(Status::IterationLimit)
        }
    }
}
