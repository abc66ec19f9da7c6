//! The host's own linear algebra, on vectors and matrices the size of the model.
//!
//! Work is split the same way on any number of threads, so results do not depend on that number.

mod factor;
mod krylov;
mod lasso;
mod symmetric;

pub(crate) use factor::Factor;
pub(crate) use krylov::{Krylov, LinearSystem};
pub(crate) use lasso::minimise_with_l1;
pub(crate) use symmetric::Symmetric;

pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    // Separate sums let the compiler use vector instructions.
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (left, right) in left.iter().zip(right) {
        sums = std::array::from_fn(|lane| sums[lane] + left[lane] * right[lane]);
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// sums += factor x values.
pub(crate) fn add_scaled(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

/// start + factor x direction.
pub(crate) fn moved(start: &[f64], factor: f64, direction: &[f64]) -> Vec<f64> {
    start.iter().zip(direction).map(|(start, direction)| start + factor * direction).collect()
}

pub(crate) fn scaled(factor: f64, values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| factor * value).collect()
}

pub(crate) fn entrywise(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(left, right)| left * right).collect()
}
