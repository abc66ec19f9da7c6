//! `osn export`.

use std::path::PathBuf;
use std::process::ExitCode;

use osn_base::{Error, Result, print_line};

use super::output::check_outputs;
use crate::model::{ExportFormat, Model};

/// Write a model in another tool's format
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A model from `osn train -o`
    model: PathBuf,
    /// The format to write
    #[arg(long, value_enum)]
    format: ExportFormat,
    /// The file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// The numbers that an ONNX graph takes and gives [default: float]
    #[arg(long, value_enum, value_name = "TYPE")]
    input_type: Option<InputType>,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum InputType {
    /// 32 bits, as most ONNX programs expect
    Float,
    /// 64 bits, for columns that need more than 7 digits
    Double,
}

const EXAMPLES: &str = "\
Examples:
  osn export model.json --format csv -o coefficients.csv
  osn export model.json --format liblinear -o a9a.model
  osn export model.json --format onnx -o model.onnx";

pub(super) fn run(arguments: Arguments) -> Result<ExitCode> {
    let Arguments { model, format, output, input_type } = arguments;
    let format = match (format, input_type) {
        (ExportFormat::Onnx, Some(InputType::Double)) => ExportFormat::OnnxDouble,
        (ExportFormat::Onnx, _) | (_, None) => format,
        _ => return Err(Error::Usage("--input-type goes with --format onnx; remove it".into())),
    };
    check_outputs(&model, &[&output])?;
    let notes = Model::load(model)?.export(format, &output)?;
    notes.iter().for_each(|note| print_line(note));
    Ok(ExitCode::SUCCESS)
}
