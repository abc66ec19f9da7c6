//! When a lasso goes to the paper's dual barrier method rather than to proximal Newton.

use osn_base::{Error, Result};
use osn_engine::schedule::Scheduler;
use osn_engine::scheme::Shards;
use osn_program::{LassoSolution, WideLasso, solve_wide_lasso};

use crate::fit::{Fitted, Job};
use crate::settings::Algorithm;

/// The dual's Hessian is rows x rows, so it pays where features outnumber rows by this much.
const FEATURES_PER_ROW: usize = 4;
/// Past this many rows, factoring that Hessian some forty times costs more than CG does.
const MAX_ROWS: usize = 2000;

/// `None` if the problem is not for this method.
pub fn solve(scheduler: &mut Scheduler, shards: &Shards, job: &Job) -> Result<Option<Fitted>> {
    let (options, penalty) = (job.settings, job.settings.strengths);
    let is_lasso =
        shards.loss == osn_kernels::Loss::Squared && penalty.l1 > 0.0 && penalty.l2 == 0.0;
    let is_wide =
        shards.features() >= FEATURES_PER_ROW * shards.rows() && shards.rows() <= MAX_ROWS;
    // Its iterates are dual ones, which neither a checkpoint nor a primal target describes.
    let is_plain = options.algorithm == Algorithm::OverSketched
        && !options.uses_paper_scheme
        && options.block_rows.is_none()
        && job.checkpoints.is_none()
        && options.target.is_none();
    if !(is_lasso && is_wide && is_plain) {
        return Ok(None);
    }
    let problem = WideLasso {
        shards: shards.blocks.clone(),
        l1: penalty.l1,
        intercept: options.intercept,
        tolerance: options.tolerance,
        max_iterations: options.max_iterations,
        sketch_rows: options.sketch_rows,
        seed: options.seed,
    };
    match solve_wide_lasso(scheduler, &problem) {
        Ok(LassoSolution {
            status,
            coefficients: mut model,
            intercept,
            objective,
            gap,
            iterations,
        }) => {
            model.push(intercept);
            Ok(Some(Fitted { status, model, objective: Some(objective), gap, iterations }))
        }
        Err(Error::TooLarge(_)) => Ok(None),
        Err(error) => Err(error),
    }
}
