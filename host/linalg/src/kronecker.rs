//! Solving with (G kron A) + (L kron I), roughly: G is d x d, A is K x K, and L is diagonal.
//!
//! In the eigenvectors of A this is K systems, a G + L for each eigenvalue a. Eigenvalues that are
//! close share a Cholesky factor, and a few of those cost far less than the eigenvectors of G.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::{Cholesky, Square, SquareView, Symmetric};

/// The widest ratio of eigenvalues that share a factor. It is less than the error of taking a
/// Hessian for a Kronecker product.
const SHARED_RATIO: f64 = 2.0;
/// Eigenvalues below this share of the largest are raised to it, which bounds the factors at eleven.
const SMALLEST_SHARE: f64 = 1.0 / 1024.0;
/// Added to each factor's unit diagonal, so that directions without curvature do not amplify the
/// rounding of an f32 gradient.
const RIDGE: f64 = 1e-6;

pub struct Kronecker {
    /// Of A.
    eigenvectors: Square,
    /// Runs of those: how many, and the factor that they share.
    factors: Vec<(usize, Cholesky)>,
}

impl Kronecker {
    /// L is zero past the end of `shifts`. `None` if a matrix is not finite, or A is zero.
    pub fn new(g: &Symmetric, a: Symmetric, shifts: &[f64]) -> Option<Self> {
        let (mut values, eigenvectors) = SquareView::of(&a.into_values()).eigenpairs()?;
        let floor = SMALLEST_SHARE * values.last().filter(|&&top| top > 0.0 && g.is_finite())?;
        values.iter_mut().for_each(|value| *value = value.max(floor));

        let (mut factors, mut rest) = (Vec::new(), &values[..]);
        while let Some(&least) = rest.first() {
            let count = rest.partition_point(|&value| value <= SHARED_RATIO * least);
            let mut matrix = g.clone();
            matrix.scale((least * rest[count - 1]).sqrt());
            shifts.iter().enumerate().for_each(|(at, &shift)| matrix.add(at, at, shift));
            factors.push((count, Cholesky::shifted(matrix, RIDGE)?));
            rest = &rest[count..];
        }
        Some(Self { eigenvectors, factors })
    }

    /// Of making it.
    pub fn flops(&self) -> f64 {
        let cube = |order: usize| (order as f64).powi(3);
        let of_factors = self.factors.iter().map(|(_, factor)| cube(factor.order()) / 3.0);
        9.0 * cube(self.eigenvectors.order()) + of_factors.sum::<f64>()
    }

    /// `right` and the solution are d x K, in row order.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let (vectors, k) = (self.eigenvectors.view().0, self.eigenvectors.order());
        let (d, mut rotated) = (right.len() / k, vec![0.0; right.len()]);
        let into = MatMut::from_column_major_slice_mut(&mut rotated, d, k);
        let right = MatRef::from_row_major_slice(right, d, k);
        matmul(into, Accum::Replace, right, vectors, 1.0, Par::Seq);

        let mut first = 0;
        for (count, factor) in &self.factors {
            factor.solve_columns(&mut rotated[first * d..][..count * d]);
            first += count;
        }

        let mut solution = vec![0.0; rotated.len()];
        let into = MatMut::from_column_major_slice_mut(&mut solution, k, d);
        let rotated = MatRef::from_row_major_slice(&rotated, k, d);
        matmul(into, Accum::Replace, vectors, rotated, 1.0, Par::Seq);
        solution
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dot;

    const G: [f64; 4] = [2.0, -1.0, -1.0, 3.0];
    const SHIFTS: [f64; 1] = [0.5];

    fn matrix(values: &[f64]) -> Symmetric {
        let mut matrix = Symmetric::zeros(values.len().isqrt());
        matrix.values_mut().copy_from_slice(values);
        matrix
    }

    /// A vector, the whole matrix times it by a plain loop, and what solving makes of that.
    fn round_trip(a: [f64; 9]) -> [Vec<f64>; 3] {
        let x = vec![1.0, -2.0, 0.5, 4.0, 3.0, -1.0];
        let entry = |i: usize, j: usize| {
            G[i / 3 * 2 + j / 3] * a[i % 3 * 3 + j % 3] + SHIFTS[0] * f64::from(i == j && i < 3)
        };
        let image: Vec<f64> = (0..6).map(|i| (0..6).map(|j| entry(i, j) * x[j]).sum()).collect();
        let solved = Kronecker::new(&matrix(&G), matrix(&a), &SHIFTS).unwrap().solve(&image);
        [x, image, solved]
    }

    #[test]
    fn eigenvalues_that_are_far_apart_are_solved_exactly() {
        let [x, _, solved] = round_trip([1.0, 0.5, 0.2, 0.5, 5.0, -2.0, 0.2, -2.0, 30.0]);
        assert!(x.iter().zip(&solved).all(|(x, solved)| (x - solved).abs() < 1e-4), "{solved:?}");
    }

    #[test]
    fn a_shared_factor_errs_by_at_most_the_root_of_the_ratio() {
        let [x, image, solved] = round_trip([1.1, 0.1, 0.0, 0.1, 1.5, 0.1, 0.0, 0.1, 1.9]);
        let ratio = dot(&image, &solved) / dot(&image, &x);
        assert!(ratio.ln().abs() < SHARED_RATIO.ln() / 2.0, "{ratio}");
    }

    #[test]
    fn there_is_no_factor_without_finite_curvature() {
        assert!(Kronecker::new(&matrix(&G), matrix(&[0.0; 4]), &[]).is_none());
        assert!(Kronecker::new(&matrix(&G), matrix(&[f64::NAN; 4]), &[]).is_none());
        assert!(Kronecker::new(&matrix(&[f64::INFINITY]), matrix(&G), &[]).is_none());
    }
}
