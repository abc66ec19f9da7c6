//! Solving with R^T R from its triangular root R, which resolves a condition number of 1e28 where
//! the product itself resolves 1e14.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::qr::col_pivoting::factor::{qr_in_place, qr_in_place_scratch};
use faer::{Mat, Par};

use super::{add_scaled, dot};

/// With columns of unit length, a pivot this small may be rounding error alone.
const SMALLEST_PIVOT: f64 = 1e-14;
/// In the columns' own order, the pivots can overstate the least singular value. Above this, they
/// may do so ten thousand times without harm.
const SAFE_PIVOT: f64 = 1e-10;

/// An upper triangle, by rows.
#[derive(Debug, Clone)]
pub struct Triangle {
    size: usize,
    values: Vec<f64>,
}

impl Triangle {
    pub fn zeros(size: usize) -> Self {
        Self { size, values: vec![0.0; size * size] }
    }

    /// R^T R grows by `row` `row`^T.
    pub fn absorb(&mut self, mut row: Vec<f64>) {
        osn_kernels::absorb_row(&mut self.values, &mut row);
    }

    pub fn rows(&self) -> impl DoubleEndedIterator<Item = &[f64]> {
        self.values.chunks_exact(self.size.max(1))
    }

    /// The diagonal of R^T R.
    pub fn squared_lengths(&self) -> Vec<f64> {
        let mut squares = vec![0.0; self.size];
        for row in self.rows() {
            squares.iter_mut().zip(row).for_each(|(square, entry)| *square += entry * entry);
        }
        squares
    }
}

pub struct RootFactor {
    /// Of columns of unit length, in `order`. Rows from `rank` on count as zero.
    triangle: Triangle,
    scales: Vec<f64>,
    order: Vec<usize>,
    rank: usize,
}

impl RootFactor {
    pub fn of(mut triangle: Triangle) -> Self {
        let size = triangle.size;
        let scale = |square: f64| if square > 0.0 { square.sqrt().recip() } else { 1.0 };
        let scales: Vec<f64> = triangle.squared_lengths().into_iter().map(scale).collect();
        triangle.values.iter_mut().zip(scales.iter().cycle()).for_each(|(it, scale)| *it *= scale);
        let mut factor = Self { triangle, scales, order: (0..size).collect(), rank: size };
        if factor.least_pivot() < SAFE_PIVOT {
            factor.pivot();
        }
        factor
    }

    fn pivot(&mut self) {
        let (size, values) = (self.triangle.size, &mut self.triangle.values);
        let mut matrix = Mat::from_fn(size, size, |row, column| values[row * size + column]);
        let scratch =
            qr_in_place_scratch::<usize, f64>(size, size, 1, Par::Seq, Default::default());
        qr_in_place(
            matrix.as_mut(),
            Mat::zeros(1, size).as_mut(),
            &mut self.order,
            &mut vec![0; size],
            Par::Seq,
            MemStack::new(&mut MemBuffer::new(scratch)),
            Default::default(),
        );
        for (at, value) in values.iter_mut().enumerate() {
            *value = if at / size <= at % size { matrix[(at / size, at % size)] } else { 0.0 };
        }
        self.rank = (0..size).take_while(|&j| matrix[(j, j)].abs() > SMALLEST_PIVOT).count();
    }

    /// About the reciprocal of R's condition number, without the columns that count as dependent.
    pub fn least_pivot(&self) -> f64 {
        let pivots = self.triangle.rows().take(self.rank).enumerate();
        pivots.map(|(j, row)| row[j].abs()).fold(1.0, f64::min)
    }

    /// The columns that are combinations of the others, as far as rounding can tell.
    pub fn dependent(&self) -> &[usize] {
        &self.order[self.rank..]
    }

    /// The x with R^T R x = `right` that is zero in the dependent columns.
    pub fn solve(&self, right: &[f64]) -> Solution {
        let (size, rank) = (self.triangle.size, self.rank);
        let row = |j: usize| &self.triangle.values[j * size..][..size];
        let mut work: Vec<f64> = self.order.iter().map(|&j| right[j] * self.scales[j]).collect();
        for j in 0..rank {
            let (solved, rest) = work.split_at_mut(j + 1);
            solved[j] /= row(j)[j];
            add_scaled(rest, -solved[j], &row(j)[j + 1..]);
        }
        let (energy, unmet) = (dot(&work[..rank], &work[..rank]), &work[rank..]);
        let (unmet_squares, mut residual) = (dot(unmet, unmet), vec![0.0; size]);
        for (&j, unmet) in self.dependent().iter().zip(unmet) {
            residual[j] = unmet / self.scales[j];
        }
        let mut x = vec![0.0; size];
        for j in (0..rank).rev() {
            work[j] = (work[j] - dot(&row(j)[j + 1..rank], &work[j + 1..rank])) / row(j)[j];
            x[self.order[j]] = work[j] * self.scales[self.order[j]];
        }
        Solution { x, energy, residual, unmet_squares }
    }
}

pub struct Solution {
    pub x: Vec<f64>,
    /// right . x, as a sum of squares.
    pub energy: f64,
    /// What the dependent columns leave of the right side.
    pub residual: Vec<f64>,
    /// Its squared length, if all columns have unit length.
    pub unmet_squares: f64,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn factor(rows: &[[f64; 3]]) -> RootFactor {
        let mut triangle = Triangle::zeros(3);
        rows.iter().for_each(|row| triangle.absorb(row.to_vec()));
        RootFactor::of(triangle)
    }

    #[test]
    fn a_heavy_row_leaves_the_light_ones_their_digits() {
        // The product is 1e22 (1, 1, 0)^T (1, 1, 0) + I, in which f64 would lose the identity.
        let rows = [[1.0, 0.0, 0.0], [1e11, 1e11, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        let Solution { x, energy, .. } = factor(&rows).solve(&[1.0, -1.0, 2.0]);
        assert!(x.iter().zip([1.0, -1.0, 2.0]).all(|(x, to)| (x - to).abs() < 1e-4), "{x:?}");
        assert!((energy - 6.0).abs() < 1e-3);
    }

    #[test]
    fn a_dependent_column_leaves_what_is_outside_the_range() {
        let factor = factor(&[[1.0, 2.0, 0.0], [3.0, 6.0, 1.0]]);
        assert_eq!(factor.dependent().len(), 1);
        // The product times (1, 0, 0).
        let within = factor.solve(&[10.0, 20.0, 3.0]);
        assert!((within.x[0] + 2.0 * within.x[1] - 1.0).abs() < 1e-12 && within.x[2].abs() < 1e-12);
        assert!(within.unmet_squares < 1e-24);
        assert!(factor.solve(&[10.0, 21.0, 3.0]).unmet_squares > 0.01);
    }
}
