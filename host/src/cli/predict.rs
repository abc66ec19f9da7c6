//! `osn predict`.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use osn_base::files::PendingFile;
use osn_base::{Error, Result, print_line};
use osn_data::Purpose;

use super::input::TextArguments;
use super::output::check_outputs;
use super::values;
use crate::building::with;
use crate::data::ReadOptions;
use crate::model::{Model, Predictions, label_cell};

/// Predict for each row of a file, as CSV
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A model from `osn train -o`
    model: PathBuf,
    /// The rows: a file, a folder of parts, `-` for standard input, or an s3:// object
    data: PathBuf,
    /// Add a column for each class, with its probability
    #[arg(long)]
    proba: bool,
    /// Write here instead of to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Threads on this machine [default: all cores]
    #[arg(long, value_name = "N", value_parser = values::count)]
    threads: Option<usize>,
    #[command(flatten)]
    text: TextArguments,
}

const EXAMPLES: &str = "\
Examples:
  osn predict model.json new.csv
  osn predict model.json new.parquet --proba -o scores.csv
  zcat rows.svm.gz | osn predict model.json -";

pub(super) fn run(arguments: Arguments) -> Result<ExitCode> {
    let model = Model::load(&arguments.model)?;
    if arguments.proba && !model.has_probabilities() {
        let loss = model.loss();
        return Err(Error::Usage(format!(
            "--proba needs a logistic or softmax model, and the {loss} loss gives no probabilities"
        )));
    }
    match &arguments.output {
        Some(path) => {
            [&arguments.model, &arguments.data]
                .iter()
                .try_for_each(|input| check_outputs(input, &[path]))?;
            let mut file = PendingFile::create(path)?;
            write_all(&model, &arguments, &mut file, path)?;
            file.commit()?;
        }
        None => write_all(
            &model,
            &arguments,
            &mut BufWriter::new(io::stdout().lock()),
            Path::new("standard output"),
        )?,
    }
    Ok(ExitCode::SUCCESS)
}

fn write_all(
    model: &Model,
    arguments: &Arguments,
    out: &mut impl Write,
    name: &Path,
) -> Result<()> {
    let classes: Vec<String> = model.classes().iter().map(label_cell).collect();
    let columns = classes.iter().filter(|_| arguments.proba).map(String::as_str);
    // The header waits for the first rows, so that a refused file prints nothing.
    let mut header =
        Some(["prediction"].into_iter().chain(columns).collect::<Vec<_>>().join(",") + "\n");
    let mut write = |predictions: Option<&Predictions<'_>>| {
        out.write_all(header.take().unwrap_or_default().as_bytes())?;
        predictions.map_or(Ok(()), |predictions| {
            write_rows(out, predictions, &classes, arguments.proba)
        })?;
        out.flush()
    };
    let failed = |source| Error::write(name, source);
    let options = with(ReadOptions::default(), |read| {
        read.text = arguments.text.options();
        read.threads = arguments.threads;
    });
    let notes = model.stream(&arguments.data, Purpose::Predict, &options, &mut |_, batch| {
        write(Some(&batch)).map_err(failed)
    })?;
    notes.iter().for_each(|note| print_line(note));
    write(None).map_err(failed)
}

fn write_rows(
    out: &mut impl Write,
    predictions: &Predictions<'_>,
    classes: &[String],
    proba: bool,
) -> io::Result<()> {
    for row in 0..predictions.len() {
        match predictions.quantity(row) {
            Some(quantity) => serde_json::to_writer(&mut *out, &quantity)?,
            None => out.write_all(classes[predictions.class_number(row)].as_bytes())?,
        }
        for probability in
            proba.then(|| predictions.probabilities(row)).flatten().unwrap_or_default()
        {
            out.write_all(b",")?;
            serde_json::to_writer(&mut *out, &probability)?;
        }
        out.write_all(b"\n")?;
    }
    Ok(())
}
