//! Methods that ignore stragglers see each gradient with some rows missing. That noise leaves them
//! short of the optimum, so they ignore only for as long as they still gain.

use osn_base::Result;
use osn_engine::scheme::LateShards;

use crate::problem::{Objective, Point, Query};

/// Waits for every shard from now on, and evaluates `point` again so.
pub(super) async fn stop(objective: &mut Objective, point: &mut Point) -> Result<()> {
    objective.asker.note(
        "the missing shards now outweigh the progress, so gradients wait for them from here on",
    );
    objective.route.fused.late = LateShards::Needed;
    *point = objective.evaluate(point.theta.clone(), Query::GRADIENT).await?.point;
    Ok(())
}

/// For when no step passed: `point` over all the rows, if some were missing from it.
pub(super) async fn retry(objective: &mut Objective, point: &Point) -> Result<Option<Point>> {
    let mut point = point.clone();
    if point.misclassified.is_some() {
        Ok(None)
    } else {
        stop(objective, &mut point).await.map(|()| Some(point))
    }
}
