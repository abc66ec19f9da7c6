//! The two halves of a pass, a tile of rows at a time, for any kind of matrix X:
//! scores = X W, and sums += X^T factors. W and the sums are d x K; scores and factors are K a row.

use std::ops::Range;

use super::{dense, sparse};
use crate::{Block, Precision, Values};

/// A dense tile should stay in a second-level cache between the two halves.
const TILE_BYTES: usize = 64 << 10;
const MAX_TILE_ROWS: usize = 256;

pub trait Multiplier {
    fn scores(&self, rows: Range<usize>, scores: &mut [f64]);
}

/// The sums are complete once it is dropped.
pub trait Accumulator {
    fn add(&mut self, rows: Range<usize>, factors: &[f64]);
}

pub fn multiplier<'a>(
    matrix: &'a Block,
    w: &'a [f64],
    k: usize,
    precision: Precision,
) -> Box<dyn Multiplier + 'a> {
    let d = matrix.shape().columns;
    match (matrix.shape().nonzeros, matrix.values(), precision) {
        (Some(_), Values::Single(_), _) => Box::new(sparse::Scores::<f32>::new(matrix, w, k)),
        (Some(_), Values::Double(_), _) => Box::new(sparse::Scores::<f64>::new(matrix, w, k)),
        (None, Values::Single(x), Precision::Single) => {
            Box::new(dense::Scores::<f32, f32>::new(x, d, w, k))
        }
        (None, Values::Single(x), Precision::Double) => {
            Box::new(dense::Scores::<f32, f64>::new(x, d, w, k))
        }
        (None, Values::Double(x), _) => Box::new(dense::Scores::<f64, f64>::new(x, d, w, k)),
    }
}

pub fn accumulator<'a>(
    matrix: &'a Block,
    sums: &'a mut [f64],
    k: usize,
    precision: Precision,
) -> Box<dyn Accumulator + 'a> {
    let d = matrix.shape().columns;
    match (matrix.shape().nonzeros, matrix.values(), precision) {
        (Some(_), Values::Single(_), _) => Box::new(sparse::Sums::<f32>::new(matrix, sums, k)),
        (Some(_), Values::Double(_), _) => Box::new(sparse::Sums::<f64>::new(matrix, sums, k)),
        (None, Values::Single(x), Precision::Single) => {
            Box::new(dense::Sums::<f32, f32>::new(x, d, sums, k))
        }
        (None, Values::Single(x), Precision::Double) => {
            Box::new(dense::Sums::<f32, f64>::new(x, d, sums, k))
        }
        (None, Values::Double(x), _) => Box::new(dense::Sums::<f64, f64>::new(x, d, sums, k)),
    }
}

/// The matrix's rows in tiles.
pub fn tiles(matrix: &Block) -> impl Iterator<Item = Range<usize>> {
    let shape = matrix.shape();
    let row_bytes = (shape.bytes() / shape.rows.max(1) as u64) as usize;
    let tile_rows =
        (TILE_BYTES / row_bytes.max(1)).clamp(1, MAX_TILE_ROWS).next_multiple_of(dense::ROWS);
    ranges(0..shape.rows, tile_rows)
}

/// `whole` in consecutive pieces of at most `size`.
pub fn ranges(whole: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = whole.end;
    whole.step_by(size).map(move |start| start..end.min(start + size))
}

/// The targets and weights of some rows of a shard. `ones` stands in where it has no weights.
pub fn labels<'a>(
    shard: &'a Block,
    rows: Range<usize>,
    ones: &'a mut Vec<f64>,
) -> (&'a [f64], &'a [f64]) {
    ones.resize(rows.len(), 1.0);
    let weights = shard.weights().map_or(&ones[..], |weights| &weights[rows.clone()]);
    (&shard.targets().unwrap_or_default()[rows], weights)
}

pub fn add_offsets(shard: &Block, rows: Range<usize>, scores: &mut [f64]) {
    let Some(offsets) = shard.offsets() else { return };
    let k = scores.len() / rows.len();
    for (scores, offset) in scores.chunks_exact_mut(k).zip(&offsets[rows]) {
        scores.iter_mut().for_each(|score| *score += offset);
    }
}

/// Scores and sums for a matrix with a column of ones after its last, as an intercept needs.
pub struct WithOnes<Part, Last> {
    part: Part,
    last: Last,
}

pub type ModelScores<'a> = WithOnes<Box<dyn Multiplier + 'a>, &'a [f64]>;
pub type ModelSums<'a> = WithOnes<Box<dyn Accumulator + 'a>, &'a mut [f64]>;

impl<'a> ModelScores<'a> {
    pub fn of(matrix: &'a Block, model: &'a [f64], precision: Precision) -> Self {
        let k = model.len() / (matrix.shape().columns + 1);
        let (w, last) = model.split_at(model.len() - k);
        Self { part: multiplier(matrix, w, k, precision), last }
    }

    pub fn scores(&self, rows: Range<usize>, scores: &mut Vec<f64>) {
        scores.resize(rows.len() * self.last.len(), 0.0);
        self.part.scores(rows, scores);
        match self.last {
            [intercept] => scores.iter_mut().for_each(|score| *score += intercept),
            _ => scores
                .chunks_exact_mut(self.last.len())
                .for_each(|row| add_scaled(row, 1.0, self.last)),
        }
    }
}

impl<'a> ModelSums<'a> {
    pub fn onto(matrix: &'a Block, sums: &'a mut [f64], precision: Precision) -> Self {
        let k = sums.len() / (matrix.shape().columns + 1);
        let (sums, last) = sums.split_at_mut(sums.len() - k);
        Self { part: accumulator(matrix, sums, k, precision), last }
    }

    pub fn add(&mut self, rows: Range<usize>, factors: &[f64]) {
        self.part.add(rows, factors);
        match &mut *self.last {
            [] => {}
            [sum] => *sum += crate::elementary::sum(factors),
            sums => factors.chunks_exact(sums.len()).for_each(|row| add_scaled(sums, 1.0, row)),
        }
    }
}

#[inline(always)]
pub fn add_scaled(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

/// The stored entries of any kind of matrix.
pub struct Entries<'a> {
    values: Values<'a>,
    starts: &'a [u32],
    indices: &'a [u32],
    width: usize,
}

impl<'a> Entries<'a> {
    pub fn of(matrix: &'a Block) -> Self {
        Self {
            values: matrix.values(),
            starts: matrix.row_starts(),
            indices: matrix.indices(),
            width: matrix.shape().columns,
        }
    }

    /// Calls `visit(row, column, value)` for each entry of `rows`.
    #[inline(always)]
    pub fn for_each(&self, rows: Range<usize>, visit: impl FnMut(usize, usize, f64)) {
        match self.values {
            Values::Single(values) => self.typed(values, rows, visit),
            Values::Double(values) => self.typed(values, rows, visit),
        }
    }

    #[inline(always)]
    fn typed<S: Copy + Into<f64>>(
        &self,
        values: &[S],
        rows: Range<usize>,
        mut visit: impl FnMut(usize, usize, f64),
    ) {
        let Self { starts, indices, width, .. } = *self;
        for row in rows {
            if starts.is_empty() {
                let entries = values[row * width..][..width].iter().enumerate();
                entries.for_each(|(column, &value)| visit(row, column, value.into()));
            } else {
                let span = starts[row] as usize..starts[row + 1] as usize;
                let entries = indices[span.clone()].iter().zip(&values[span]);
                entries.for_each(|(&column, &value)| visit(row, column as usize, value.into()));
            }
        }
    }
}
