//! Two small matrices whose Kronecker product resembles softmax's Hessian.
//!
//! The Hessian is the sum over the rows of (x x^T) kron C, with C = weight (diag p - p p^T). This
//! gives the sum of the C, and a Count-Sketch for the sum of trace(C) x x^T.

use std::ops::Range;

use super::gemm::{self, ByRows, Sizes};
use super::pass::check_targets;
use super::rows::{ModelScores, add_offsets, labels, tiles};
use super::sketch::Sketch;
use super::values;
use crate::{Block, BlockMut, Loss, Refusal, RowTerms, Shape, SketchPlan};

/// Smaller factors count as zero, since their products would be slow subnormal numbers.
const SMALLEST_FACTOR: f64 = 1e-150;

pub fn run(
    plan: &SketchPlan,
    operands: &[&Block],
    shapes: &[Shape],
) -> Result<Vec<Block>, Refusal> {
    let (shard, k) = (operands[0], operands[1].shape().columns);
    check_targets(Loss::Softmax, shard, k)?;
    let model = ModelScores::of(shard, values(operands[1]), plan.precision);
    let mut classes = BlockMut::zeroed(shapes[0])?;
    let mut sketch = Sketch::new(plan, shard, values(operands[2]), 1, BlockMut::zeroed(shapes[1])?);
    let [mut scores, mut ones, mut traces] = [const { Vec::new() }; 3];
    let mut terms = RowTerms::default();

    for rows in tiles(shard) {
        let (targets, weights) = labels(shard, rows.clone(), &mut ones);
        model.scores(rows.clone(), &mut scores);
        add_offsets(shard, rows.clone(), &mut scores);
        terms.compute(Loss::Softmax, &scores, targets, weights);
        let masses = terms.curvature.chunks_exact_mut(k).zip(weights);
        traces.clear();
        traces.extend(masses.map(|(masses, &weight)| to_factor(masses, weight)));
        sketch.add(rows.clone(), &traces);

        let factor = ByRows(|row: usize, columns: Range<usize>, line: &mut [f64]| {
            line.copy_from_slice(&terms.curvature[row * k..][columns])
        });
        let sizes = Sizes { rows: k, columns: k, depth: rows.len(), lower_only: true };
        gemm::multiply::<f64, f64>(sizes, &factor, &factor, classes.values_as());
    }
    to_laplacian(classes.values_as(), k);
    Ok(vec![classes.freeze()?, sketch.buckets.freeze()?])
}

/// Turns a row's weight x p into sqrt(weight) x p, and returns the trace of its C.
fn to_factor(masses: &mut [f64], weight: f64) -> f64 {
    let scale = if weight > 0.0 { weight.sqrt().recip() } else { 0.0 };
    // As a sum over pairs of classes, a tiny trace keeps its digits.
    let (mut earlier, mut pairs) = (0.0, 0.0);
    for mass in masses {
        *mass = if *mass * scale < SMALLEST_FACTOR { 0.0 } else { *mass * scale };
        pairs += *mass * earlier;
        earlier += *mass;
    }
    2.0 * pairs
}

/// From the lower triangle of the sum of weight p p^T to the sum of the C, whose rows add up to zero.
fn to_laplacian(matrix: &mut [f64], k: usize) {
    for c in 0..k {
        matrix[c * k + c] = 0.0;
        for e in 0..c {
            let shared = matrix[c * k + e];
            (matrix[c * k + e], matrix[e * k + c]) = (-shared, -shared);
            matrix[c * k + c] += shared;
            matrix[e * k + e] += shared;
        }
    }
}
