//! A point of the embedding.

use osn_linalg::{add_scaled, dot};

/// An iterate, or a change in one.
#[derive(Debug, Clone)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    pub s: Vec<f64>,
    pub z: Vec<f64>,
    pub tau: f64,
    /// The slack of the duality gap. It is 0 throughout for a problem that is not embedded.
    pub kappa: f64,
}

impl Point {
    /// The sum of the products that vanish at a solution.
    pub fn complementarity(&self) -> f64 {
        dot(&self.s, &self.z) + self.tau * self.kappa
    }

    pub(super) fn is_embedded(&self) -> bool {
        self.kappa > 0.0
    }

    pub(super) fn complementarity_after(&self, length: f64, change: &Self) -> f64 {
        let linear = dot(&self.s, &change.z)
            + dot(&change.s, &self.z)
            + self.tau * change.kappa
            + change.tau * self.kappa;
        self.complementarity() + length * (linear + length * change.complementarity())
    }

    pub(super) fn advance(&mut self, length: f64, change: &Self) {
        add_scaled(&mut self.x, length, &change.x);
        add_scaled(&mut self.s, length, &change.s);
        add_scaled(&mut self.z, length, &change.z);
        self.tau += length * change.tau;
        self.kappa += length * change.kappa;
    }
}
