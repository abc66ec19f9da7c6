//! Scaling of rows and variables, in powers of two so that it rounds nothing.

use osn_linalg::SparseRows;

use crate::bounded::Bounds;

const MAX_SWEEPS: usize = 8;
/// Scaling stops when no row's factor moves by more than this many doublings.
const SETTLED: f64 = 0.5;
/// No factor goes beyond 2 to this power, so that products of a few stay finite.
const LARGEST_EXPONENT: f64 = 200.0;

/// Multipliers start at 1, and do better for starting above their final size. Tuned on Netlib.
const COST_DIVISOR: f64 = 32.0;

pub(super) struct Scales {
    /// What each variable, then each row's value, is multiplied by.
    pub items: Vec<f64>,
    /// What the objective is divided by.
    pub objective: f64,
}

impl Scales {
    /// Brings the geometric mean of each row and column of the matrix near 1 (after Curtis and
    /// Reid, 1972), and then the typical bound and cost. `matrix` has a row for each variable.
    pub fn equilibrate(matrix: &mut SparseRows, cost: &[f64], bounds: &[Bounds]) -> Self {
        let (variable_exponents, row_exponents) = balanced_exponents(matrix);
        let mut items: Vec<f64> =
            variable_exponents.iter().map(|&exponent| power_of_two(-exponent)).collect();
        items.extend(row_exponents.into_iter().map(power_of_two));
        let (variables, rows) = items.split_at(cost.len());
        for (variable, scale) in variables.iter().enumerate() {
            let (span, scale) = (matrix.span(variable), scale.recip());
            for (value, &row) in matrix.values[span.clone()].iter_mut().zip(&matrix.indices[span]) {
                *value *= rows[row as usize] * scale;
            }
        }
        let ends = bounds
            .iter()
            .zip(&items)
            .flat_map(|(bounds, scale)| [bounds.lower * scale, bounds.upper * scale]);
        let size = typical(ends);
        items.iter_mut().for_each(|scale| *scale /= size);
        let objective =
            typical(cost.iter().zip(&items).map(|(cost, scale)| cost / scale)) * COST_DIVISOR;
        Self { items, objective }
    }
}

/// The powers of two to multiply the columns of A by, and its rows.
fn balanced_exponents(matrix: &SparseRows) -> (Vec<f64>, Vec<f64>) {
    let (mut variables, mut rows) = (vec![0.0; matrix.rows()], vec![0.0; matrix.columns]);
    let mut counts = vec![0.0_f64; matrix.columns];
    matrix.indices.iter().for_each(|&row| counts[row as usize] += 1.0);
    for _ in 0..MAX_SWEEPS {
        let mut sums = vec![0.0; matrix.columns];
        for (variable, own) in variables.iter_mut().enumerate() {
            let sum: f64 =
                matrix.row(variable).map(|(row, value)| rough_log2(value) + rows[row]).sum();
            *own = -sum / matrix.span(variable).len().max(1) as f64;
            matrix.row(variable).for_each(|(row, value)| sums[row] += rough_log2(value) + *own);
        }
        let mut movement = 0.0_f64;
        for ((own, sum), count) in rows.iter_mut().zip(sums).zip(&counts) {
            let balanced = -sum / count.max(1.0);
            movement = movement.max((std::mem::replace(own, balanced) - balanced).abs());
        }
        if movement < SETTLED {
            break;
        }
    }
    (variables, rows)
}

/// The logarithm of the magnitude, to within 0.09: a float's bits are nearly that.
fn rough_log2(value: f64) -> f64 {
    f64::from((value.abs().to_bits() >> 32) as i32) / f64::from(1 << 20) - 1023.0
}

fn power_of_two(exponent: f64) -> f64 {
    2.0_f64.powi(exponent.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT).round() as i32)
}

/// The geometric mean of the finite magnitudes that are not zero, as a power of two.
fn typical(values: impl Iterator<Item = f64>) -> f64 {
    let logarithms = values.filter(|value| value.is_normal()).map(rough_log2);
    let (sum, count) =
        logarithms.fold((0.0, 0.0_f64), |(sum, count), logarithm| (sum + logarithm, count + 1.0));
    power_of_two(sum / count.max(1.0))
}
