//! A quadratic whose Hessian is at hand.

use super::{Enough, Lasso, Quadratic, shortest_subgradient};
use crate::{Symmetric, add_scaled, largest};

/// Without curvature a step would be endless. A line search can cut a long one.
const LEAST_CURVATURE: f64 = 1e-12;
/// What is left of the residuals. The gain that this misses is far below the rounding of the rest.
const RESIDUAL_SHARE: f64 = 1e-10;

/// The x that minimises g.(x - start) + (x - start).H (x - start) / 2 + sum of weights_j |x_j|,
/// for a Hessian whose diagonal is of the order of one.
pub fn minimise_with_l1(
    hessian: &Symmetric,
    gradient: &[f64],
    start: &[f64],
    weights: &[f64],
) -> Vec<f64> {
    let mut gram = Gram { hessian, gradient: gradient.to_vec() };
    let root = |at: usize| gram.curvature(at).sqrt();
    let residual = |at: usize| shortest_subgradient(start[at], gradient[at], weights[at]);
    let worst = largest((0..start.len()).map(|at| residual(at) / root(at)));
    let tolerances: Vec<f64> = (0..start.len())
        .map(|at| RESIDUAL_SHARE * worst * root(at) + 4.0 * f64::EPSILON * weights[at])
        .collect();
    let mut x = start.to_vec();
    Lasso::minimise(
        &mut gram,
        weights,
        Enough { tolerances: &tolerances, least_gain: &|_| 0.0 },
        &mut x,
    );
    x
}

struct Gram<'a> {
    hessian: &'a Symmetric,
    gradient: Vec<f64>,
}

impl Gram<'_> {
    /// What is added to the Hessian's diagonal.
    fn stiffening(&self, at: usize) -> f64 {
        (LEAST_CURVATURE - self.hessian.diagonal(at)).max(0.0)
    }
}

impl Quadratic for Gram<'_> {
    fn curvature(&self, at: usize) -> f64 {
        self.hessian.diagonal(at).max(LEAST_CURVATURE)
    }

    fn slope(&self, at: usize) -> f64 {
        self.gradient[at]
    }

    fn shift(&mut self, at: usize, change: f64) {
        add_scaled(&mut self.gradient, change, self.hessian.row(at));
        self.gradient[at] += change * self.stiffening(at);
    }

    fn times(&mut self, face: &[usize], vector: &[f64]) -> Vec<f64> {
        let mut whole = vec![0.0; self.gradient.len()];
        for (&at, &value) in face.iter().zip(vector) {
            add_scaled(&mut whole, value, self.hessian.row(at));
            whole[at] += value * self.stiffening(at);
        }
        face.iter().map(|&at| whole[at]).collect()
    }

    fn matrix(&self, face: &[usize]) -> Symmetric {
        let mut matrix = self.hessian.select(face);
        matrix.add_to_diagonal(&face.iter().map(|&at| self.stiffening(at)).collect::<Vec<_>>());
        matrix
    }

    fn entries(&self, _: usize) -> usize {
        self.gradient.len()
    }

    fn matrix_time(&self, face: &[usize]) -> f64 {
        (face.len() as f64).powi(2)
    }
}

#[cfg(test)]
mod tests {
    use osn_kernels::Block;

    use super::*;
    use crate::moved;

    #[test]
    fn the_answer_meets_the_optimality_conditions_on_correlated_columns() {
        let (size, mut random) = (40, fastrand::Rng::with_seed(3));
        for rows in [25, 200] {
            let shared: Vec<f64> = (0..rows).map(|_| random.f64() - 0.5).collect();
            let design: Vec<f64> =
                (0..rows * size).map(|at| shared[at / size] + 0.01 * random.f64()).collect();
            let hessian = Symmetric::gram_of([Block::dense(rows, size, &design).unwrap()], size);
            let gradient =
                hessian.times(&(0..size).map(|_| 10.0 * (random.f64() - 0.5)).collect::<Vec<_>>());
            let x = minimise_with_l1(&hessian, &gradient, &vec![0.0; size], &vec![1e-3; size]);
            assert!(x.contains(&0.0) && x.iter().any(|&x| x != 0.0));
            for (slope, x) in moved(&gradient, 1.0, &hessian.times(&x)).into_iter().zip(x) {
                let violation = if x == 0.0 {
                    slope.abs() - 1e-3
                } else {
                    (slope + 1e-3_f64.copysign(x)).abs()
                };
                assert!(violation < 1e-7, "{violation} at {x}");
            }
        }
    }
}
