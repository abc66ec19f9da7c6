//! `osn doctor`.

use std::process::ExitCode;

use crate::error::Result;

/// doctor
#[derive(Debug, clap::Args)]
pub(super) struct Arguments {}

pub(super) fn run(_arguments: Arguments) -> Result<ExitCode> {
    todo!()
}
