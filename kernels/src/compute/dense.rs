//! Scores and sums for dense rows stored as `S`, with products formed in `T`.
//!
//! W and the sums are held one class after another, so that vectors run along the rows of X.

use std::array::from_fn;
use std::ops::Range;

use super::halves::{Accumulator, Multiplier};
use super::simd::{Real, Source, add_rows, dots};

/// Four rows by two classes are eight accumulators, which leaves half of x86-64's sixteen vector
/// registers for operands.
pub const ROWS: usize = 4;

/// Partial sums move into f64 after this many rows, which bounds the rounding of f32 ones.
const ROWS_PER_FLUSH: usize = 256;

pub struct Scores<'a, S, T> {
    x: &'a [S],
    d: usize,
    by_class: Vec<T>,
    k: usize,
}

impl<'a, S: Source<T>, T: Real> Scores<'a, S, T> {
    pub fn new(x: &'a [S], d: usize, w: &[f64], k: usize) -> Self {
        let by_class =
            (0..k).flat_map(|class| (0..d).map(move |j| T::from_f64(w[j * k + class]))).collect();
        Self { x, d, by_class, k }
    }

    #[inline(always)]
    fn group<const R: usize, const C: usize>(&self, row: usize, class: usize, scores: &mut [f64]) {
        let Self { x, d, k, .. } = *self;
        let totals =
            dots::<S, T, R, C>(&x[row * d..][..R * d], &self.by_class[class * d..][..C * d]);
        for (r, totals) in totals.iter().enumerate() {
            (0..C).for_each(|c| scores[r * k + class + c] = totals[c].into());
        }
    }

    fn all_classes<const R: usize>(&self, row: usize, scores: &mut [f64]) {
        (0..self.k / 2).for_each(|pair| self.group::<R, 2>(row, 2 * pair, scores));
        if self.k % 2 == 1 {
            self.group::<R, 1>(row, self.k - 1, scores);
        }
    }
}

impl<S: Source<T>, T: Real> Multiplier for Scores<'_, S, T> {
    fn scores(&self, rows: Range<usize>, scores: &mut [f64]) {
        let whole = rows.len() - rows.len() % ROWS;
        for at in (0..whole).step_by(ROWS) {
            self.all_classes::<ROWS>(rows.start + at, &mut scores[at * self.k..]);
        }
        for at in whole..rows.len() {
            self.all_classes::<1>(rows.start + at, &mut scores[at * self.k..]);
        }
    }
}

pub struct Sums<'a, S, T: Real> {
    x: &'a [S],
    d: usize,
    by_class: Vec<T>,
    k: usize,
    unflushed_rows: usize,
    sums: &'a mut [f64],
}

impl<'a, S: Source<T>, T: Real> Sums<'a, S, T> {
    pub fn new(x: &'a [S], d: usize, sums: &'a mut [f64], k: usize) -> Self {
        Self { x, d, by_class: vec![T::default(); d * k], k, unflushed_rows: 0, sums }
    }

    #[inline(always)]
    fn group<const R: usize, const C: usize>(&mut self, row: usize, class: usize, factors: &[f64]) {
        let Self { x, d, k, .. } = *self;
        let factors = from_fn(|r| from_fn(|c| T::from_f64(factors[r * k + class + c])));
        add_rows::<S, T, R, C>(
            &x[row * d..][..R * d],
            factors,
            &mut self.by_class[class * d..][..C * d],
        );
    }

    fn all_classes<const R: usize>(&mut self, row: usize, factors: &[f64]) {
        (0..self.k / 2).for_each(|pair| self.group::<R, 2>(row, 2 * pair, factors));
        if self.k % 2 == 1 {
            self.group::<R, 1>(row, self.k - 1, factors);
        }
    }
}

impl<S, T: Real> Sums<'_, S, T> {
    fn flush(&mut self) {
        for (class, partial) in self.by_class.chunks_exact_mut(self.d.max(1)).enumerate() {
            for (sum, partial) in self.sums[class..].iter_mut().step_by(self.k).zip(partial) {
                *sum += std::mem::take(partial).into();
            }
        }
        self.unflushed_rows = 0;
    }
}

impl<S: Source<T>, T: Real> Accumulator for Sums<'_, S, T> {
    fn add(&mut self, rows: Range<usize>, factors: &[f64]) {
        let whole = rows.len() - rows.len() % ROWS;
        for at in (0..whole).step_by(ROWS) {
            self.all_classes::<ROWS>(rows.start + at, &factors[at * self.k..]);
        }
        for at in whole..rows.len() {
            self.all_classes::<1>(rows.start + at, &factors[at * self.k..]);
        }
        self.unflushed_rows += rows.len();
        if self.unflushed_rows >= ROWS_PER_FLUSH {
            self.flush();
        }
    }
}

impl<S, T: Real> Drop for Sums<'_, S, T> {
    fn drop(&mut self) {
        self.flush();
    }
}
