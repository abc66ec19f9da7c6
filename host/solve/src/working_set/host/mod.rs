//! A working set whose columns are brought to the host, where a step costs no round.

mod column;
mod expansion;
mod gathered;
mod newton;
mod rows;

use osn_base::Result;
use osn_kernels::{Bend, Block};
use osn_linalg::add_scaled;

use self::column::Column;
pub use self::gathered::Gathered;
use self::newton::Restricted;
use self::rows::Rows;
use super::check::{Goal, Slopes, Solved};
use super::gap::Gap;
use crate::problem::Objective;

/// A far outlier sheds its curvature at a factor of e a step, and a nearly hard margin may take a
/// step for each row on it. Ordinary data takes about ten.
const MAX_STEPS: usize = 1000;
/// Steps in a row that may show nothing. Each may still have found one more row that blocks the way.
const MAX_IDLE_STEPS: usize = 10;
/// A rough solve ends with a step that adds less than this share to its gain.
const ROUGH_GAIN: f64 = 0.2;
/// For a simulated clock, which counts the flops of matrix products: a sweep is this much slower.
const FLOPS_PER_ENTRY: f64 = 16.0;

/// Minimises over the columns in `set`, from `model`, as far as `goal`. Matrices may take
/// `spare_bytes`.
pub async fn solve(
    objective: &Objective,
    gathered: &mut Gathered,
    set: &[u32],
    model: &[f64],
    goal: Goal,
    spare_bytes: u64,
) -> Result<Solved> {
    fetch(objective, gathered, set).await?;
    let (shards, has_intercept) = (&objective.shards, objective.basis.has_intercept());
    let (k, ones) = (shards.outputs, Column::ones(shards.rows()));
    let own: Vec<&Column> = set.iter().map(|j| &gathered.columns[j]).collect();
    let count = k * set.len();

    let mut weights = super::select(model, set, k);
    shift_intercepts(&mut weights, &own, 1.0);
    weights.truncate(if has_intercept { count + k } else { count });
    let columns = own.iter().copied().chain(has_intercept.then_some(&ones)).collect();
    // A matrix and its factor.
    let max_order = (spare_bytes / 16).isqrt() as usize;
    let rows = Rows::new(shards.loss, k, &gathered.labels);
    let mut problem =
        Restricted::new(columns, count, objective.strengths, max_order, rows, weights);
    let gap = minimise(objective, &mut problem, goal).await?;

    let value = problem.objective();
    let Restricted { mut weights, duals, .. } = problem;
    weights.resize(count + k, 0.0);
    shift_intercepts(&mut weights, &own, -1.0);
    let model = super::scatter(&weights, set, k, shards.features());
    Ok(Solved { model, objective: value, gap, slopes: slopes_by(objective, &duals).await? })
}

async fn fetch(objective: &Objective, gathered: &mut Gathered, set: &[u32]) -> Result<()> {
    let (shards, summary) = (objective.shards.clone(), objective.columns.clone());
    let (set, has_intercept) = (set.to_vec(), objective.basis.has_intercept());
    let mut held = std::mem::take(gathered);
    let fetching = objective.asker.errand(move |scheduler| {
        held.fetch(scheduler, &shards, &summary, &set, has_intercept).map(|()| held)
    });
    *gathered = fetching.await?;
    Ok(())
}

async fn minimise(objective: &Objective, problem: &mut Restricted<'_>, goal: Goal) -> Result<Gap> {
    let Goal { tolerance, is_rough } = goal;
    let (mut gap, mut least, mut idle) = (problem.gap(tolerance), f64::INFINITY, 0);
    let (first, mut is_enough) = (problem.objective(), false);
    for _ in 0..MAX_STEPS {
        let (before, size) = (problem.objective(), gap.at(problem.objective()));
        if size <= tolerance * before || idle == MAX_IDLE_STEPS || is_enough {
            break;
        }
        let step = problem.step(tolerance, is_rough);
        let after = problem.objective();
        is_enough = is_rough
            && (objective.bend() == Bend::Constant
                || before - after <= ROUGH_GAIN * (first - after));
        idle = if step.is_visible || size < 0.5 * least { 0 } else { idle + 1 };
        (gap, least) = (problem.gap(tolerance), least.min(size));
        let pausing = objective.asker.errand(move |scheduler| {
            scheduler.charge_host(FLOPS_PER_ENTRY * step.time);
            scheduler.check_limits()
        });
        pausing.await?;
    }
    Ok(gap)
}

/// Moves the intercepts, which come last, to the columns' origins or back.
fn shift_intercepts(weights: &mut [f64], columns: &[&Column], sign: f64) {
    let k = weights.len() / (columns.len() + 1);
    let (coefficients, intercepts) = weights.split_at_mut(k * columns.len());
    for (of_column, column) in coefficients.chunks_exact(k).zip(columns) {
        add_scaled(intercepts, sign * column.origin, of_column);
    }
}

/// Every column's slope by the rows' `duals`, in one pass.
async fn slopes_by(objective: &Objective, duals: &[f64]) -> Result<Slopes> {
    let (shards, paper) = (objective.shards.clone(), objective.route.paper.clone());
    let (k, block) = (shards.outputs, Block::dense(shards.rows(), shards.outputs, duals)?);
    let passing = objective.asker.errand(move |scheduler| match paper {
        Some(paper) => paper.transposed_product(scheduler, &block),
        None => shards.blocks.transposed_product(scheduler, "gradient", &block),
    });
    let mut gradient = passing.await?;
    gradient.extend((0..k).map(|class| duals.iter().skip(class).step_by(k).sum::<f64>()));
    Ok(Slopes { gradient, row_sizes: duals.iter().map(|dual| dual.abs()).sum() })
}
