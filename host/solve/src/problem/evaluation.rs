//! What a method asks of the objective, and what it gets back.

use osn_engine::scheme::Want;
use osn_kernels::Block;
use osn_linalg::Symmetric;
use serde::{Deserialize, Serialize};

use super::diagonal::Diagonal;

/// A point with what is known there. The gradient leaves out the l1 term.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub theta: Vec<f64>,
    pub objective: f64,
    pub gradient: Vec<f64>,
    /// `None` if some rows were left out.
    pub misclassified: Option<u64>,
    /// Whether it was computed with f32 products.
    pub is_single: bool,
}

impl Point {
    /// Other coordinates with their objective, unless that is higher than this one's by more than
    /// the rounding of a long sum.
    pub fn or_better(&self, theta: Vec<f64>, objective: f64) -> Option<(Vec<f64>, f64)> {
        (objective <= self.objective * (1.0 + 1e-13)).then_some((theta, objective))
    }

    pub fn is_finite(&self) -> bool {
        self.objective.is_finite() && self.gradient.iter().all(|slope| slope.is_finite())
    }
}

/// What to compute at a point besides the objective and its gradient.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Query {
    pub curvature: Want,
    /// Whether f32 products will do.
    pub single: bool,
}

impl Query {
    pub const GRADIENT: Self = Self::with(Want::Nothing);

    pub const fn with(curvature: Want) -> Self {
        Self { curvature, single: false }
    }
}

/// The Hessian, the l2 term included.
#[derive(Debug, Clone)]
pub struct Hessian {
    pub form: Form,
    pub diagonal: Diagonal,
}

#[derive(Debug, Clone)]
pub enum Form {
    Matrix(Symmetric),
    Products(Products),
}

/// What [`super::Objective::hessian_times`] needs.
#[derive(Debug, Clone)]
pub struct Products {
    pub(super) row_curvature: Vec<Block>,
    /// The kernels' second moments of the columns.
    pub squares: Vec<f64>,
    /// A positive diagonal matrix that resembles the Hessian.
    pub diagonal: Vec<f64>,
}

impl Products {
    /// The preconditioner. A coordinate without curvature gets a one.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        let floor = 1e-16 * self.diagonal.iter().copied().fold(1e-100, f64::max);
        let inverse = |&entry: &f64| if entry > 0.0 { entry.max(floor).recip() } else { 1.0 };
        self.diagonal.iter().map(inverse).collect()
    }
}

#[derive(Debug, Clone)]
pub struct Evaluation {
    pub point: Point,
    pub hessian: Option<Hessian>,
    /// The objective at each step that was asked for.
    pub along: Vec<f64>,
}

/// The objective along a line.
#[derive(Debug, Clone)]
pub struct Line {
    /// At its start, from the same rows as the rest.
    pub start: f64,
    pub objectives: Vec<f64>,
    /// At each step, if they were asked for.
    pub gradients: Vec<Vec<f64>>,
}

/// What an audit of a step has found.
#[derive(Debug, Clone, Copy)]
pub struct Fading {
    /// At the step's end.
    pub objective: f64,
    /// The most that the rows which fade could hide. Infinite if there are any, and no l2 term.
    pub hidden_gain: f64,
}
