//! `osn report`.

use std::path::PathBuf;
use std::process::ExitCode;

use osn_base::Result;

use super::output::check_outputs;
use crate::report::{page, trace};

/// Draw traced runs as one HTML page
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// Traces from --trace or `osn compare --trace-dir`; several are overlaid
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<PathBuf>,
    /// The page to write
    #[arg(short, long, value_name = "FILE.html")]
    output: PathBuf,
}

const EXAMPLES: &str = "\
Examples:
  osn train sales.csv --trace run.jsonl && osn report run.jsonl -o run.html
  osn compare sales.csv --backend simulated --trace-dir runs && osn report runs/* -o runs.html";

pub(super) fn run(arguments: Arguments) -> Result<ExitCode> {
    let Arguments { traces, output } = arguments;
    traces.iter().try_for_each(|trace| check_outputs(trace, &[&output]))?;
    let runs: Vec<_> = traces.iter().map(|path| trace::read(path)).collect::<Result<_>>()?;
    page::write(&output, &runs)?;
    Ok(ExitCode::SUCCESS)
}
