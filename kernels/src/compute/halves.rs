//! The two halves of a pass, which each kind of matrix X provides for a run of its rows:
//! scores = X W, and sums += X^T factors. W and the sums are d x K; scores and factors are K a row.

use std::ops::Range;

pub trait Multiplier {
    fn scores(&self, rows: Range<usize>, scores: &mut [f64]);
}

/// The sums are complete once it is dropped.
pub trait Accumulator {
    fn add(&mut self, rows: Range<usize>, factors: &[f64]);
}
