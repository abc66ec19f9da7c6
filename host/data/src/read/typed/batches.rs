//! What Parquet and Arrow IPC have in common: rows that come in batches of Arrow arrays.

use arrow_array::ArrayRef;
use arrow_schema::Schema;
use osn_base::Result;

use crate::parallel::Workers;

pub(super) struct Batch {
    pub rows: usize,
    /// One for each field that was asked for, all of that length.
    pub arrays: Vec<ArrayRef>,
}

pub(super) trait Batches: Send {
    /// The types as the file declares them. Strings may come as dictionaries all the same.
    fn schema(&self) -> &Schema;

    /// Whether the file has no rows.
    fn is_empty(&mut self) -> Result<bool>;

    /// Some early rows of a field that are not all null, if it has any. They stay to be read.
    fn peek(&mut self, field: usize) -> Result<Option<ArrayRef>>;

    /// The next rows of `fields`, which ascend and are the same in every call. Where the file leaves
    /// the choice, there are at most `rows`.
    fn next(&mut self, fields: &[usize], rows: usize, workers: &Workers) -> Result<Option<Batch>>;
}
