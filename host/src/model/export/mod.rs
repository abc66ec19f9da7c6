//! Handing a model to other tools.

mod liblinear;
mod onnx;
mod protobuf;
mod table;

use std::io::Write;
use std::path::Path;

use osn_base::files::write_file;
use osn_base::{Error, Result};

use self::protobuf::Element;
use super::Model;
use crate::data::Label;

/// A format in which other tools read a model.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum ExportFormat {
    /// LIBLINEAR's model file
    Liblinear,
    /// A table with a row for each feature
    Csv,
    /// An ONNX graph
    Onnx,
    /// An ONNX graph that takes and gives f64 rather than f32
    #[value(skip)]
    OnnxDouble,
}

impl Model {
    /// Writes the model by rename, and returns what its next user has to know: a line each.
    pub fn export(&self, format: ExportFormat, path: impl AsRef<Path>) -> Result<Vec<String>> {
        let path = path.as_ref();
        let write_onnx = |element| {
            let (bytes, notes) = onnx::encode(self, element)?;
            write_file(path, |file| file.write_all(&bytes)).map(|()| notes)
        };
        let refusal = |reason| {
            Error::Usage(format!(
                "LIBLINEAR's format cannot express this model: {reason}; use --format onnx or csv"
            ))
        };
        match format {
            ExportFormat::Liblinear => {
                let notes = liblinear::check(self).map_err(refusal)?;
                write_file(path, |file| liblinear::write(self, file)).map(|()| notes)
            }
            ExportFormat::Csv => {
                write_file(path, |file| table::write(self, file)).map(|()| Vec::new())
            }
            ExportFormat::Onnx => write_onnx(Element::Float),
            ExportFormat::OnnxDouble => write_onnx(Element::Double),
        }
    }

    /// The classes, if all are whole numbers that fit in 32 bits.
    fn integer_classes(&self) -> Option<Vec<i32>> {
        let integer = |class: &Label| match *class {
            Label::Number(value) if f64::from(value as i32) == value => Some(value as i32),
            _ => None,
        };
        self.classes().iter().map(integer).collect()
    }
}
