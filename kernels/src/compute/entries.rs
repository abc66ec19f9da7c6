//! The stored entries of any kind of matrix, one at a time, for kernels off the hot path.

use std::ops::Range;

use crate::{Block, Table, Values};

pub struct Entries<'a> {
    table: Option<Table<'a>>,
    /// The whole of a plain matrix, or a table's sparse part.
    plain: Option<Plain<'a>>,
}

#[derive(Clone, Copy)]
struct Plain<'a> {
    values: Values<'a>,
    starts: &'a [u32],
    indices: &'a [u32],
    width: usize,
}

impl<'a> Entries<'a> {
    pub fn of(matrix: &'a Block) -> Self {
        let table = matrix.table();
        let plain = if table.is_some() { matrix.sparse_part() } else { Some(matrix) };
        let plain = plain.map(|plain| Plain {
            values: plain.values(),
            starts: plain.row_starts(),
            indices: plain.indices(),
            width: plain.shape().columns,
        });
        Self { table, plain }
    }

    /// Calls `visit(row, column, value)` for each entry of `rows`, a row after another. Within a
    /// row, columns ascend unless the matrix is a table.
    #[inline(always)]
    pub fn for_each(&self, rows: Range<usize>, mut visit: impl FnMut(usize, usize, f64)) {
        for row in rows {
            let mut visit = |column, value| visit(row, column, value);
            if let Some(table) = &self.table {
                table.for_each_in_row(row, &mut visit);
            }
            match self.plain {
                Some(plain @ Plain { values: Values::Single(x), .. }) => plain.row(x, row, visit),
                Some(plain @ Plain { values: Values::Double(x), .. }) => plain.row(x, row, visit),
                None => {}
            }
        }
    }
}

impl Plain<'_> {
    #[inline(always)]
    fn row<S: Copy + Into<f64>>(self, values: &[S], row: usize, mut visit: impl FnMut(usize, f64)) {
        let Self { starts, indices, width, .. } = self;
        if starts.is_empty() {
            let entries = values[row * width..][..width].iter().enumerate();
            entries.for_each(|(column, &value)| visit(column, value.into()));
        } else {
            let span = starts[row] as usize..starts[row + 1] as usize;
            let entries = indices[span.clone()].iter().zip(&values[span]);
            entries.for_each(|(&column, &value)| visit(column as usize, value.into()));
        }
    }
}
