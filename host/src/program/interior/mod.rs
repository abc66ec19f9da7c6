//! The interior-point driver, for
//!
//! ```text
//! minimise c.x  subject to  G x + s = h,  s in K          (dual: G'z + c = 0,  z in K*)
//! ```
//!
//! It follows the central path of the homogeneous self-dual embedding (Xu, Hung and Ye, 1996), in
//! which x, s and z are multiplied by a number tau. So it needs no feasible start, and where no
//! optimum exists tau vanishes and x or z becomes the proof. Steps are Mehrotra's predictor and
//! corrector (1992), with Gondzio's centrality correctors (1996).

mod cone;
mod measure;
mod newton;
mod semidefinite;

pub(super) use cone::{Cone, Scaling};
pub(super) use measure::{Measures, Residuals, Yardstick};
pub(super) use newton::{Sides, Solved};

use super::vector::{add_scaled, dot};
use crate::Status;
use crate::error::{Error, Result};
use crate::schedule::Scheduler;
use newton::Newton;

/// What is accepted of a proof that can be improved no further.
const LAST_PROOF_TOLERANCE: f64 = 1e-6;
/// Iterations in which no measure improves before the run counts as stalled.
const PATIENCE: u32 = 10;
/// The range of the share of mu that a step aims to keep.
const LEAST_CENTRING: f64 = 1e-4;
const MOST_CENTRING: f64 = 0.9;
const MAX_CORRECTORS: usize = 2;
/// A step of this length needs no centrality corrector.
const LONG_STEP: f64 = 0.9;
/// Another is tried if the last one lengthened the step by this factor.
const CORRECTOR_GAIN: f64 = 1.02;

/// An iterate, or a change in one.
#[derive(Debug, Clone)]
pub(super) struct Point {
    pub x: Vec<f64>,
    pub s: Vec<f64>,
    pub z: Vec<f64>,
    pub tau: f64,
    /// The slack of the duality gap. It is 0 throughout for a problem that is not embedded.
    pub kappa: f64,
}

impl Point {
    /// The sum of the products that vanish at a solution.
    pub fn complementarity(&self) -> f64 {
        dot(&self.s, &self.z) + self.tau * self.kappa
    }

    fn is_embedded(&self) -> bool {
        self.kappa > 0.0
    }

    fn complementarity_after(&self, length: f64, change: &Self) -> f64 {
        let linear = dot(&self.s, &change.z)
            + dot(&change.s, &self.z)
            + self.tau * change.kappa
            + change.tau * self.kappa;
        self.complementarity() + length * (linear + length * change.complementarity())
    }

    fn advance(&mut self, length: f64, change: &Self) {
        add_scaled(&mut self.x, length, &change.x);
        add_scaled(&mut self.s, length, &change.s);
        add_scaled(&mut self.z, length, &change.z);
        self.tau += length * change.tau;
        self.kappa += length * change.kappa;
    }
}

/// What a problem makes of a point.
pub(super) struct Evaluation<Details> {
    pub residuals: Residuals,
    pub measures: Measures,
    pub details: Details,
}

/// A problem, as the driver sees it.
pub(super) trait Program {
    /// What the problem needs, besides a point, to report it without further tasks.
    type Details;

    fn cone(&self) -> &Cone;

    fn evaluate(
        &self,
        scheduler: &mut Scheduler,
        point: &Point,
    ) -> Result<Evaluation<Self::Details>>;

    /// Prepares to solve Newton's equations at `point`.
    fn factor(&mut self, scheduler: &mut Scheduler, point: &Point, scaling: &Scaling)
    -> Result<()>;

    /// Solves `G'z = sides.x` and `G x - H z = sides.z` approximately, where H is the scaling.
    fn solve(
        &self,
        scheduler: &mut Scheduler,
        scaling: &Scaling,
        sides: &[Sides],
    ) -> Result<Vec<Solved>>;
}

/// When to stop.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stopping {
    /// The bound on the relative gap and on the relative residuals.
    pub tolerance: f64,
    pub max_iterations: u64,
}

/// A point that was evaluated.
pub(super) struct Visit<Details> {
    pub point: Point,
    pub measures: Measures,
    pub details: Details,
}

pub(super) struct Outcome<Details> {
    /// `Unbounded` says only that the dual is infeasible.
    pub status: Status,
    pub iterations: u64,
    /// The proof, or else the point nearest to an optimum.
    pub visit: Visit<Details>,
}

/// Follows the central path from `start`, whose s and z are inside the cone. Iterations are
/// counted on from `first_iteration`.
pub(super) fn follow_path<P: Program>(
    scheduler: &mut Scheduler,
    program: &mut P,
    start: Point,
    stopping: Stopping,
    first_iteration: u64,
) -> Result<Outcome<P::Details>> {
    let mut record =
        Record { iterations: first_iteration, best: None, lowest: [f64::INFINITY; 5], idle: 0 };
    let status = match iterate(scheduler, program, start, stopping, &mut record) {
        Err(Error::Stopped(status)) if record.best.is_some() => status,
        result => result?,
    };
    let overflow =
        "the arithmetic overflowed at the starting point; rescale the problem's largest numbers";
    let visit = record.best.ok_or_else(|| Error::Numerical(overflow.into()))?;
    let status = visit
        .measures
        .proof(LAST_PROOF_TOLERANCE)
        .filter(|_| status != Status::Converged)
        .unwrap_or(status);
    Ok(Outcome { status, iterations: record.iterations, visit })
}

fn iterate<P: Program>(
    scheduler: &mut Scheduler,
    program: &mut P,
    mut point: Point,
    stopping: Stopping,
    record: &mut Record<P::Details>,
) -> Result<Status> {
    loop {
        let Evaluation { residuals, measures, details } = program.evaluate(scheduler, &point)?;
        if !measures.error().is_finite() {
            return Ok(Status::Stalled);
        }
        scheduler.progress(record.iterations, measures.objective, Some(measures.gap));
        let visit = Visit { point: point.clone(), measures, details };
        if let Some(status) = measures.verdict(stopping.tolerance) {
            record.best = Some(visit);
            return Ok(status);
        }
        record.consider(visit);
        if record.iterations >= stopping.max_iterations {
            return Ok(Status::IterationLimit);
        }
        let Some(scaling) = program.cone().scaling(&point).filter(|_| record.idle < PATIENCE)
        else {
            return Ok(Status::Stalled);
        };
        match program.factor(scheduler, &point, &scaling) {
            Err(Error::Numerical(_)) => return Ok(Status::Stalled),
            result => result?,
        }
        let allowance = residuals.allowance(&point, &measures, stopping.tolerance);
        let (newton, predictor) =
            Newton::predict(scheduler, program, &point, &scaling, &residuals, allowance)?;
        let (length, change) = correct(scheduler, &newton, &predictor)?;
        point.advance(length, &change);
        record.iterations += 1;
    }
}

/// The step that follows from the predictor, and how far to go along it.
fn correct<P: Program>(
    scheduler: &mut Scheduler,
    newton: &Newton<P>,
    predictor: &Point,
) -> Result<(f64, Point)> {
    let (point, scaling, cone) = (newton.point, newton.scaling, newton.program.cone());
    let reach = cone.longest_step(point, scaling, predictor).min(1.0);
    let centring = (point.complementarity_after(reach, predictor) / point.complementarity())
        .clamp(0.0, 1.0)
        .powi(3);
    let centring = centring.clamp(LEAST_CENTRING, MOST_CENTRING);
    let product = centring * cone.mean_product(point);
    let mut target = cone.second_order_target(point, scaling, product, predictor);
    let mut change = newton.direction(scheduler, 1.0 - centring, &target)?;
    let mut length = cone.longest_step(point, scaling, &change);
    // They do not apply to matrices, and on a remote backend they add more rounds than they save.
    let correctors = if cone.blocks.is_empty() && !scheduler.platform().is_remote() {
        MAX_CORRECTORS
    } else {
        0
    };
    for _ in 0..correctors {
        if length > LONG_STEP {
            break;
        }
        cone.recentre(&mut target, point, &change, (1.5 * length + 0.2).min(1.0), product);
        let corrected = newton.direction(scheduler, 1.0 - centring, &target)?;
        let longer = cone.longest_step(point, scaling, &corrected);
        let gain = longer / length;
        if gain > 1.0 {
            (change, length) = (corrected, longer);
        }
        if gain < CORRECTOR_GAIN {
            break;
        }
    }
    Ok((cone.damped(length), change))
}

/// What the run has achieved so far.
struct Record<Details> {
    iterations: u64,
    best: Option<Visit<Details>>,
    /// The lowest that each measure has been.
    lowest: [f64; 5],
    /// Iterations since one of them fell.
    idle: u32,
}

impl<Details> Record<Details> {
    fn consider(&mut self, visit: Visit<Details>) {
        let Measures { primal, dual, gap, infeasible, unbounded, .. } = visit.measures;
        self.idle += 1;
        for (lowest, measure) in
            self.lowest.iter_mut().zip([primal, dual, gap, infeasible, unbounded])
        {
            if measure < 0.9 * *lowest {
                (*lowest, self.idle) = (measure, 0);
            }
        }
        let rank = |measures: &Measures| match measures.proof(LAST_PROOF_TOLERANCE) {
            Some(_) => measures.infeasible.min(measures.unbounded),
            None => measures.error(),
        };
        if self.best.as_ref().is_none_or(|best| rank(&visit.measures) <= rank(&best.measures)) {
            self.best = Some(visit);
        }
    }
}
