//! The last resort: Newton's method on a square root of the Hessian, with no savings.
//!
//! A Gram matrix loses its light rows beside a row that is 1e8 times as long, and a small l2 term
//! beside columns of a large scale. A root by QR does not, and needs no well-chosen basis. With
//! steps this accurate, a row that fades is simply worn down, by a factor of e a step, until the
//! others outweigh it.

use osn_base::Result;
use osn_engine::scheme::Want;
use osn_kernels::Bend;
use osn_linalg::{RootFactor, dot, largest, moved, scaled};

use super::audit::Auditor;
use super::direction::Direction;
use super::solver::Solver;
use crate::method::step::{Findings, Method, Obstacle, Survey};
use crate::method::stopping::Stopping;
use crate::problem::{Form, Objective, Point, Query};

const ROW_CURVATURE: Query = Query::with(Want::Products);
/// Steps without a visible gain before the run has stalled. Wearing a row down through all of
/// f64's digits takes 37.
const PATIENCE: u32 = 50;
/// Changes of the objective below this share of it may be rounding error.
const NOISE: f64 = 1e-12;
/// Steps in each pass of the line search. Quartering this often reaches 1e-36, where even a score
/// that moves by 1e30 stays in place.
const STEPS: usize = 62;
/// A quadratic promises twice what it gains, and a loss that flattens promises more.
const WILDEST_PROMISE: f64 = 100.0;
/// The basis makes an ordinary step about one long.
const FAR_STEP: f64 = 1e3;
/// Roots of added curvature, in units of that which limits a promise to the whole objective.
const DAMPINGS: [f64; 5] = [1e-4, 1e-2, 1.0, 1e2, 1e4];
/// Passes that close in on a wall. The next iteration starts seven digits nearer to it.
const REFINEMENTS: usize = 4;

#[derive(Default)]
pub struct SquareRoot {
    solver: Solver,
    direction: Direction,
    obstacle: Option<Obstacle>,
    /// Rounding in a huge score can make a step lose more than it gains.
    best: Option<Point>,
    steps_without_gain: u32,
}

impl Method for SquareRoot {
    async fn begin(&mut self, objective: &mut Objective, theta: Vec<f64>) -> Result<Point> {
        let mut evaluation = objective.evaluate(theta, ROW_CURVATURE).await?;
        if let Some(hessian) = evaluation.hessian.filter(|_| evaluation.point.is_finite()) {
            if let Form::Products(products) = &hessian.form {
                balance_classes(objective, &products.squares, &mut evaluation.point);
            }
            self.solver = Solver::default();
            self.solver = Solver::by_root(objective, hessian).await?;
        }
        Ok(evaluation.point)
    }

    async fn survey(
        &mut self,
        objective: &mut Objective,
        point: &mut Point,
        stopping: &Stopping,
    ) -> Result<Survey> {
        self.direction = self.solver.plain_direction(objective, point, stopping).await?;
        let gap;
        (gap, self.obstacle) = self.direction.gap(point, stopping);
        if stopping.is_perfect(point) {
            return Ok(Survey::Closed(0.0, None));
        }
        // A row that hides a column from the root hides nothing once it is left out.
        let may_be_blinded = gap.is_infinite()
            && objective.penalty.is_none()
            && stopping.gap(self.direction.decrement, point.objective) <= stopping.tolerance();
        if gap > stopping.tolerance() && !may_be_blinded {
            return Ok(Survey::Open(gap));
        }
        let auditor = Auditor { objective, point, stopping };
        let gap = auditor.with_hidden(gap, self.hidden_gain(objective, point).await?);
        if gap <= stopping.tolerance() {
            let end = moved(&point.theta, 1.0, &self.direction.step);
            let end = objective.evaluate(end, Query::GRADIENT).await?.point;
            return Ok(Survey::Closed(gap, point.or_better(end.theta, end.objective)));
        }
        self.obstacle = Some(Obstacle::FadingRows);
        // Without a penalty, rows can fade for ever.
        if objective.penalty.is_none() {
            let released = self.direction.step.clone();
            let (survey, way_out) =
                auditor.without_fading_rows(released, true, || ROW_CURVATURE).await?;
            way_out.into_iter().for_each(|direction| self.direction = direction);
            return Ok(survey);
        }
        Ok(Survey::Open(gap))
    }

    async fn advance(
        &mut self,
        objective: &mut Objective,
        point: &Point,
        _: &Stopping,
    ) -> Result<Option<Point>> {
        let lowest = self.best.as_ref().map_or(f64::INFINITY, |best| best.objective);
        let has_gained = point.objective < lowest * (1.0 - NOISE);
        self.steps_without_gain = if has_gained { 0 } else { self.steps_without_gain + 1 };
        if point.objective < lowest {
            self.best = Some(point.clone());
        }
        if self.steps_without_gain < PATIENCE {
            let (mut theta, mut gain) = past_the_minimum(objective, point, &self.direction).await?;
            if is_wild(&self.direction, gain, point.objective) {
                let damped = damped_directions(objective, point).await?;
                for direction in damped.into_iter().chain(toward_the_origin(point)) {
                    let other = past_the_minimum(objective, point, &direction).await?;
                    (theta, gain) = if other.1 > gain { other } else { (theta, gain) };
                }
            }
            if theta != point.theta {
                let next = self.begin(objective, theta).await?;
                if next.is_finite() {
                    return Ok(Some(next));
                }
            }
        }
        // One last iteration goes back to the best point, so that the run ends there.
        self.steps_without_gain = PATIENCE;
        let best = self.best.take_if(|best| best.objective < point.objective * (1.0 - NOISE));
        let Some(best) = best else { return Ok(None) };
        self.best = Some(self.begin(objective, best.theta).await?);
        Ok(self.best.clone())
    }

    fn findings(&self) -> Findings {
        let last_step = self.direction.step.clone();
        Findings { obstacle: self.obstacle, last_step, ..Findings::default() }
    }

    fn memory(&self) -> serde_json::Value {
        serde_json::Value::Null
    }

    async fn recall(&mut self, _: &mut Objective, _: serde_json::Value) -> Result<bool> {
        Ok(false)
    }
}

impl SquareRoot {
    /// The most that rows which fade along the Newton step could hide.
    async fn hidden_gain(&self, objective: &Objective, point: &Point) -> Result<f64> {
        // An audit looks as far as twice its step. A row that the optimum rests on ends the step a
        // hair short of its kink, so there the look is only as much longer as the step may err.
        let share = match objective.bend() {
            Bend::Constant => return Ok(0.0),
            Bend::Smooth => 1.0,
            Bend::Kinked => (1.0 + self.solver.step_error().min(1.0)) / 2.0,
        };
        let step = scaled(share, &self.direction.step);
        Ok(objective.audit(&point.theta, &step, None).await?.hidden_gain / (share * share))
    }
}

/// A column's softmax slopes add up to zero. Beside a huge cell, their rounding would pass for a
/// slope along which only the penalty has curvature. So the class that is rounded the worst, by the
/// columns' second moments, takes its slope from the others.
fn balance_classes(objective: &Objective, squares: &[f64], point: &mut Point) {
    let (k, l2) = (objective.shards.outputs, objective.penalty.l2());
    for first in (0..objective.basis.coefficient_count()).step_by(k).filter(|_| k > 1) {
        let of_loss = |at: usize| point.gradient[at] - l2.get(at).unwrap_or(&0.0) * point.theta[at];
        let excess: f64 = (first..first + k).map(of_loss).sum();
        let worst = (first..first + k).max_by(|&a, &b| squares[a].total_cmp(&squares[b]));
        point.gradient[worst.unwrap_or(first)] -= excess;
    }
}

/// Whether a direction promises too much, or goes far for no `gain`.
fn is_wild(direction: &Direction, gain: f64, objective: f64) -> bool {
    direction.decrement > WILDEST_PROMISE * objective
        || gain <= NOISE * objective && largest(direction.step.iter().copied()) > FAR_STEP
}

/// A row far on the wrong side has slope and no curvature, and then Newton's direction serves it
/// alone. These (Levenberg, 1944) are damped ever more.
async fn damped_directions(objective: &Objective, point: &Point) -> Result<Vec<Direction>> {
    let hessian = objective.evaluate(point.theta.clone(), ROW_CURVATURE).await?.hessian;
    let Some(Form::Products(products)) = hessian.map(|it| it.form) else { return Ok(Vec::new()) };
    let mut root = objective.hessian_root(products).await?;
    let ridge = (dot(&point.gradient, &point.gradient) / point.objective).sqrt();
    let damped = |share: f64| {
        for at in 0..point.theta.len() {
            let mut spike = vec![0.0; point.theta.len()];
            spike[at] = share * ridge;
            root.absorb(spike);
        }
        let solution = RootFactor::of(root.clone()).solve(&point.gradient);
        let direction = Direction::new(scaled(-1.0, &solution.x), solution.energy);
        solution.energy.is_normal().then_some(direction)
    };
    Ok(DAMPINGS.into_iter().filter_map(damped).collect())
}

/// Where all scores are far out, the losses are linear in them. Shrinking the whole model then
/// gains in proportion, while any other direction soon meets a row's bend.
fn toward_the_origin(point: &Point) -> Option<Direction> {
    let decrement = dot(&point.gradient, &point.theta);
    (decrement > 0.0).then(|| Direction::new(scaled(-1.0, &point.theta), decrement))
}

/// The end of the whole step, or else a point a little past the minimum along it, and about what
/// that gains. A long row that is flat here may rise like a wall there, and only a step onto that
/// wall brings the row into the next Hessian.
async fn past_the_minimum(
    objective: &Objective,
    from: &Point,
    direction: &Direction,
) -> Result<(Vec<f64>, f64)> {
    let quarters = (1..STEPS as i32 - 1).rev().map(|power| 0.25_f64.powi(power));
    // No loss is negative, so a step that promises far more than the whole objective is too long.
    let longest = (WILDEST_PROMISE * from.objective / direction.decrement).min(1.0);
    let mut steps: Vec<f64> = quarters.chain([0.5, 1.0]).map(|step| step * longest).collect();
    let (mut chosen, mut best_gain) = (0.0, 0.0_f64);
    for _ in 0..=REFINEMENTS {
        let line = objective.along(&from.theta, &direction.step, &steps, false).await?;
        let gains: Vec<f64> = line.objectives.iter().map(|there| line.start - there).collect();
        best_gain = gains.iter().copied().fold(best_gain, f64::max);
        let slack = 0.1 * best_gain + NOISE * from.objective;
        let longest = gains.iter().rposition(|&gain| gain >= best_gain - slack);
        chosen = longest.map_or(chosen, |at| steps[at]);
        let is_past = longest.is_some_and(|at| gains[at] <= best_gain - 0.01 * slack);
        let too_long = steps.get(longest.map_or(0, |at| at + 1)).copied();
        let Some(too_long) = too_long.filter(|_| !is_past) else { break };
        let spacing = (too_long - chosen) / STEPS as f64;
        steps = (1..=STEPS).map(|index| chosen + spacing * index as f64).collect();
    }
    Ok((moved(&from.theta, chosen, &direction.step), best_gain))
}
