//! Methods that ignore stragglers see each gradient with some rows missing. That noise leaves them
//! short of the optimum, so they ignore only for as long as they still gain.

use osn_base::Result;
use osn_engine::scheme::LateShards;

use super::line_search::LineSearch;
use crate::problem::{Evaluation, Objective, Point, Query};

/// Waits for every shard from now on, and evaluates `point` again so.
pub(super) fn stop(objective: &mut Objective, point: &mut Point) -> Result<()> {
    objective.scheduler.note(
        "the missing shards now outweigh the progress, so gradients wait for them from here on",
    );
    objective.fused.late = LateShards::Needed;
    *point = objective.evaluate(point.theta.clone(), Query::GRADIENT)?.point;
    Ok(())
}

/// For when no step passed: `point` over all the rows, if some were missing from it.
pub(super) fn retry(objective: &mut Objective, point: &Point) -> Result<Option<Point>> {
    let mut point = point.clone();
    if point.misclassified.is_some() {
        Ok(None)
    } else {
        stop(objective, &mut point).map(|()| Some(point))
    }
}

/// The line search. Objectives over different rows cannot be compared, so where rows are missing
/// it needs a round of its own.
pub(super) fn search(
    objective: &mut Objective,
    search: &LineSearch,
) -> Result<Option<(f64, Evaluation)>> {
    match objective.fused.late {
        LateShards::Ignored => search.searching_first(objective, Query::GRADIENT),
        LateShards::Needed | LateShards::Coded => {
            search.expecting_whole_step(objective, Query::GRADIENT)
        }
    }
}
