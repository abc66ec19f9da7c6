//! Whether an optimum survives the rounding of its own scores.
//!
//! Where a row has several huge cells, its score is a small difference of huge terms, and the last
//! bits of the coefficients decide it. An optimum that rests on such a row is one only in the
//! kernels' order of summing. A change in the coefficients' twelfth digit costs the other rows
//! nothing, and can carry that row well clear.

use osn_base::Result;
use osn_linalg::moved;

use crate::problem::Objective;

/// Random ways to move. Each clears a row with a chance of a half, forwards or back.
const TRIES: u64 = 6;
/// Moves, in units of the coefficients' last place. The longest that does no harm is taken.
const MOVES: [f64; 5] = [32768.0, -32768.0, 512.0, -512.0, 0.0];
/// How far rounding is taken to reach, in the same units.
const ROUNDING: f64 = 2.0;

/// A point beside `theta` at which rounding adds at most `allowed` to the objective, if there is one.
pub(super) async fn steady_point(
    objective: &Objective,
    theta: &[f64],
    allowed: f64,
) -> Result<Option<Vec<f64>>> {
    let steps: Vec<f64> = MOVES.iter().flat_map(|by| [by - ROUNDING, by + ROUNDING]).collect();
    let mut is_steady_here = true;
    for seed in 0..TRIES {
        let mut random = fastrand::Rng::with_seed(seed);
        let last_places: Vec<f64> =
            theta.iter().map(|theta| theta * f64::EPSILON * (2.0 * random.f64() - 1.0)).collect();
        let line = objective.along(theta, &last_places, &steps, false).await?;
        let is_harmless = |ends: &[f64]| ends.iter().all(|&end| end <= line.start + allowed);
        match line.objectives.chunks_exact(2).position(is_harmless).map(|at| MOVES[at]) {
            Some(0.0) => {}
            Some(by) => return Ok(Some(moved(theta, by, &last_places))),
            None => is_steady_here = false,
        }
    }
    Ok(is_steady_here.then(|| theta.to_vec()))
}
