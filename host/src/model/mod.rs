//! A fitted model: saving it, predicting with it, and handing it to other tools.

mod cell;
mod export;
mod file;
mod metrics;
mod predict;

pub(crate) use cell::label_cell;
pub use export::ExportFormat;
use osn_data::Schema;
pub use predict::Predictions;

use crate::Loss;
use crate::data::Label;

/// A linear model, in the units of the file that it was trained on.
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    schema: Schema,
    loss: Loss,
    coefficients: Vec<Vec<f64>>,
    intercepts: Vec<f64>,
}

impl Model {
    /// `coefficients` has one row, or for softmax one a class, as `intercepts` has entries.
    pub(crate) fn new(
        schema: Schema,
        loss: Loss,
        coefficients: Vec<Vec<f64>>,
        intercepts: Vec<f64>,
    ) -> Self {
        Self { schema, loss, coefficients, intercepts }
    }

    /// The loss that it was fitted with.
    pub fn loss(&self) -> Loss {
        self.loss
    }

    /// The classes in sorted order; none for a regression. The last of two is the positive one.
    pub fn classes(&self) -> &[Label] {
        &self.schema.classes
    }

    /// The name of each feature: a column, `column=category`, or a LIBSVM index.
    pub fn feature_names(&self) -> impl Iterator<Item = String> + '_ {
        self.schema.feature_names()
    }

    /// One row with a value for each feature, or for softmax one such row a class.
    pub fn coefficients(&self) -> &[Vec<f64>] {
        &self.coefficients
    }

    /// One for each row of [`Self::coefficients`].
    pub fn intercepts(&self) -> &[f64] {
        &self.intercepts
    }

    /// Up to `count` coefficients that are not zero, largest first. A name has its class, where
    /// each class has coefficients of its own.
    pub(crate) fn largest_coefficients(&self, count: usize) -> Vec<(String, f64)> {
        let entries = self.coefficients.iter().enumerate().flat_map(|(class, row)| {
            row.iter().enumerate().map(move |(feature, &value)| (class, feature, value))
        });
        let mut largest: Vec<_> = entries.filter(|&(.., value)| value != 0.0).collect();
        let by_size = |a: &(_, _, f64), b: &(_, _, f64)| b.2.abs().total_cmp(&a.2.abs());
        if largest.len() > count {
            largest.select_nth_unstable_by(count, by_size);
            largest.truncate(count);
        }
        largest.sort_by(by_size);
        let named = |(class, feature, value): (usize, usize, f64)| {
            let name = self.schema.feature_name(feature);
            match self.coefficients.len() {
                1 => (name, value),
                _ => (format!("{name} (class {})", self.classes()[class]), value),
            }
        };
        largest.into_iter().map(named).collect()
    }
}
