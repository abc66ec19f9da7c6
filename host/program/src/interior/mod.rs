//! The interior-point driver, for
//!
//! ```text
//! minimise c.x  subject to  G x + s = h,  s in K          (dual: G'z + c = 0,  z in K*)
//! ```
//!
//! It follows the central path of the homogeneous self-dual embedding (Xu, Hung and Ye, 1996), in
//! which x, s and z are multiplied by a number tau. So it needs no feasible start, and where no
//! optimum exists tau vanishes and x or z becomes the proof. Each step is a predictor and its
//! correctors.

mod cone;
mod corrector;
mod measure;
mod newton;
mod point;
mod record;
mod semidefinite;

pub(super) use cone::{Cone, Scaling};
use corrector::correct;
pub(super) use measure::{Measures, Residuals, Yardstick};
use newton::Newton;
pub(super) use newton::{Equations, Sides, Solved};
use osn_base::{Error, Result, Status};
use osn_engine::schedule::Scheduler;
pub(super) use point::Point;
use record::Record;
pub use record::Stopping;
pub(super) use record::{Outcome, Visit};

/// What a problem makes of a point.
pub(super) struct Evaluation<Details> {
    pub residuals: Residuals,
    pub measures: Measures,
    pub details: Details,
}

/// A problem, as the driver sees it.
pub(super) trait Program {
    /// What the problem needs, besides a point, to report it without further tasks.
    type Details;

    fn equations(&mut self) -> &mut dyn Equations;

    fn evaluate(
        &self,
        scheduler: &mut Scheduler,
        point: &Point,
    ) -> Result<Evaluation<Self::Details>>;
}

/// Follows the central path from `start`, whose s and z are inside the cone. Iterations are
/// counted on from `first_iteration`.
pub(super) fn follow_path<P: Program>(
    scheduler: &mut Scheduler,
    program: &mut P,
    start: Point,
    stopping: Stopping,
    first_iteration: u64,
) -> Result<Outcome<P::Details>> {
    let mut record = Record::new(stopping, first_iteration);
    let status = match iterate(scheduler, program, start, &mut record) {
        Err(Error::Stopped(status)) if record.has_a_point() => status,
        Err(Error::Numerical(_)) => Status::Stalled,
        result => result?,
    };
    record.finish(status)
}

fn iterate<P: Program>(
    scheduler: &mut Scheduler,
    program: &mut P,
    mut point: Point,
    record: &mut Record<P::Details>,
) -> Result<Status> {
    loop {
        let Evaluation { residuals, measures, details } = program.evaluate(scheduler, &point)?;
        if let Some(status) = record.check(scheduler, &point, measures, details) {
            return Ok(status);
        }
        let equations = program.equations();
        let scaling = equations.cone().scaling(&point)?;
        equations.factor(scheduler, &point, &scaling)?;
        let allowance = residuals.allowance(&point, &measures, record.stopping.tolerance);
        let (newton, predictor) =
            Newton::predict(scheduler, equations, &point, &scaling, &residuals, allowance)?;
        let (length, change) = correct(scheduler, &newton, &predictor)?;
        point.advance(length, &change);
        record.iterations += 1;
    }
}
