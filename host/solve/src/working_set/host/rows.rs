//! The loss of each row at given scores, and what makes slopes a feasible dual point.

use osn_engine::sharded::Labels;
use osn_kernels::{Bend, Loss, RowTerms};
use osn_linalg::{add_scaled, dot};

/// A row this near a kink counts as curved. The optimum may rest on it with a slope that is below
/// the rounding of its score.
const KINK_WIDTH: f64 = 1e-9;

/// Vectors have K values for each row, and include the row's weight.
pub struct Rows<'a> {
    loss: Loss,
    pub k: usize,
    labels: &'a Labels,
    pub scores: Vec<f64>,
    pub total: f64,
    terms: RowTerms,
    /// Of each row's Hessian, for K > 1.
    diagonal: Vec<f64>,
}

impl<'a> Rows<'a> {
    /// They are not yet evaluated.
    pub fn new(loss: Loss, k: usize, labels: &'a Labels) -> Self {
        let terms = RowTerms::default();
        Self { loss, k, labels, scores: Vec::new(), total: 0.0, terms, diagonal: Vec::new() }
    }

    pub fn bend(&self) -> Bend {
        self.loss.family().bend()
    }

    /// The scores of a model of zeros.
    pub fn offsets(&self) -> Vec<f64> {
        self.labels.offsets.iter().flat_map(|&offset| std::iter::repeat_n(offset, self.k)).collect()
    }

    pub fn evaluate(&mut self, scores: Vec<f64>) {
        let Labels { targets, weights, .. } = self.labels;
        self.total = self.terms.compute(self.loss, &scores, targets, weights);
        if self.bend() == Bend::Kinked {
            let inward = |(score, &class): (&f64, &f64)| score - KINK_WIDTH * side(class);
            let nudged: Vec<f64> = scores.iter().zip(targets).map(inward).collect();
            self.terms.curvature = self.terms_at(&nudged).1.curvature;
        }
        self.scores = scores;
        self.diagonal.clear();
        for masses in self.terms.curvature.chunks_exact(self.k).filter(|_| self.k > 1) {
            let (top, others) = split_top(masses);
            let weight = (masses[top] + others).max(f64::MIN_POSITIVE);
            let rest = |class: usize| if class == top { others } else { weight - masses[class] };
            self.diagonal.extend((0..self.k).map(|class| masses[class] * (rest(class) / weight)));
        }
    }

    /// The total loss at other scores, and its terms.
    pub fn terms_at(&self, scores: &[f64]) -> (f64, RowTerms) {
        let mut terms = RowTerms::default();
        (terms.compute(self.loss, scores, &self.labels.targets, &self.labels.weights), terms)
    }

    pub fn slopes(&self) -> &[f64] {
        &self.terms.slopes
    }

    /// The diagonal of each row's Hessian.
    pub fn curvature(&self) -> &[f64] {
        if self.k == 1 { &self.terms.curvature } else { &self.diagonal }
    }

    /// Adds what a change of one class's score does to a row's slopes, for K > 1.
    #[inline]
    pub fn add_response(&self, slopes: &mut [f64], row: usize, class: usize, change: f64) {
        let (span, weight) = (row * self.k..(row + 1) * self.k, self.labels.weights[row]);
        let (slopes, masses) = (&mut slopes[span.clone()], &self.terms.curvature[span]);
        if masses[class] > 0.0 {
            let own = slopes[class] + change * self.diagonal[row * self.k + class];
            add_scaled(slopes, -change * (masses[class] / weight), masses);
            slopes[class] = own;
        }
    }

    /// Turns changes of the scores into changes of the slopes.
    pub fn respond(&self, changes: &mut [f64]) {
        let masses = &self.terms.curvature;
        let rows = changes.chunks_exact_mut(self.k).zip(masses.chunks_exact(self.k));
        for (changes, masses) in rows.filter(|_| self.k > 1) {
            // Measured from the likeliest class, the mean does not cancel when that is nearly sure.
            let (top, others) = split_top(masses);
            let base = changes[top];
            changes.iter_mut().for_each(|change| *change -= base);
            let mean = dot(changes, masses) / (masses[top] + others).max(f64::MIN_POSITIVE);
            changes.iter_mut().for_each(|change| *change -= mean);
        }
        changes.iter_mut().zip(masses).for_each(|(change, mass)| *change *= mass);
    }

    /// Moves `duals` to slopes that each row's loss has at some score, and returns a bound on the
    /// rows' part of the duality gap: the sum of loss(z) + conjugate(v) - z v.
    pub fn make_feasible(&mut self, duals: &mut [f64]) -> f64 {
        let bend = self.bend();
        let RowTerms { slopes, curvature, .. } = &mut self.terms;
        match bend {
            Bend::Constant => 0.5 * distance(duals, slopes, curvature),
            Bend::Kinked => {
                let mut beyond_kink = 0.0;
                for (row, dual) in duals.iter_mut().enumerate() {
                    let is_leaving = *dual * side(self.labels.targets[row]) > 0.0;
                    // A row on the kink that held the last step back has no say in the next.
                    if is_leaving && slopes[row].abs() <= KINK_WIDTH * curvature[row] {
                        (slopes[row], curvature[row]) = (0.0, 0.0);
                    }
                    if is_leaving || curvature[row] == 0.0 {
                        *dual = 0.0;
                    } else if slopes[row] == 0.0 {
                        beyond_kink += KINK_WIDTH * dual.abs();
                    }
                }
                0.5 * distance(duals, slopes, curvature) + beyond_kink
            }
            // Curvature c falls by at most e for each unit of score, so the slope can move by c
            // either way, at no more than twice a quadratic's price.
            Bend::Smooth => {
                let rows = slopes.chunks_exact(self.k).zip(curvature.chunks_exact(self.k));
                for (duals, (slopes, curvature)) in duals.chunks_exact_mut(self.k).zip(rows) {
                    confine(duals, slopes, curvature);
                }
                distance(duals, slopes, curvature)
            }
        }
    }
}

/// Keeps a row's duals within `reach` of its slopes. Those of several classes keep their sum.
#[inline]
fn confine(duals: &mut [f64], slopes: &[f64], reach: &[f64]) {
    let is_within = |duals: &[f64], at: usize| (duals[at] - slopes[at]).abs() <= reach[at];
    if (0..duals.len()).all(|at| is_within(duals, at)) {
        return;
    }
    for at in 0..duals.len() {
        duals[at] = duals[at].max(slopes[at] - reach[at]).min(slopes[at] + reach[at]);
    }
    if duals.len() > 1 {
        let top = split_top(reach).0;
        let others = (0..duals.len()).filter(|&at| at != top).map(|at| duals[at] - slopes[at]);
        duals[top] = slopes[top] - others.sum::<f64>();
        if !is_within(duals, top) {
            duals.copy_from_slice(slopes);
        }
    }
}

/// The squared distance in the metric of the inverse curvature.
fn distance(duals: &[f64], slopes: &[f64], curvature: &[f64]) -> f64 {
    let terms = duals.iter().zip(slopes).zip(curvature).filter(|(_, curvature)| **curvature > 0.0);
    terms.map(|((dual, slope), curvature)| (dual - slope) * ((dual - slope) / curvature)).sum()
}

/// The class with the most mass, and the mass of the others.
fn split_top(masses: &[f64]) -> (usize, f64) {
    let top = (1..masses.len()).fold(0, |top, at| if masses[at] > masses[top] { at } else { top });
    (top, masses[..top].iter().chain(&masses[top + 1..]).sum())
}

/// The sign of the scores that are right for one of two classes.
fn side(class: f64) -> f64 {
    2.0 * class - 1.0
}
