//! A search direction, and the gap that it implies.

use crate::method::step::Obstacle;
use crate::method::stopping::Stopping;
use crate::problem::Point;

/// Exactly collinear columns leave rounding error unresolved: eps^2 over an eigenvalue of eps, times
/// the growth of error in long sums. It stays well below this share of the objective.
const UNRESOLVED_ROUNDING: f64 = 1e-9;

#[derive(Debug, Default)]
pub struct Direction {
    pub step: Vec<f64>,
    /// The squared Newton decrement: the decrease that the first-order model predicts.
    pub decrement: f64,
    /// A guess at what the decrement misses because the system could not be solved in full, and why.
    pub unresolved: Option<(f64, Obstacle)>,
    /// Whether quasi-Newton steps have slowed, so that Newton's should take over.
    pub ends_opening: bool,
}

impl Direction {
    pub fn new(step: Vec<f64>, decrement: f64) -> Self {
        Self { step, decrement, ..Self::default() }
    }

    /// The relative gap at `point`, and what keeps it from being known better.
    pub fn gap(&self, point: &Point, stopping: &Stopping) -> (f64, Option<Obstacle>) {
        let is_visible = |amount: f64| {
            stopping.gap(amount, point.objective) > stopping.tolerance().max(UNRESOLVED_ROUNDING)
        };
        // A direction that leads uphill comes from a solve that has failed, and shows nothing.
        if is_visible(-self.decrement) {
            return (f64::INFINITY, Some(Obstacle::UnsolvedSystem));
        }
        let gap = stopping.gap(self.decrement, point.objective);
        let Some((missed, obstacle)) = self.unresolved else { return (gap, None) };
        match is_visible(missed) {
            true => (gap + stopping.gap(missed, point.objective), Some(obstacle)),
            false => (gap, None),
        }
    }
}
