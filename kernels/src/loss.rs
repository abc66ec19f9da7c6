//! Each row's loss and its derivatives in the row's scores.
//!
//! The fused pass applies these to its tiles. In the paper's scheme the host applies them to the
//! decoded scores, as Algorithm 4 has it.

use crate::Loss;
use crate::elementary::{exp, ln_1p_unit, sum, sum_of_ln_1p_unit};

/// The weighted terms of a run of rows. Reusing one avoids allocation.
#[derive(Debug, Default)]
pub struct RowTerms {
    losses: Vec<f64>,
    odds: Vec<f64>,
    /// The first derivatives, shaped like the scores.
    pub slopes: Vec<f64>,
    /// The row curvature of the WIT file, shaped like the scores.
    pub curvature: Vec<f64>,
}

impl RowTerms {
    /// Fills in the terms of rows with these scores (K a row), and returns the sum of their losses.
    pub fn compute(&mut self, loss: Loss, scores: &[f64], targets: &[f64], weights: &[f64]) -> f64 {
        self.losses.resize(targets.len(), 0.0);
        self.slopes.resize(scores.len(), 0.0);
        self.curvature.resize(scores.len(), 0.0);
        match loss {
            Loss::Logistic => return self.logistic(scores, targets, weights),
            Loss::Squared => self
                .each_row(scores, targets, weights, |z, y| [0.5 * (z - y) * (z - y), z - y, 1.0]),
            Loss::SquaredHinge => self.each_row(scores, targets, weights, squared_hinge),
            Loss::Poisson => self.each_row(scores, targets, weights, poisson),
            Loss::Softmax => self.softmax(scores, targets, weights),
        }
        sum(&self.losses)
    }

    /// The number of weighted rows whose own class does not score highest. Zero for a regression.
    pub fn misclassified(loss: Loss, scores: &[f64], targets: &[f64], weights: &[f64]) -> usize {
        let rows = scores
            .chunks_exact((scores.len() / targets.len().max(1)).max(1))
            .zip(targets)
            .zip(weights);
        match loss {
            Loss::Squared | Loss::Poisson => 0,
            Loss::Logistic | Loss::SquaredHinge => rows
                .filter(|&((z, &class), &weight)| (z[0] * sign(class) <= 0.0) & (weight > 0.0))
                .count(),
            Loss::Softmax => {
                let is_beaten =
                    |z: &[f64], own: usize| z.iter().filter(|&&score| score >= z[own]).count() > 1;
                rows.filter(|&((z, &class), &weight)| weight > 0.0 && is_beaten(z, class as usize))
                    .count()
            }
        }
    }

    #[inline(always)]
    fn each_row(
        &mut self,
        scores: &[f64],
        targets: &[f64],
        weights: &[f64],
        terms: impl Fn(f64, f64) -> [f64; 3],
    ) {
        let outputs = self.losses.iter_mut().zip(&mut self.slopes).zip(&mut self.curvature);
        for (((loss, slope), curvature), ((&z, &y), &weight)) in
            outputs.zip(scores.iter().zip(targets).zip(weights))
        {
            let [value, first, second] = terms(z, y);
            (*loss, *slope, *curvature) = (weight * value, weight * first, weight * second);
        }
    }

    /// A row's loss is max(0, -margin) + ln(1 + odds), with odds = exp(-|margin|). The loops are
    /// short because a processor overlaps few iterations of a long one.
    fn logistic(&mut self, scores: &[f64], targets: &[f64], weights: &[f64]) -> f64 {
        self.odds.clear();
        self.odds.extend(scores.iter().map(|z| exp(-z.abs())));
        let outputs = self.losses.iter_mut().zip(&mut self.slopes).zip(&mut self.curvature);
        let inputs = scores.iter().zip(targets).zip(weights).zip(&self.odds);
        for (((loss, slope), curvature), (((&z, &class), &weight), &odds)) in outputs.zip(inputs) {
            let (margin, likelier) = (sign(class) * z, 1.0 / (1.0 + odds));
            let (linear, miss) = if margin < 0.0 { (-margin, 1.0) } else { (0.0, odds) };
            *loss = weight * linear;
            *slope = -sign(class) * weight * miss * likelier;
            *curvature = weight * odds * likelier * likelier;
        }
        let first = weights.first().copied().unwrap_or(0.0);
        if weights.iter().fold(true, |are_equal, &weight| are_equal & (weight == first)) {
            return sum(&self.losses) + first * sum_of_ln_1p_unit(&self.odds);
        }
        for ((loss, &odds), weight) in self.losses.iter_mut().zip(&self.odds).zip(weights) {
            *loss += weight * ln_1p_unit(odds);
        }
        sum(&self.losses)
    }

    fn softmax(&mut self, scores: &[f64], targets: &[f64], weights: &[f64]) {
        let classes = (scores.len() / targets.len().max(1)).max(1);
        for (shifted, z) in self.slopes.chunks_exact_mut(classes).zip(scores.chunks_exact(classes))
        {
            let top = z.iter().fold(z[0], |top, &score| if score > top { score } else { top });
            shifted.iter_mut().zip(z).for_each(|(shifted, score)| *shifted = score - top);
        }
        self.curvature
            .iter_mut()
            .zip(&self.slopes)
            .for_each(|(odds, &shifted)| *odds = exp(shifted));
        let rows =
            self.slopes.chunks_exact_mut(classes).zip(self.curvature.chunks_exact_mut(classes));
        for (row, (slopes, odds)) in rows.enumerate() {
            // Summing the other classes apart keeps a tiny loss and slope accurate.
            let own = targets[row] as usize;
            let others = odds[..own].iter().sum::<f64>() + odds[own + 1..].iter().sum::<f64>();
            let total = others + odds[own];
            let loss = if slopes[own] == 0.0 { others.ln_1p() } else { total.ln() - slopes[own] };
            self.losses[row] = weights[row] * loss;
            let scale = weights[row] / total;
            odds.iter_mut().for_each(|odds| *odds *= scale);
            slopes.copy_from_slice(odds);
            slopes[own] = -others * scale;
        }
    }
}

#[inline(always)]
fn sign(class: f64) -> f64 {
    2.0 * class - 1.0
}

#[inline(always)]
fn squared_hinge(z: f64, class: f64) -> [f64; 3] {
    let shortfall = 1.0 - sign(class) * z;
    if shortfall <= 0.0 {
        [0.0; 3]
    } else {
        [shortfall * shortfall, -2.0 * sign(class) * shortfall, 2.0]
    }
}

#[inline(always)]
fn poisson(z: f64, count: f64) -> [f64; 3] {
    let mean = exp(z);
    if count <= 0.0 {
        return [mean, mean, mean];
    }
    // This form of mean - count - count ln(mean / count) does not cancel near a perfect fit.
    let excess = z - count.ln();
    [count * (excess.exp_m1() - excess), mean - count, mean]
}
