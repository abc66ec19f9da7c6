//! Solving with a positive semidefinite matrix: by Cholesky where it is definite, and by the
//! pseudo-inverse, which gives the solution of minimum norm, where it is not.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::{Col, Mat, Par};
use osn_base::{Error, Result};

use super::{Symmetric, add_scaled, dot, entrywise};

/// With a unit diagonal, a Cholesky pivot this small may be rounding error alone.
const SMALLEST_PIVOT: f64 = 1e-10;
/// Eigenvalues below this share of the largest cannot be told from the rounding of a Gram matrix.
const SMALLEST_EIGENVALUE: f64 = 1e-14;

pub struct Factor {
    /// Scales the matrix to a unit diagonal, so that the thresholds mean the same for any units.
    scales: Vec<f64>,
    kind: Kind,
}

enum Kind {
    Cholesky {
        lower: Mat<f64>,
    },
    /// Eigenvalues ascend, and the first `nullity` count as zero.
    Spectral {
        vectors: Mat<f64>,
        values: Vec<f64>,
        nullity: usize,
    },
}

impl Factor {
    /// A zero on the diagonal is taken as a one: nothing else depends on that coordinate.
    pub fn of(matrix: &Symmetric) -> Result<Self> {
        let size = matrix.size();
        let scale = |index| {
            Some(matrix.diagonal(index))
                .filter(|&entry| entry > 1e-250)
                .map_or(1.0, |entry| entry.sqrt().recip())
        };
        let scales: Vec<f64> = (0..size).map(scale).collect();
        let unit = || {
            let mut unit = matrix.view().to_owned();
            for (j, scale) in scales.iter().enumerate() {
                let column = unit.col_as_slice_mut(j);
                column
                    .iter_mut()
                    .zip(&scales)
                    .for_each(|(value, other)| *value = *value * other * scale);
                column[j] = 1.0;
            }
            unit
        };
        let kind = cholesky(unit()).map_or_else(|| spectral(&unit()), Ok)?;
        Ok(Self { scales, kind })
    }

    /// faer's first product reads every core's cache sizes from the system, which takes
    /// milliseconds. This has that done on another thread, while the data loads.
    pub fn warm_up() {
        let factor = || drop(cholesky(Mat::identity(128, 128)));
        // Without the thread, the first factor takes that much longer.
        let _ = std::thread::Builder::new().spawn(factor);
    }

    pub fn flops(&self) -> f64 {
        (self.scales.len() as f64).powi(3)
            * if matches!(self.kind, Kind::Cholesky { .. }) { 1.0 / 3.0 } else { 9.0 }
    }

    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let mut x = entrywise(right, &self.scales);
        match &self.kind {
            Kind::Cholesky { lower } => {
                for j in 0..x.len() {
                    let (column, (solved, rest)) =
                        (&lower.col_as_slice(j)[j..], x.split_at_mut(j + 1));
                    solved[j] /= column[0];
                    add_scaled(rest, -solved[j], &column[1..]);
                }
                for j in (0..x.len()).rev() {
                    let column = &lower.col_as_slice(j)[j..];
                    x[j] = (x[j] - dot(&column[1..], &x[j + 1..])) / column[0];
                }
            }
            Kind::Spectral { vectors, values, nullity } => {
                let right = std::mem::replace(&mut x, vec![0.0; values.len()]);
                for (index, value) in values.iter().enumerate().skip(*nullity) {
                    let vector = vectors.col_as_slice(index);
                    add_scaled(&mut x, dot(vector, &right) / value, vector);
                }
            }
        }
        entrywise(&x, &self.scales)
    }

    /// A basis of the directions that the matrix sends to zero.
    pub fn null_space(&self) -> Vec<Vec<f64>> {
        let Kind::Spectral { vectors, nullity, .. } = &self.kind else { return Vec::new() };
        (0..*nullity).map(|index| entrywise(vectors.col_as_slice(index), &self.scales)).collect()
    }

    pub fn is_singular(&self) -> bool {
        matches!(self.kind, Kind::Spectral { nullity: 1.., .. })
    }

    /// The part of `right` that `solve` does not meet.
    pub fn residual(&self, right: &[f64]) -> Vec<f64> {
        let mut residual = vec![0.0; right.len()];
        for direction in self.null_space() {
            add_scaled(&mut residual, dot(&direction, right), &direction);
        }
        residual.iter().zip(&self.scales).map(|(entry, scale)| entry / scale / scale).collect()
    }

    /// What `solve` leaves out of b^T A^-1 b, if the eigenvalues that count as zero are in truth
    /// at the level of rounding. It is negligible where they are exactly zero.
    pub fn unresolved(&self, right: &[f64]) -> f64 {
        let outside: f64 =
            self.null_space().iter().map(|direction| dot(direction, right).powi(2)).sum();
        outside / f64::EPSILON
    }
}

fn cholesky(mut lower: Mat<f64>) -> Option<Kind> {
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(
        lower.nrows(),
        Par::Seq,
        Default::default(),
    ));
    cholesky_in_place(
        lower.as_mut(),
        Default::default(),
        Par::Seq,
        MemStack::new(&mut scratch),
        Default::default(),
    )
    .ok()?;
    (0..lower.nrows())
        .all(|index| lower[(index, index)].powi(2) > SMALLEST_PIVOT)
        .then_some(Kind::Cholesky { lower })
}

fn spectral(matrix: &Mat<f64>) -> Result<Kind> {
    let size = matrix.nrows();
    let (mut values, mut vectors) = (Col::zeros(size), Mat::zeros(size, size));
    let scratch = self_adjoint_evd_scratch::<f64>(
        size,
        ComputeEigenvectors::Yes,
        Par::Seq,
        Default::default(),
    );
    let mut scratch = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut scratch);
    self_adjoint_evd(
        matrix.as_ref(),
        values.as_diagonal_mut(),
        Some(vectors.as_mut()),
        Par::Seq,
        stack,
        Default::default(),
    )
    .map_err(|_| {
        Error::Numerical(
            "the Hessian has no eigendecomposition; add a penalty with --l2 or -C".into(),
        )
    })?;
    let values: Vec<f64> = values.iter().copied().collect();
    // Rounding shows in the negative eigenvalues, and is as large among the positive ones.
    let noise = (SMALLEST_EIGENVALUE * values[size - 1]).max(-10.0 * values[0]);
    Ok(Kind::Spectral { nullity: values.partition_point(|&value| value <= noise), vectors, values })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matrix(values: [f64; 4]) -> Symmetric {
        let mut matrix = Symmetric::zeros(2);
        matrix.values_mut().copy_from_slice(&values);
        matrix
    }

    #[test]
    fn a_definite_system_is_solved_whatever_its_units() {
        let x = Factor::of(&matrix([4e20, 2e10, 2e10, 3.0])).unwrap().solve(&[8e10, 8.0]);
        assert!((x[0] * 1e10 - 1.0).abs() < 1e-14 && (x[1] - 2.0).abs() < 1e-14, "{x:?}");
    }

    #[test]
    fn a_singular_system_gets_its_minimum_norm_solution() {
        let factor = Factor::of(&matrix([1.0; 4])).unwrap();
        assert!(factor.solve(&[2.0, 2.0]).iter().all(|x| (x - 1.0).abs() < 1e-14));
        assert!(factor.unresolved(&[2.0, 2.0]) < 1e-12 && factor.unresolved(&[2.0, 1.0]) > 1.0);
    }
}
