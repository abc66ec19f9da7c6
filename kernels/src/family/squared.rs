//! Least squares: (y - z)^2 / 2.

use super::traits::{Bend, Family, Link, RowTerms, Start, Targets};

pub struct Squared;

impl Family for Squared {
    fn targets(&self) -> Targets {
        Targets::Numbers
    }

    fn link(&self) -> Link {
        Link::Identity
    }

    fn bend(&self) -> Bend {
        Bend::Constant
    }

    fn liblinear_solver(&self, _classes: usize) -> Option<&'static str> {
        Some("L2R_L2LOSS_SVR")
    }

    fn start(&self, _shares: &[f64], mean: f64) -> Start {
        Start { intercepts: vec![mean], curvature: 1.0 }
    }

    fn terms(&self, scores: &[f64], targets: &[f64], weights: &[f64], terms: &mut RowTerms) -> f64 {
        terms.each_row(scores, targets, weights, |z, y| [0.5 * (z - y) * (z - y), z - y, 1.0])
    }
}
