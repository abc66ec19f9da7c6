//! Scores and sums for sparse rows stored as `S`. Vectors run along the classes.

use std::ops::Range;

use bytemuck::Pod;

use super::halves::{Accumulator, Multiplier};
use super::simd::{Source, SparseRows};
use crate::Block;

/// Covers K classes with the widest groups that fit in registers. `$many` is called with the
/// group's vectors as a constant, and `$one` for an odd last class.
macro_rules! in_class_groups {
    ($k:expr, $row:ident . $many:ident ($matrix:expr, $values:expr), |$first:ident| $one:expr) => {
        let mut $first = 0;
        while $first < $k {
            $first += match $k - $first {
                20.. => ($row.$many::<10>($matrix, $k, $first, $values), 20).1,
                10.. => ($row.$many::<5>($matrix, $k, $first, $values), 10).1,
                4.. => ($row.$many::<2>($matrix, $k, $first, $values), 4).1,
                2.. => ($row.$many::<1>($matrix, $k, $first, $values), 2).1,
                _ => ($one, 1).1,
            };
        }
    };
}

pub struct Scores<'a, S> {
    x: SparseRows<'a, S>,
    w: &'a [f64],
    k: usize,
}

impl<'a, S: Source<f64> + Pod> Scores<'a, S> {
    pub fn new(matrix: &'a Block, w: &'a [f64], k: usize) -> Self {
        Self { x: SparseRows::of(matrix), w, k }
    }
}

impl<S: Source<f64> + Pod> Multiplier for Scores<'_, S> {
    fn scores(&self, rows: Range<usize>, scores: &mut [f64]) {
        let Self { x, w, k } = *self;
        if k == 1 {
            return x.dots(rows.start, w, &mut scores[..rows.len()]);
        }
        for (row, scores) in rows.zip(scores.chunks_exact_mut(k.max(1))) {
            let row = x.row(row);
            in_class_groups!(k, row.dots(w, scores), |class| scores[class] = row.dot(w, k, class));
        }
    }
}

/// Adds each column's first and second moments under `weights`, which has one for each row.
pub fn add_moments<S: Source<f64> + Pod>(
    matrix: &Block,
    weights: &[f64],
    [first, second]: [&mut [f64]; 2],
) {
    let x = SparseRows::<S>::of(matrix);
    x.add_rows(0, weights, first);
    x.add_squares(0, weights, second);
}

pub struct Sums<'a, S> {
    x: SparseRows<'a, S>,
    sums: &'a mut [f64],
    k: usize,
}

impl<'a, S: Source<f64> + Pod> Sums<'a, S> {
    pub fn new(matrix: &'a Block, sums: &'a mut [f64], k: usize) -> Self {
        Self { x: SparseRows::of(matrix), sums, k }
    }
}

impl<S: Source<f64> + Pod> Accumulator for Sums<'_, S> {
    fn add(&mut self, rows: Range<usize>, factors: &[f64]) {
        let (x, sums, k) = (self.x, &mut *self.sums, self.k);
        if k == 1 {
            return x.add_rows(rows.start, &factors[..rows.len()], sums);
        }
        for (row, factors) in rows.zip(factors.chunks_exact(k.max(1))) {
            let row = x.row(row);
            in_class_groups!(k, row.add_to_many(sums, factors), |class| row.add_to(
                sums,
                k,
                class,
                factors[class]
            ));
        }
    }
}
