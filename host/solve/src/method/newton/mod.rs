//! OverSketched Newton (Gupta, Kadhe, Courtade, Mahoney and Ramchandran, Algorithm 3), and with an
//! exact Hessian, Newton's method.
//!
//! | the algorithm's step | here |
//! | --- | --- |
//! | the exact gradient and the sketched Hessian | `evaluate`, with the query from [`refresh`] |
//! | the direction, by Cholesky or a pseudo-inverse | `find_direction`, in [`solver`] |
//! | the step size and the update | `search_line` |
//!
//! The line search's pass at the new point is also the next iteration's first step.

mod corrections;
mod matrix_free;
mod opening;
mod refresh;
mod solver;

use osn_base::Result;
use osn_engine::scheme::Want;
use osn_linalg::moved;
pub use refresh::CurvaturePlan;
use serde::{Deserialize, Serialize};

use self::corrections::Corrections;
use self::refresh::Refresh;
use self::solver::{Direction, Solver};
use super::line_search::LineSearch;
use super::{Findings, Method, Stopping};
use crate::problem::{Evaluation, Objective, Point, Query};

/// Steps in a row that may fail, or gain nothing, before the run has stalled.
const MAX_SETBACKS: u32 = 4;
/// Steps whose corrections are kept. Beside a matrix they take little room.
const MAX_PAIRS: usize = 30;
/// A step that a hinge cuts below this length has met a wall, and two of them show a nearly hard
/// margin, where CG must be exact.
const WALL_STEP: f64 = 0.01;
const HARD_MARGIN_WALLS: u32 = 2;

pub struct Newton {
    plan: CurvaturePlan,
    solver: Solver,
    direction: Direction,
    memory: Memory,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct Memory {
    /// Where the curvature at hand was taken, so that it can be taken again.
    anchor: Option<(Vec<f64>, Query)>,
    refresh: Refresh,
    corrections: Corrections,
    findings: Findings,
    setbacks: u32,
    /// Steps that a wall has cut to almost nothing.
    walls: u32,
    /// Whether the steps of [`opening`] have slowed.
    has_opened: bool,
}

impl Method for Newton {
    fn begin(&mut self, objective: &mut Objective, theta: Vec<f64>) -> Result<Point> {
        let query = self.memory.refresh.first_query(&self.plan);
        let start = objective.evaluate(theta, query)?;
        self.adopt(objective, start, query)
    }

    fn survey(
        &mut self,
        objective: &mut Objective,
        point: &mut Point,
        stopping: &Stopping,
    ) -> Result<f64> {
        let (gap, tolerance) =
            (self.find_direction(objective, point, stopping)?, stopping.tolerance());
        let refresh = &mut self.memory.refresh;
        refresh.record_gap(gap);
        if gap > tolerance {
            return Ok(gap);
        }
        let is_moving = self.memory.setbacks == 0;
        if refresh.can_certify(&self.plan, point, stopping) {
            return Ok(if is_moving { gap * refresh.margin(&self.plan) } else { gap });
        }
        let bound = proven_gap(objective, point, stopping);
        let bound_will_do = if bound <= tolerance {
            !point.is_single
        } else {
            is_moving && refresh.bound_is_nearer(&self.plan, bound, stopping)
        };
        if bound_will_do {
            return Ok(bound);
        }
        *point = self.evaluate_afresh(objective, point)?;
        let gap = self.find_direction(objective, point, stopping)?;
        self.memory.refresh.revise_gap(gap);
        Ok(gap)
    }

    fn advance(
        &mut self,
        objective: &mut Objective,
        point: &Point,
        stopping: &Stopping,
    ) -> Result<Option<Point>> {
        if self.memory.setbacks >= MAX_SETBACKS {
            return Ok(None);
        }
        let bound = proven_gap(objective, point, stopping);
        let query =
            self.memory.refresh.next_query(&self.plan, point, bound, stopping, objective.scheduler);
        let Some((length, next)) = self.search_line(objective, point, query)? else {
            return self.retry(objective, point);
        };
        self.learn(objective, point, length, &next.point);
        self.adopt(objective, next, query).map(Some)
    }

    /// The direction is known already, and an exact Hessian's doubles the correct digits. Under
    /// an l1 penalty it is also what sets the last coefficients to exactly zero.
    fn polish(&mut self, objective: &mut Objective, point: &Point) -> Result<Option<Point>> {
        let is_cheap = !objective.scheduler.platform().is_remote()
            && (self.memory.refresh.is_exact(&self.plan) || !self.plan.is_dear());
        if !is_cheap && objective.penalty.l1 == 0.0 {
            return Ok(None);
        }
        let last = objective
            .evaluate(moved(&point.theta, 1.0, &self.direction.step), Query::GRADIENT)?
            .point;
        Ok((last.objective <= point.objective * (1.0 + 1e-13)).then_some(last))
    }

    fn findings(&self) -> Findings {
        Findings { last_step: self.direction.step.clone(), ..self.memory.findings.clone() }
    }

    fn memory(&self) -> serde_json::Value {
        serde_json::json!(self.memory)
    }

    fn recall(&mut self, objective: &mut Objective, memory: serde_json::Value) -> Result<bool> {
        let Ok(memory) = serde_json::from_value::<Memory>(memory) else { return Ok(false) };
        if let Some((theta, query)) = memory.anchor.clone() {
            if theta.len() != objective.basis.size() || !self.plan.allows(query.curvature) {
                return Ok(false);
            }
            let again = objective.evaluate(theta, query)?;
            self.adopt(objective, again, query)?;
        }
        self.memory = memory;
        Ok(true)
    }
}

impl Newton {
    pub fn new(plan: CurvaturePlan) -> Self {
        Self {
            plan,
            solver: Solver::Identity,
            direction: Direction::default(),
            memory: Memory::default(),
        }
    }

    /// The relative gap at `point` by the Newton decrement, for methods that have no other.
    pub fn gap_at(
        plan: CurvaturePlan,
        stopping: &Stopping,
        objective: &mut Objective,
        point: &Point,
    ) -> Result<f64> {
        let mut newton = Self::new(CurvaturePlan { has_opening: false, ..plan });
        let point = newton.evaluate_afresh(objective, point)?;
        newton.find_direction(objective, &point, stopping)
    }

    fn find_direction(
        &mut self,
        objective: &mut Objective,
        point: &Point,
        stopping: &Stopping,
    ) -> Result<f64> {
        if let Solver::MatrixFree(products) = &self.solver
            && self.plan.has_opening
            && !self.memory.has_opened
        {
            let (direction, has_slowed) = opening::direction(objective, products, point, stopping)?;
            self.memory.has_opened = has_slowed;
            if let Some(direction) = direction {
                self.direction = direction;
                return Ok(stopping.gap(self.direction.decrement, point.objective));
            }
        }
        self.direction = self.solver.direction(
            objective,
            point,
            &self.memory.corrections,
            stopping,
            self.memory.walls >= HARD_MARGIN_WALLS,
        )?;
        let [gap, unresolved] = [self.direction.decrement, self.direction.unresolved]
            .map(|decrement| stopping.gap(decrement, point.objective));
        // Exactly collinear columns leave rounding error unresolved, which stays well below this.
        let is_unresolved = unresolved > stopping.tolerance().max(1e-9);
        self.memory.findings.is_ill_conditioned = is_unresolved && objective.penalty.l1 == 0.0;
        Ok(if is_unresolved { gap + unresolved } else { gap })
    }

    /// The length of the step to take, and the answer to `query` at its end.
    fn search_line(
        &self,
        objective: &mut Objective,
        point: &Point,
        query: Query,
    ) -> Result<Option<(f64, Evaluation)>> {
        let norm = |gradient: &[f64]| self.solver.squared_norm(gradient);
        let by_gradient_norm = objective.is_weakly_convex() && objective.penalty.l1 == 0.0;
        let search = LineSearch {
            from: point,
            direction: &self.direction.step,
            decrement: self.direction.decrement,
            norm: by_gradient_norm.then_some(&norm),
            has_walls: self.may_meet_walls(objective),
        };
        match objective.paper {
            Some(_) => search.searching_first(objective, query),
            None => search.expecting_whole_step(objective, query),
        }
    }

    /// Whether a step that is cut short has met a hinge, since the Hessian cannot be to blame.
    fn may_meet_walls(&self, objective: &Objective) -> bool {
        objective.has_hinge() && self.memory.refresh.is_exact(&self.plan)
    }

    /// Remembers how a step of this length went.
    fn learn(&mut self, objective: &Objective, from: &Point, length: f64, to: &Point) {
        let has_gained = to.objective < from.objective * (1.0 - 1e-14);
        self.memory.setbacks = if has_gained { 0 } else { self.memory.setbacks + 1 };
        self.memory.walls += u32::from(self.may_meet_walls(objective) && length < WALL_STEP);
        self.memory.refresh.record_step(length);
        if matches!(self.solver, Solver::Identity | Solver::Direct(_)) {
            self.memory.corrections.learn(from, to, MAX_PAIRS);
        }
    }

    /// Takes over the curvature of an evaluation, if it has any, and returns its point.
    fn adopt(
        &mut self,
        objective: &mut Objective,
        evaluation: Evaluation,
        query: Query,
    ) -> Result<Point> {
        let Evaluation { point, hessian, .. } = evaluation;
        let Some(hessian) = hessian.filter(|_| point.is_finite()) else { return Ok(point) };
        // Free the old factor first: it is as large as the new one.
        self.solver = Solver::Identity;
        self.solver = Solver::new(objective, hessian)?;
        if self.memory.anchor.is_none() {
            // Later Hessians can also be flat where the loss has merely saturated.
            self.memory.findings.null_space = self.solver.null_space();
        }
        self.memory.anchor = Some((point.theta.clone(), query));
        self.memory.refresh.record_curvature(&point);
        self.memory.corrections.rebase(matches!(query.curvature, Want::Sketch { .. }), &point);
        Ok(point)
    }

    /// Evaluates `point` again in full precision, with new curvature.
    fn evaluate_afresh(&mut self, objective: &mut Objective, point: &Point) -> Result<Point> {
        let query = self.memory.refresh.fresh_query(&self.plan);
        let evaluation = objective.evaluate(point.theta.clone(), query)?;
        self.adopt(objective, evaluation, query)
    }

    /// No step passed. Stale or sketched curvature, or f32 products, may be why.
    fn retry(&mut self, objective: &mut Objective, point: &Point) -> Result<Option<Point>> {
        if !self.memory.refresh.could_do_better(&self.plan, point) {
            return Ok(None);
        }
        self.memory.setbacks += 1;
        self.memory.corrections = Corrections::default();
        self.memory.refresh.record_step(0.0);
        self.evaluate_afresh(objective, point).map(Some)
    }
}

/// A bound on the relative gap that needs no curvature. It is infinite without an l2 term.
fn proven_gap(objective: &Objective, point: &Point, stopping: &Stopping) -> f64 {
    let bound = objective.distance_bound(&point.gradient);
    bound.map_or(f64::INFINITY, |bound| stopping.gap(bound, point.objective))
}
