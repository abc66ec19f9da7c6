//! Which curvature to ask for, and when.
//!
//! Where rounds are what costs, every pass brings new curvature. Where arithmetic is, the old
//! curvature serves, with corrections, until the passes that a new one would save outweigh it.

use osn_engine::schedule::Scheduler;
use osn_engine::scheme::Want;
use serde::{Deserialize, Serialize};

use crate::method::Stopping;
use crate::problem::{Point, Query};

/// Curvature that costs fewer passes than this is not worth reusing.
const CHEAP_PASSES: f64 = 2.0;
/// An exact Hessian serves for the first many steps, and far from the optimum for no more than the
/// second.
const EXACT_LIFE: (usize, usize) = (3, 6);
/// The factor by which a new exact Hessian cuts the gap in each of those steps.
const EXACT_RATE: f64 = 0.05;
/// The factor by which fresh curvature cuts the gap in an iteration: a sketch of 10 d rows leaves
/// about d / m of it.
const FRESH_RATE: f64 = 0.15;
/// Below this gap the objective is near enough to a quadratic for slow progress to be the sketch's.
const LOCAL_GAP: f64 = 1e-2;
/// A sketch doubles when two iterations there cut the gap by less than this each.
const SLOW_RATE: f64 = 0.4;
/// However loose the tolerance, curvature from further back than this cannot confirm a gap.
const STALEST_GAP: f64 = 1e-3;
/// Steps gain nothing that can be seen in the objective below this gap.
const VISIBLE_GAP: f64 = 1e-13;
/// f32 products stop at this gap, well above where their rounding shows.
const SINGLE_GAP: f64 = 1e-7;

#[derive(Debug, Clone, Copy)]
pub struct CurvaturePlan {
    /// For a sketch, its first size.
    pub want: Want,
    /// The size that a sketch may grow to.
    pub max_sketch_rows: usize,
    /// The size of a sketch that only has to confirm the gap.
    pub certifying_rows: usize,
    /// What new curvature costs, in passes. Zero has it taken with every pass.
    pub cost_in_passes: f64,
    /// Whether the Hessian is the same everywhere, as it is for least squares.
    pub is_constant: bool,
    /// Whether early passes may use f32 products.
    pub single_passes: bool,
    /// Whether quasi-Newton steps come before the first Hessian-vector product.
    pub has_opening: bool,
}

impl CurvaturePlan {
    pub fn is_dear(&self) -> bool {
        self.cost_in_passes > CHEAP_PASSES
    }

    /// Whether `want` is of the planned kind.
    pub(super) fn allows(&self, want: Want) -> bool {
        std::mem::discriminant(&want) == std::mem::discriminant(&self.want)
    }

    fn is_sketch(&self) -> bool {
        matches!(self.want, Want::Sketch { .. })
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Refresh {
    sketches: u32,
    doublings: u32,
    /// The objective where the curvature at hand was taken.
    taken_at: Option<f64>,
    /// Steps since then.
    age: usize,
    /// The latest gaps, since the sketch last grew.
    gaps: Vec<f64>,
    /// Whether the last step had to be cut short.
    was_cut: bool,
    needs_double: bool,
}

impl Refresh {
    /// With a dear sketch, try without one first: uncorrelated columns may never need it.
    pub fn first_query(&mut self, plan: &CurvaturePlan) -> Query {
        let curvature =
            if plan.is_dear() && plan.is_sketch() { Want::Nothing } else { self.draw(plan, None) };
        Query { curvature, single: plan.single_passes }
    }

    pub fn fresh_query(&mut self, plan: &CurvaturePlan) -> Query {
        self.needs_double = true;
        Query::with(self.draw(plan, (!self.was_cut).then_some(plan.certifying_rows)))
    }

    /// What to ask for at the point after this one. `bound` is a proven bound on the gap here.
    pub fn next_query(
        &mut self,
        plan: &CurvaturePlan,
        point: &Point,
        bound: f64,
        stopping: &Stopping,
        scheduler: &mut Scheduler,
    ) -> Query {
        let (gap, tolerance) = (self.gaps.last().copied().unwrap_or(1.0), stopping.tolerance());
        let rate = self.rate();
        let expected = gap * rate.unwrap_or(FRESH_RATE).min(1.0);
        self.needs_double |= expected <= tolerance.max(SINGLE_GAP);
        let single = plan.single_passes && !self.needs_double;

        let passes_left = |rate: f64| (tolerance / gap).ln() / rate.min(0.99).ln();
        let fresh_rate = if plan.is_sketch() { FRESH_RATE } else { EXACT_RATE };
        let would_pay = rate
            .is_some_and(|rate| passes_left(rate) - passes_left(fresh_rate) > plan.cost_in_passes);
        let is_due = match self.taken_at {
            Some(_) if plan.is_constant && plan.want == Want::Exact => false,
            _ if !plan.is_dear() => true,
            None if self.was_cut => true,
            _ if !plan.is_sketch() => {
                let is_far = gap > LOCAL_GAP && self.age >= EXACT_LIFE.1;
                self.was_cut || is_far || would_pay && self.age >= EXACT_LIFE.0
            }
            // Far from the optimum any Hessian soon goes stale, and progress is slow even with a
            // fresh one. Waiting for as long as it costs bounds what is wasted there.
            _ => {
                would_pay
                    && self.age as f64
                        >= plan.cost_in_passes * if gap < LOCAL_GAP { 0.3 } else { 1.0 }
            }
        };
        if is_due {
            let was_local = self
                .taken_at
                .is_some_and(|taken_at| taken_at < (1.0 + LOCAL_GAP) * point.objective);
            let is_slow = was_local && gap < LOCAL_GAP && rate.is_some_and(|rate| rate > SLOW_RATE);
            if is_slow && self.sketch_rows(plan) < plan.max_sketch_rows {
                self.doublings += 1;
                self.gaps.clear();
                scheduler.note(format!(
                    "progress has slowed, so the sketch grows to {} rows",
                    self.sketch_rows(plan)
                ));
            }
            return Query { curvature: self.draw(plan, None), single };
        }
        let is_stale = !self.is_current(plan, point.objective * (1.0 - gap / 2.0), stopping);
        let will_certify = expected <= tolerance / 2.0
            && is_stale
            && !self.bound_is_nearer(plan, bound * expected / gap, stopping);
        Query {
            curvature: if will_certify {
                self.draw(plan, Some(plan.certifying_rows))
            } else {
                Want::Nothing
            },
            single,
        }
    }

    /// Whether a small decrement at `point` can be believed. Stale curvature may be far too large
    /// in some direction, and would hide the gap there.
    pub fn can_certify(&self, plan: &CurvaturePlan, point: &Point, stopping: &Stopping) -> bool {
        !point.is_single && self.is_current(plan, point.objective, stopping)
    }

    /// How many times too small a decrement from the curvature at hand may be. Where classes are
    /// nearly separable, curvature falls by a factor of e at every step, however little that gains.
    pub fn margin(&self, plan: &CurvaturePlan) -> f64 {
        if self.age == 0 || plan.is_constant { 1.0 } else { 4.0 }
    }

    /// Whether a few more steps would bring `bound`, a proven bound on the gap, within the tolerance
    /// for less than the curvature that could confirm the gap costs.
    pub fn bound_is_nearer(&self, plan: &CurvaturePlan, bound: f64, stopping: &Stopping) -> bool {
        let (Some(rate), Some(gap)) = (self.rate(), self.gaps.last()) else { return false };
        let shrinkage = stopping.tolerance() / bound;
        let share = if plan.is_sketch() { 0.5 } else { 1.0 };
        plan.is_dear()
            && gap * shrinkage > VISIBLE_GAP
            && rate.powf(share * plan.cost_in_passes) < shrinkage
    }

    fn is_current(&self, plan: &CurvaturePlan, objective: f64, stopping: &Stopping) -> bool {
        let is_near = |taken_at: f64| {
            stopping.gap(taken_at - objective, objective)
                <= (20.0 * stopping.tolerance()).min(STALEST_GAP)
        };
        self.taken_at.is_some_and(|taken_at| plan.is_constant || is_near(taken_at))
    }

    /// Whether the curvature at hand is the true Hessian at the current point.
    pub fn is_exact(&self, plan: &CurvaturePlan) -> bool {
        !plan.is_sketch() && self.age == 0
    }

    /// Whether evaluating `point` afresh could give a better direction.
    pub fn could_do_better(&self, plan: &CurvaturePlan, point: &Point) -> bool {
        point.is_single || plan.is_sketch() || (self.age > 0 && !plan.is_constant)
    }

    pub fn record_gap(&mut self, gap: f64) {
        self.gaps.push(gap.min(f64::MAX));
        self.gaps.drain(..self.gaps.len().saturating_sub(3));
    }

    /// The latest gap was taken again, with better curvature.
    pub fn revise_gap(&mut self, gap: f64) {
        self.gaps.pop();
        self.record_gap(gap);
    }

    pub fn record_step(&mut self, length: f64) {
        self.age += 1;
        self.was_cut = length < 0.25;
    }

    pub fn record_curvature(&mut self, point: &Point) {
        (self.taken_at, self.age) = (Some(point.objective), 0);
    }

    /// The factor by which the last two iterations each cut the gap.
    fn rate(&self) -> Option<f64> {
        if let [first, _, last] = self.gaps[..] { Some((last / first).sqrt()) } else { None }
    }

    fn sketch_rows(&self, plan: &CurvaturePlan) -> usize {
        let Want::Sketch { rows, .. } = plan.want else { return usize::MAX };
        rows.saturating_mul(1 << self.doublings.min(20)).min(plan.max_sketch_rows)
    }

    /// The planned curvature, with a new hash if it is a sketch.
    fn draw(&mut self, plan: &CurvaturePlan, rows: Option<usize>) -> Want {
        let Want::Sketch { single, .. } = plan.want else { return plan.want };
        self.sketches += 1;
        Want::Sketch {
            rows: rows.unwrap_or_else(|| self.sketch_rows(plan)),
            number: self.sketches,
            single,
        }
    }
}
