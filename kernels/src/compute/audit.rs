//! How far a Newton step relies on curvature that fades along it.

use super::entries::Entries;
use super::fading::{Fading, mean_change};
use super::loops::add_scaled;
use super::rows::{ModelScores, add_offsets, labels, tiles};
use super::values;
use crate::{Block, BlockMut, Loss, Precision, RowTerms};

pub fn run(loss: Loss, operands: &[&Block], mut result: BlockMut) -> BlockMut {
    let (shard, k, centre) = (operands[0], operands[1].shape().columns, values(operands[3]));
    let scorer = |block| ModelScores::of(shard, values(block), Precision::Double);
    let (model, step, released) =
        (scorer(operands[1]), scorer(operands[2]), operands.get(4).map(|block| scorer(block)));
    let [mut scores, mut changes, mut ones] = [const { Vec::new() }; 3];
    let (mut earlier, mut fading, mut terms) =
        (Fading::of(loss), Fading::of(loss), RowTerms::default());
    let (entries, totals) = (Entries::of(shard), result.values_as::<f64>());

    for rows in tiles(shard) {
        let (targets, mut weights) = labels(shard, rows.clone(), &mut ones);
        model.scores(rows.clone(), &mut scores);
        add_offsets(shard, rows.clone(), &mut scores);
        if let Some(released) = &released {
            released.scores(rows.clone(), &mut changes);
            weights = earlier.release(&mut scores, &changes, targets, weights);
        }
        step.scores(rows.clone(), &mut changes);
        let suspects = if fading.is_possible(&changes) { rows.len() } else { 0 };
        if suspects > 0 {
            fading.compare(&scores, &changes, targets, weights);
        }
        for row in (0..suspects).filter(|row| (row * k..(row + 1) * k).any(|at| fading.fades(at))) {
            let mut squared_norm = 1.0;
            entries.for_each(rows.start + row..rows.start + row + 1, |_, column, value| {
                squared_norm += (value - centre[column]).powi(2)
            });
            totals[1] += 1.0;
            totals[2] +=
                absorbed_slope(&fading, row * k, &changes[row * k..][..k]) * squared_norm.sqrt();
        }
        add_scaled(&mut scores, 1.0, &changes);
        totals[0] += terms.compute(loss, &scores, targets, weights);
    }
    result
}

/// The change of slope that the Hessian expects of the fading entries of a row, which start at `first`.
fn absorbed_slope(fading: &Fading, first: usize, changes: &[f64]) -> f64 {
    let curvature = &fading.curvature()[first..][..changes.len()];
    if let ([curvature], [change]) = (curvature, changes) {
        return curvature * change.abs();
    }
    // What one class loses, the others gain.
    let mean = mean_change(curvature, changes);
    let lost = (0..changes.len()).filter(|class| fading.fades(first + class));
    2.0 * lost.map(|class| curvature[class] * (changes[class] - mean).abs()).sum::<f64>()
}
