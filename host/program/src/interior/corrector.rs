//! Mehrotra's corrector (1992), then Gondzio's centrality correctors (1996).

use osn_base::Result;
use osn_engine::schedule::Scheduler;

use super::Point;
use super::newton::Newton;

/// The range of the share of mu that a step aims to keep.
const LEAST_CENTRING: f64 = 1e-4;
const MOST_CENTRING: f64 = 0.9;
const MAX_CORRECTORS: usize = 2;
/// A step of this length needs no centrality corrector.
const LONG_STEP: f64 = 0.9;
/// Another is tried if the last one lengthened the step by this factor.
const CORRECTOR_GAIN: f64 = 1.02;

/// The step that follows from the predictor, and how far to go along it.
pub(super) fn correct(
    scheduler: &mut Scheduler,
    newton: &Newton,
    predictor: &Point,
) -> Result<(f64, Point)> {
    let (point, scaling, cone) = (newton.point, newton.scaling, newton.equations.cone());
    let reach = cone.longest_step(point, scaling, predictor).min(1.0);
    let centring = (point.complementarity_after(reach, predictor) / point.complementarity())
        .clamp(0.0, 1.0)
        .powi(3);
    let centring = centring.clamp(LEAST_CENTRING, MOST_CENTRING);
    let product = centring * cone.mean_product(point);
    let mut target = cone.second_order_target(point, scaling, product, predictor);
    let mut change = newton.direction(scheduler, 1.0 - centring, &target)?;
    let mut length = cone.longest_step(point, scaling, &change);
    // They do not apply to matrices, and they add more rounds than they save.
    let correctors = if cone.blocks.is_empty() && !scheduler.platform().rounds_are_dear() {
        MAX_CORRECTORS
    } else {
        0
    };
    for _ in 0..correctors {
        if length > LONG_STEP {
            break;
        }
        cone.recentre(&mut target, point, &change, (1.5 * length + 0.2).min(1.0), product);
        let corrected = newton.direction(scheduler, 1.0 - centring, &target)?;
        let longer = cone.longest_step(point, scaling, &corrected);
        let gain = longer / length;
        if gain > 1.0 {
            (change, length) = (corrected, longer);
        }
        if gain < CORRECTOR_GAIN {
            break;
        }
    }
    Ok((cone.damped(length), change))
}
