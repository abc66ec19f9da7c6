//! Solving A x = b from products with a positive semidefinite A alone.
//!
//! The caller makes each product, so it may wait for one in any way that it likes:
//!
//! ```text
//! let mut krylov = Krylov::start(kind, b, precondition);
//! while let Some(vector) = krylov.wanted() {
//!     krylov.step(times_a(vector));
//!     if krylov.residual_share() < tolerance { break }
//! }
//! ```

use super::{add_scaled, dot, update_rows};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KrylovKind {
    ConjugateGradients,
    /// MINRES, in its conjugate-residual form. Unlike CG, it stays bounded on a singular system.
    MinimumResidual,
}

/// `precondition` writes M times its first argument to its second, with M near the inverse of A.
pub struct Krylov<M> {
    kind: KrylovKind,
    precondition: M,
    solution: Vec<f64>,
    residual: Vec<f64>,
    preconditioned: Vec<f64>,
    search: Vec<f64>,
    /// A times `search`, for MINRES.
    image: Vec<f64>,
    /// The residual's squared M-norm, now and at the start.
    norm: f64,
    first_norm: f64,
    /// The numerator of the last step's length.
    previous: f64,
    has_broken_down: bool,
}

impl<M: Fn(&[f64], &mut [f64])> Krylov<M> {
    pub fn start(kind: KrylovKind, right: Vec<f64>, precondition: M) -> Self {
        let zeros = || vec![0.0; right.len()];
        let mut preconditioned = zeros();
        precondition(&right, &mut preconditioned);
        let norm = dot(&right, &preconditioned);
        Self {
            kind,
            precondition,
            solution: zeros(),
            search: preconditioned.clone(),
            image: zeros(),
            residual: right,
            preconditioned,
            norm,
            first_norm: norm,
            previous: f64::INFINITY,
            has_broken_down: false,
        }
    }

    /// The vector to multiply by A next. `None` if the residual is zero, or after a breakdown.
    pub fn wanted(&self) -> Option<&[f64]> {
        (self.norm > 0.0 && !self.has_broken_down).then_some(match self.kind {
            KrylovKind::ConjugateGradients => &self.search,
            KrylovKind::MinimumResidual => &self.preconditioned,
        })
    }

    /// Takes A times the wanted vector.
    pub fn step(&mut self, mut product: Vec<f64>) {
        let (numerator, denominator) = match self.kind {
            KrylovKind::ConjugateGradients => {
                self.image = product;
                (self.norm, dot(&self.search, &self.image))
            }
            KrylovKind::MinimumResidual => {
                let energy = dot(&self.preconditioned, &product);
                extend(&mut self.search, &self.preconditioned, energy / self.previous);
                extend(&mut self.image, &product, energy / self.previous);
                (self.precondition)(&self.image, &mut product);
                (energy, dot(&self.image, &product))
            }
        };
        if !(numerator > 0.0 && denominator > 0.0) {
            // What is left of b lies where A has no curvature. As a first step, descend along it.
            if self.previous.is_infinite() {
                self.solution.clone_from(&self.preconditioned);
            }
            self.has_broken_down = true;
            return;
        }
        add_scaled(&mut self.solution, numerator / denominator, &self.search);
        add_scaled(&mut self.residual, -numerator / denominator, &self.image);
        (self.precondition)(&self.residual, &mut self.preconditioned);
        (self.norm, self.previous) = (dot(&self.residual, &self.preconditioned), numerator);
        if self.kind == KrylovKind::ConjugateGradients {
            extend(&mut self.search, &self.preconditioned, self.norm / self.previous);
        }
    }

    pub fn solution(&self) -> &[f64] {
        &self.solution
    }

    pub fn into_solution(self) -> Vec<f64> {
        self.solution
    }

    /// b - A x.
    pub fn residual(&self) -> &[f64] {
        &self.residual
    }

    /// The residual's M-norm as a share of b's.
    pub fn residual_share(&self) -> f64 {
        if self.norm <= 0.0 { 0.0 } else { (self.norm / self.first_norm).sqrt() }
    }

    /// Whether a direction without curvature, or a NaN, ended the iteration.
    pub fn has_broken_down(&self) -> bool {
        self.has_broken_down || self.norm.is_nan()
    }
}

/// vector = fresh + carry x vector.
fn extend(vector: &mut [f64], fresh: &[f64], carry: f64) {
    update_rows(vector, 1, |first, piece| {
        let pairs = piece.iter_mut().zip(&fresh[first..]);
        pairs.for_each(|(value, fresh)| *value = fresh + carry * *value)
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The Laplacian of a path, plus `shift` on the diagonal. Without a shift it is singular.
    fn path_times(shift: f64, x: &[f64]) -> Vec<f64> {
        let neighbours = |i: usize| x[i.saturating_sub(1)] + x[(i + 1).min(x.len() - 1)];
        (0..x.len()).map(|i| (2.0 + shift) * x[i] - neighbours(i)).collect()
    }

    fn halve(residual: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(residual).for_each(|(out, residual)| *out = 0.5 * residual);
    }

    #[test]
    fn both_methods_recover_a_known_solution() {
        let expected = [3.0, -1.0, 0.5, -4.0, 2.0, -0.5];
        for (method, shift) in [
            (KrylovKind::ConjugateGradients, 0.1),
            (KrylovKind::MinimumResidual, 0.1),
            (KrylovKind::MinimumResidual, 0.0),
        ] {
            let mut krylov = Krylov::start(method, path_times(shift, &expected), halve);
            for _ in 0..7 {
                let Some(vector) = krylov.wanted().filter(|_| krylov.residual_share() >= 1e-12)
                else {
                    break;
                };
                krylov.step(path_times(shift, vector));
            }
            let (solved, x) = (krylov.residual_share() < 1e-12, krylov.into_solution());
            assert!(
                solved && x.iter().zip(expected).all(|(x, expected)| (x - expected).abs() < 1e-9),
                "{x:?}"
            );
        }
    }
}
