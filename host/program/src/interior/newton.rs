//! Newton's equations for the embedding, solved to the accuracy that the iterate calls for.
//!
//! With residuals rx and rz, of which a step removes the share eta, write the step as
//! `(dx, dz, dtau) = (u, v, 0) + theta (x, z, tau)`. Then, with `C = s.z + tau kappa`,
//!
//! ```text
//! G'v         + theta rx          = -eta rx
//! G u - H v   + theta (rz - 2 s)  = -eta rz - target.s
//! rx.u - rz.v - theta C           = -eta C - z.target.s - target.kappa
//! ```
//!
//! Unlike the usual form, this has neither c nor h in it, whose large entries would cancel.

use osn_base::Result;
use osn_engine::schedule::Scheduler;
use osn_linalg::{add_scaled, dot, largest, scaled, zip_with};

use super::cone::Target;
use super::{Cone, Point, Residuals, Scaling};

/// Refinement stops when no error is above this share of its allowance.
const ACCEPTED_SHARE: f64 = 0.02;
const MAX_REFINEMENTS: usize = 12;
/// It gives up after this many steps in a row that each remove under a tenth of the error.
const MAX_SLOW_STEPS: usize = 3;

/// One vector for the dual equations, shaped like x, and one for the primal, shaped like z.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sides {
    pub x: Vec<f64>,
    pub z: Vec<f64>,
}

/// An approximate solution of the first two equations.
#[derive(Debug, Clone)]
pub(crate) struct Solved {
    pub x: Vec<f64>,
    pub z: Vec<f64>,
    /// `-H z`.
    pub s: Vec<f64>,
    /// The right sides less the left.
    pub error: Sides,
}

/// The first two equations, as each kind of problem solves them.
pub(crate) trait Equations {
    fn cone(&self) -> &Cone;

    /// Prepares to solve them at `point`.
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

/// An approximate solution of all three.
struct Step {
    solved: Solved,
    theta: f64,
}

impl Step {
    fn add(&mut self, factor: f64, other: &Self) {
        let (Solved { x, z, s, error }, from) = (&mut self.solved, &other.solved);
        let pairs = [
            (x, &from.x),
            (z, &from.z),
            (s, &from.s),
            (&mut error.x, &from.error.x),
            (&mut error.z, &from.error.z),
        ];
        pairs.into_iter().for_each(|(target, source)| add_scaled(target, factor, source));
        self.theta += factor * other.theta;
    }
}

pub(super) struct Newton<'a> {
    pub equations: &'a dyn Equations,
    pub point: &'a Point,
    pub scaling: &'a Scaling,
    residuals: &'a Sides,
    allowance: Sides,
    /// The step for theta = 1 and no right side, and what it adds to the third equation.
    radial: Option<(Step, f64)>,
}

impl<'a> Newton<'a> {
    /// Sets the equations up, and finds the step that aims straight at an optimum.
    pub fn predict(
        scheduler: &mut Scheduler,
        equations: &'a dyn Equations,
        point: &'a Point,
        scaling: &'a Scaling,
        residuals: &'a Residuals,
        allowance: Sides,
    ) -> Result<(Self, Point)> {
        let mut newton = Self {
            equations,
            point,
            scaling,
            residuals: &residuals.values,
            allowance,
            radial: None,
        };
        let target = Target { s: scaled(-1.0, &point.s), kappa: -point.tau * point.kappa };
        let mut sides = vec![newton.sides(1.0, &target.s)];
        sides.extend(point.is_embedded().then(|| newton.sides(1.0, &scaled(-2.0, &point.s))));
        let mut solved = equations.solve(scheduler, scaling, &sides)?;
        newton.radial = point.is_embedded().then(|| solved.remove(1)).map(|solved| {
            // In exact arithmetic the pivot is -(z + v).H(z + v) - tau kappa.
            let pivot = (newton.coupling(&solved) - point.complementarity()).min(target.kappa);
            (Step { solved, theta: 1.0 }, pivot)
        });
        let predictor = newton.complete(scheduler, solved.remove(0), 1.0, &target)?;
        Ok((newton, predictor))
    }

    /// The step that removes `share` of the residuals and moves the products by `target`.
    pub fn direction(
        &self,
        scheduler: &mut Scheduler,
        share: f64,
        target: &Target,
    ) -> Result<Point> {
        let solved = self
            .equations
            .solve(scheduler, self.scaling, &[self.sides(share, &target.s)])?
            .remove(0);
        self.complete(scheduler, solved, share, target)
    }

    fn sides(&self, share: f64, target: &[f64]) -> Sides {
        let z = zip_with(&self.residuals.z, target, |residual, target| -share * residual - target);
        Sides { x: scaled(-share, &self.residuals.x), z }
    }

    fn coupling(&self, solved: &Solved) -> f64 {
        dot(&self.residuals.x, &solved.x) - dot(&self.residuals.z, &solved.z)
    }

    /// Adds the multiple of the radial step that gives the third equation the right side `side`.
    fn with_theta(&self, solved: Solved, side: f64) -> Step {
        let mut step = Step { solved, theta: 0.0 };
        if let Some((radial, pivot)) = &self.radial {
            step.add((side - self.coupling(&step.solved)) / pivot, radial);
        }
        step
    }

    fn complete(
        &self,
        scheduler: &mut Scheduler,
        solved: Solved,
        share: f64,
        target: &Target,
    ) -> Result<Point> {
        let point = self.point;
        let mut step = self.with_theta(
            solved,
            -share * point.complementarity() - dot(&point.z, &target.s) - target.kappa,
        );
        self.refine(scheduler, &mut step)?;
        let Step { solved: Solved { mut x, mut z, mut s, .. }, theta } = step;
        add_scaled(&mut x, theta, &point.x);
        add_scaled(&mut z, theta, &point.z);
        add_scaled(&mut s, 1.0, &target.s);
        add_scaled(&mut s, -theta, &point.s);
        let kappa =
            if point.is_embedded() { target.kappa / point.tau - theta * point.kappa } else { 0.0 };
        Ok(Point { x, s, z, tau: theta * point.tau, kappa })
    }

    /// Removes the errors of regularisation, sketching and rounding by the generalised conjugate
    /// residual method. Where plain refinement crawls or diverges, it still never adds to the error.
    fn refine(&self, scheduler: &mut Scheduler, step: &mut Step) -> Result<()> {
        let mut earlier: Vec<(Step, f64)> = Vec::new();
        let mut slow_steps = 0;
        while self.excess(step) > ACCEPTED_SHARE
            && earlier.len() < MAX_REFINEMENTS
            && slow_steps < MAX_SLOW_STEPS
        {
            let error = &step.solved.error;
            let mut solved = self
                .equations
                .solve(scheduler, self.scaling, std::slice::from_ref(error))?
                .remove(0);
            // From here on a correction's `error` is what it adds to the step's.
            add_scaled(&mut solved.error.x, -1.0, &error.x);
            add_scaled(&mut solved.error.z, -1.0, &error.z);
            let mut correction = self.with_theta(solved, 0.0);
            for (other, square) in &earlier {
                correction.add(-self.overlap(&correction, other) / square, other);
            }
            let (square, before) =
                (self.overlap(&correction, &correction), self.overlap(step, step));
            let length = -self.overlap(step, &correction) / square;
            if !length.is_finite() {
                break;
            }
            step.add(length, &correction);
            slow_steps = if self.overlap(step, step) > 0.8 * before { slow_steps + 1 } else { 0 };
            earlier.push((correction, square));
        }
        Ok(())
    }

    /// Each error as a share of its allowance.
    fn shares<'s>(&'s self, step: &'s Step) -> impl Iterator<Item = f64> + 's {
        let (error, allowance) = (&step.solved.error, &self.allowance);
        error
            .x
            .iter()
            .zip(&allowance.x)
            .chain(error.z.iter().zip(&allowance.z))
            .map(|(error, allowed)| error / allowed)
    }

    fn excess(&self, step: &Step) -> f64 {
        largest(self.shares(step))
    }

    fn overlap(&self, left: &Step, right: &Step) -> f64 {
        self.shares(left).zip(self.shares(right)).map(|(left, right)| left * right).sum()
    }
}
