//! The test for convergence: what is known at a point, and what follows from it.
//!
//! Two things can show that the gap is within the tolerance. One is the bound |g|^2 / (2 l2) of
//! strong convexity, which is the duality gap at the rows' own slopes. The other is the Newton
//! decrement, but only if the rows keep their curvature along the step. They always do under a
//! quadratic loss. Otherwise an audit has to look.

use osn_kernels::Bend;

/// Whether the curvature at hand can confirm a gap.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Currency {
    /// It was taken here, or so near that an audit is likely to pass.
    Current,
    /// There is none, or it is from far back, or it is of a kind that cannot confirm this loss's gap.
    Unfit,
}

/// Gaps are relative.
#[derive(Debug, Clone, Copy)]
pub struct Evidence {
    /// By the Newton decrement.
    pub gap: f64,
    /// By strong convexity. Infinite if there is none.
    pub bound: f64,
    pub tolerance: f64,
    /// Whether the gradient was computed with f32 products.
    pub is_rounded: bool,
    pub bend: Bend,
    pub curvature: Currency,
    /// Whether the Hessian could be formed and solved accurately in the present basis.
    pub suits_basis: bool,
    /// Whether the gap has lately been falling slowly.
    pub is_slow: bool,
    /// Whether a few more steps would bring the bound down for less than new curvature costs.
    pub bound_is_near: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    /// Carry on. This is the estimated gap.
    Open(f64),
    Proven(f64),
    /// Evaluate the point again, in f64 and with new curvature, and ask again.
    NeedsCurvature,
    /// Centre and scale the columns anew.
    NeedsBasis,
    NeedsAudit,
}

impl Evidence {
    pub fn verdict(&self) -> Verdict {
        let is_current = self.curvature == Currency::Current && !self.is_rounded;
        if self.gap.is_nan() || self.gap > self.tolerance {
            let is_basis_to_blame = self.is_slow && !self.suits_basis;
            if is_basis_to_blame { Verdict::NeedsBasis } else { Verdict::Open(self.gap) }
        } else if self.bound <= self.tolerance && !self.is_rounded {
            Verdict::Proven(if is_current { self.gap } else { self.bound })
        } else if !is_current && self.bound_is_near && self.bound > self.tolerance {
            Verdict::Open(self.bound)
        } else if !is_current {
            Verdict::NeedsCurvature
        } else {
            match self.bend {
                Bend::Constant => Verdict::Proven(self.gap),
                Bend::Smooth | Bend::Kinked if self.suits_basis => Verdict::NeedsAudit,
                Bend::Smooth | Bend::Kinked => Verdict::NeedsBasis,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A small decrement from fresh curvature, with no penalty to prove anything by.
    const SMALL: Evidence = Evidence {
        gap: 1e-9,
        bound: f64::INFINITY,
        tolerance: 1e-8,
        is_rounded: false,
        bend: Bend::Smooth,
        curvature: Currency::Current,
        suits_basis: true,
        is_slow: false,
        bound_is_near: false,
    };
    const STALE: Evidence = Evidence { curvature: Currency::Unfit, ..SMALL };

    #[test]
    fn a_small_decrement_proves_the_gap_only_for_a_quadratic() {
        assert_eq!(Evidence { bend: Bend::Constant, ..SMALL }.verdict(), Verdict::Proven(1e-9));
        assert_eq!(SMALL.verdict(), Verdict::NeedsAudit);
        assert_eq!(Evidence { bend: Bend::Kinked, ..SMALL }.verdict(), Verdict::NeedsAudit);
    }

    #[test]
    fn strong_convexity_proves_the_gap_whatever_the_curvature() {
        assert_eq!(Evidence { bound: 5e-9, ..STALE }.verdict(), Verdict::Proven(5e-9));
        assert_eq!(
            Evidence { bound: 5e-9, suits_basis: false, ..SMALL }.verdict(),
            Verdict::Proven(1e-9)
        );
    }

    #[test]
    fn nothing_is_proven_from_f32_products() {
        for bend in [Bend::Constant, Bend::Smooth] {
            let rounded =
                Evidence { bound: 0.0, is_rounded: true, bound_is_near: true, bend, ..SMALL };
            assert_eq!(rounded.verdict(), Verdict::NeedsCurvature);
        }
    }

    #[test]
    fn stale_curvature_is_replaced_unless_the_bound_is_nearer() {
        assert_eq!(STALE.verdict(), Verdict::NeedsCurvature);
        assert_eq!(
            Evidence { bound: 1e-7, bound_is_near: true, ..STALE }.verdict(),
            Verdict::Open(1e-7)
        );
    }

    #[test]
    fn a_hessian_that_has_lost_its_digits_is_not_audited() {
        assert_eq!(Evidence { suits_basis: false, ..SMALL }.verdict(), Verdict::NeedsBasis);
    }

    #[test]
    fn slow_progress_is_blamed_on_the_basis_only_if_that_has_lost_its_digits() {
        let slow = Evidence { gap: 1e-5, is_slow: true, ..SMALL };
        assert_eq!(slow.verdict(), Verdict::Open(1e-5));
        assert_eq!(Evidence { suits_basis: false, ..slow }.verdict(), Verdict::NeedsBasis);
    }

    #[test]
    fn a_large_or_broken_decrement_leaves_the_gap_open() {
        assert_eq!(Evidence { gap: 2e-8, bound: 0.0, ..SMALL }.verdict(), Verdict::Open(2e-8));
        assert!(matches!(Evidence { gap: f64::NAN, ..SMALL }.verdict(), Verdict::Open(_)));
    }
}
