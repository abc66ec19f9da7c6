//! The subproblem of proximal Newton: a convex quadratic plus a weighted l1 norm.
//!
//! Coordinate descent finds which entries are zero, but crawls when columns are correlated. So it
//! alternates with exact solves on the entries that are not.

use osn_base::Result;

use super::{Factor, Symmetric, add_scaled, dot, moved};

const SWEEPS_BETWEEN_SOLVES: usize = 5;
const MAX_SOLVES: usize = 300;
/// Done when sweeps and a solve gain less than this share of all that was gained.
const NEGLIGIBLE_GAIN: f64 = 1e-10;
/// Keeps the face's matrix definite, so that a flat direction leads to the face's edge.
const RIDGE: f64 = 1e-9;

/// The x that minimises g.(x - start) + (x - start).H (x - start) / 2 + sum of weights_j |x_j|.
pub fn minimise_with_l1(
    hessian: &Symmetric,
    gradient: &[f64],
    start: &[f64],
    weights: &[f64],
) -> Result<Vec<f64>> {
    let mut state = State { hessian, weights, x: start.to_vec(), gradient: gradient.to_vec() };
    let rounding =
        1e-20 * start.iter().zip(weights).map(|(x, weight)| weight * x.abs()).sum::<f64>();
    let mut gained = 0.0;
    for _ in 0..MAX_SOLVES {
        let swept: f64 = (0..SWEEPS_BETWEEN_SOLVES).map(|_| state.sweep()).sum();
        let gain = swept + state.descend_faces()?;
        gained += gain;
        if gain <= NEGLIGIBLE_GAIN * gained + rounding {
            break;
        }
    }
    Ok(state.x)
}

struct State<'a> {
    hessian: &'a Symmetric,
    weights: &'a [f64],
    x: Vec<f64>,
    /// Of the quadratic, at `x`.
    gradient: Vec<f64>,
}

impl State<'_> {
    fn set(&mut self, index: usize, value: f64) {
        add_scaled(&mut self.gradient, value - self.x[index], self.hessian.row(index));
        self.x[index] = value;
    }

    /// Minimises over each entry in turn, and returns a lower bound on the decrease.
    fn sweep(&mut self) -> f64 {
        let mut gain = 0.0;
        for index in 0..self.x.len() {
            // Without curvature the step would be endless. The line search can cut a long one.
            let curvature = self.hessian.diagonal(index).max(1e-12);
            let free = self.x[index] - self.gradient[index] / curvature;
            let shrunk = free.abs() - self.weights[index] / curvature;
            let value = if shrunk > 0.0 { shrunk.copysign(free) } else { 0.0 };
            if value != self.x[index] {
                gain += 0.5 * curvature * (value - self.x[index]).powi(2);
                self.set(index, value);
            }
        }
        gain
    }

    /// Solves on smaller and smaller faces, until a minimum lies inside one. Returns the decrease.
    fn descend_faces(&mut self) -> Result<f64> {
        let mut gain = 0.0;
        loop {
            let zeros = |x: &[f64]| x.iter().filter(|&&x| x == 0.0).count();
            let before = zeros(&self.x);
            gain += self.solve_face()?;
            if zeros(&self.x) <= before {
                return Ok(gain);
            }
        }
    }

    /// Moves towards the minimum over the entries that are not zero, with their signs held.
    /// Returns the decrease.
    fn solve_face(&mut self) -> Result<f64> {
        let face: Vec<usize> =
            (0..self.x.len()).filter(|&j| self.x[j] != 0.0 || self.weights[j] == 0.0).collect();
        let slopes: Vec<f64> =
            face.iter().map(|&j| self.gradient[j] + self.weights[j].copysign(self.x[j])).collect();
        let x: Vec<f64> = face.iter().map(|&j| self.x[j]).collect();
        let mut hessian = self.hessian.select(&face);
        (0..face.len()).for_each(|at| hessian.add(at, at, RIDGE * hessian.diagonal(at)));
        let ascent = Factor::of(&hessian)?.solve(&slopes);

        // The length of step at which each entry reaches zero.
        let reach = |at: usize| {
            if self.weights[face[at]] > 0.0 && x[at] * ascent[at] > 0.0 {
                x[at] / ascent[at]
            } else {
                f64::INFINITY
            }
        };
        let first_zero = (0..face.len()).map(reach).fold(1.0, f64::min);
        let try_step = |step: f64| {
            let point: Vec<f64> = (0..face.len())
                .map(|at| if reach(at) <= step { 0.0 } else { x[at] - step * ascent[at] })
                .collect();
            let change = moved(&point, -1.0, &x);
            (-dot(&slopes, &change) - 0.5 * dot(&change, &hessian.times(&change)), point)
        };
        let longer = std::iter::successors(Some(1.0), |step| Some(step / 2.0))
            .take(12)
            .take_while(|&step| step > first_zero);
        let (gain, point) = longer
            .map(try_step)
            .fold(try_step(first_zero), |best, other| if other.0 > best.0 { other } else { best });
        face.into_iter().zip(point).for_each(|(index, value)| self.set(index, value));
        Ok(gain.max(0.0))
    }
}

#[cfg(test)]
mod tests {
    use osn_kernels::Block;

    use super::*;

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
            let x =
                minimise_with_l1(&hessian, &gradient, &vec![0.0; size], &vec![1e-3; size]).unwrap();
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
