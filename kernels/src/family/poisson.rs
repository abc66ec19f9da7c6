//! Poisson regression with a log link: half the deviance, exp(z) - y z + y log y - y.

use super::traits::{Bend, Family, Link, RowTerms, Start, Targets};
use crate::elementary::exp;

pub struct Poisson;

impl Family for Poisson {
    fn targets(&self) -> Targets {
        Targets::NonNegative
    }

    fn link(&self) -> Link {
        Link::Log
    }

    fn bend(&self) -> Bend {
        Bend::Smooth
    }

    fn liblinear_solver(&self, _classes: usize) -> Option<&'static str> {
        None
    }

    fn start(&self, _shares: &[f64], mean: f64) -> Start {
        let typical = if mean > 0.0 { mean } else { 1.0 };
        Start { intercepts: vec![typical.ln()], curvature: typical }
    }

    fn terms(&self, scores: &[f64], targets: &[f64], weights: &[f64], terms: &mut RowTerms) -> f64 {
        terms.each_row(scores, targets, weights, poisson)
    }
}

#[inline(always)]
fn poisson(z: f64, count: f64) -> [f64; 3] {
    let mean = exp(z);
    if count <= 0.0 {
        return [mean, mean, mean];
    }
    // This form of mean - count - count ln(mean / count) does not cancel near a perfect fit.
    let excess = z - count.ln();
    [count * (excess.exp_m1() - excess), mean - count, mean]
}
