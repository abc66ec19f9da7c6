//! The Newton direction, from whichever form the Hessian comes in.

use osn_base::{Error, Result};
use osn_linalg::{Factor, Symmetric, dot, minimise_with_l1, moved, scaled};

use super::corrections::Corrections;
use super::matrix_free;
use crate::method::Stopping;
use crate::problem::{Hessian, Objective, Point, Products};

#[derive(Debug, Default)]
pub(super) struct Direction {
    pub step: Vec<f64>,
    /// The squared Newton decrement: the decrease that the first-order model predicts.
    pub decrement: f64,
    /// A guess at what the decrement misses because the system could not be solved in full.
    pub unresolved: f64,
}

pub(super) enum Solver {
    /// No curvature yet. The basis makes the identity a fair guess if columns are uncorrelated.
    Identity,
    /// Cholesky for a strongly convex problem, and Newton-MR's pseudo-inverse for a singular one.
    Direct(Factor),
    /// Proximal Newton (Lee, Sun and Saunders, 2014), for an l1 penalty.
    Proximal(Symmetric),
    MatrixFree(Products),
}

impl Solver {
    pub fn new(objective: &mut Objective, hessian: Hessian) -> Result<Self> {
        Ok(match hessian {
            Hessian::Products(products) => Self::MatrixFree(products),
            Hessian::Matrix(matrix) if !matrix.is_finite() => {
                return Err(Error::Numerical(
                    "the Hessian overflows; rescale the columns, the weights or the target".into(),
                ));
            }
            Hessian::Matrix(matrix) if objective.penalty.l1 > 0.0 => Self::Proximal(matrix),
            Hessian::Matrix(matrix) => {
                let factor = Factor::of(&matrix)?;
                objective.scheduler.charge_host(factor.flops());
                Self::Direct(factor)
            }
        })
    }

    pub fn direction(
        &self,
        objective: &mut Objective,
        point: &Point,
        corrections: &Corrections,
        stopping: &Stopping,
        is_stiff: bool,
    ) -> Result<Direction> {
        let (step, unresolved) = match self {
            Self::Identity => {
                (scaled(-1.0, &corrections.solve(&point.gradient, <[f64]>::to_vec)), 0.0)
            }
            Self::Direct(factor) => (
                scaled(-1.0, &corrections.solve(&point.gradient, |right| factor.solve(right))),
                factor.unresolved(&point.gradient),
            ),
            Self::Proximal(hessian) => {
                let target = minimise_with_l1(
                    hessian,
                    &point.gradient,
                    &point.theta,
                    &objective.l1_weights(),
                )?;
                (moved(&target, -1.0, &point.theta), 0.0)
            }
            Self::MatrixFree(products) => {
                return matrix_free::direction(objective, products, point, stopping, is_stiff);
            }
        };
        Ok(Direction { decrement: predicted_decrease(objective, point, &step), step, unresolved })
    }

    /// g^T H^-1 g, or the nearest thing at hand. Measured so, the gradient's norm does not depend
    /// on the columns' units, and a sketch's error in it does not grow with the condition number.
    pub fn squared_norm(&self, gradient: &[f64]) -> f64 {
        match self {
            Self::Direct(factor) => dot(gradient, &factor.solve(gradient)),
            Self::Identity | Self::Proximal(_) | Self::MatrixFree(_) => dot(gradient, gradient),
        }
    }

    pub fn null_space(&self) -> Vec<Vec<f64>> {
        if let Self::Direct(factor) = self { factor.null_space() } else { Vec::new() }
    }
}

/// The decrease that the gradient and the l1 term predict for `step`.
pub(super) fn predicted_decrease(objective: &Objective, point: &Point, step: &[f64]) -> f64 {
    if objective.penalty.l1 == 0.0 {
        return -dot(&point.gradient, step);
    }
    let terms = objective.l1_weights().into_iter().zip(&point.theta).zip(&point.gradient).zip(step);
    let change = |(((weight, theta), slope), step): (((f64, &f64), &f64), &f64)| {
        // Where the sign holds, this form does not cancel.
        let growth = if theta * (theta + step) > 0.0 {
            theta.signum() * step
        } else {
            (theta + step).abs() - theta.abs()
        };
        slope * step + weight * growth
    };
    -terms.map(change).sum::<f64>()
}
