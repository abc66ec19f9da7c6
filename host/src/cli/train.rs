//! `osn train`.

use std::path::PathBuf;
use std::process::ExitCode;

use super::fitting::FittingArguments;
use super::input::TestArguments;
use super::output::{COEFFICIENTS_SHOWN, OutputArguments};
use super::values;
use crate::error::Result;
use crate::model::Model;
use crate::report::trace::Coefficient;
use crate::schedule::Scheduler;
use crate::train::train_on;
use crate::{Fit, Method, Scheme, SketchGram, Status, Stragglers, TrainOptions};

/// Fit a model to a table
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  osn train customers.csv --target churned -o model.json
  osn train a9a -C 10 --test a9a.t --json
  osn train x.npy --labels y.npy --loss squared --l1 0.01
  osn train s3://bucket/sales --backend lambda --function osn-worker --max-cost 2")]
pub(super) struct Arguments {
    #[command(flatten)]
    fitting: FittingArguments,
    #[command(flatten)]
    test: TestArguments,
    #[command(flatten)]
    method: MethodArguments,
    #[command(flatten)]
    output: OutputArguments,
    /// Save each iteration here; the same command resumes from it
    #[arg(long, value_name = "DIR")]
    checkpoint: Option<PathBuf>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Method")]
struct MethodArguments {
    /// Stop when the estimated relative gap (F - F*) / F* is below this
    #[arg(long, value_name = "X", default_value = "1e-8", value_parser = values::non_negative)]
    tol: f64,
    /// The optimisation method
    #[arg(long, value_enum, default_value_t)]
    method: Method,
    /// How an iteration is cut into tasks
    #[arg(long, value_enum, default_value_t)]
    scheme: Scheme,
    /// What to do about slow workers [default: planned]
    #[arg(long, value_enum, value_name = "RULE")]
    stragglers: Option<Stragglers>,
    /// Where the paper's scheme multiplies its sketch [default: tasks]
    #[arg(long, value_enum, value_name = "WHERE")]
    sketch_gram: Option<SketchGram>,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode> {
    let Arguments { fitting, test, method, output, checkpoint } = arguments;
    let MethodArguments { tol: tolerance, method, scheme, stragglers, sketch_gram } = method;
    let options = TrainOptions {
        tolerance,
        method,
        scheme,
        stragglers,
        sketch_gram,
        checkpoint,
        ..fitting.options()?
    };
    options.check()?;
    test.check()?;
    fitting.input.files().chain(test.files()).try_for_each(|file| output.check_apart_from(file))?;

    let started = std::time::Instant::now();
    let mut scheduler = Scheduler::connect(&options.compute)?;
    let mut watch =
        output.watch(&mut scheduler, &fitting.input.data, options.name())?.since(started);
    let data = fitting.read(&mut scheduler, &options.compute)?;
    let reading_seconds = watch.seconds();
    let Fit { model, mut summary } = train_on(&mut scheduler, data, &options)?;
    summary.seconds.load += reading_seconds;

    // Save first: neither a bad test file nor a slow clean-up should cost the model.
    match &output.output {
        Some(path) if summary.objective.is_none() && path.is_file() => {
            scheduler
                .note(format!("nothing was learnt yet, so {} is left as it was", path.display()));
        }
        Some(path) => model.save(path)?,
        None => {}
    }
    drop(scheduler);
    if summary.status != Status::Interrupted {
        let mut note = |text: &str| crate::schedule::Observer::note(&mut watch, text);
        summary.test = test.score(&model, &fitting.input, &options.compute, &mut note)?;
    }
    watch.finish(summary, largest_coefficients(&model))
}

/// Named with their class, where each class has its own.
pub(super) fn largest_coefficients(model: &Model) -> Vec<Coefficient> {
    let rows = model.coefficients();
    let entries = rows.iter().enumerate().flat_map(|(class, row)| {
        row.iter().enumerate().map(move |(feature, &value)| (class, feature, value))
    });
    let mut largest: Vec<_> = entries.filter(|&(.., value)| value != 0.0).collect();
    let by_size = |a: &(_, _, f64), b: &(_, _, f64)| b.2.abs().total_cmp(&a.2.abs());
    if largest.len() > COEFFICIENTS_SHOWN {
        largest.select_nth_unstable_by(COEFFICIENTS_SHOWN, by_size);
        largest.truncate(COEFFICIENTS_SHOWN);
    }
    largest.sort_by(by_size);
    let is_shown = |(feature, _): &(usize, String)| largest.iter().any(|entry| entry.1 == *feature);
    let names: std::collections::HashMap<usize, String> =
        model.feature_names().enumerate().filter(is_shown).collect();
    let named = |(class, feature, value): (usize, usize, f64)| {
        let name = names[&feature].clone();
        Coefficient {
            name: if rows.len() > 1 {
                format!("{name} (class {})", model.classes()[class])
            } else {
                name
            },
            value,
        }
    };
    largest.into_iter().map(named).collect()
}
