//! Fitting models: one with [`train`], or many on the same rows with a [`Trainer`].

mod fingerprint;
mod options;
mod rules;
#[cfg(test)]
mod tests;
mod trainer;

use osn_base::{Result, outside_runtime};
use osn_engine::schedule::Scheduler;

pub(crate) use self::options::SketchGram;
pub use self::options::{L2, Method, Scheme, Stragglers, TrainOptions};
pub use self::trainer::{Fit, Trainer};
use crate::data::Dataset;

/// Fits a model to `data`, whose rows move into the workers. For several fits, use a [`Trainer`].
///
/// This blocks until the run ends. It may be called from any thread, asynchronous ones included.
pub fn train(data: Dataset, options: &TrainOptions) -> Result<Fit> {
    options.check()?;
    outside_runtime(|| train_on(crate::backend::connect(&options.compute)?, data, options))
}

/// As [`train`], on a scheduler that the caller has connected and may be watching.
pub(crate) fn train_on(scheduler: Scheduler, data: Dataset, options: &TrainOptions) -> Result<Fit> {
    Trainer::for_one_fit(scheduler, data, options)?.fit(options)
}
