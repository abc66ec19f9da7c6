//! `osn solve`.

use std::process::ExitCode;

use crate::error::Result;

/// solve
#[derive(Debug, clap::Args)]
pub(super) struct Arguments {}

pub(super) fn run(_arguments: Arguments) -> Result<ExitCode> {
    todo!()
}
