//! Sparse matrices on the host, and their way into shards.

use std::ops::Range;

use osn_base::Result;
use osn_kernels::{Block, BlockMut, Shape};

/// A matrix with at least this share of its entries present is stored dense, which is no slower.
const DENSE_SHARE: f64 = 0.3;

/// Rows of (column, value), with columns ascending.
#[derive(Debug, Clone, PartialEq)]
pub struct SparseRows {
    pub columns: usize,
    pub starts: Vec<usize>,
    pub indices: Vec<u32>,
    pub values: Vec<f64>,
}

impl Default for SparseRows {
    fn default() -> Self {
        Self::new(0)
    }
}

impl SparseRows {
    pub fn new(columns: usize) -> Self {
        Self { columns, starts: vec![0], indices: Vec::new(), values: Vec::new() }
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// Adds an entry to the row that is being built.
    #[inline]
    pub fn push(&mut self, column: usize, value: f64) {
        self.indices.push(column as u32);
        self.values.push(value);
    }

    #[inline]
    pub fn end_row(&mut self) {
        self.starts.push(self.values.len());
    }

    /// As [`Self::end_row`], for entries that came in any order.
    pub fn end_unsorted_row(&mut self) {
        self.end_row();
        let span = self.span(self.rows() - 1);
        if !self.indices[span.clone()].is_sorted() {
            let mut entries: Vec<_> = self.entries(span.clone()).collect();
            entries.sort_unstable_by_key(|&(column, _)| column);
            for (at, (column, value)) in span.zip(entries) {
                (self.indices[at], self.values[at]) = (column as u32, value);
            }
        }
    }

    #[inline]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.entries(self.span(row))
    }

    #[inline]
    fn entries(&self, span: Range<usize>) -> impl Iterator<Item = (usize, f64)> {
        self.indices[span.clone()]
            .iter()
            .zip(&self.values[span])
            .map(|(&column, &value)| (column as usize, value))
    }

    pub fn is_dense(&self) -> bool {
        self.values.len() as f64 >= DENSE_SHARE * self.rows() as f64 * self.columns as f64
    }

    /// The size of its blocks together.
    pub fn block_bytes(&self) -> u64 {
        self.shape(0..self.rows()).bytes()
    }

    /// faer's transpose needs starts as narrow as the indices, which would limit the entries.
    pub fn transposed(&self) -> Self {
        let mut starts = vec![0; self.columns + 1];
        self.indices.iter().for_each(|&column| starts[column as usize + 1] += 1);
        (0..self.columns).for_each(|column| starts[column + 1] += starts[column]);
        let (mut next, mut indices, mut values) =
            (starts.clone(), vec![0; self.values.len()], vec![0.0; self.values.len()]);
        for row in 0..self.rows() {
            for (column, value) in self.row(row) {
                (indices[next[column]], values[next[column]]) = (row as u32, value);
                next[column] += 1;
            }
        }
        Self { columns: self.rows(), starts, indices, values }
    }

    /// Its rows in at most `count` blocks of about one size.
    pub fn blocks(&self, count: usize) -> impl Iterator<Item = Result<Block>> {
        let work_before = |row: usize| if self.is_dense() { row } else { self.starts[row] + row };
        let share = work_before(self.rows()).div_ceil(count);
        let mut next = 0;
        std::iter::from_fn(move || {
            let first = next;
            while next < self.rows() && work_before(next) - work_before(first) < share {
                next += 1;
            }
            (first < next).then(|| self.block(first..next))
        })
    }

    /// The rows of its transpose in at most `count` dense blocks, without forming that transpose.
    pub fn dense_column_blocks(&self, count: usize) -> impl Iterator<Item = Result<Block>> {
        let (share, width) = (self.columns.div_ceil(count).max(1), self.rows());
        (0..self.columns).step_by(share).map(move |first| {
            let end = self.columns.min(first + share);
            let mut block = BlockMut::zeroed(Shape::dense(end - first, width))?;
            let values = block.values_as::<f64>();
            for row in 0..width {
                let span = self.span(row);
                let [from, to] = [first, end].map(|limit| {
                    self.indices[span.clone()].partition_point(|&at| (at as usize) < limit)
                });
                for (column, value) in self.entries(span.start + from..span.start + to) {
                    values[(column - first) * width + row] = value;
                }
            }
            Ok(block.freeze()?)
        })
    }

    fn shape(&self, rows: Range<usize>) -> Shape {
        let nonzeros = (!self.is_dense()).then(|| self.starts[rows.end] - self.starts[rows.start]);
        Shape { nonzeros, ..Shape::dense(rows.len(), self.columns) }
    }

    pub fn block(&self, rows: Range<usize>) -> Result<Block> {
        let mut block = BlockMut::zeroed(self.shape(rows.clone()))?;
        if self.is_dense() {
            let values = block.values_as::<f64>();
            for (position, row) in rows.enumerate() {
                self.row(row)
                    .for_each(|(column, value)| values[position * self.columns + column] = value);
            }
        } else {
            let span = self.starts[rows.start]..self.starts[rows.end];
            block.values_as().copy_from_slice(&self.values[span.clone()]);
            let sections = block.sections();
            sections.indices.copy_from_slice(&self.indices[span.clone()]);
            for (start, position) in sections.row_starts.iter_mut().zip(&self.starts[rows.start..])
            {
                *start = (position - span.start) as u32;
            }
        }
        Ok(block.freeze()?)
    }
}
