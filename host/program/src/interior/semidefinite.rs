//! The Nesterov-Todd scaling of one semidefinite block.
//!
//! It is a matrix R with `S = R L R'` and `R' Z R = L` for a diagonal L, so that slack and
//! multiplier look the same in the scaled space (Todd, Toh and Tütüncü, 1998).

use osn_linalg::{Square, SquareView, Threads, lower_root};

/// Below this order, handing work to other threads costs more than it saves.
const SMALLEST_PARALLEL_ORDER: usize = 200;

pub(crate) struct BlockScaling {
    /// R.
    forward: Square,
    /// The inverse of R.
    inverse: Square,
    /// The diagonal of L.
    spectrum: Vec<f64>,
    threads: Threads,
}

impl BlockScaling {
    /// `None` unless both matrices are positive definite.
    pub(super) fn new(s: &[f64], z: &[f64], threads: Threads) -> Option<Self> {
        let order = s.len().isqrt();
        let threads = threads.only_if(order >= SMALLEST_PARALLEL_ORDER);
        let root = lower_root(SquareView::of(s), threads)?;
        let (squares, mut vectors) =
            congruence(root.view().transposed(), SquareView::of(z), threads).view().eigenpairs()?;
        let spectrum: Vec<f64> = squares
            .iter()
            .map(|&square| (square > 0.0).then(|| square.sqrt()))
            .collect::<Option<_>>()?;
        let rotated = root.view().times(vectors.view(), threads);
        vectors.divide_by_upper(root.view().transposed(), threads);
        let forward =
            Square::from_fn(order, |row, column| rotated[(row, column)] / spectrum[column].sqrt());
        let inverse =
            Square::from_fn(order, |row, column| vectors[(column, row)] * spectrum[row].sqrt());
        Some(Self { forward, inverse, spectrum, threads })
    }

    /// The matrix W for which the inverse of H takes X to W X W.
    pub fn weight(&self) -> Square {
        self.inverse.view().transposed().times(self.inverse.view(), self.threads)
    }

    /// Applies the inverse of H, by way of the scaled space, which loses fewer digits than W X W.
    pub fn weigh(&self, matrix: &mut [f64]) {
        let scaled = congruence(self.inverse.view(), SquareView::of(matrix), self.threads);
        store(&congruence(self.inverse.view().transposed(), scaled.view(), self.threads), matrix);
    }

    /// The inverse of the longest step along these changes that keeps S and Z definite.
    pub(super) fn fastest_fall(&self, s: &[f64], z: &[f64]) -> f64 {
        let roots: Vec<f64> = self.spectrum.iter().map(|value| value.sqrt()).collect();
        let falls = self.scale(s, z).map(|change| {
            let relative =
                Square::from_fn(roots.len(), |i, j| change[(i, j)] / (roots[i] * roots[j]));
            relative.view().eigenvalues().map_or(f64::INFINITY, |values| -values[0])
        });
        falls[0].max(falls[1])
    }

    /// The right side of `dS + H dZ` that aims at `S Z = mu I`, given the predictor's changes.
    pub(super) fn second_order_target(&self, mu: f64, s: &[f64], z: &[f64], target: &mut [f64]) {
        let ([s, z], spectrum) = (self.scale(s, z), &self.spectrum);
        let second_order = s.view().times(z.view(), self.threads);
        let scaled = Square::from_fn(spectrum.len(), |i, j| {
            let first_order = if i == j { mu / spectrum[i] - spectrum[i] } else { 0.0 };
            first_order
                - (second_order[(i, j)] + second_order[(j, i)]) / (spectrum[i] + spectrum[j])
        });
        store(&congruence(self.forward.view(), scaled.view(), self.threads), target);
    }

    fn scale(&self, s: &[f64], z: &[f64]) -> [Square; 2] {
        [(self.inverse.view(), s), (self.forward.view().transposed(), z)]
            .map(|(map, matrix)| congruence(map, SquareView::of(matrix), self.threads))
    }
}

/// Copies out the symmetric part, so that rounding never builds up an asymmetry.
fn store(matrix: &Square, values: &mut [f64]) {
    for (column, values) in values.chunks_mut(matrix.order()).enumerate() {
        for (row, value) in values.iter_mut().enumerate() {
            *value = 0.5 * (matrix[(row, column)] + matrix[(column, row)]);
        }
    }
}

/// `map * matrix * map'`.
fn congruence(map: SquareView, matrix: SquareView, threads: Threads) -> Square {
    map.times(matrix, threads).view().times(map.transposed(), threads)
}
