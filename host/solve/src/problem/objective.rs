//! The objective as a method sees it: values, gradients and Hessians at points in the basis.

use osn_base::Result;
use osn_engine::schedule::Scheduler;
use osn_engine::scheme::{Curvature, Fused, Paper, Request, Shards, Sums};
use osn_kernels::{Block, BlockMut, Gradients, Precision, Shape};
use osn_linalg::{Symmetric, dot, moved};
use serde::Serialize;

use super::{Basis, Evaluation, Hessian, Line, Point, Products, Query};

/// Stands in for an infinite penalty on an intercept that is not fitted.
const PINNED: f64 = 1e250;

/// The share of the loss's curvature in the preconditioner. With more columns than rows the Hessian
/// is the l2 term plus a part of low rank, and the whole diagonal would scatter the eigenvalues
/// that the l2 term has made equal. LIBLINEAR uses this share too. On MNIST it halves the products.
const DIAGONAL_SHARE: f64 = 0.01;
/// With this few scores in all, that part's rank bounds CG's steps, and the l2 term alone is best.
const FEW_ROWS: usize = 200;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Penalty {
    pub l1: f64,
    pub l2: f64,
}

pub struct Objective<'a> {
    pub scheduler: &'a mut Scheduler,
    pub shards: Shards,
    pub fused: Fused,
    /// The coded copies of the data, under the paper's scheme.
    pub paper: Option<Paper>,
    pub basis: Basis,
    pub penalty: Penalty,
    /// The l2 term's second derivative in each coordinate that has one.
    ridge: Vec<f64>,
}

impl<'a> Objective<'a> {
    pub fn new(
        scheduler: &'a mut Scheduler,
        shards: Shards,
        fused: Fused,
        paper: Option<Paper>,
        basis: Basis,
        penalty: Penalty,
    ) -> Self {
        let ridge = basis
            .scales()
            .take(basis.coefficient_count())
            .map(|scale| penalty.l2 * scale * scale)
            .collect();
        Self { scheduler, shards, fused, paper, basis, penalty, ridge }
    }

    /// Whether the Hessian may be singular beyond softmax's constant shift of the intercepts.
    pub fn is_weakly_convex(&self) -> bool {
        self.penalty.l2 == 0.0
    }

    pub fn has_hinge(&self) -> bool {
        self.shards.loss == osn_kernels::Loss::SquaredHinge
    }

    /// An upper bound on r^T H^-1 r from the l2 term alone, if there is one. Intercepts, which it
    /// does not cover, are left out.
    pub fn bound_by_l2(&self, residual: &[f64]) -> Option<f64> {
        (self.penalty.l2 > 0.0).then(|| {
            residual
                .iter()
                .zip(&self.ridge)
                .map(|(residual, ridge)| residual * residual / ridge)
                .sum()
        })
    }

    /// An upper bound on F - F* at a point with this gradient, from the strong convexity that the
    /// l2 term gives. An intercept has none of its own, but its slope reaches each coefficient's
    /// through the curvature-weighted mean of the column, which is taken as within one spread.
    pub fn distance_bound(&self, gradient: &[f64]) -> Option<f64> {
        let coefficients = self.bound_by_l2(gradient).filter(|_| self.penalty.l1 == 0.0)?;
        let intercepts = &gradient[self.ridge.len()..];
        let reach: f64 =
            self.ridge.iter().step_by(self.shards.outputs).map(|ridge| ridge.recip()).sum();
        let spread = (1.0 + reach) * dot(intercepts, intercepts);
        Some(0.5 * (coefficients.sqrt() + spread.sqrt()).powi(2))
    }

    /// Each coordinate's weight in the l1 term.
    pub fn l1_weights(&self) -> Vec<f64> {
        let count = self.basis.coefficient_count();
        self.basis
            .scales()
            .enumerate()
            .map(|(at, scale)| if at < count { self.penalty.l1 * scale } else { 0.0 })
            .collect()
    }

    pub fn l1_term(&self, theta: &[f64]) -> f64 {
        if self.penalty.l1 == 0.0 {
            return 0.0;
        }
        let coefficients = theta[..self.basis.coefficient_count()].iter().zip(self.basis.scales());
        self.penalty.l1 * coefficients.map(|(theta, scale)| scale * theta.abs()).sum::<f64>()
    }

    pub fn evaluate(&mut self, theta: Vec<f64>, query: Query) -> Result<Evaluation> {
        self.evaluate_and_look(theta, query, &[], &[])
    }

    /// As [`Self::evaluate`], and in the same pass the objective at `steps` along `direction`.
    pub fn evaluate_and_look(
        &mut self,
        theta: Vec<f64>,
        query: Query,
        direction: &[f64],
        steps: &[f64],
    ) -> Result<Evaluation> {
        let request = self.request(&theta, query, Gradients::AtModel, direction, steps)?;
        let sums = match &self.paper {
            Some(paper) => paper.sums(self.scheduler, &self.shards, &request, &self.fused)?,
            None => self.fused.sums(self.scheduler, &self.shards, &request)?,
        };
        let along = self.objectives_along(&theta, direction, steps, &sums);
        let hessian = sums.curvature.map(|curvature| self.hessian(curvature));
        let (objective, gradient) =
            (self.objective(&theta, sums.loss), self.gradient(&theta, sums.gradients));
        let point = Point {
            theta,
            objective,
            gradient,
            misclassified: sums.misclassified,
            is_single: query.single,
        };
        Ok(Evaluation { point, hessian, along })
    }

    /// The distributed line search: one pass for all the candidate steps.
    pub fn along(
        &mut self,
        theta: &[f64],
        direction: &[f64],
        steps: &[f64],
        with_gradients: bool,
    ) -> Result<Line> {
        let gradients = if with_gradients { Gradients::AtSteps } else { Gradients::Nowhere };
        let request = self.request(theta, Query::GRADIENT, gradients, direction, steps)?;
        let sums = self.fused.sums(self.scheduler, &self.shards, &request)?;
        let gradient_at = |(index, &step): (usize, &f64)| {
            let own = sums
                .gradients
                .chunks_exact(self.shards.outputs)
                .skip(index)
                .step_by(steps.len())
                .flatten();
            self.gradient(&moved(theta, step, direction), own.copied().collect())
        };
        Ok(Line {
            start: self.objective(theta, sums.loss),
            objectives: self.objectives_along(theta, direction, steps, &sums),
            gradients: steps
                .iter()
                .enumerate()
                .filter(|_| with_gradients)
                .map(gradient_at)
                .collect(),
        })
    }

    /// An unbiased estimate of the gradient from some of the shards.
    pub fn sampled_gradient(&mut self, theta: &[f64], shards: &[usize]) -> Result<Vec<f64>> {
        let request = self.request(theta, Query::GRADIENT, Gradients::AtModel, &[], &[])?;
        let sums = self.fused.sample(self.scheduler, &self.shards, &request, shards)?;
        Ok(self.gradient(theta, sums.gradients))
    }

    pub fn hessian_times(&mut self, products: &Products, vector: &[f64]) -> Result<Vec<f64>> {
        let model = self.model_block(vector)?;
        let product =
            Fused::hessian_product(self.scheduler, &self.shards, &products.row_curvature, &model)?;
        Ok(self.gradient(vector, product))
    }

    /// The mean of the Newton directions that each shard finds from its own rows' Hessian.
    pub fn mean_local_newton_direction(&mut self, point: &Point) -> Result<Vec<f64>> {
        let (rows, outputs) = (self.shards.features() + 1, self.shards.outputs);
        let mut shift = vec![self.penalty.l2; self.basis.coefficient_count()];
        shift.resize(rows * outputs, if self.basis.size() > shift.len() { 0.0 } else { PINNED });
        let descent = osn_linalg::scaled(-1.0, &self.basis.gradient_of_centred(&point.gradient));
        let operands = [
            self.model_block(&point.theta)?,
            Block::dense(rows, outputs, &shift)?,
            Block::dense(rows, outputs, &descent)?,
        ];
        let solution = self.fused.mean_local_solution(self.scheduler, &self.shards, operands)?;
        Ok(self.basis.coordinates_of_centred(solution))
    }

    fn request(
        &self,
        theta: &[f64],
        query: Query,
        gradients: Gradients,
        direction: &[f64],
        steps: &[f64],
    ) -> Result<Request> {
        let line = if steps.is_empty() {
            None
        } else {
            Some((self.model_block(direction)?, steps.to_vec()))
        };
        let precision = if query.single { Precision::Single } else { Precision::Double };
        Ok(Request {
            model: self.model_block(theta)?,
            line,
            gradients,
            curvature: query.curvature,
            precision,
        })
    }

    fn model_block(&self, theta: &[f64]) -> Result<Block> {
        let mut block =
            BlockMut::zeroed(Shape::dense(self.shards.features() + 1, self.shards.outputs))?;
        self.basis.write_model(theta, block.values_as());
        Ok(block.freeze()?)
    }

    fn objective(&self, theta: &[f64], loss: f64) -> f64 {
        let l2_term: f64 =
            theta.iter().zip(&self.ridge).map(|(theta, ridge)| 0.5 * ridge * theta * theta).sum();
        loss / self.shards.weight() + l2_term + self.l1_term(theta)
    }

    fn objectives_along(
        &self,
        theta: &[f64],
        direction: &[f64],
        steps: &[f64],
        sums: &Sums,
    ) -> Vec<f64> {
        steps
            .iter()
            .zip(&sums.step_losses)
            .map(|(&step, &loss)| self.objective(&moved(theta, step, direction), loss))
            .collect()
    }

    fn gradient(&self, theta: &[f64], sums: Vec<f64>) -> Vec<f64> {
        let mut gradient = self.basis.gradient(sums, self.shards.weight().recip());
        gradient
            .iter_mut()
            .zip(theta)
            .zip(&self.ridge)
            .for_each(|((slope, theta), ridge)| *slope += ridge * theta);
        gradient
    }

    fn hessian(&self, curvature: Curvature) -> Hessian {
        let per_weight = self.shards.weight().recip();
        match curvature {
            Curvature::Matrix(sums) => {
                let mut hessian = self.basis.hessian(sums, per_weight);
                self.ridge.iter().enumerate().for_each(|(at, &ridge)| hessian.add(at, at, ridge));
                self.stiffen_class_shifts(&mut hessian);
                Hessian::Matrix(hessian)
            }
            Curvature::Products { rows, moments } => {
                let mut diagonal = self.basis.diagonal(&moments, DIAGONAL_SHARE * per_weight);
                if self.penalty.l1 == 0.0
                    && self.penalty.l2 > 0.0
                    && self.shards.rows() * self.shards.outputs <= FEW_ROWS
                {
                    diagonal[..self.ridge.len()].fill(0.0);
                }
                diagonal.iter_mut().zip(&self.ridge).for_each(|(entry, ridge)| *entry += ridge);
                Hessian::Products(Products {
                    row_curvature: rows.into_iter().map(|rows| rows.0).collect(),
                    diagonal,
                })
            }
        }
    }

    /// Softmax's loss does not change when a feature's weight rises by the same in every class.
    /// The gradient has no part along such a shift, so giving it curvature leaves the minimum-norm
    /// direction as it is, and lets Cholesky find it. Only an l1 term cares about the shift.
    fn stiffen_class_shifts(&self, hessian: &mut Symmetric) {
        let k = self.shards.outputs;
        let first = if self.penalty.l1 > 0.0 { self.basis.coefficient_count() } else { 0 };
        for start in (first..hessian.size()).step_by(k).filter(|_| k > 1) {
            let classes = start..start + k;
            let stiffness =
                classes.clone().map(|at| hessian.diagonal(at)).sum::<f64>() / (k * k) as f64;
            classes.clone().for_each(|row| {
                classes.clone().for_each(|column| hessian.add(row, column, stiffness))
            });
        }
    }
}
