//! A preconditioner for tables: the inverse of the merged Hessian, and the diagonal for the rest.
//!
//! One-hot features make the Hessian H nearly singular: each factor's levels add up to the
//! intercept's column, and the levels of a finer factor add up to those of a coarser. No diagonal
//! sees that. With P summing features into lines and D the diagonal of H, the two-level method is
//!
//! M^-1 = P (P' H P)^-1 P' + D^-1 - P (P' D P)^-1 P',
//!
//! which is H^-1 itself where each feature has a line. The largest factor's block of P' H P is
//! diagonal, so it is eliminated, and only its Schur complement is factored.

use osn_base::Result;
use osn_kernels::{BlockMut, Shape};
use osn_linalg::{Factor, Symmetric, add_scaled, dot};

use crate::problem::{Basis, Merging, Objective, Products};

/// The share of each diagonal entry that is added to it. It is far above the rounding of a Schur
/// complement, so that stays definite without a penalty, and one more product makes up for it.
const RIDGE: f64 = 1e-8;
/// A merged Hessian from some of the shards may miss a line's few or heavy rows. Its diagonal is
/// raised to this share of the true one, so that no step is far too long.
const LEAST_SHARE: f64 = 0.5;

/// It works on the rows as the kernels centre them, in the user's units.
pub struct TwoLevel<'a> {
    basis: &'a Basis,
    lines: &'a [Option<u32>],
    /// D^-1.
    inverse_diagonal: Vec<f64>,
    /// (P' D P)^-1.
    inverse_line_diagonal: Vec<f64>,
    /// What each line of the largest factor has in common with each of the core.
    border: Vec<f64>,
    /// Of those lines' diagonal entries.
    inverse_pivots: Vec<f64>,
    core: usize,
    schur: Factor,
}

impl<'a> TwoLevel<'a> {
    /// It takes a round.
    pub async fn new(
        objective: &'a Objective,
        products: &Products,
        merging: &'a Merging,
    ) -> Result<Self> {
        let (basis, core) = (&objective.basis, merging.size.core as usize);
        let mut merged = objective.merged_hessian(products, merging).await?;

        let Diagonals { of_features, of_lines, of_loss } =
            Diagonals::of(objective, products, merging);

        // For the largest factor, a line's diagonal entry is also what it shares with the ones.
        let ones = core - 1;
        let mut pivots = Vec::with_capacity(of_lines.len());
        for (line, (whole, of_loss)) in of_lines.iter().zip(of_loss).enumerate() {
            let entry = &mut merged[line * core + line.min(ones)];
            pivots.push(entry.max(LEAST_SHARE * of_loss) + (whole - of_loss) + RIDGE * of_loss);
            if line < core {
                *entry = pivots[line];
            }
        }
        if basis.size() == basis.coefficient_count() {
            merged.chunks_exact_mut(core).for_each(|line| line[ones] = 0.0);
            merged[ones * core..][..core].fill(0.0);
            merged[ones * core + ones] = 1.0;
        }

        let inverse = |values: &[f64]| values.iter().map(|value| value.recip()).collect::<Vec<_>>();
        let inverse_pivots = inverse(&pivots[core..]);
        let border = merged.split_off(core * core);
        let flops = (core * (border.len() + core * core / 3)) as f64;
        objective.asker.tell(move |scheduler| scheduler.charge_host(flops));
        Ok(Self {
            basis,
            lines: &merging.lines,
            inverse_diagonal: inverse(&of_features),
            inverse_line_diagonal: inverse(&of_lines),
            schur: schur_factor(&merged, &border, &inverse_pivots, core)?,
            inverse_pivots,
            border,
            core,
        })
    }

    /// M^-1 times a residual in the basis.
    pub fn solve(&self, residual: &[f64]) -> Vec<f64> {
        let mut values = self.basis.gradient_of_centred(residual);
        let (features, intercept) = values.split_at_mut(self.lines.len());
        let mut sums = vec![0.0; self.inverse_line_diagonal.len()];
        sums[self.core - 1] = intercept[0];
        for (value, line) in features.iter().zip(self.lines) {
            line.inspect(|&line| sums[line as usize] += value);
        }

        let solution = self.solve_merged(&sums);
        intercept[0] = solution[self.core - 1];
        for ((value, line), inverse) in
            features.iter_mut().zip(self.lines).zip(&self.inverse_diagonal)
        {
            *value *= inverse;
            if let Some(line) = line.map(|line| line as usize) {
                *value = solution[line] + (*value - sums[line] * self.inverse_line_diagonal[line]);
            }
        }
        self.basis.coordinates_of_centred(values)
    }

    fn solve_merged(&self, right: &[f64]) -> Vec<f64> {
        let (of_core, of_factor) = right.split_at(self.core);
        let inverses = &self.inverse_pivots;
        let outside = || self.border.chunks_exact(self.core).zip(of_factor).zip(inverses);
        let mut reduced = of_core.to_vec();
        outside()
            .for_each(|((line, right), inverse)| add_scaled(&mut reduced, -right * inverse, line));
        let core = self.schur.solve(&reduced);
        let factor = outside().map(|((line, right), inverse)| (right - dot(line, &core)) * inverse);
        core.iter().copied().chain(factor).collect()
    }
}

/// D, and P' D P.
struct Diagonals {
    of_features: Vec<f64>,
    of_lines: Vec<f64>,
    /// The loss's part of each line's entry.
    of_loss: Vec<f64>,
}

impl Diagonals {
    fn of(objective: &Objective, products: &Products, merging: &Merging) -> Self {
        let zeros = vec![0.0; merging.size.lines as usize];
        let mut all = Self { of_features: Vec::new(), of_lines: zeros.clone(), of_loss: zeros };
        let lines = merging.lines.iter().copied().chain([Some(merging.size.core - 1)]);
        let scales = objective.basis.scales().chain([1.0]);
        let l2 = objective.penalty.l2().iter().chain(std::iter::repeat(&0.0));
        let per_weight = objective.shards.weight().recip();
        for (((line, square), scale), l2) in lines.zip(&products.squares).zip(scales).zip(l2) {
            let (of_loss, guess) = (square * per_weight, (scale * scale).recip());
            // A feature without curvature gets the basis's guess at it.
            let whole = Some(of_loss + l2 * guess).filter(|sum| sum.is_normal()).unwrap_or(guess);
            all.of_features.push(whole);
            if let Some(line) = line {
                all.of_lines[line as usize] += whole;
                all.of_loss[line as usize] += of_loss;
            }
        }
        all
    }
}

/// The factor of `core` - `border`' diag(`inverses`) `border`, of order `size`.
fn schur_factor(core: &[f64], border: &[f64], inverses: &[f64], size: usize) -> Result<Factor> {
    let mut scaled = BlockMut::zeroed(Shape::dense(inverses.len(), size))?;
    let lines = scaled.values_as().chunks_exact_mut(size).zip(border.chunks_exact(size));
    lines.zip(inverses).for_each(|((to, line), inverse)| add_scaled(to, inverse.sqrt(), line));
    let mut schur = Symmetric::gram_of([scaled.freeze()?], size);
    schur.values_mut().iter_mut().zip(core).for_each(|(entry, whole)| *entry = whole - *entry);
    if !schur.is_finite() {
        return Err(super::solver::overflow());
    }
    Factor::of(&schur)
}
