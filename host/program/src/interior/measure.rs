//! How far a point is from being an optimum, or a proof that there is none.
//!
//! Problems are solved in scaled units. Each measure is a ratio that is the same in the user's
//! units, since the scaled size of the user's 1 is known for each constraint and each variable.

use osn_base::Status;
use osn_linalg::{dot, largest, zip_with};

use super::{Point, Sides};

/// Where even the smallest datum dwarfs the user's 1, rounding alone would break a constraint with a
/// zero side. This share of that datum then stands in for the 1.
const SMALLEST_DATUM_SHARE: f64 = 1e-2;
/// A sum cannot be more accurate than its terms. So a gap is measured against at least this share
/// of them, which at the default tolerance is a few thousand roundings, up to the user's 1.
const TERM_SHARE: f64 = 1e-4;
/// An objective near zero is measured against this share of 1, or of its own scale if that is less.
const SMALLEST_OBJECTIVE: f64 = 1e-2;
/// A proof that no optimum exists must hold to this, however loose the user's tolerance is.
const PROOF_TOLERANCE: f64 = 1e-9;
/// A proof's margin must stand out from the rounding of its terms by this factor.
const SMALLEST_MARGIN: f64 = 1e-12;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Measures {
    /// In the user's units and sign.
    pub objective: f64,
    /// The largest relative residual of `G x + s = h`.
    pub primal: f64,
    /// The largest relative residual of `G'z + c = 0`.
    pub dual: f64,
    pub gap: f64,
    /// The relative residual of z as a proof that no x is feasible.
    pub infeasible: f64,
    /// The relative residual of x as a direction of endless descent.
    pub unbounded: f64,
}

impl Measures {
    pub fn error(&self) -> f64 {
        largest([self.primal, self.dual, self.gap])
    }

    /// How a run ends at this point, if it does.
    pub fn verdict(&self, tolerance: f64) -> Option<Status> {
        (self.error() <= tolerance).then_some(Status::Converged).or(self.proof(PROOF_TOLERANCE))
    }

    /// What the point proves, if anything.
    pub(super) fn proof(&self, tolerance: f64) -> Option<Status> {
        let infeasible = (self.infeasible <= tolerance).then_some(Status::Infeasible);
        infeasible.or((self.unbounded <= tolerance).then_some(Status::Unbounded))
    }
}

pub(crate) struct Residuals {
    /// `G'z + c tau` and `G x + s - h tau`.
    pub values: Sides,
    /// What each is measured against.
    pub sizes: Sides,
}

impl Residuals {
    /// The error that each of Newton's equations can bear: too little to show in the residuals
    /// that remain, or in the gap.
    pub(super) fn allowance(&self, point: &Point, measures: &Measures, tolerance: f64) -> Sides {
        let floor = (1e-3 * measures.gap.min(1.0)).max(tolerance);
        let complementarity = point.complementarity();
        let allow = |sizes: &[f64], partners: &[f64], residual: f64| {
            zip_with(sizes, partners, |size, partner| {
                (size * residual.max(floor)).min(complementarity / partner.abs())
            })
        };
        Sides {
            x: allow(&self.sizes.x, &point.x, measures.dual),
            z: allow(&self.sizes.z, &point.z, measures.primal),
        }
    }
}

/// The vectors c and h of a problem, and the user's units.
pub(crate) struct Yardstick {
    pub cost: Vec<f64>,
    pub limits: Vec<f64>,
    /// What the user's 1 has become in each entry of c and of h.
    pub units: Sides,
    /// The user's objective is `objective_scale * c.x + objective_constant`.
    pub objective_scale: f64,
    pub objective_constant: f64,
}

impl Yardstick {
    /// Measures `point`, given `G'z` and `G x`.
    pub fn measure(&self, point: &Point, products: &Sides) -> (Residuals, Measures) {
        let Point { x, s, z, tau, .. } = point;
        let slackened = zip_with(&products.z, s, |product, s| product + s);
        let values = Sides {
            x: zip_with(&products.x, &self.cost, |product, cost| product + cost * tau),
            z: zip_with(&slackened, &self.limits, |slackened, limit| slackened - limit * tau),
        };
        let (largest_x, largest_z) = (largest(x.iter().copied()), largest(z.iter().copied()));
        let sizes = Sides {
            x: sizes_of(&self.cost, &self.units.x, *tau),
            z: sizes_of(&self.limits, &self.units.z, *tau),
        };

        let (primal_value, dual_value) = (dot(&self.cost, x), -dot(&self.limits, z));
        let (primal_terms, dual_terms) =
            (sum_of_terms(&self.cost, x), sum_of_terms(&self.limits, z));
        let objective = self.objective_scale * primal_value / tau + self.objective_constant;
        let unit = self.objective_scale.abs().recip();
        // The residuals can cancel the complementarity in the difference of the objectives.
        let gap = largest([
            primal_value - dual_value,
            dot(s, z) / tau,
            dot(x, &values.x) / tau,
            dot(z, &values.z) / tau,
        ]);
        let size = (primal_value.abs() / tau)
            .min(objective.abs() * unit)
            .max(SMALLEST_OBJECTIVE * unit.min(1.0));
        let rounding = (TERM_SHARE * primal_terms.max(dual_terms)).min(unit * tau);
        let proof = |residual: &[f64], units: &[f64], length: f64, margin: f64, terms: f64| {
            if margin <= SMALLEST_MARGIN * terms || point.kappa < *tau {
                return f64::INFINITY;
            }
            (largest(residual.iter().copied()) / margin.min(length))
                .max(largest_ratio(residual, units) * unit / margin)
        };
        let measures = Measures {
            objective,
            primal: largest_ratio(&values.z, &sizes.z),
            dual: largest_ratio(&values.x, &sizes.x),
            gap: gap / (size * tau).max(rounding),
            infeasible: proof(&products.x, &self.units.x, largest_z, dual_value, dual_terms),
            unbounded: proof(&slackened, &self.units.z, largest_x, -primal_value, primal_terms),
        };
        (Residuals { values, sizes }, measures)
    }
}

/// What the residual beside each datum is measured against. It must not depend on the iterate, or
/// one that runs off to infinity would excuse any residual.
fn sizes_of(data: &[f64], units: &[f64], tau: f64) -> Vec<f64> {
    let magnitudes = data.iter().map(|datum| datum.abs());
    let smallest = magnitudes.filter(|&magnitude| magnitude > 0.0).fold(1.0, f64::min);
    // Where the user's 1 is large beside the data, the data's own scale is the stricter test.
    let least = SMALLEST_DATUM_SHARE * smallest;
    zip_with(data, units, |datum, unit| (datum.abs() + unit.clamp(least, 1.0)) * tau)
}

fn largest_ratio(values: &[f64], sizes: &[f64]) -> f64 {
    largest(values.iter().zip(sizes).map(|(value, size)| value / size))
}

fn sum_of_terms(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| (left * right).abs()).sum()
}
