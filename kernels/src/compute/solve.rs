//! A worker's own Newton system, by Cholesky factorisation. GIANT averages such solutions.

use super::loops::add_scaled;
use super::simd::dots;
use crate::BlockMut;

/// A pivot below this share of its diagonal entry is rounding error.
const VANISHING_PIVOT: f64 = 1e-13;

/// Solves (factor H + diag(shift)) x = b.
pub fn shifted(
    factor: f64,
    hessian: &[f64],
    shift: &[f64],
    b: &[f64],
    mut result: BlockMut,
) -> BlockMut {
    let (n, x) = (b.len(), result.values_as::<f64>());
    let dot = |left: &[f64], right: &[f64]| dots::<f64, f64, 1, 1>(left, right)[0][0];
    // The diagonal of `lower` holds reciprocals, and zero for a vanishing pivot.
    let mut lower = vec![0.0; n * n];
    for i in 0..n {
        let (above, row) = lower.split_at_mut(i * n);
        for (j, other) in above.chunks_exact(n).enumerate() {
            row[j] = (factor * hessian[i * n + j] - dot(&row[..j], &other[..j])) * other[j];
        }
        let diagonal = factor * hessian[i * n + i] + shift[i];
        let pivot = diagonal - dot(&row[..i], &row[..i]);
        row[i] = if pivot > VANISHING_PIVOT * diagonal { pivot.sqrt().recip() } else { 0.0 };
        x[i] = (b[i] - dot(&row[..i], &x[..i])) * row[i];
    }
    for (i, row) in lower.chunks_exact(n.max(1)).enumerate().rev() {
        x[i] *= row[i];
        let (earlier, solved) = x.split_at_mut(i);
        add_scaled(earlier, -solved[0], row);
    }
    result
}
