//! A run of rows as a reader found them, before anything is known of their columns.
//!
//! Whether a column holds numbers or text is known only at the end of the file. So every cell is
//! one float: a number, a NaN for an empty cell, or a NaN whose payload points at the cell's text.

use std::sync::Arc;

use osn_base::{Error, Result};
use osn_kernels::Block;

use super::Label;

/// Text and values are cut into runs of about this size, which stay in a core's cache. It never
/// varies, so sums over chunks do not depend on threads or memory.
pub(super) const CHUNK_BYTES: usize = 512 << 10;

pub(super) const EMPTY: f64 = f64::NAN;

/// The upper half of a NaN that stands for text. No f32 widens to a value with it.
const TEXT_TAG: u64 = 0x7ffd_0517_0000_0000;

/// The cell that stands for `texts[index]`.
pub(super) fn text_cell(index: usize) -> f64 {
    f64::from_bits(TEXT_TAG | (index as u64 + 1))
}

/// Which of a chunk's texts a cell stands for.
pub(super) fn text_index(cell: f64) -> Option<usize> {
    u32::try_from(cell.to_bits() ^ TEXT_TAG).ok()?.checked_sub(1).map(|index| index as usize)
}

/// What text means in a column of numbers: 0 or 1 for a boolean, and [`EMPTY`] for the words that
/// mark a missing number there but are ordinary categories elsewhere.
pub(super) fn text_as_number(text: &str) -> Option<f64> {
    let is_any = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is_any(&["true", "false"]) {
        return Some(f64::from(u8::from(is_any(&["true"]))));
    }
    is_any(&["none", "nil", "missing", "-", "--", "---", "\u{2013}", "\u{2014}", "."])
        .then_some(EMPTY)
}

/// Where a chunk's rows are, for messages.
#[derive(Debug, Clone)]
pub(super) struct Origin {
    pub file: Arc<str>,
    /// The number of the first line or row, from 1.
    pub first: u64,
    /// Whether the file has lines rather than rows.
    pub is_text: bool,
}

/// Reads a chunk's cells again from the file that they came from.
pub(super) type Reread = Arc<dyn Fn() -> Result<Block> + Send + Sync>;

#[derive(Clone)]
pub(super) struct Chunk {
    /// The cells that may become features.
    pub cells: Block,
    /// One cell a row, or none if the file has no such column.
    pub targets: Vec<f64>,
    pub weights: Vec<f64>,
    pub offsets: Vec<f64>,
    pub texts: Vec<String>,
    pub origin: Origin,
    /// Each row's distance from the origin's first line; empty if the rows follow one another.
    pub lines: Vec<u32>,
    pub reread: Option<Reread>,
}

impl Chunk {
    /// Cells with no labels or text.
    pub fn new(cells: Block, origin: Origin) -> Self {
        let (targets, weights, offsets, texts, lines) = Default::default();
        Self { cells, targets, weights, offsets, texts, origin, lines, reread: None }
    }

    pub fn with_lines(mut self, lines: Vec<u32>) -> Self {
        let follow_on = lines.last().is_none_or(|&last| last as usize + 1 == lines.len());
        self.lines = if follow_on { Vec::new() } else { lines };
        self
    }

    pub fn rows(&self) -> usize {
        self.cells.shape().rows
    }

    pub fn weight(&self, row: usize) -> f64 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }

    pub fn text(&self, cell: f64) -> Option<&str> {
        self.texts.get(text_index(cell)?).map(String::as_str)
    }

    /// `None` for an empty cell.
    pub fn label(&self, cell: f64) -> Option<Label> {
        if cell.is_nan() {
            self.text(cell).map(|text| Label::Text(text.into()))
        } else {
            Some(Label::Number(cell))
        }
    }

    /// A cell of a numeric column: its value, [`EMPTY`], or the text that has no place there.
    pub fn number(&self, cell: f64) -> Result<f64, &str> {
        self.text(cell).map_or(Ok(cell), |text| text_as_number(text).ok_or(text))
    }

    pub fn line(&self, row: usize) -> u32 {
        self.lines.get(row).copied().unwrap_or(row as u32)
    }

    pub fn place(&self, row: usize) -> String {
        self.origin.place(self.line(row))
    }

    pub fn error(&self, row: usize, problem: impl ToString) -> Error {
        Error::input(self.place(row), problem)
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> u64 {
        let labels = 8 * (self.targets.len() + self.weights.len() + self.offsets.len());
        let texts: usize = self.texts.iter().map(|text| text.len() + 2 * size_of::<String>()).sum();
        (self.cells.bytes().len() + labels + texts + 4 * self.lines.len()) as u64
    }
}

impl Origin {
    pub fn place(&self, distance: u32) -> String {
        let number = self.first + u64::from(distance);
        if self.is_text {
            format!("{}:{number}", self.file)
        } else {
            format!("{}, row {number}", self.file)
        }
    }
}
