//! The best constant model, which is where every method starts, and the scales that it sets.

use osn_data::Dataset;
use osn_kernels::Bend;

pub(super) struct Start {
    pub intercepts: Vec<f64>,
    /// The typical second derivative of a row's loss there.
    pub curvature: f64,
    /// The size of the terms that the objective is a difference of.
    pub magnitude: f64,
    /// The objective of a poor model, where the loss has a scale of its own.
    pub baseline: Option<f64>,
}

impl Start {
    pub fn of(data: &Dataset, has_intercept: bool) -> Self {
        let total: f64 = data.class_weights.iter().sum();
        let share = |weight: &f64| {
            if has_intercept {
                (weight / total).max(1e-12)
            } else {
                1.0 / data.class_weights.len() as f64
            }
        };
        let shares: Vec<f64> = data.class_weights.iter().map(share).collect();
        let mean = if has_intercept { data.target_mean } else { 0.0 };
        // With offsets, the targets alone do not say what the intercept should be.
        let has_offsets = data.shards[0].shape.offsets;
        let osn_kernels::Start { intercepts, curvature } = data.loss.family().start(&shares, mean);
        let intercepts = if has_offsets { vec![0.0; intercepts.len()] } else { intercepts };
        let (magnitude, baseline) = match data.loss.family().bend() {
            Bend::Constant => (data.target_mean.powi(2), None),
            Bend::Smooth | Bend::Kinked => (0.0, Some(1.0 + data.target_mean)),
        };
        Self { intercepts, curvature, magnitude, baseline }
    }
}
