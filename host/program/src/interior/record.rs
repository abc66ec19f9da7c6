//! When a run stops, and which of its points it reports.

use osn_base::{Error, Result, Status};
use osn_engine::schedule::Scheduler;

use super::{Measures, Point};

/// What is accepted of a proof that can be improved no further.
const LAST_PROOF_TOLERANCE: f64 = 1e-6;
/// Iterations in which no measure improves before the run counts as stalled.
const PATIENCE: u32 = 10;

/// When to stop.
#[derive(Debug, Clone, Copy)]
pub struct Stopping {
    /// The bound on the relative gap and on the relative residuals.
    pub tolerance: f64,
    pub max_iterations: u64,
}

/// A point that was evaluated.
pub(crate) struct Visit<Details> {
    pub point: Point,
    pub measures: Measures,
    pub details: Details,
}

pub(crate) struct Outcome<Details> {
    /// `Unbounded` says only that the dual is infeasible.
    pub status: Status,
    pub iterations: u64,
    /// The proof, or else the point nearest to an optimum.
    pub visit: Visit<Details>,
}

/// What the run has achieved so far.
pub(super) struct Record<Details> {
    pub stopping: Stopping,
    pub iterations: u64,
    best: Option<Visit<Details>>,
    /// The lowest that each measure has been.
    lowest: [f64; 5],
    /// Iterations since one of them fell.
    idle: u32,
}

impl<Details> Record<Details> {
    pub fn new(stopping: Stopping, iterations: u64) -> Self {
        Self { stopping, iterations, best: None, lowest: [f64::INFINITY; 5], idle: 0 }
    }

    pub fn has_a_point(&self) -> bool {
        self.best.is_some()
    }

    /// Takes note of an iterate, and says how the run ends there, if it does.
    pub fn check(
        &mut self,
        scheduler: &mut Scheduler,
        point: &Point,
        measures: Measures,
        details: Details,
    ) -> Option<Status> {
        if !measures.error().is_finite() {
            return Some(Status::Stalled);
        }
        scheduler.progress(self.iterations, measures.objective, Some(measures.gap));
        self.watch_for_progress(&measures);
        let verdict = measures.verdict(self.stopping.tolerance);
        let is_best = self.best.as_ref().is_none_or(|best| rank(&measures) <= rank(&best.measures));
        if is_best || verdict.is_some() {
            self.best = Some(Visit { point: point.clone(), measures, details });
        }
        verdict
            .or((self.iterations >= self.stopping.max_iterations).then_some(Status::IterationLimit))
            .or((self.idle >= PATIENCE).then_some(Status::Stalled))
    }

    fn watch_for_progress(&mut self, measures: &Measures) {
        let Measures { primal, dual, gap, infeasible, unbounded, .. } = *measures;
        self.idle += 1;
        for (lowest, measure) in
            self.lowest.iter_mut().zip([primal, dual, gap, infeasible, unbounded])
        {
            if measure < 0.9 * *lowest {
                (*lowest, self.idle) = (measure, 0);
            }
        }
    }

    pub fn finish(self, status: Status) -> Result<Outcome<Details>> {
        let overflow = "the arithmetic overflowed at the starting point; rescale the problem's largest numbers";
        let visit = self.best.ok_or_else(|| Error::Numerical(overflow.into()))?;
        let proof = visit.measures.proof(LAST_PROOF_TOLERANCE);
        let status = proof.filter(|_| status != Status::Converged).unwrap_or(status);
        Ok(Outcome { status, iterations: self.iterations, visit })
    }
}

/// How far a point is from being a proof, if it is nearly one, or else from an optimum.
fn rank(measures: &Measures) -> f64 {
    match measures.proof(LAST_PROOF_TOLERANCE) {
        Some(_) => measures.infeasible.min(measures.unbounded),
        None => measures.error(),
    }
}
