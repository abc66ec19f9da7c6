//! The cone K: equalities, then non-negative numbers, then semidefinite matrices.

use std::ops::Range;

use osn_base::{Error, Result};
use osn_linalg::Threads;

use super::Point;
use super::semidefinite::BlockScaling;

/// Gondzio's correctors push each product of a slack and its multiplier to within this factor of
/// the target.
const CENTRAL_BAND: f64 = 10.0;

/// The layout of s and z. A matrix is stored whole, so that the plain inner product is the trace.
#[derive(Debug, Clone)]
pub(crate) struct Cone {
    /// Entries where s is zero and z is free.
    pub equalities: usize,
    pub inequalities: usize,
    /// The order of each matrix.
    pub blocks: Vec<usize>,
    pub threads: Threads,
}

/// The map H with H z = s, of Nesterov and Todd. For an inequality it is just s / z.
pub(crate) struct Scaling {
    pub blocks: Vec<BlockScaling>,
}

/// The right sides of `ds + H dz = s` and `tau dkappa + kappa dtau = kappa`.
pub(super) struct Target {
    pub s: Vec<f64>,
    pub kappa: f64,
}

impl Cone {
    /// Where the inequalities are.
    pub fn linear(&self) -> Range<usize> {
        self.equalities..self.equalities + self.inequalities
    }

    /// Where each matrix is.
    pub fn matrices(&self) -> impl Iterator<Item = Range<usize>> {
        self.blocks.iter().scan(self.linear().end, |next, order| {
            let start = std::mem::replace(next, *next + order * order);
            Some(start..*next)
        })
    }

    pub fn len(&self) -> usize {
        self.matrices().last().unwrap_or(self.linear()).end
    }

    /// The barrier parameter mu that `point` is nearest to.
    pub fn mean_product(&self, point: &Point) -> f64 {
        let degree = self.inequalities
            + self.blocks.iter().sum::<usize>()
            + usize::from(point.is_embedded());
        point.complementarity() / degree as f64
    }

    pub(super) fn scaling(&self, point: &Point) -> Result<Scaling> {
        let blocks = self
            .matrices()
            .map(|at| BlockScaling::new(&point.s[at.clone()], &point.z[at], self.threads));
        let outside = || Error::Numerical("rounding has carried the point out of the cone".into());
        Ok(Scaling { blocks: blocks.collect::<Option<_>>().ok_or_else(outside)? })
    }

    /// How far `point` can move along `change` before it leaves the cone.
    pub(super) fn longest_step(&self, point: &Point, scaling: &Scaling, change: &Point) -> f64 {
        let fastest_fall = |values: &[f64], changes: &[f64]| {
            let falls = values[self.linear()]
                .iter()
                .zip(&changes[self.linear()])
                .map(|(value, change)| -change / value);
            falls.fold(0.0, f64::max)
        };
        let mut fall = fastest_fall(&point.s, &change.s).max(fastest_fall(&point.z, &change.z));
        if point.is_embedded() {
            fall = fall.max(-change.tau / point.tau).max(-change.kappa / point.kappa);
        }
        for (block, at) in scaling.blocks.iter().zip(self.matrices()) {
            fall = fall.max(block.fastest_fall(&change.s[at.clone()], &change.z[at]));
        }
        fall.abs().recip()
    }

    /// A step that stays clear of a boundary at `longest`. Matrices need the wider berth.
    pub(super) fn damped(&self, longest: f64) -> f64 {
        let share = if self.blocks.is_empty() { 0.99 } else { 0.9 + 0.08 * longest.min(1.0) };
        (share * longest).min(1.0)
    }

    /// Aims every product at `product`, allowing for the second-order term of `predictor`.
    pub(super) fn second_order_target(
        &self,
        point: &Point,
        scaling: &Scaling,
        product: f64,
        predictor: &Point,
    ) -> Target {
        let mut s = vec![0.0; point.s.len()];
        for at in self.linear() {
            s[at] = (product - predictor.s[at] * predictor.z[at]) / point.z[at] - point.s[at];
        }
        for (block, at) in scaling.blocks.iter().zip(self.matrices()) {
            block.second_order_target(
                product,
                &predictor.s[at.clone()],
                &predictor.z[at.clone()],
                &mut s[at],
            );
        }
        Target { s, kappa: product - predictor.tau * predictor.kappa - point.tau * point.kappa }
    }

    /// Shifts `target` against the products that would be far from `product` after a step of `length`.
    pub(super) fn recentre(
        &self,
        target: &mut Target,
        point: &Point,
        change: &Point,
        length: f64,
        product: f64,
    ) {
        let (low, high) = (product / CENTRAL_BAND, product * CENTRAL_BAND);
        let shift = |trial: f64| (trial.max(low).min(high) - trial).max(-high);
        for at in self.linear() {
            let trial =
                (point.s[at] + length * change.s[at]) * (point.z[at] + length * change.z[at]);
            target.s[at] += shift(trial) / point.z[at];
        }
        target.kappa +=
            shift((point.tau + length * change.tau) * (point.kappa + length * change.kappa));
    }
}
