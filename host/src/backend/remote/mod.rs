//! Workers on other machines.

use std::sync::Arc;

use super::{Backend, Compute};
use crate::error::Result;

/// How to reach remote workers and their store.
#[derive(Debug, Clone, Default, clap::Args)]
#[non_exhaustive]
pub struct Remote {}

/// Checks the workers of `--backend lambda` or `http`, and opens a run in the store.
pub(super) async fn connect(_compute: &Compute) -> Result<Arc<dyn Backend>> {
    todo!()
}
