//! The loop around a method: stopping, progress, checkpoints and changes of basis.

use osn_base::{Error, Result, Status};
use osn_engine::scheme::Want;
use osn_kernels::Bend;

use super::checkpoint::{Checkpoints, Saved};
use super::newton::{Newton, SquareRoot};
use super::rounding::steady_point;
use super::step::{Findings, Method, Obstacle, Survey};
use super::stopping::Stopping;
use crate::plan::CurvaturePlan;
use crate::problem::{Basis, Objective, Point};

/// A new basis takes no step, so those that lead to no gain need a bound of their own. Each serves
/// for outliers over eight orders of magnitude, and f64's squares span some thirty that matter.
const MAX_FRUITLESS_BASES: usize = 12;

/// Iterations in a new basis, or with a system that cannot be solved in full, before the last
/// resort: square roots, or under an l1 penalty, the columns on the host. Newton's method needs
/// fewer wherever its steps are sound.
const TROUBLED_ITERATIONS: u32 = 30;

/// Where a method stopped, and why.
#[derive(Debug, Clone)]
pub struct Outcome {
    pub status: Status,
    pub theta: Vec<f64>,
    /// `None` if the run was stopped before its first pass.
    pub objective: Option<f64>,
    pub gap: Option<f64>,
    pub iterations: u64,
    pub findings: Findings,
    /// An objective that counts as zero.
    pub negligible: f64,
}

pub struct Run<'a> {
    objective: &'a mut Objective,
    stopping: Stopping,
    checkpoints: Option<&'a Checkpoints>,
    best: Outcome,
    /// The objective where the run began.
    first_objective: Option<f64>,
    /// The basis that checkpoints are written in, once it is no longer the objective's.
    first_basis: Option<Basis>,
    /// Troubled iterations that are left before the last resort. `None` if there is none.
    patience: Option<u32>,
    is_quiet: bool,
}

/// Why a method's iterations ended.
enum End {
    Stopped(Status),
    /// As [`Survey::Obscured`].
    Obscured(Option<Vec<f64>>),
}

impl<'a> Run<'a> {
    pub fn new(
        objective: &'a mut Objective,
        theta: Vec<f64>,
        stopping: Stopping,
        checkpoints: Option<&'a Checkpoints>,
    ) -> Self {
        let findings = Findings::default();
        let best = Outcome {
            status: Status::Stalled,
            theta,
            objective: None,
            gap: None,
            iterations: 0,
            findings,
            negligible: 0.0,
        };
        Self {
            objective,
            stopping,
            checkpoints,
            best,
            first_objective: None,
            first_basis: None,
            patience: None,
            is_quiet: false,
        }
    }

    /// Keeps its progress to itself, as a run within another's iteration should.
    pub fn quiet(self) -> Self {
        Self { is_quiet: true, ..self }
    }

    /// Runs `method` from the start, or from the last checkpoint, until there is a reason to stop.
    /// Where outliers obscure the gap, Newton's method finishes in a basis that they do not set,
    /// and failing that, on square roots of the Hessian.
    pub async fn minimise(
        mut self,
        mut method: impl Method,
        plan: CurvaturePlan,
    ) -> Result<Outcome> {
        // A race to a target is the method's own.
        let may_take_roots = plan.has_roots && self.stopping.target.is_none();
        let may_hand_over = !self.objective.penalty.is_smooth() && plan.want != Want::Products;
        self.patience = (may_take_roots || may_hand_over).then_some(TROUBLED_ITERATIONS);
        let mut end = self.iterate(&mut method).await;
        self.best.findings = method.findings();
        drop(method);
        let mut fruitless = 0;
        while let Ok(End::Obscured(released)) = &end
            && fruitless < MAX_FRUITLESS_BASES
        {
            end = self.iterate_in_new_basis(released.as_deref(), plan).await;
            fruitless += usize::from(!self.has_gained_in_basis());
        }
        if may_take_roots && matches!(end, Ok(End::Obscured(_) | End::Stopped(Status::Stalled))) {
            self.patience = None;
            end = self.iterate_on_roots().await;
        }
        if matches!(end, Ok(End::Stopped(Status::Converged)))
            && self.objective.columns.has_huge_cell()
        {
            end = self.steady().await;
        }
        self.best.status = match end {
            Ok(End::Stopped(status)) | Err(Error::Stopped(status)) => status,
            Ok(End::Obscured(_)) => Status::Stalled,
            Err(error) => return Err(error),
        };
        Ok(self.best)
    }

    async fn iterate(&mut self, method: &mut impl Method) -> Result<End> {
        let mut point = self.resume_or_begin(method).await?;
        let stopping =
            self.stopping.starting_at(*self.first_objective.get_or_insert(point.objective));
        self.best.negligible = stopping.perfect_objective();
        loop {
            self.record(&point.theta, point.objective);
            if stopping.is_at_target(&point) {
                self.report(&point, None);
                return Ok(End::Stopped(Status::Converged));
            }
            let survey = method.survey(self.objective, &mut point, &stopping).await?;
            self.best.objective = Some(point.objective);
            if let Survey::Open(gap) | Survey::Closed(gap, _) = survey {
                self.report(&point, Some(gap));
            }
            match survey {
                _ if stopping.is_unbounded(&point) => return Ok(End::Stopped(Status::Unbounded)),
                Survey::Closed(..) if self.is_lucky(&point, &stopping) => {
                    self.best.gap = None;
                    return Ok(End::Stopped(Status::Stalled));
                }
                Survey::Closed(_, better) => {
                    better.inspect(|(theta, objective)| self.record(theta, *objective));
                    return Ok(End::Stopped(Status::Converged));
                }
                Survey::Obscured(released) => return Ok(End::Obscured(released)),
                Survey::Open(_) if self.best.iterations >= stopping.max_iterations => {
                    return Ok(End::Stopped(Status::IterationLimit));
                }
                Survey::Open(_) => {}
            }
            let is_troubled = self.objective.rebased.is_some() || method.is_hindered();
            match &mut self.patience {
                Some(0) => return Ok(End::Stopped(Status::Stalled)),
                Some(left) => *left -= u32::from(is_troubled),
                None => {}
            }
            let Some(next) = method.advance(self.objective, &point, &stopping).await? else {
                return Ok(self.when_stuck(&point, &stopping));
            };
            (point, self.best.gap) = (next, None);
            self.best.iterations += 1;
            self.save(&point, method)?;
        }
    }

    /// A hinge's zero is exact, since its rows are past the margin.
    fn is_lucky(&self, point: &Point, stopping: &Stopping) -> bool {
        let error = self.objective.score_rounding(&point.theta);
        self.objective.bend() != Bend::Kinked && stopping.is_perfect_by_luck(point.objective, error)
    }

    async fn steady(&mut self) -> Result<End> {
        let (stopping, objective) = (&self.stopping, self.best.objective.unwrap_or(0.0));
        // The gap has at most half of the tolerance.
        let allowed =
            stopping.tolerance() / 2.0 / stopping.gap(1.0, objective) + self.best.negligible;
        let Some(theta) = steady_point(self.objective, &self.best.theta, allowed).await? else {
            self.best.findings.obstacle = Some(Obstacle::RoundedScores);
            return Ok(End::Stopped(Status::Stalled));
        };
        self.best.theta = theta;
        Ok(End::Stopped(Status::Converged))
    }

    /// A basis that was made for this point may get further.
    fn when_stuck(&self, point: &Point, stopping: &Stopping) -> End {
        let may_get_further = self.objective.bend() != Bend::Constant
            && !self.objective.has_roots()
            && (self.objective.rebased.is_none() || self.has_gained_in_basis())
            // A race to a target is the method's own.
            && stopping.target.is_none();
        if stopping.is_perfect_but_for(point, self.objective.score_rounding(&point.theta)) {
            End::Stopped(Status::Converged)
        } else if may_get_further {
            End::Obscured(None)
        } else {
            End::Stopped(Status::Stalled)
        }
    }

    fn has_gained_in_basis(&self) -> bool {
        let (since, now) = (self.objective.rebased, self.best.objective);
        since.zip(now).is_some_and(|(since, now)| {
            self.stopping.gap(since.objective - now, now) > self.stopping.tolerance()
        })
    }

    async fn iterate_in_new_basis(
        &mut self,
        released: Option<&[f64]>,
        plan: CurvaturePlan,
    ) -> Result<End> {
        let old = self
            .objective
            .rebase(&self.best.theta, self.best.objective.unwrap_or(0.0), released)
            .await?;
        if self.first_basis.is_none() {
            self.objective.asker.note("a few rows have set the columns' scales, so these are taken anew, and Newton's method finishes");
        }
        self.carry_on(old, Newton::new(plan.careful())).await
    }

    async fn iterate_on_roots(&mut self) -> Result<End> {
        self.objective.asker.note(
            "the Hessian has lost too many digits, so Newton's method finishes on its square root",
        );
        let old = self.objective.turn_to_roots(self.best.objective.unwrap_or(0.0))?;
        self.carry_on(old, SquareRoot::default()).await
    }

    /// Runs `method` from the best point, which is in the basis that the objective has just left.
    async fn carry_on(&mut self, old: Basis, mut method: impl Method) -> Result<End> {
        let basis = &self.objective.basis;
        self.best.theta = basis.coordinates(old.model(&self.best.theta));
        let convert = |direction: &Vec<f64>| basis.coordinates(old.model(direction));
        let null_space = self.best.findings.null_space.iter().map(convert).collect();
        self.first_basis.get_or_insert(old);
        let end = self.iterate(&mut method).await;
        self.best.findings = Findings { null_space, ..method.findings() };
        end
    }

    async fn resume_or_begin(&mut self, method: &mut impl Method) -> Result<Point> {
        if let Some(checkpoints) = self.checkpoints.filter(|_| self.first_basis.is_none())
            && let Some(saved) = checkpoints.load(self.objective.basis.size())?
        {
            self.objective
                .asker
                .note(format!("resuming from the checkpoint after iteration {}", saved.iterations));
            self.record(&saved.point.theta, saved.point.objective);
            (self.best.iterations, self.first_objective) =
                (saved.iterations, Some(saved.first_objective));
            if method.recall(self.objective, saved.memory).await? {
                return Ok(saved.point);
            }
        }
        let point = method.begin(self.objective, self.best.theta.clone()).await?;
        point.is_finite().then_some(point).ok_or_else(overflow_at_start)
    }

    fn save(&self, point: &Point, method: &impl Method) -> Result<()> {
        let Some(checkpoints) = self.checkpoints else { return Ok(()) };
        let (mut point, mut memory) = (point.clone(), method.memory());
        if let Some(first) = &self.first_basis {
            // Without a memory, a resumed method begins anew from the point.
            (point.theta, memory) = (
                first.coordinates(self.objective.basis.model(&point.theta)),
                serde_json::Value::Null,
            );
        }
        let first_objective = self.first_objective.unwrap_or(point.objective);
        checkpoints.save(&Saved {
            iterations: self.best.iterations,
            first_objective,
            point,
            memory,
        })
    }

    fn record(&mut self, theta: &[f64], objective: f64) {
        theta.clone_into(&mut self.best.theta);
        self.best.objective = Some(objective);
    }

    fn report(&mut self, point: &Point, gap: Option<f64>) {
        self.best.gap = gap.filter(|gap| gap.is_finite());
        let (iteration, objective, gap) = (self.best.iterations, point.objective, self.best.gap);
        if !self.is_quiet {
            self.objective
                .asker
                .tell(move |scheduler| scheduler.progress(iteration, objective, gap));
        }
    }
}

/// For work that a finished run can do without.
pub fn or_nothing_if_stopped<T>(result: Result<Option<T>>) -> Result<Option<T>> {
    result.or_else(|error| if matches!(error, Error::Stopped(_)) { Ok(None) } else { Err(error) })
}

pub fn overflow_at_start() -> Error {
    let remedy = "rescale the target, the weights or the offsets";
    Error::Usage(format!("the objective overflows at the starting point; {remedy}"))
}
