//! The Newton direction, from whichever form the Hessian comes in.

use osn_base::{Error, Result};
use osn_linalg::{Factor, Symmetric, dot, minimise_with_l1, moved, scaled};

use super::corrections::Corrections;
use super::direction::Direction;
use super::{matrix_free, opening};
use crate::method::step::Obstacle;
use crate::method::stopping::Stopping;
use crate::problem::{Diagonal, Form, Hessian, Objective, Point, Products};

/// How well a system that is known only by its products is solved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Accuracy {
    /// Not at all: L-BFGS steps lead the way for as long as they gain.
    QuasiNewton,
    /// As well as the present gap calls for.
    AsNeeded,
    Exact,
}

#[derive(Default)]
pub struct Solver {
    kind: Kind,
    diagonal: Diagonal,
}

#[derive(Default)]
enum Kind {
    /// No curvature yet. The basis makes the identity a fair guess if columns are uncorrelated.
    #[default]
    Identity,
    /// Cholesky for a strongly convex problem, and Newton-MR's pseudo-inverse for a singular one.
    Direct(Factor),
    /// Proximal Newton (Lee, Sun and Saunders, 2014), for an l1 penalty.
    Proximal(Symmetric),
    MatrixFree(Products),
}

impl Solver {
    pub fn new(objective: &Objective, Hessian { form, diagonal }: Hessian) -> Result<Self> {
        let kind = match form {
            Form::Products(products) => Kind::MatrixFree(products),
            Form::Matrix(matrix) if !matrix.is_finite() => return Err(overflow()),
            Form::Matrix(matrix) if !objective.penalty.is_smooth() => Kind::Proximal(matrix),
            Form::Matrix(matrix) => {
                let factor = Factor::of(&matrix)?;
                let flops = factor.flops();
                objective.asker.tell(move |scheduler| scheduler.charge_host(flops));
                Kind::Direct(factor)
            }
        };
        Ok(Self { kind, diagonal })
    }

    pub async fn direction(
        &self,
        objective: &Objective,
        point: &Point,
        corrections: &Corrections,
        stopping: &Stopping,
        accuracy: Accuracy,
    ) -> Result<Direction> {
        let (step, unresolved) = match &self.kind {
            Kind::Identity => {
                (scaled(-1.0, &corrections.solve(&point.gradient, <[f64]>::to_vec)), None)
            }
            Kind::Direct(factor) => (
                scaled(-1.0, &corrections.solve(&point.gradient, |right| factor.solve(right))),
                Some((factor.unresolved(&point.gradient), Obstacle::Collinearity)),
            ),
            Kind::Proximal(hessian) => {
                let target = minimise_with_l1(
                    hessian,
                    &point.gradient,
                    &point.theta,
                    objective.penalty.l1(),
                )?;
                (moved(&target, -1.0, &point.theta), None)
            }
            Kind::MatrixFree(products) => {
                if accuracy == Accuracy::QuasiNewton
                    && let Some(direction) =
                        opening::direction(objective, products, point, stopping).await?
                {
                    return Ok(direction);
                }
                let direction = matrix_free::direction(
                    objective,
                    products,
                    point,
                    stopping,
                    accuracy == Accuracy::Exact,
                )
                .await?;
                return Ok(Direction { ends_opening: true, ..direction });
            }
        };
        let decrement = objective.penalty.predicted_decrease(&point.theta, &point.gradient, &step);
        Ok(Direction { unresolved, ..Direction::new(step, decrement) })
    }

    /// g^T H^-1 g, or the nearest thing at hand. Measured so, the gradient's norm does not depend
    /// on the columns' units, and a sketch's error in it does not grow with the condition number.
    pub fn squared_norm(&self, gradient: &[f64]) -> f64 {
        match &self.kind {
            Kind::Direct(factor) => dot(gradient, &factor.solve(gradient)),
            Kind::Identity | Kind::Proximal(_) | Kind::MatrixFree(_) => dot(gradient, gradient),
        }
    }

    pub fn null_space(&self) -> Vec<Vec<f64>> {
        if let Kind::Direct(factor) = &self.kind { factor.null_space() } else { Vec::new() }
    }

    /// Of the Hessian. Empty before there is one.
    pub fn diagonal(&self) -> &Diagonal {
        &self.diagonal
    }

    pub fn suits_basis(&self) -> bool {
        self.diagonal.suits_basis()
    }

    /// Whether its direction solves the system to rounding.
    pub fn is_direct(&self) -> bool {
        matches!(self.kind, Kind::Direct(_) | Kind::Proximal(_))
    }

    pub fn takes_corrections(&self) -> bool {
        matches!(self.kind, Kind::Identity | Kind::Direct(_))
    }
}

pub(super) fn overflow() -> Error {
    Error::Numerical("the Hessian overflows; rescale the columns, the weights or the target".into())
}
