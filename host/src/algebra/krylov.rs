//! Solving A x = b from products with A alone.

use super::{add_scaled, dot};
use crate::error::Result;

/// A positive semidefinite matrix A, and an approximation M to its inverse.
pub(crate) trait LinearSystem {
    fn times(&mut self, vector: &[f64]) -> Result<Vec<f64>>;
    fn precondition(&self, residual: &[f64], out: &mut [f64]);
    /// Whether `x` will do, given b^T x, the residual, and its M-norm as a share of b's.
    fn is_solved(&self, decrement: f64, residual: &[f64], residual_share: f64) -> bool;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Krylov {
    ConjugateGradients,
    /// MINRES, in its conjugate-residual form. Unlike CG, it stays bounded on a singular system.
    MinimumResidual,
}

impl Krylov {
    /// The solution so far after at most `limit` products, and whether it was accepted.
    pub fn solve(
        self,
        system: &mut impl LinearSystem,
        right: &[f64],
        limit: usize,
    ) -> Result<(Vec<f64>, bool)> {
        let [mut x, mut preconditioned, mut search, mut image, mut scratch] =
            [(); 5].map(|()| vec![0.0; right.len()]);
        let mut residual = right.to_vec();
        system.precondition(&residual, &mut preconditioned);
        let initial = dot(&residual, &preconditioned);
        let (mut norm, mut previous) = (initial, f64::INFINITY);
        for _ in 0..limit {
            if norm <= 0.0 {
                return Ok((x, true));
            }
            let (numerator, denominator) = match self {
                Self::ConjugateGradients => {
                    extend(&mut search, &preconditioned, norm / previous);
                    image = system.times(&search)?;
                    (norm, dot(&search, &image))
                }
                Self::MinimumResidual => {
                    let product = system.times(&preconditioned)?;
                    let energy = dot(&preconditioned, &product);
                    extend(&mut search, &preconditioned, energy / previous);
                    extend(&mut image, &product, energy / previous);
                    system.precondition(&image, &mut scratch);
                    (energy, dot(&image, &scratch))
                }
            };
            if !(numerator > 0.0 && denominator > 0.0) {
                // What is left of b lies where A has no curvature. As a first step, descend along it.
                return Ok((if previous.is_infinite() { preconditioned } else { x }, false));
            }
            add_scaled(&mut x, numerator / denominator, &search);
            add_scaled(&mut residual, -numerator / denominator, &image);
            system.precondition(&residual, &mut preconditioned);
            (norm, previous) = (dot(&residual, &preconditioned), numerator);
            if system.is_solved(dot(right, &x), &residual, (norm / initial).max(0.0).sqrt()) {
                return Ok((x, true));
            }
        }
        Ok((x, false))
    }
}

/// vector = fresh + carry x vector.
fn extend(vector: &mut [f64], fresh: &[f64], carry: f64) {
    vector.iter_mut().zip(fresh).for_each(|(value, fresh)| *value = fresh + carry * *value);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The Laplacian of a path, plus `shift` on the diagonal. Without a shift it is singular.
    struct Path {
        shift: f64,
    }

    impl LinearSystem for Path {
        fn times(&mut self, x: &[f64]) -> Result<Vec<f64>> {
            let neighbours = |i: usize| x[i.saturating_sub(1)] + x[(i + 1).min(x.len() - 1)];
            Ok((0..x.len()).map(|i| (2.0 + self.shift) * x[i] - neighbours(i)).collect())
        }

        fn precondition(&self, residual: &[f64], out: &mut [f64]) {
            out.iter_mut().zip(residual).for_each(|(out, residual)| *out = 0.5 * residual);
        }

        fn is_solved(&self, _: f64, _: &[f64], residual_share: f64) -> bool {
            residual_share < 1e-12
        }
    }

    #[test]
    fn both_methods_recover_a_known_solution() {
        let expected = [3.0, -1.0, 0.5, -4.0, 2.0, -0.5];
        for (method, shift) in [
            (Krylov::ConjugateGradients, 0.1),
            (Krylov::MinimumResidual, 0.1),
            (Krylov::MinimumResidual, 0.0),
        ] {
            let right = Path { shift }.times(&expected).unwrap();
            let (x, solved) = method.solve(&mut Path { shift }, &right, 7).unwrap();
            assert!(
                solved && x.iter().zip(expected).all(|(x, expected)| (x - expected).abs() < 1e-9),
                "{x:?}"
            );
        }
    }
}
