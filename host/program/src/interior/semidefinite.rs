//! The Nesterov-Todd scaling of one semidefinite block.
//!
//! It is a matrix R with `S = R L R'` and `R' Z R = L` for a diagonal L, so that slack and
//! multiplier look the same in the scaled space (Todd, Toh and Tütüncü, 1998).

use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, MatRef, Par};

use crate::dense::{cholesky, eigenvalues, product};

/// Below this order, handing work to other threads costs more than it saves.
const SMALLEST_PARALLEL_ORDER: usize = 200;

pub(crate) struct BlockScaling {
    /// R.
    forward: Mat<f64>,
    /// The inverse of R.
    inverse: Mat<f64>,
    /// The diagonal of L.
    spectrum: Vec<f64>,
    parallelism: Par,
}

impl BlockScaling {
    /// `None` unless both matrices are positive definite.
    pub(super) fn new(s: &[f64], z: &[f64], parallelism: Par) -> Option<Self> {
        let order = s.len().isqrt();
        let parallelism = if order < SMALLEST_PARALLEL_ORDER { Par::Seq } else { parallelism };
        let root = cholesky(square(s), parallelism)?;
        let mut vectors = Mat::zeros(order, order);
        let squares = eigenvalues(
            congruence(root.transpose(), square(z), parallelism).as_ref(),
            Some(&mut vectors),
        )?;
        let spectrum: Vec<f64> = squares
            .iter()
            .map(|&square| (square > 0.0).then(|| square.sqrt()))
            .collect::<Option<_>>()?;
        let rotated = product(root.as_ref(), vectors.as_ref(), parallelism);
        solve_upper_triangular_in_place(root.transpose(), vectors.as_mut(), parallelism);
        let forward = Mat::from_fn(order, order, |row, column| {
            rotated[(row, column)] / spectrum[column].sqrt()
        });
        let inverse =
            Mat::from_fn(order, order, |row, column| vectors[(column, row)] * spectrum[row].sqrt());
        Some(Self { forward, inverse, spectrum, parallelism })
    }

    /// The matrix W for which the inverse of H takes X to W X W.
    pub fn weight(&self) -> Mat<f64> {
        product(self.inverse.transpose(), self.inverse.as_ref(), self.parallelism)
    }

    /// Applies the inverse of H, by way of the scaled space, which loses fewer digits than W X W.
    pub fn weigh(&self, matrix: &mut [f64]) {
        let scaled = congruence(self.inverse.as_ref(), square(matrix), self.parallelism);
        store(&congruence(self.inverse.transpose(), scaled.as_ref(), self.parallelism), matrix);
    }

    /// The inverse of the longest step along these changes that keeps S and Z definite.
    pub(super) fn fastest_fall(&self, s: &[f64], z: &[f64]) -> f64 {
        let roots: Vec<f64> = self.spectrum.iter().map(|value| value.sqrt()).collect();
        let falls = self.scale(s, z).map(|change| {
            let relative = Mat::from_fn(roots.len(), roots.len(), |i, j| {
                change[(i, j)] / (roots[i] * roots[j])
            });
            eigenvalues(relative.as_ref(), None).map_or(f64::INFINITY, |values| -values[0])
        });
        falls[0].max(falls[1])
    }

    /// The right side of `dS + H dZ` that aims at `S Z = mu I`, given the predictor's changes.
    pub(super) fn second_order_target(&self, mu: f64, s: &[f64], z: &[f64], target: &mut [f64]) {
        let ([s, z], spectrum) = (self.scale(s, z), &self.spectrum);
        let second_order = product(s.as_ref(), z.as_ref(), self.parallelism);
        let scaled = Mat::from_fn(spectrum.len(), spectrum.len(), |i, j| {
            let first_order = if i == j { mu / spectrum[i] - spectrum[i] } else { 0.0 };
            first_order
                - (second_order[(i, j)] + second_order[(j, i)]) / (spectrum[i] + spectrum[j])
        });
        store(&congruence(self.forward.as_ref(), scaled.as_ref(), self.parallelism), target);
    }

    fn scale(&self, s: &[f64], z: &[f64]) -> [Mat<f64>; 2] {
        [(self.inverse.as_ref(), s), (self.forward.transpose(), z)]
            .map(|(map, matrix)| congruence(map, square(matrix), self.parallelism))
    }
}

fn square(values: &[f64]) -> MatRef<'_, f64> {
    let order = values.len().isqrt();
    MatRef::from_column_major_slice(values, order, order)
}

/// Copies out the symmetric part, so that rounding never builds up an asymmetry.
fn store(matrix: &Mat<f64>, values: &mut [f64]) {
    for (column, values) in values.chunks_mut(matrix.nrows()).enumerate() {
        for (row, value) in values.iter_mut().enumerate() {
            *value = 0.5 * (matrix[(row, column)] + matrix[(column, row)]);
        }
    }
}

/// `map * matrix * map'`.
fn congruence(map: MatRef<f64>, matrix: MatRef<f64>, parallelism: Par) -> Mat<f64> {
    product(product(map, matrix, parallelism).as_ref(), map.transpose(), parallelism)
}
