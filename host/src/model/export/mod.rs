//! Handing a model to other tools.

mod liblinear;
mod onnx;
mod protobuf;
mod table;

use std::path::Path;

pub(crate) use onnx::InputType;

use super::Model;
use crate::error::{Error, Result};
use crate::files::write_file;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// LIBLINEAR's model file
    Liblinear,
    /// A table with a row for each feature
    Csv,
    /// An ONNX graph
    Onnx,
}

impl Model {
    /// Writes the model by rename, and returns what its next user has to know.
    pub(crate) fn export(
        &self,
        format: Format,
        input: InputType,
        path: &Path,
    ) -> Result<Vec<String>> {
        let refusal = |reason| {
            Error::Usage(format!(
                "LIBLINEAR's format cannot express this model: {reason}; use --format onnx or csv"
            ))
        };
        match format {
            Format::Liblinear => {
                let notes = liblinear::check(self).map_err(refusal)?;
                write_file(path, |file| liblinear::write(self, file)).map(|()| notes)
            }
            Format::Csv => write_file(path, |file| table::write(self, file)).map(|()| Vec::new()),
            Format::Onnx => {
                let (bytes, notes) = onnx::encode(self, input)?;
                write_file(path, |file| std::io::Write::write_all(file, &bytes)).map(|()| notes)
            }
        }
    }

    /// The classes, if all are whole numbers that fit in 32 bits.
    fn integer_classes(&self) -> Option<Vec<i32>> {
        let integer = |class: &crate::data::Label| match *class {
            crate::data::Label::Number(value) if f64::from(value as i32) == value => {
                Some(value as i32)
            }
            _ => None,
        };
        self.classes().iter().map(integer).collect()
    }
}
