//! A fitted model: saving it, predicting with it, and handing it to other tools.

mod cell;
pub(crate) mod export;
mod file;
mod metrics;
mod predict;

use crate::Loss;
use crate::data::{Label, Schema};

pub(crate) use cell::label_cell;
pub use predict::Predictions;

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
}
