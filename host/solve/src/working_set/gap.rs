//! The duality gap of an l1 penalty, added up one coordinate at a time.
//!
//! A dual point is a slope v for each row. With g = X'v, a coefficient w is optimal when
//! g + l2 w = -l1 sign(w), or |g| <= l1 at zero. Two bounds say what the departures from that cost:
//!
//! - The l1 term of the optimum is at most the objective F. So the gap is at most the sum of
//!   l1 |w| + (g + l2 w) w, plus F times the most by which any |g + l2 w| exceeds l1, over l1.
//! - With an l2 term, the penalty's conjugate is finite, and gives the usual gap.

use crate::problem::Strengths;

#[derive(Debug, Clone, Copy)]
pub struct Gap {
    strengths: Strengths,
    /// What both bounds share: the rows' part, and the intercepts'.
    shared: f64,
    slackness: f64,
    worst_excess: f64,
    by_conjugate: f64,
}

impl Gap {
    /// Begins with what is known of the gap apart from the coefficients still to be added.
    pub fn new(strengths: Strengths, shared: f64) -> Self {
        Self { strengths, shared, slackness: 0.0, worst_excess: 0.0, by_conjugate: 0.0 }
    }

    /// `slope` is the loss's alone. A departure within `rounding` is none: changing the last digits
    /// of the column would remove it.
    pub fn add_coefficient(&mut self, weight: f64, slope: f64, rounding: f64) {
        let Strengths { l1, l2 } = self.strengths;
        if weight == 0.0 {
            return self.add_zero(slope.abs() - rounding);
        }
        // Positive where the coefficient would like to shrink.
        let departure = beyond((slope + l2 * weight) * weight.signum() + l1, rounding);
        self.slackness += departure * weight.abs();
        self.note_excess((departure - l1).abs() - l1);
        let pull = l1 + l2 * weight.abs() - departure;
        self.by_conjugate += match pull >= l1 {
            true => departure * departure / 2.0,
            false => {
                l2 * weight.abs() * (l1 - pull + 0.5 * l2 * weight.abs())
                    + (-pull - l1).max(0.0).powi(2) / 2.0
            }
        };
    }

    /// A coefficient that is zero, with a slope of at most this size.
    pub fn add_zero(&mut self, size: f64) {
        let excess = size - self.strengths.l1;
        self.note_excess(excess);
        self.by_conjugate += excess.max(0.0).powi(2) / 2.0;
    }

    /// No penalty bounds an intercept. Its slope is charged for the distance at which its curvature
    /// would cost the whole objective.
    pub fn add_intercept(&mut self, slope: f64, rounding: f64, curvature: f64, objective: f64) {
        let departure = beyond(slope, rounding).abs();
        if departure != 0.0 {
            self.shared += departure * (2.0 * objective / curvature).sqrt();
        }
    }

    /// The bound on F - F*.
    pub fn at(&self, objective: f64) -> f64 {
        let Strengths { l1, l2 } = self.strengths;
        let by_l1 = self.slackness + objective * self.worst_excess / l1;
        let by_l2 = if l2 > 0.0 { self.by_conjugate / l2 } else { f64::INFINITY };
        let gap = self.shared + by_l1.min(by_l2);
        if gap.is_nan() { f64::INFINITY } else { gap.max(0.0) }
    }

    fn note_excess(&mut self, excess: f64) {
        self.worst_excess = self.worst_excess.max(excess);
        if excess.is_nan() {
            self.shared = f64::INFINITY;
        }
    }
}

/// The departure of each of `count` slopes that leaves a gap within `share` of the objective.
pub fn harmless_departure(strengths: Strengths, share: f64, objective: f64, count: usize) -> f64 {
    let by_l2 = (2.0 * strengths.l2 * share * objective / count.max(1) as f64).sqrt();
    by_l2.max(0.5 * share * strengths.l1)
}

fn beyond(value: f64, rounding: f64) -> f64 {
    if value.abs() <= rounding { 0.0 } else { value - rounding.copysign(value) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For the loss (w - target)^2 / 2, whose optimum is known.
    #[test]
    fn the_gap_bounds_the_distance_to_the_optimum_and_vanishes_there() {
        let mut random = fastrand::Rng::with_seed(1);
        for case in 0..2000 {
            let strengths = Strengths { l1: random.f64(), l2: random.f64() * f64::from(case % 2) };
            let Strengths { l1, l2 } = strengths;
            let target = 4.0 * random.f64() - 2.0;
            let objective = |w: f64| 0.5 * (w - target).powi(2) + l1 * w.abs() + 0.5 * l2 * w * w;
            let gap = |w: f64| {
                let mut gap = Gap::new(strengths, 0.0);
                gap.add_coefficient(w, w - target, 1e-15);
                gap.at(objective(w))
            };
            let best = (target.abs() - l1).max(0.0).copysign(target) / (1.0 + l2);
            assert!(gap(best) < 1e-14, "{strengths:?} at {target}");
            for w in [0.0, best + 0.1 * (random.f64() - 0.5), 6.0 * random.f64() - 3.0] {
                assert!(gap(w) >= objective(w) - objective(best) - 1e-14, "{strengths:?} at {w}");
            }
        }
    }

    #[test]
    fn a_broken_slope_proves_nothing() {
        let mut gap = Gap::new(Strengths { l1: 1.0, l2: 1.0 }, 0.0);
        gap.add_coefficient(0.0, f64::NAN, 0.0);
        assert_eq!(gap.at(3.0), f64::INFINITY);
    }
}
