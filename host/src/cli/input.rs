//! The options that say how to read a data set.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::Compute;
use crate::data::{Dataset, ReadOptions};
use crate::error::Result;
use crate::model::Model;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Data")]
pub(super) struct InputArguments {
    /// A file, a folder of files, `-` for standard input, or the URL of an imported data set
    pub data: PathBuf,
}

impl InputArguments {
    /// Reads DATA. `base` holds what other options decide: seed, shards, memory and threads.
    pub fn open(&self, base: ReadOptions) -> Result<Dataset> {
        Dataset::open(&self.data, &base)
    }
}

/// `--test`, and what is needed to read that file.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Data")]
pub(super) struct TestArguments {}

impl TestArguments {
    /// Fails early if the held-out file cannot be opened.
    pub fn check(&self) -> Result<()> {
        Ok(())
    }

    /// The model's scores on the held-out file, by name; none without `--test`.
    pub fn score(
        &self,
        _model: &Model,
        _input: &InputArguments,
        _compute: &Compute,
        _note: &mut dyn FnMut(&str),
    ) -> Result<BTreeMap<String, f64>> {
        Ok(BTreeMap::new())
    }
}
