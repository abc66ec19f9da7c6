//! `osn generate`.

use std::process::ExitCode;

use crate::error::Result;

/// generate
#[derive(Debug, clap::Args)]
pub(super) struct Arguments {}

pub(super) fn run(_arguments: Arguments) -> Result<ExitCode> {
    todo!()
}
