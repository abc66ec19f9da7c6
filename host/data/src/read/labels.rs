//! The file that holds the targets of an NPY matrix.

use std::ops::Range;

use osn_base::wording::counted;
use osn_base::{Error, Result};

use super::builder::Texts;
use super::decode::to_utf8;
use super::npy::Matrix;
use super::npy_header::MAGIC;
use super::pieces::Pieces;
use super::source::Source;
use super::spelling::number;
use crate::TextOptions;
use crate::chunk::{Chunk, EMPTY, text_index};

/// One target cell for each row of a matrix.
pub(super) struct Labels {
    cells: Vec<f64>,
    texts: Vec<String>,
}

impl Labels {
    /// Reads an NPY vector, or text with one label a line.
    pub fn read(source: Source, matrix: &Matrix, options: &TextOptions) -> Result<Self> {
        let (name, mut texts) = (source.file.clone(), Texts::default());
        let cell =
            |bytes: &[u8]| number(bytes, options.decimal).unwrap_or_else(|| texts.cell(bytes));
        let cells = if source.starts_with(MAGIC) {
            of_vector(&Matrix::open_any(source)?, cell)?
        } else {
            let text = to_utf8(source, options.encoding.as_deref())?;
            of_lines(Pieces::new(name.clone(), text), matrix.rows(), cell)?
        };
        if cells.len() != matrix.rows() {
            let (labels, rows) = (counted(cells.len(), "label"), counted(matrix.rows(), "row"));
            let problem = format!("it has {labels}, but {} has {rows}", matrix.name());
            return Err(Error::input(name, problem));
        }
        Ok(Self { cells, texts: texts.texts })
    }

    /// Gives `chunk`, which holds `rows` of the matrix, its targets.
    pub fn set_targets(&self, rows: Range<usize>, chunk: &mut Chunk) {
        let mut texts = Texts::default();
        let renumbered = |&cell: &f64| {
            text_index(cell).map_or(cell, |index| texts.cell(self.texts[index].as_bytes()))
        };
        chunk.targets = self.cells[rows].iter().map(renumbered).collect();
        chunk.texts = texts.texts;
    }
}

fn of_vector(vector: &Matrix, mut cell: impl FnMut(&[u8]) -> f64) -> Result<Vec<f64>> {
    let (element, rows, columns) = (vector.element(), vector.rows(), vector.columns());
    if columns != 1 && rows != 1 {
        let problem = format!(
            "it is a matrix of {rows} x {columns}, but labels are one value a row; for one-hot labels, save their argmax"
        );
        return Err(Error::input(vector.name(), problem));
    }
    let (mut bytes, mut cells) = (vec![0; rows * columns * element.bytes], Vec::new());
    vector.read_at(0, &mut bytes)?;
    if element.is_text() {
        cells.extend(bytes.chunks_exact(element.bytes).map(|bytes| cell(&element.text(bytes))));
    } else {
        element.decode(&bytes, &mut cells);
        cells.iter_mut().filter(|cell| cell.is_nan()).for_each(|cell| *cell = EMPTY);
    }
    Ok(cells)
}

/// One line more than `rows` is a header, if the first is text that never comes again.
fn of_lines(pieces: Pieces, rows: usize, mut cell: impl FnMut(&[u8]) -> f64) -> Result<Vec<f64>> {
    let mut cells = Vec::new();
    for piece in pieces {
        let bytes = piece?.bytes;
        let lines = bytes.split(|byte| matches!(byte, b'\n' | b'\r')).map(<[u8]>::trim_ascii);
        for line in lines.filter(|line| !line.is_empty()) {
            let unquoted = line.strip_prefix(b"\"").and_then(|line| line.strip_suffix(b"\""));
            cells.push(cell(unquoted.unwrap_or(line)));
        }
    }
    let is_header = |first: &f64| {
        text_index(*first).is_some()
            && !cells[1..].iter().any(|cell| cell.to_bits() == first.to_bits())
    };
    if cells.len() == rows + 1 && cells.first().is_some_and(is_header) {
        cells.remove(0);
    }
    Ok(cells)
}
