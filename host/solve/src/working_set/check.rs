//! The check of the columns outside a working set, and the choice of those that join it.

use osn_base::Result;
use osn_engine::scheme::{Request, Want};
use osn_kernels::{Block, Gradients, Precision};
use osn_linalg::{largest, scaled};

use super::gap::Gap;
use crate::problem::{Columns, Objective};

/// A column may join if its slope is this share of the l1 penalty, since slopes move as others join.
const NEAR_SHARE: f64 = 0.8;

/// How well a working set is to be solved.
#[derive(Debug, Clone, Copy)]
pub struct Goal {
    /// Of the relative gap.
    pub tolerance: f64,
    /// Whether the set lacks columns, so that it is enough to come near and rank them.
    pub is_rough: bool,
}

/// The minimum over a working set.
pub struct Solved {
    pub model: Vec<f64>,
    pub objective: f64,
    /// As far as the set's own columns tell.
    pub gap: Gap,
    pub slopes: Slopes,
}

/// What a pass over all the columns found.
pub struct Slopes {
    /// Of the mean loss, shaped like a model.
    pub gradient: Vec<f64>,
    /// The sum of the sizes of the rows' slopes.
    pub row_sizes: f64,
}

/// A column outside the working set.
pub struct Outsider {
    pub column: u32,
    /// The most that any class's slope may be in size.
    pub slope: f64,
}

impl Slopes {
    /// The mean loss and its slopes at `model`.
    pub async fn at(objective: &Objective, model: &[f64]) -> Result<(f64, Self)> {
        let shards = &objective.shards;
        let request = Request {
            model: Block::dense(shards.features() + 1, shards.outputs, model)?,
            line: None,
            released: None,
            gradients: Gradients::AtModel,
            curvature: Want::Nothing,
            precision: Precision::Double,
        };
        let sums = objective.pass(request).await?;
        let (loss, gradient) =
            (sums.loss / shards.weight(), scaled(shards.weight().recip(), &sums.gradients));
        // The workers keep the rows' slopes. A slope is about the root of twice its loss at most.
        Ok((loss, Self { gradient, row_sizes: (2.0 * loss).sqrt() }))
    }

    /// The slope of each class of a column. Where an intercept absorbs a shift that is larger than
    /// the column's spread, the intercept's slope is taken out.
    pub fn of_column(&self, objective: &Objective, j: usize) -> impl Iterator<Item = f64> {
        let (k, columns) = (objective.shards.outputs, &objective.columns);
        let is_shifted = objective.basis.has_intercept() && columns.is_shifted(j);
        let centre = if is_shifted { columns.means[j] } else { 0.0 };
        let classes = self.gradient[j * k..][..k].iter().zip(self.of_intercepts(k));
        classes.map(move |(slope, of_intercept)| slope - centre * of_intercept)
    }

    pub fn of_intercepts(&self, k: usize) -> &[f64] {
        &self.gradient[self.gradient.len() - k..]
    }

    /// The columns outside `set` that break the conditions for optimality, or nearly do. Rounding
    /// counts against them, so a column with a huge cell joins the set, and is judged there.
    pub fn outsiders(&self, objective: &Objective, set: &[u32]) -> Vec<Outsider> {
        let (ranges, mut members) = (&objective.columns.largest, set.iter().peekable());
        let rounding = 2.0 * f64::EPSILON * self.row_sizes;
        let outsider = |column: u32| {
            let j = column as usize;
            Outsider { column, slope: largest(self.of_column(objective, j)) + rounding * ranges[j] }
        };
        (0..ranges.len() as u32)
            .filter(|column| members.next_if_eq(&column).is_none())
            .map(outsider)
            .filter(|it| it.slope >= NEAR_SHARE * objective.strengths.l1 || it.slope.is_nan())
            .collect()
    }
}

/// At most `room` of the outsiders: those that would gain the most if each moved alone.
pub fn most_promising(objective: &Objective, outsiders: &[Outsider], room: usize) -> Vec<u32> {
    let Columns { means, variances, .. } = &*objective.columns;
    let promise = |&Outsider { column, slope }: &Outsider| {
        let j = column as usize;
        let shift = if objective.basis.has_intercept() { 0.0 } else { means[j] };
        let spread = (variances[j] + shift * shift).sqrt().max(f64::MIN_POSITIVE);
        ((slope - objective.strengths.l1) / spread, column)
    };
    let mut ranked: Vec<(f64, u32)> = outsiders.iter().map(promise).collect();
    if room < ranked.len() {
        ranked.select_nth_unstable_by(room, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
    }
    ranked.into_iter().take(room).map(|(_, column)| column).collect()
}
