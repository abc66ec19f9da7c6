//! Rows whose curvature fades along a step, so that a Hessian from its start misjudges them.

use super::loops::add_scaled;
use crate::elementary::count;
use crate::{Bend, Loss, RowTerms};

/// Curvature is compared at twice the step. A Newton step that a single row dominates ends where
/// that row's slope would vanish, which under a hinge is the kink itself: only beyond it is the
/// curvature gone, whatever the rounding.
const REACH: f64 = 2.0;
/// What may be left of the curvature there. A smooth loss that keeps this share keeps 60% over the
/// step, and a Newton decrement is then still a bound on the gap.
const SHARE_LEFT: f64 = 1.0 / std::f64::consts::E;
/// A class whose score is this far below another's has no probability in f64.
const OUT_OF_REACH: f64 = 1e3;

pub struct Fading {
    loss: Loss,
    start: RowTerms,
    far: RowTerms,
    scores: Vec<f64>,
    weights: Vec<f64>,
}

impl Fading {
    pub fn of(loss: Loss) -> Self {
        let [start, far] = Default::default();
        Self { loss, start, far, scores: Vec::new(), weights: Vec::new() }
    }

    /// Whether anything could fade along `changes`. A smooth loss loses at most a factor of e for
    /// each unit of score, and softmax's scores move against each other.
    pub fn is_possible(&self, changes: &[f64]) -> bool {
        let is_short = |change: &f64| 2.0 * REACH * change.abs() < 1.0;
        self.loss.family().bend() != Bend::Smooth
            || count(changes.iter().map(is_short)) < changes.len()
    }

    /// Compares the curvature at `scores` with that far along `changes`.
    pub fn compare(&mut self, scores: &[f64], changes: &[f64], targets: &[f64], weights: &[f64]) {
        self.start.compute(self.loss, scores, targets, weights);
        self.scores.clear();
        self.scores.extend_from_slice(scores);
        add_scaled(&mut self.scores, REACH, changes);
        self.far.compute(self.loss, &self.scores, targets, weights);
        if self.loss.family().bend() == Bend::Kinked {
            // A row keeps its curvature while its slope keeps its sign, and a slope near zero has
            // digits that a score near the kink lacks.
            let rows = self.start.slopes.iter().zip(&self.start.curvature).zip(changes);
            for (far, ((slope, &curvature), change)) in self.far.curvature.iter_mut().zip(rows) {
                let keeps_sign = slope.signum() * (slope + REACH * curvature * change) > 0.0;
                *far = if keeps_sign { curvature } else { 0.0 };
            }
        }
    }

    /// The row curvature at the start.
    pub fn curvature(&self) -> &[f64] {
        &self.start.curvature
    }

    /// Whether this entry of the row curvature fades.
    pub fn fades(&self, at: usize) -> bool {
        self.far.curvature[at] < SHARE_LEFT * self.start.curvature[at]
    }

    /// Leaves out what fades, and returns the new weights. For softmax that is a class of a row,
    /// unless it is the row's own. Either way the row's loss can only fall, wherever it is taken.
    pub fn release(
        &mut self,
        scores: &mut [f64],
        changes: &[f64],
        targets: &[f64],
        weights: &[f64],
    ) -> &[f64] {
        self.compare(scores, changes, targets, weights);
        self.weights.clear();
        self.weights.extend_from_slice(weights);
        let k = scores.len() / targets.len();
        if k > 1 {
            self.spare_overtaken_classes(changes, k);
        }
        for at in 0..scores.len() {
            if self.fades(at) {
                let row = at / k;
                let own = row * k + if k > 1 { targets[row] as usize } else { 0 };
                match at == own {
                    true => self.weights[row] = 0.0,
                    false => scores[at] = scores[own] - OUT_OF_REACH,
                }
            }
        }
        &self.weights
    }

    /// A class with no probability may rise far along a step, and overtake the row's others. These
    /// hide nothing unless they also fall, and the optimum may rest on the row.
    fn spare_overtaken_classes(&mut self, changes: &[f64], k: usize) {
        let rows = self.start.curvature.chunks_exact(k).zip(changes.chunks_exact(k));
        for (far, (masses, changes)) in self.far.curvature.chunks_exact_mut(k).zip(rows) {
            let mean = mean_change(masses, changes);
            for (far, (&mass, change)) in far.iter_mut().zip(masses.iter().zip(changes)) {
                *far = if REACH * (change - mean) < -1.0 { *far } else { mass };
            }
        }
    }
}

/// Softmax sees the changes of a row's scores about this.
pub fn mean_change(masses: &[f64], changes: &[f64]) -> f64 {
    masses.iter().zip(changes).map(|(mass, change)| mass * change).sum::<f64>()
        / masses.iter().sum::<f64>()
}
