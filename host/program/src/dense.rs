//! Dense linear algebra on the host.

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{
    LltRegularization, cholesky_in_place, cholesky_in_place_scratch,
};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use osn_base::{Error, Result};
use osn_engine::schedule::Scheduler;
use osn_linalg::entrywise;

/// Below this order, handing a factorisation to other threads costs more than it saves.
const SMALLEST_PARALLEL_ORDER: usize = 600;

/// Added to the unit diagonal of a normal matrix: a few roundings' worth, which refinement takes
/// out again. Constraints may depend on each other, and near a degenerate optimum they seem to.
pub(super) const DIAGONAL_SHIFT: f64 = 2e-15;
/// A pivot below this is noise.
pub(super) const SMALLEST_PIVOT: f64 = 1e-15;
/// What replaces it. It is large, so that the noise beside it is not amplified.
pub(super) const REPLACEMENT_PIVOT: f64 = 1e-4;

pub(super) fn parallelism(scheduler: &Scheduler) -> Par {
    match scheduler.host_threads() {
        1 => Par::Seq,
        threads => Par::rayon(threads),
    }
}

pub(super) fn product(left: MatRef<f64>, right: MatRef<f64>, parallelism: Par) -> Mat<f64> {
    let mut result = Mat::zeros(left.nrows(), right.ncols());
    matmul(result.as_mut(), Accum::Replace, left, right, 1.0, parallelism);
    result
}

/// The lower triangular L with `L L' = matrix`, if that is positive definite.
pub(super) fn cholesky(matrix: MatRef<f64>, parallelism: Par) -> Option<Mat<f64>> {
    let mut factor = matrix.to_owned();
    factor_in_place(factor.as_mut(), LltRegularization::default(), parallelism)?;
    for column in 0..factor.ncols() {
        factor.col_as_slice_mut(column)[..column].fill(0.0);
    }
    Some(factor)
}

fn factor_in_place(
    matrix: MatMut<f64>,
    regularisation: LltRegularization<f64>,
    parallelism: Par,
) -> Option<()> {
    let parallelism = if matrix.nrows() < SMALLEST_PARALLEL_ORDER { Par::Seq } else { parallelism };
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(
        matrix.nrows(),
        parallelism,
        Default::default(),
    ));
    cholesky_in_place(
        matrix,
        regularisation,
        parallelism,
        MemStack::new(&mut scratch),
        Default::default(),
    )
    .ok()
    .map(drop)
}

/// The eigenvalues of a symmetric matrix, lowest first.
pub(super) fn eigenvalues(matrix: MatRef<f64>, vectors: Option<&mut Mat<f64>>) -> Option<Vec<f64>> {
    if !matrix.is_all_finite() {
        return None;
    }
    let wanted = if vectors.is_some() { ComputeEigenvectors::Yes } else { ComputeEigenvectors::No };
    let mut values = Diag::zeros(matrix.nrows());
    let mut scratch = MemBuffer::new(self_adjoint_evd_scratch::<f64>(
        matrix.nrows(),
        wanted,
        Par::Seq,
        Default::default(),
    ));
    let (vectors, stack) = (vectors.map(Mat::as_mut), MemStack::new(&mut scratch));
    self_adjoint_evd(matrix, values.as_mut(), vectors, Par::Seq, stack, Default::default()).ok()?;
    Some(values.column_vector().iter().copied().collect())
}

/// The factor that gives a matrix with this diagonal entry a unit one.
pub(super) fn unit_scale(diagonal: f64) -> f64 {
    if diagonal > 0.0 { diagonal.sqrt().recip() } else { 1.0 }
}

pub(super) fn broken_factor() -> Error {
    Error::Numerical("the normal matrix could not be factored".into())
}

/// The Cholesky factor of a positive semidefinite matrix, scaled to a unit diagonal.
#[derive(Default)]
pub(super) struct DenseFactor {
    scales: Vec<f64>,
    lower: Vec<f64>,
}

impl DenseFactor {
    /// Factors a square matrix, given with both triangles.
    pub fn new(mut matrix: Vec<f64>, parallelism: Par) -> Result<Self> {
        let order = matrix.len().isqrt();
        let scales: Vec<f64> =
            matrix.iter().step_by(order + 1).map(|&diagonal| unit_scale(diagonal)).collect();
        for (column, &column_scale) in scales.iter().enumerate() {
            let entries = &mut matrix[column * order..][column..order];
            entries
                .iter_mut()
                .zip(&scales[column..])
                .for_each(|(entry, scale)| *entry *= scale * column_scale);
            entries[0] = 1.0 + DIAGONAL_SHIFT;
        }
        let regularisation = LltRegularization {
            dynamic_regularization_delta: REPLACEMENT_PIVOT,
            dynamic_regularization_epsilon: SMALLEST_PIVOT,
        };
        let view = MatMut::from_column_major_slice_mut(&mut matrix, order, order);
        factor_in_place(view, regularisation, parallelism).ok_or_else(broken_factor)?;
        Ok(Self { scales, lower: matrix })
    }

    pub fn solve(&self, side: &[f64]) -> Vec<f64> {
        let order = self.scales.len();
        let lower = MatRef::from_column_major_slice(&self.lower, order, order);
        let mut solution = entrywise(side, &self.scales);
        let mut column = MatMut::from_column_major_slice_mut(&mut solution, order, 1);
        solve_lower_triangular_in_place(lower, column.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(lower.transpose(), column, Par::Seq);
        entrywise(&solution, &self.scales)
    }
}
