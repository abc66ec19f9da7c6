//! One self-contained HTML page that draws runs.

use std::path::Path;

use super::trace::Event;
use crate::error::Result;

/// Draws `runs`, each the events of one trace, into `path`.
pub(crate) fn write(_path: &Path, _runs: &[Vec<Event>]) -> Result<()> {
    todo!()
}
