//! The opening of a wide problem: L-BFGS steps from the Hessian's diagonal.
//!
//! Far from the optimum, a Newton direction that took twenty products is cut short by the rows that
//! it would push across the boundary. An L-BFGS step takes one pass and sees those rows at once.

use osn_base::Result;
use osn_linalg::{entrywise, moved, scaled};

use super::corrections::Corrections;
use super::direction::Direction;
use super::proven_gap;
use crate::method::line_search::LineSearch;
use crate::method::stopping::Stopping;
use crate::problem::{Objective, Point, Products, Query};

/// Steps that make one iteration. Their memory ends with it, which keeps checkpoints small.
const STEPS: usize = 25;
/// Each pair is two vectors the size of the model, and more gain little.
const PAIRS: usize = 5;
/// The opening ends when this many steps gain less than this share of the objective.
const SLOW: (usize, f64) = (5, 1e-3);

/// Yet it goes on while that many cut the proven bound on the gap by this factor. CG would be no
/// faster, and would have to start afresh.
const BRISK: f64 = 0.05;

/// The way to where some steps lead. `None` if they gain too little to tell the gap by.
pub(super) async fn direction(
    objective: &Objective,
    products: &Products,
    start: &Point,
    stopping: &Stopping,
) -> Result<Option<Direction>> {
    let inverse = products.inverse_diagonal();
    let mut corrections = Corrections::default();
    let (mut point, mut objectives) = (start.clone(), vec![start.objective]);
    let (mut bounds, mut has_slowed) = (Vec::new(), false);
    while objectives.len() <= STEPS && !has_slowed {
        let step =
            scaled(-1.0, &corrections.solve(&point.gradient, |right| entrywise(right, &inverse)));
        let search = LineSearch::plain(&point, &step);
        let Some((_, next)) = search.step(objective, Query::GRADIENT).await? else {
            has_slowed = true;
            break;
        };
        corrections.learn(&point, &next.point, PAIRS);
        point = next.point;
        objectives.push(point.objective);
        let bound = proven_gap(objective, &point, stopping);
        bounds.push(bound);
        let is_brisk = bounds.iter().rev().nth(SLOW.0).is_some_and(|then| bound < BRISK * then);
        let earlier = objectives.iter().rev().nth(SLOW.0);
        has_slowed = bound <= stopping.tolerance()
            || !is_brisk && earlier.is_some_and(|then| *then < (1.0 + SLOW.1) * point.objective);
    }
    // As for a quadratic, the decrement is twice the gain.
    let decrement = 2.0 * (start.objective - point.objective);
    let step = moved(&point.theta, -1.0, &start.theta);
    let is_far = stopping.gap(decrement, start.objective) > stopping.tolerance();
    Ok(is_far.then(|| Direction { ends_opening: has_slowed, ..Direction::new(step, decrement) }))
}
