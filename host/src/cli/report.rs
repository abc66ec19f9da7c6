//! `osn report`.

use std::process::ExitCode;

use crate::error::Result;

/// report
#[derive(Debug, clap::Args)]
pub(super) struct Arguments {}

pub(super) fn run(_arguments: Arguments) -> Result<ExitCode> {
    todo!()
}
