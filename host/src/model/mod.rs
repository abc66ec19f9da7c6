//! A fitted model: saving it, predicting with it, and handing it to other tools.

use crate::Loss;
use crate::data::Schema;
use crate::error::Result;

/// A linear model, in the units of the file that it was trained on.
#[derive(Debug, Clone, PartialEq)]
pub struct Model {}

impl Model {
    /// `coefficients` has one row, or for softmax one a class, as `intercepts` has entries.
    pub(crate) fn new(
        _schema: Schema,
        _loss: Loss,
        _coefficients: Vec<Vec<f64>>,
        _intercepts: Vec<f64>,
    ) -> Self {
        todo!()
    }

    /// Writes the model as JSON, by rename.
    pub fn save(&self, _path: impl AsRef<std::path::Path>) -> Result<()> {
        todo!()
    }
}
