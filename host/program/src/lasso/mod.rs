//! The lasso with far more features than rows, through its dual (Gupta et al., OverSketched Newton,
//! "Other Example Problems"). With each row's share p of the weight:
//!
//! ```text
//! primal:  minimise  sum p (y - X w - b)^2 / 2 + l1 |w|
//! dual:    maximise  y.u - sum u^2 / (2 p)   subject to  |X'u| <= l1  and  sum u = 0
//! ```
//!
//! The driver follows the central path of the dual's logarithmic barrier. Its Hessian has one row
//! for each row of the data, and the multipliers of the constraints are the weights w.

mod transpose;

use osn_base::{Error, Result, Status};
use osn_engine::schedule::Scheduler;
use osn_engine::sharded::{Labels, Sharded};
use osn_linalg::{dot, entrywise, largest, zip_with};
use transpose::transpose;

use super::bounded::{BoundedSystem, Bounds, Kept};
use super::interior::{
    Equations, Evaluation, Measures, Point, Program, Residuals, Sides, Stopping, follow_path,
};
use super::normal::{Method, Normal, Sketching};

/// A row's share of the weight is at least this, which holds its dual variable at zero.
const SMALLEST_SHARE: f64 = 1e-60;

/// Least squares with an l1 penalty, in the user's units.
pub struct WideLasso {
    /// Placed row shards with targets, and perhaps weights and offsets.
    pub shards: Sharded,
    /// Above zero.
    pub l1: f64,
    pub intercept: bool,
    /// The bound on the duality gap, relative to the objective.
    pub tolerance: f64,
    pub max_iterations: u64,
    /// Giving it forces sketching.
    pub sketch_rows: Option<usize>,
    pub seed: u64,
}

pub struct LassoSolution {
    pub status: Status,
    pub coefficients: Vec<f64>,
    pub intercept: f64,
    pub objective: f64,
    /// The duality gap, relative to the objective.
    pub gap: Option<f64>,
    pub iterations: u64,
}

/// Fails with [`Error::TooLarge`], before any work, if the Hessian of the dual does not fit.
pub fn solve_wide_lasso(scheduler: &mut Scheduler, problem: &WideLasso) -> Result<LassoSolution> {
    if problem.l1 <= 0.0 {
        return Err(Error::Usage("the lasso's dual needs a penalty; give --l1 above 0".into()));
    }
    let (rows, features, stored) =
        (problem.shards.rows(), problem.shards.columns, problem.shards.stored());
    let sketching =
        Sketching { rows: problem.sketch_rows, seed: problem.seed, ..Sketching::default() };
    let method = Method::dense_or_sketched(scheduler, &sketching, features, rows, stored)?;

    let Labels { targets, weights, offsets } = problem.shards.labels(scheduler)?;
    let mut targets = zip_with(&targets, &offsets, |target, offset| target - offset);
    let total: f64 = weights.iter().sum();
    let shares: Vec<f64> = weights.iter().map(|weight| weight / total).collect();
    let target_mean = if problem.intercept { dot(&targets, &shares) } else { 0.0 };
    targets.iter_mut().for_each(|target| *target -= target_mean);
    let spread = targets
        .iter()
        .zip(&shares)
        .map(|(target, share)| share * target * target)
        .sum::<f64>()
        .sqrt();
    if spread == 0.0 {
        let (status, coefficients) = (Status::Converged, vec![0.0; features]);
        return Ok(LassoSolution {
            status,
            coefficients,
            intercept: target_mean,
            objective: 0.0,
            gap: Some(0.0),
            iterations: 0,
        });
    }
    targets.iter_mut().for_each(|target| *target /= spread);

    let count = method.shard_count(scheduler, &sketching, 12 * stored, rows);
    let transposed =
        transpose(scheduler, &problem.shards, problem.intercept.then_some(&shares), count)?;
    let penalty = problem.l1 / spread;
    let mut bounds = vec![Bounds::FREE; rows];
    bounds.resize(rows + features, Bounds { lower: -penalty, upper: penalty });
    bounds.resize(rows + transposed.matrix.rows(), Bounds { lower: 0.0, upper: 0.0 });
    let normal = Normal::new(transposed.matrix, method);
    scheduler.note(format!("solving the lasso's dual by a barrier method: {}", normal.describe()));
    let mut system = BoundedSystem::new(scheduler, normal, Kept::Variables, rows, &bounds);
    system.curvature = shares.iter().map(|share| share.max(SMALLEST_SHARE).recip()).collect();
    let limits = system.limits(&bounds);
    let mut dual = Dual {
        system,
        limits,
        targets,
        shares,
        penalty,
        features,
        intercept: problem.intercept,
        spread,
    };

    let (start, stopping) = (
        dual.start(),
        Stopping { tolerance: problem.tolerance, max_iterations: problem.max_iterations },
    );
    let outcome = follow_path(scheduler, &mut dual, start, stopping, 0)?;
    let (Fit { weights, intercept }, measures) = (outcome.visit.details, outcome.visit.measures);
    Ok(LassoSolution {
        status: outcome.status,
        intercept: target_mean + spread * (intercept - dot(&transposed.means, &weights)),
        coefficients: weights.iter().map(|weight| spread * weight).collect(),
        objective: measures.objective,
        gap: Some(measures.gap),
        iterations: outcome.iterations,
    })
}

/// The dual for centred targets of unit spread. The driver's x is u.
struct Dual {
    system: BoundedSystem,
    limits: Vec<f64>,
    targets: Vec<f64>,
    shares: Vec<f64>,
    penalty: f64,
    features: usize,
    intercept: bool,
    /// What the targets were divided by.
    spread: f64,
}

/// A primal point.
struct Fit {
    weights: Vec<f64>,
    intercept: f64,
}

impl Dual {
    /// The centre of the constraints, with the gap of the zero model.
    fn start(&self) -> Point {
        let cone = &self.system.cone;
        let mut z = vec![0.0; cone.len()];
        z[cone.linear()].fill((cone.inequalities as f64 * self.penalty).recip());
        Point { x: vec![0.0; self.targets.len()], s: self.limits.clone(), z, tau: 1.0, kappa: 0.0 }
    }

    /// The multipliers, with exact zeros. On the path a weight times its constraint's slack
    /// vanishes, so whichever is the smaller, relative to its own scale, is taken to be the zero.
    fn sparse_weights(&self, point: &Point, multipliers: &[f64]) -> Vec<f64> {
        let (slacks, size) = (
            point.s[self.system.cone.linear()].as_chunks().0,
            largest(multipliers[..self.features].iter().copied()),
        );
        // The floor lets every weight vanish together, as they do under a large penalty.
        let size = size.max(point.complementarity().sqrt() / self.penalty);
        let is_active = |weight: f64, [below, above]: [f64; 2]| {
            weight.abs() / size > below.min(above) / self.penalty
        };
        let mut weights = vec![0.0; multipliers.len()];
        for ((kept, &weight), &slacks) in weights.iter_mut().zip(multipliers).zip(slacks) {
            *kept = if is_active(weight, slacks) { weight } else { 0.0 };
        }
        weights
    }

    /// The best intercept for these scores, and the primal objective.
    fn primal(&self, weights: &[f64], scores: &[f64]) -> (f64, f64) {
        let errors = zip_with(&self.targets, scores, |target, score| target - score);
        let intercept = if self.intercept { dot(&errors, &self.shares) } else { 0.0 };
        let loss: f64 = errors
            .iter()
            .zip(&self.shares)
            .map(|(error, share)| 0.5 * share * (error - intercept).powi(2))
            .sum();
        (intercept, loss + self.penalty * weights.iter().map(|weight| weight.abs()).sum::<f64>())
    }

    /// A lower bound on the optimum: the dual objective at u, shrunk until it is feasible.
    fn lower_bound(&self, u: &[f64], correlations: &[f64]) -> f64 {
        let shrink =
            (self.penalty / largest(correlations[..self.features].iter().copied())).min(1.0);
        let curved = entrywise(u, &self.system.curvature);
        shrink * (dot(&self.targets, u) - 0.5 * shrink * dot(u, &curved))
    }
}

impl Program for Dual {
    type Details = Fit;

    fn equations(&mut self) -> &mut dyn Equations {
        &mut self.system
    }

    fn evaluate(&self, scheduler: &mut Scheduler, point: &Point) -> Result<Evaluation<Fit>> {
        let multipliers = self.system.net(|at| point.z[at]).split_off(point.x.len());
        let mut weights = self.sparse_weights(point, &multipliers);
        let excess = if self.intercept { point.x.iter().sum() } else { 0.0 };
        let balanced = zip_with(&point.x, &self.shares, |u, share| u - excess * share);
        let products = self.system.normal.matrix.multiply(
            scheduler,
            "residuals",
            &[&point.x, &balanced],
            &[&multipliers, &weights],
        )?;
        weights.truncate(self.features);

        let (intercept, objective) = self.primal(&weights, &products.short[1]);
        let gap = (objective - self.lower_bound(&balanced, &products.long[1])).abs() / objective;
        let gradient = point
            .x
            .iter()
            .zip(&self.system.curvature)
            .zip(&self.targets)
            .map(|((u, curvature), target)| u * curvature - target);
        let values = self
            .system
            .bound_values(&point.x, &products.long[0])
            .into_iter()
            .zip(&point.s)
            .zip(&self.limits);
        let values = Sides {
            x: gradient.zip(&products.short[0]).map(|(gradient, score)| gradient + score).collect(),
            z: values.map(|((value, s), limit)| value + s - limit).collect(),
        };
        let sizes = Sides { x: vec![1.0; values.x.len()], z: vec![self.penalty; values.z.len()] };
        // The gap is between two feasible points, so it alone decides.
        let objective = objective * self.spread * self.spread;
        let measures = Measures {
            objective,
            primal: 0.0,
            dual: 0.0,
            gap,
            infeasible: f64::INFINITY,
            unbounded: f64::INFINITY,
        };
        Ok(Evaluation {
            residuals: Residuals { values, sizes },
            measures,
            details: Fit { weights, intercept },
        })
    }
}
