//! The fused pass: losses along a line, gradients and curvature, from one read of a shard.

use std::ops::Range;

use super::entries::Entries;
use super::fading::Fading;
use super::loops::add_scaled;
use super::rows::{ModelScores, ModelSums, add_offsets, labels, tiles};
use super::sketch::Sketch;
use super::{dense, gram, sparse, table, values};
use crate::{
    Block, BlockMut, Curvature, Gradients, Loss, PassPlan, Refusal, RowTerms, Shape, Values,
};

pub fn run(plan: &PassPlan, operands: &[&Block], shapes: &[Shape]) -> Result<Vec<Block>, Refusal> {
    let (shard, k, centre) =
        (operands[0], operands[1].shape().columns, values(operands[operands.len() - 1]));
    check_targets(plan.loss, shard, k)?;
    let mut results =
        shapes.iter().map(|&shape| BlockMut::zeroed(shape)).collect::<Result<Vec<_>, _>>()?;
    let mut curvature = results.split_off(1 + usize::from(plan.gradients != Gradients::Nowhere));
    match &plan.curvature {
        Curvature::Omitted => sweep(plan, operands, &mut results, |_, _| {}),
        Curvature::Sketch(hash) => {
            let mut sketch = Sketch::new(hash, shard, centre, k, curvature.remove(0));
            sweep(plan, operands, &mut results, |rows, tile| sketch.add(rows, tile));
            curvature.push(sketch.buckets);
        }
        Curvature::Exact(negligible) => {
            let mut rows = Vec::with_capacity(shard.shape().rows * k);
            sweep(plan, operands, &mut results, |_, tile| rows.extend_from_slice(tile));
            if *negligible > 0.0 {
                zero_flat_rows(shard, centre, &mut rows, k, *negligible);
            }
            gram::hessian(shard, centre, &rows, k, curvature[0].values_as());
        }
        Curvature::Rows => {
            let [kept, first, second] = &mut curvature[..] else {
                unreachable!("row curvature has three results")
            };
            let kept = kept.values_as();
            sweep(plan, operands, &mut results, |rows, tile| {
                kept[rows.start * k..rows.end * k].copy_from_slice(tile);
            });
            fill_moments(shard, centre, kept, k, [first.values_as(), second.values_as()]);
        }
    }
    Ok(results.into_iter().chain(curvature).map(BlockMut::freeze).collect::<Result<_, _>>()?)
}

/// Fills the totals and the gradients, and hands each tile's row curvature to `on_curvature`.
fn sweep(
    plan: &PassPlan,
    operands: &[&Block],
    results: &mut [BlockMut],
    mut on_curvature: impl FnMut(Range<usize>, &[f64]),
) {
    let (shard, k, steps) = (operands[0], operands[1].shape().columns, plan.steps.len());
    let (totals, gradients) = results.split_at_mut(1);
    let totals = totals[0].values_as::<f64>();
    let model = ModelScores::of(shard, values(operands[1]), plan.precision);
    let direction = (steps > 0 || plan.release)
        .then(|| ModelScores::of(shard, values(operands[2]), plan.precision));
    let sums = gradients.first_mut().map(BlockMut::values_as::<f64>);
    let (mut gradients, mut centred) = match plan.gradients {
        Gradients::Centred => (None, sums),
        _ => (sums.map(|sums| ModelSums::onto(shard, sums, plan.precision)), None),
    };
    let [mut scores, mut changes, mut stepped, mut step_slopes, mut ones] =
        [const { Vec::new() }; 5];
    let mut terms = RowTerms::default();
    let mut fading = Fading::of(plan.loss);

    for rows in tiles(shard) {
        let (targets, mut weights) = labels(shard, rows.clone(), &mut ones);
        model.scores(rows.clone(), &mut scores);
        add_offsets(shard, rows.clone(), &mut scores);
        if let Some(direction) = &direction {
            direction.scores(rows.clone(), &mut changes);
        }
        if plan.release {
            weights = fading.release(&mut scores, &changes, targets, weights);
        }
        totals[0] += terms.compute(plan.loss, &scores, targets, weights);
        totals[1] += RowTerms::misclassified(plan.loss, &scores, targets, weights) as f64;
        if let (Gradients::AtModel, Some(sums)) = (plan.gradients, &mut gradients) {
            sums.add(rows.clone(), &terms.slopes);
        }
        if let Some(sums) = &mut centred {
            let centre = values(operands[operands.len() - 1]);
            add_centred(shard, rows.clone(), centre, &terms.slopes, sums);
        }
        on_curvature(rows.clone(), &terms.curvature);

        step_slopes.resize(scores.len() * steps, 0.0);
        for (index, &step) in plan.steps.iter().enumerate() {
            stepped.clone_from(&scores);
            add_scaled(&mut stepped, step, &changes);
            totals[2 + index] += terms.compute(plan.loss, &stepped, targets, weights);
            if plan.gradients == Gradients::AtSteps {
                for (all, slopes) in
                    step_slopes.chunks_exact_mut(steps * k).zip(terms.slopes.chunks_exact(k))
                {
                    all[index * k..][..k].copy_from_slice(slopes);
                }
            }
        }
        if let (Gradients::AtSteps, Some(sums)) = (plan.gradients, &mut gradients) {
            sums.add(rows, &step_slopes);
        }
    }
}

/// Adds the centred rows, with their ones, times their slopes. Taking the centre out of the sum
/// instead would leave a column that is far from zero only the digits that its shift has spared.
fn add_centred(
    shard: &Block,
    rows: Range<usize>,
    centre: &[f64],
    slopes: &[f64],
    sums: &mut [f64],
) {
    let (k, first) = (slopes.len() / rows.len(), rows.start);
    Entries::of(shard).for_each(rows, |row, column, value| {
        let slopes = &slopes[(row - first) * k..][..k];
        add_scaled(&mut sums[column * k..][..k], value - centre[column], slopes);
    });
    slopes
        .chunks_exact(k)
        .for_each(|slopes| add_scaled(&mut sums[centre.len() * k..], 1.0, slopes));
}

/// Zeroes the curvature of the rows that `exact` leaves out. They are those far on the right side
/// of the boundary, and in sparse data often the longest, which cost the most.
fn zero_flat_rows(shard: &Block, centre: &[f64], curvature: &mut [f64], k: usize, negligible: f64) {
    const SHARE_OF_MEAN: f64 = 0.03;
    let trace = |masses: &[f64]| {
        if let [curvature] = masses {
            return *curvature;
        }
        let weight = masses.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        masses.iter().map(|mass| mass * (1.0 - mass / weight)).sum()
    };
    let mean = curvature.chunks_exact(k).map(trace).sum::<f64>() / shard.shape().rows as f64;
    let (entries, starts) = (Entries::of(shard), shard.row_starts());
    let squared_norm = |row: usize| {
        if shard.is_binary() {
            return f64::from(1 + starts[row + 1] - starts[row]);
        }
        let mut sum = 1.0;
        entries.for_each(row..row + 1, |_, column, value| sum += (value - centre[column]).powi(2));
        sum
    };
    for (row, masses) in curvature.chunks_exact_mut(k).enumerate() {
        let trace = trace(masses);
        if trace < SHARE_OF_MEAN * mean && trace * squared_norm(row) < negligible {
            masses.fill(0.0);
        }
    }
}

/// The first and second moments of each centred column under the diagonal of the curvature.
fn fill_moments(
    shard: &Block,
    centre: &[f64],
    curvature: &[f64],
    k: usize,
    [first, second]: [&mut [f64]; 2],
) {
    let mut diagonal = curvature.to_vec();
    if k > 1 {
        for masses in diagonal.chunks_exact_mut(k) {
            let weight = masses.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            masses.iter_mut().for_each(|mass| *mass *= 1.0 - *mass / weight);
        }
    }
    let plain = match shard.table() {
        Some(columns) => {
            table::fill_moments(columns, centre, &diagonal, k, [first, second]);
            shard.sparse_part()
        }
        None if shard.shape().nonzeros.is_none() => {
            match shard.values() {
                Values::Single(x) => dense::add_moments(x, centre, &diagonal, k, [first, second]),
                Values::Double(x) => dense::add_moments(x, centre, &diagonal, k, [first, second]),
            }
            None
        }
        None if k == 1 && centre.iter().all(|&centre| centre == 0.0) => {
            match shard.values() {
                Values::Single(_) => sparse::add_moments::<f32>(shard, &diagonal, [first, second]),
                Values::Double(_) => sparse::add_moments::<f64>(shard, &diagonal, [first, second]),
            }
            None
        }
        None => Some(shard),
    };
    let mut add = |row: usize, column: usize, value: f64| {
        let diagonal = &diagonal[row * k..][..k];
        add_scaled(&mut first[column * k..][..k], value, diagonal);
        add_scaled(&mut second[column * k..][..k], value * value, diagonal);
    };
    let rows = 0..shard.shape().rows;
    if let Some(plain) = plain {
        Entries::of(plain)
            .for_each(rows, |row, column, value| add(row, column, value - centre[column]));
    }
    for class in 0..k {
        let at = centre.len() * k + class;
        first[at] = diagonal.iter().skip(class).step_by(k).sum();
        second[at] = first[at];
    }
}

pub fn check_targets(loss: Loss, shard: &Block, k: usize) -> Result<(), Refusal> {
    let (kind, targets) = (loss.family().targets(), shard.targets().unwrap_or_default());
    if kind.allow_all(targets, k) {
        return Ok(());
    }
    let target = targets.iter().find(|&&target| !kind.allow(target, k)).unwrap_or(&f64::NAN);
    Err(Refusal(format!("the target {target} does not suit {loss:?} with {k} scores a row")))
}
