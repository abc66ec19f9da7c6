//! Sorting the cells of a table into a chunk.

use std::collections::HashMap;

use osn_base::Result;

use super::spelling::is_missing;
use crate::chunk::{Chunk, EMPTY, Origin, text_cell};
use crate::matrix::pack_dense;

/// Where a column of the file goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Slot {
    /// To this column of the chunk's cells.
    Cell(usize),
    Target,
    Weight,
    Offset,
    Skip,
}

#[derive(Debug, Default)]
pub(crate) struct Plan {
    /// One for each column of the file.
    pub slots: Vec<Slot>,
    /// The number of cells a row.
    pub width: usize,
}

impl Plan {
    pub fn has(&self, slot: Slot) -> bool {
        self.slots.contains(&slot)
    }

    /// Whether the cells are the file's columns, all and in order.
    pub fn takes_all_in_order(&self) -> bool {
        self.slots.iter().enumerate().all(|(index, slot)| *slot == Slot::Cell(index))
    }
}

/// The distinct texts of a chunk.
#[derive(Default)]
pub(super) struct Texts {
    cells: HashMap<Box<[u8]>, f64>,
    pub texts: Vec<String>,
    /// The first text that was not UTF-8, as Windows-1252 reads it.
    pub guessed: Option<String>,
}

impl Texts {
    /// The cell for bytes that are not a number.
    pub fn cell(&mut self, bytes: &[u8]) -> f64 {
        if let Some(&cell) = self.cells.get(bytes) {
            return cell;
        }
        let (text, is_guess) = super::decode::cell_text(bytes);
        if is_guess {
            self.guessed.get_or_insert_with(|| text.clone());
        }
        let cell = if is_missing(&text) { EMPTY } else { text_cell(self.texts.len()) };
        self.texts.push(text);
        self.cells.insert(bytes.into(), cell);
        cell
    }
}

pub(super) struct ChunkBuilder {
    width: usize,
    rows: usize,
    cells: Vec<f64>,
    /// Targets, weights and offsets, where the plan has them.
    labels: [Option<Vec<f64>>; 3],
    pub texts: Texts,
}

impl ChunkBuilder {
    pub fn new(plan: &Plan, expected_rows: usize) -> Self {
        let labels =
            [Slot::Target, Slot::Weight, Slot::Offset].map(|slot| plan.has(slot).then(Vec::new));
        let cells = Vec::with_capacity(expected_rows * plan.width);
        Self { width: plan.width, rows: 0, cells, labels, texts: Texts::default() }
    }

    pub fn of_numbers<'a>(plan: &Plan, rows: impl ExactSizeIterator<Item = &'a [f64]>) -> Self {
        let mut builder = Self::new(plan, rows.len());
        builder.resize(rows.len());
        for (row, values) in rows.enumerate() {
            for (&slot, &value) in plan.slots.iter().zip(values) {
                builder.set(row, slot, if value.is_nan() { EMPTY } else { value });
            }
        }
        builder
    }

    /// Adds rows of zeros, or drops the last ones.
    #[inline]
    pub fn resize(&mut self, rows: usize) {
        self.rows = rows;
        self.cells.resize(rows * self.width, 0.0);
        self.labels.iter_mut().flatten().for_each(|cells| cells.resize(rows, 0.0));
    }

    #[inline]
    pub fn set(&mut self, row: usize, slot: Slot, cell: f64) {
        let labels = match slot {
            Slot::Cell(column) => return self.cells[row * self.width + column] = cell,
            Slot::Target => &mut self.labels[0],
            Slot::Weight => &mut self.labels[1],
            Slot::Offset => &mut self.labels[2],
            Slot::Skip => return,
        };
        if let Some(cells) = labels {
            cells[row] = cell;
        }
    }

    pub fn finish(self, origin: Origin) -> Result<Chunk> {
        let [targets, weights, offsets] =
            self.labels.map(|cells| cells.unwrap_or_default().as_slice().to_vec());
        let cells = pack_dense(self.rows, self.width, &self.cells)?;
        Ok(Chunk {
            targets,
            weights,
            offsets,
            texts: self.texts.texts,
            ..Chunk::new(cells, origin)
        })
    }
}
