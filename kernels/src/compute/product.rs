//! Products of a matrix with a dense one: thin ones as a pass, wide ones through the GEMM.

use std::borrow::Cow;
use std::ops::Range;

use super::gemm::{self, ByColumns, ByRows, Factor, Sizes};
use super::rows::{ModelScores, ModelSums, accumulator, multiplier, tiles};
use super::simd::Real;
use crate::{Block, BlockMut, Precision, Values};

/// Below this many columns on the right, packing the left factor costs more than it saves.
const GEMM_COLUMNS: usize = 32;

/// A B.
pub fn plain(a: &Block, b: &Block, mut result: BlockMut) -> BlockMut {
    let (depth, k) = (a.shape().columns, b.shape().columns);
    match (a.values(), b.values()) {
        (Values::Single(values), Values::Single(b)) if result.shape().single => {
            blocked(&ByColumns { values, depth }, b, depth, result)
        }
        (Values::Single(values), _) if is_gemm(a, k) => {
            blocked(&ByColumns { values, depth }, &widened(b), depth, result)
        }
        (Values::Double(values), _) if is_gemm(a, k) => {
            blocked(&ByColumns { values, depth }, &widened(b), depth, result)
        }
        _ => {
            multiplier(a, &widened(b), k, Precision::Double)
                .scores(0..a.shape().rows, result.values_as());
            result
        }
    }
}

/// A^T B.
pub fn transposed(a: &Block, b: &Block, mut result: BlockMut) -> BlockMut {
    let (depth, width, k) = (a.shape().rows, a.shape().columns, b.shape().columns);
    match (a.values(), b.values()) {
        (Values::Single(a), Values::Single(b)) if result.shape().single => {
            blocked(&stored(a, width), b, depth, result)
        }
        (Values::Single(values), _) if is_gemm(a, k) => {
            blocked(&stored(values, width), &widened(b), depth, result)
        }
        (Values::Double(values), _) if is_gemm(a, k) => {
            blocked(&stored(values, width), &widened(b), depth, result)
        }
        _ => {
            let (factors, mut sums) =
                (widened(b), accumulator(a, result.values_as(), k, Precision::Double));
            tiles(a)
                .for_each(|rows| sums.add(rows.clone(), &factors[rows.start * k..rows.end * k]));
            drop(sums);
            result
        }
    }
}

/// X^T C X v, for X with a column of ones, where C is the curvature of each row in its scores.
pub fn hessian(shard: &Block, curvature: &Block, vector: &[f64], mut result: BlockMut) -> BlockMut {
    let (k, curvature) = (curvature.shape().columns, super::values(curvature));
    let multiplier = ModelScores::of(shard, vector, Precision::Double);
    let mut sums = ModelSums::onto(shard, result.values_as(), Precision::Double);
    let mut scores = Vec::new();
    for rows in tiles(shard).flat_map(|tile| curved_runs(shard, tile, curvature, k)) {
        multiplier.scores(rows.clone(), &mut scores);
        let curvature = &curvature[rows.start * k..rows.end * k];
        if k > 1 {
            scores
                .chunks_exact_mut(k)
                .zip(curvature.chunks_exact(k))
                .for_each(|(z, q)| subtract_mean(z, q));
        }
        scores.iter_mut().zip(curvature).for_each(|(score, curvature)| *score *= curvature);
        sums.add(rows, &scores);
    }
    drop(sums);
    result
}

/// The runs of a tile's rows that have curvature, which under a hinge are those inside the margin.
/// The tile stays whole unless the entries that are left out pay for the shorter runs.
fn curved_runs(
    shard: &Block,
    tile: Range<usize>,
    curvature: &[f64],
    k: usize,
) -> Vec<Range<usize>> {
    /// Starting a run costs about as much as this many entries.
    const ENTRIES_PER_RUN: u64 = 32;
    let (shape, mut runs) = (shard.shape(), Vec::<Range<usize>>::new());
    if k > 1 || shape.table.is_some() || !curvature[tile.clone()].contains(&0.0) {
        return vec![tile];
    }
    for row in tile.clone().filter(|&row| curvature[row] != 0.0) {
        match runs.last_mut() {
            Some(run) if run.end == row => run.end += 1,
            _ => runs.push(row..row + 1),
        }
    }
    let flat_rows = tile.len() - runs.iter().map(Range::len).sum::<usize>();
    let saved = flat_rows as u64 * shape.stored() / shape.rows as u64;
    if saved > ENTRIES_PER_RUN * runs.len() as u64 { runs } else { vec![tile] }
}

/// Softmax's diag(p) - p p^T is diag(p) applied after taking away the mean under p.
fn subtract_mean(scores: &mut [f64], masses: &[f64]) {
    let (moment, mass) = scores
        .iter()
        .zip(masses)
        .fold((0.0, 0.0), |(moment, mass), (z, q)| (moment + z * q, mass + q));
    let mean = if mass > 0.0 { moment / mass } else { 0.0 };
    scores.iter_mut().for_each(|score| *score -= mean);
}

fn is_gemm(a: &Block, right_columns: usize) -> bool {
    a.shape().nonzeros.is_none() && right_columns >= GEMM_COLUMNS
}

fn widened(block: &Block) -> Cow<'_, [f64]> {
    match block.values() {
        Values::Single(values) => values.iter().map(|&value| f64::from(value)).collect(),
        Values::Double(values) => values.into(),
    }
}

fn stored<S: Copy + Into<T>, T: Real>(values: &[S], width: usize) -> impl Factor<T> {
    ByRows(move |row: usize, columns: Range<usize>, line: &mut [T]| {
        line.iter_mut()
            .zip(&values[row * width..][columns])
            .for_each(|(out, &value)| *out = value.into());
    })
}

fn blocked<T: Real>(
    left: &impl Factor<T>,
    right: &[T],
    depth: usize,
    mut result: BlockMut,
) -> BlockMut {
    let (rows, columns) = (result.shape().rows, result.shape().columns);
    let sizes = Sizes { rows, columns, depth, lower_only: false };
    gemm::multiply::<T, T>(sizes, left, &stored::<T, T>(right, columns), result.values_as());
    result
}
