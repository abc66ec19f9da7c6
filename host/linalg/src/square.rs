//! Dense square matrices: products, triangular solves and eigenvalues.

use std::ops::Index;

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Accum, Mat, MatRef, Par};

use crate::Threads;

/// It is indexed by (row, column).
#[derive(Debug, Clone)]
pub struct Square(pub(crate) Mat<f64>);

/// A borrowed square matrix, or its transpose.
#[derive(Debug, Clone, Copy)]
pub struct SquareView<'a>(pub(crate) MatRef<'a, f64>);

impl Square {
    pub fn from_fn(order: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        Self(Mat::from_fn(order, order, entry))
    }

    pub fn order(&self) -> usize {
        self.0.nrows()
    }

    pub fn column(&self, column: usize) -> &[f64] {
        self.0.col_as_slice(column)
    }

    pub fn view(&self) -> SquareView<'_> {
        SquareView(self.0.as_ref())
    }

    /// Multiplies this from the left by the inverse of an upper triangular matrix.
    pub fn divide_by_upper(&mut self, upper: SquareView, threads: Threads) {
        solve_upper_triangular_in_place(upper.0, self.0.as_mut(), threads.for_faer());
    }
}

impl Index<(usize, usize)> for Square {
    type Output = f64;

    #[inline]
    fn index(&self, at: (usize, usize)) -> &f64 {
        &self.0[at]
    }
}

impl<'a> SquareView<'a> {
    /// The matrix whose columns are `values`, one after another.
    pub fn of(values: &'a [f64]) -> Self {
        let order = values.len().isqrt();
        Self(MatRef::from_column_major_slice(values, order, order))
    }

    pub fn transposed(self) -> Self {
        Self(self.0.transpose())
    }

    pub fn times(self, right: SquareView, threads: Threads) -> Square {
        let mut product = Mat::zeros(self.0.nrows(), right.0.ncols());
        matmul(product.as_mut(), Accum::Replace, self.0, right.0, 1.0, threads.for_faer());
        Square(product)
    }

    /// The eigenvalues of a symmetric matrix, lowest first. `None` if it is not finite.
    pub fn eigenvalues(self) -> Option<Vec<f64>> {
        self.decompose(None)
    }

    /// As [`Self::eigenvalues`], with an eigenvector in a column for each.
    pub fn eigenpairs(self) -> Option<(Vec<f64>, Square)> {
        let mut vectors = Mat::zeros(self.0.nrows(), self.0.nrows());
        Some((self.decompose(Some(&mut vectors))?, Square(vectors)))
    }

    fn decompose(self, vectors: Option<&mut Mat<f64>>) -> Option<Vec<f64>> {
        if !self.0.is_all_finite() {
            return None;
        }
        let order = self.0.nrows();
        let wanted =
            if vectors.is_some() { ComputeEigenvectors::Yes } else { ComputeEigenvectors::No };
        let scratch = self_adjoint_evd_scratch::<f64>(order, wanted, Par::Seq, Default::default());
        let (mut values, mut scratch) = (Diag::zeros(order), MemBuffer::new(scratch));
        let (vectors, stack) = (vectors.map(Mat::as_mut), MemStack::new(&mut scratch));
        self_adjoint_evd(self.0, values.as_mut(), vectors, Par::Seq, stack, Default::default())
            .ok()?;
        Some(values.column_vector().iter().copied().collect())
    }
}
