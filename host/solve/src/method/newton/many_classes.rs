//! Softmax with too many parameters for a Hessian: L-BFGS from a Kronecker product.
//!
//! The Hessian is close to a Gram matrix of the columns, kron a matrix of the classes. That takes
//! out the correlation of the columns and the imbalance of the classes, and L-BFGS learns the rest
//! at one f32 pass a step. Its estimate of the gap proves nothing. So the run ends on the l2 term's
//! bound, or else Newton's method takes over, with the same product to precondition CG.

use osn_base::Result;
use osn_linalg::{dot, moved, scaled};
use serde::{Deserialize, Serialize};

use super::corrections::Corrections;
use super::{Newton, proven_gap};
use crate::method::step::{Findings, Method, Survey};
use crate::method::stopping::Stopping;
use crate::plan::{CurvaturePlan, KroneckerPlan};
use crate::problem::{Objective, Point, Query};

/// Steps that make one iteration.
const STEPS: usize = 4;
/// More pairs gain little, since the product is right in most directions.
const PAIRS: usize = 15;
/// Newton's method needs about this many products on a hard problem, and is surer.
const MAX_STEPS: usize = 400;
/// Tries at one step, each a half to a tenth as long as the last.
const MAX_TRIES: usize = 8;
/// The share of the predicted decrease that a step must deliver.
const SUFFICIENT: f64 = 0.1;
/// Curvature follows the loss, so the product is stale once the objective has fallen by this factor.
const STALE_FALL: f64 = 1.1;
/// The estimate misses what the slowest directions hold, which is a few times the estimate itself.
const MARGIN: f64 = 10.0;
/// Confirming a gap by CG costs about as much as cutting it by this factor with f32 steps.
const FARTHEST_BOUND: f64 = 1e6;
/// The share of the objective that rounding can hide, with f32 products and with f64.
const SINGLE_NOISE: f64 = 1e-6;
const DOUBLE_NOISE: f64 = 1e-12;
/// A gap is the square of a gradient, so f32 gradients lead down to about here.
const SINGLE_GAP: f64 = 1e-10;
/// Below this gap, no rounded bound is likely to be met.
const SMALLEST_GAP: f64 = 1e-20;

pub struct ManyClasses {
    plan: KroneckerPlan,
    newton: Newton,
    memory: Memory,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct Memory {
    anchor: Anchor,
    corrections: Corrections,
    steps: usize,
    stage: Stage,
}

/// Where the product was taken.
#[derive(Debug, Default, Serialize, Deserialize)]
struct Anchor {
    theta: Vec<f64>,
    objective: f64,
    steps: usize,
}

/// A run goes through these in order, and may skip any.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Stage {
    /// f32 products, if the plan has them.
    #[default]
    Rough,
    Precise,
    Newton,
}

impl Method for ManyClasses {
    async fn begin(&mut self, objective: &mut Objective, theta: Vec<f64>) -> Result<Point> {
        let point = objective.evaluate(theta, self.query()).await?.point;
        self.precondition(objective, &point).await?;
        Ok(point)
    }

    async fn survey(
        &mut self,
        objective: &mut Objective,
        point: &mut Point,
        stopping: &Stopping,
    ) -> Result<Survey> {
        if self.is_stale(point) {
            self.precondition(objective, point).await?;
        }
        while self.memory.stage != Stage::Newton {
            let gap = self.direction(objective, point, stopping).map_or(f64::NAN, |(_, gap)| gap);
            let (bound, tolerance) = (proven_gap(objective, point, stopping), stopping.tolerance());
            let is_closed = gap <= tolerance && bound <= tolerance;
            if point.is_single && (is_closed || stopping.is_unbounded(point)) {
                self.memory.stage = Stage::Precise;
                *point = objective.evaluate(point.theta.clone(), self.query()).await?.point;
            } else if is_closed {
                return Ok(Survey::Closed(bound, None));
            } else if steps_pay(gap, bound, tolerance) && self.memory.steps < MAX_STEPS {
                return Ok(Survey::Open(gap));
            } else {
                *point = self.hand_over(objective, point).await?;
            }
        }
        self.newton.survey(objective, point, stopping).await
    }

    async fn advance(
        &mut self,
        objective: &mut Objective,
        start: &Point,
        stopping: &Stopping,
    ) -> Result<Option<Point>> {
        if self.memory.stage == Stage::Newton {
            self.memory.steps += STEPS;
            return self.newton.advance(objective, start, stopping).await;
        }
        let mut point = start.clone();
        for _ in 0..STEPS {
            let Some((direction, gap)) = self.direction(objective, &point, stopping) else { break };
            if !steps_pay(gap, proven_gap(objective, &point, stopping), stopping.tolerance()) {
                break;
            }
            if gap < SINGLE_GAP {
                self.memory.stage = Stage::Precise;
            }
            let Some(next) = self.search_line(objective, &point, &direction).await? else {
                return self.retry(objective, &point).await.map(Some);
            };
            self.memory.corrections.learn(&point, &next, PAIRS);
            (point, self.memory.steps) = (next, self.memory.steps + 1);
        }
        Ok(Some(point))
    }

    fn is_hindered(&self) -> bool {
        self.newton.is_hindered()
    }

    fn findings(&self) -> Findings {
        self.newton.findings()
    }

    fn memory(&self) -> serde_json::Value {
        serde_json::json!([self.memory, self.newton.memory()])
    }

    async fn recall(
        &mut self,
        objective: &mut Objective,
        memory: serde_json::Value,
    ) -> Result<bool> {
        let Ok((memory, newtons)) = serde_json::from_value::<(Memory, _)>(memory) else {
            return Ok(false);
        };
        if memory.anchor.theta.len() != objective.basis.size()
            || !self.newton.recall(objective, newtons).await?
        {
            return Ok(false);
        }
        objective.take_kronecker(&memory.anchor.theta, self.plan).await?;
        self.memory = memory;
        Ok(true)
    }
}

impl ManyClasses {
    pub fn new(plan: KroneckerPlan, newtons: CurvaturePlan) -> Self {
        let newton = Newton::new(CurvaturePlan { has_opening: false, ..newtons });
        Self { plan, newton, memory: Memory::default() }
    }

    fn query(&self) -> Query {
        Query { single: self.plan.single && self.memory.stage == Stage::Rough, ..Query::GRADIENT }
    }

    /// Waiting for as long as a product costs at most doubles the time.
    fn is_stale(&self, point: &Point) -> bool {
        let Memory { anchor, steps, .. } = &self.memory;
        anchor.objective > STALE_FALL * point.objective
            && steps.saturating_sub(anchor.steps) as f64 >= self.plan.cost_in_passes
    }

    async fn precondition(&mut self, objective: &mut Objective, point: &Point) -> Result<()> {
        let Point { theta, objective: value, .. } = point;
        self.memory.anchor =
            Anchor { theta: theta.clone(), objective: *value, steps: self.memory.steps };
        objective.take_kronecker(theta, self.plan).await
    }

    /// The L-BFGS step, and the gap that it implies.
    fn direction(
        &self,
        objective: &Objective,
        point: &Point,
        stopping: &Stopping,
    ) -> Option<(Vec<f64>, f64)> {
        let kronecker = objective.kronecker.as_ref()?;
        let ascent = self.memory.corrections.solve(&point.gradient, |right| kronecker.solve(right));
        Some((scaled(-1.0, &ascent), stopping.gap(dot(&point.gradient, &ascent), point.objective)))
    }

    /// Backtracks with a gradient at every try, since the second try nearly always passes.
    async fn search_line(
        &self,
        objective: &Objective,
        from: &Point,
        direction: &[f64],
    ) -> Result<Option<Point>> {
        let noise = from.objective * if from.is_single { SINGLE_NOISE } else { DOUBLE_NOISE };
        let (decrement, mut length) = (-dot(&from.gradient, direction), 1.0);
        for _ in 0..MAX_TRIES {
            let theta = moved(&from.theta, length, direction);
            let to = objective.evaluate(theta, self.query()).await?.point;
            let (foreseen, mut gain) = (length * decrement, from.objective - to.objective);
            if gain.abs() <= noise {
                // The slopes at both ends still tell, by the trapezoid rule (Hager and Zhang, 2005).
                gain = (foreseen - length * dot(&to.gradient, direction)) / 2.0;
            }
            if to.is_finite() && gain >= SUFFICIENT * foreseen {
                return Ok(Some(to));
            }
            let parabolas_minimum = foreseen / (2.0 * (foreseen - gain));
            length *= if parabolas_minimum > 0.1 { parabolas_minimum.min(0.5) } else { 0.1 };
        }
        Ok(None)
    }

    /// No step passed. If f32 products are not why, L-BFGS has done what it can.
    async fn retry(&mut self, objective: &mut Objective, point: &Point) -> Result<Point> {
        if !point.is_single {
            return self.hand_over(objective, point).await;
        }
        (self.memory.stage, self.memory.corrections) = (Stage::Precise, Corrections::default());
        Ok(objective.evaluate(point.theta.clone(), self.query()).await?.point)
    }

    async fn hand_over(&mut self, objective: &mut Objective, point: &Point) -> Result<Point> {
        (self.memory.stage, self.memory.corrections) = (Stage::Newton, Corrections::default());
        self.newton.evaluate_afresh(objective, point).await
    }
}

/// Whether another L-BFGS step is the cheapest way on, at this estimated gap and proven bound.
fn steps_pay(gap: f64, bound: f64, tolerance: f64) -> bool {
    let is_far = MARGIN * gap > tolerance;
    let bound_is_near = bound < FARTHEST_BOUND * gap && gap > SMALLEST_GAP;
    gap.is_finite() && gap.max(bound) > tolerance && (is_far || bound_is_near)
}

#[cfg(test)]
mod tests {
    use super::steps_pay;

    #[test]
    fn without_a_bound_steps_go_well_below_the_tolerance() {
        assert!(steps_pay(5e-9, f64::INFINITY, 1e-8));
        assert!(!steps_pay(5e-10, f64::INFINITY, 1e-8));
    }

    #[test]
    fn steps_go_on_for_a_near_bound_and_end_when_it_is_met() {
        assert!(steps_pay(5e-10, 1e-7, 1e-8));
        assert!(!steps_pay(5e-10, 1.0, 1e-8));
        assert!(!steps_pay(5e-9, 9e-9, 1e-8));
    }

    #[test]
    fn a_broken_estimate_ends_the_steps() {
        for gap in [0.0, f64::NAN, f64::INFINITY] {
            assert!(!steps_pay(gap, 1.0, 1e-8));
        }
    }
}
