//! The host's own linear algebra, on vectors and matrices the size of the model.
//!
//! Results do not depend on the number of threads, but for routines that are given [`Threads`].
//!
//! This crate serves the `osn` crate, which is the supported interface.

#![allow(missing_docs, reason = "`osn` documents what it exports")]

mod cholesky;
mod factor;
mod krylov;
mod lasso;
mod root;
mod sparse;
mod sparse_factor;
mod square;
mod symmetric;
mod threads;

pub use cholesky::{Cholesky, lower_root};
pub use factor::Factor;
pub use krylov::{Krylov, KrylovKind};
pub use lasso::{Enough, Lasso, Quadratic, minimise_with_l1, shortest_subgradient};
pub use root::{RootFactor, Solution, Triangle};
pub use sparse::SparseRows;
pub use sparse_factor::SparseFactor;
pub use square::{Square, SquareView};
pub use symmetric::Symmetric;
pub use threads::Threads;

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    // Separate sums let the compiler use vector instructions.
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..8 {
            sums[lane] += left[lane] * right[lane];
        }
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// sums += factor x values.
pub fn add_scaled(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

/// start + factor x direction.
pub fn moved(start: &[f64], factor: f64, direction: &[f64]) -> Vec<f64> {
    start.iter().zip(direction).map(|(start, direction)| start + factor * direction).collect()
}

pub fn scaled(factor: f64, values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| factor * value).collect()
}

pub fn entrywise(left: &[f64], right: &[f64]) -> Vec<f64> {
    zip_with(left, right, |left, right| left * right)
}

/// `combine` of each pair of entries.
pub fn zip_with(left: &[f64], right: &[f64], combine: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    left.iter().zip(right).map(|(&left, &right)| combine(left, right)).collect()
}

/// The largest magnitude, or NaN if there is one, so that no test passes on broken arithmetic.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    // Without their signs, floats are ordered as their bits are, with NaN above infinity.
    f64::from_bits(values.into_iter().map(|value| value.abs().to_bits()).max().unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_magnitude_does_not_hide_a_nan() {
        assert_eq!(largest([1.0, -3.0, 2.0]), 3.0);
        assert!(largest([1.0, f64::NAN, f64::INFINITY]).is_nan());
    }
}
