//! `osn generate`.

use std::path::PathBuf;
use std::process::ExitCode;

use osn_base::{Error, Result};
use osn_data::generate::{self, Recipe};

use super::values;

/// Write synthetic data for benchmarks
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// What to draw
    kind: Kind,
    /// The number of rows
    #[arg(long, value_name = "N", value_parser = values::count)]
    rows: usize,
    /// The number of features
    #[arg(long, value_name = "D", value_parser = values::count)]
    features: usize,
    /// Draw labels from a softmax of this many classes [default: 2, logistic]
    #[arg(long, value_name = "K", value_parser = values::count)]
    classes: Option<usize>,
    /// The same seed gives the same rows in every format
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// The file, whose extension names the format: .npy, .csv, .svm, .libsvm or .mps
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Where the targets of an .npy matrix go
    #[arg(long, value_name = "FILE.npy")]
    labels: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum Kind {
    /// Rows uniform on [-1, 1]^D, as in the OverSketched Newton paper
    Cube,
    /// Rows whose Gram matrix has condition number D^2
    Correlated,
    /// A tall linear program, as .mps: the fit with the smallest largest residual
    Chebyshev,
}

const EXAMPLES: &str = "\
Examples:
  osn generate cube --rows 10000 --features 50 -o cube.csv
  osn generate correlated --rows 100000 --features 1000 --seed 1 -o X.npy --labels y.npy
  osn generate cube --rows 5000 --features 20 --classes 10 -o digits.svm
  osn generate chebyshev --rows 100000 --features 100 -o tall.mps";

pub(super) fn run(arguments: Arguments) -> Result<ExitCode> {
    let Arguments { kind, rows, features, classes, seed, output, labels } = arguments;
    if kind == Kind::Chebyshev {
        let is_mps =
            output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("mps"));
        if !is_mps || labels.is_some() || classes.is_some() {
            return Err(Error::Usage("chebyshev is a linear program: write it to a .mps file, without --labels or --classes".into()));
        }
        return osn_program::write_chebyshev(&output, rows, features, seed)
            .map(|()| ExitCode::SUCCESS);
    }
    super::output::check_outputs(&output, labels.as_deref().as_slice())?;
    let recipe = Recipe {
        is_correlated: kind == Kind::Correlated,
        rows,
        features,
        classes: classes.unwrap_or(2),
        seed,
    };
    generate::write(&recipe, &output, labels.as_deref())?;
    Ok(ExitCode::SUCCESS)
}
