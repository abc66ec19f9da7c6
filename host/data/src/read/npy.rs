//! NumPy matrices.
//!
//! A matrix is read twice, once to survey it and once into the shards, which costs less than
//! keeping a copy between the two.

use std::fs::File;
use std::io::{Read, Seek};
use std::ops::Range;
use std::sync::Arc;

use osn_base::{Error, Result};
use osn_kernels::{Block, BlockMut, Shape};

use super::builder::{ChunkBuilder, INEXACT};
use super::heading::check_width;
use super::npy_header::{Element, Header};
use super::plan::Plan;
use super::source::{At, Source, read_error};
use crate::chunk::{Chunk, Origin, Reread, rows_a_chunk};
use crate::matrix::pack_dense;

#[derive(Clone)]
pub(super) struct Matrix(Arc<Opened>);

struct Opened {
    name: Arc<str>,
    file: File,
    header: Header,
}

impl Matrix {
    pub fn open(source: Source) -> Result<Self> {
        let matrix = Self::open_any(source)?;
        let Opened { name, header, .. } = &*matrix.0;
        check_width(header.columns, name)?;
        if header.element.is_text() {
            return Err(Error::input(
                name,
                "it holds text; save a numeric array, or a table as CSV or Parquet",
            ));
        }
        if header.columns == 0 {
            return Err(Error::input(name, "the matrix has no columns"));
        }
        Ok(matrix)
    }

    /// Any array, of text too.
    pub fn open_any(source: Source) -> Result<Self> {
        let name = source.file.clone();
        let mut file = source.into_file()?;
        let length = file
            .rewind()
            .and_then(|()| file.metadata())
            .map_err(|error| read_error(&name, error))?
            .len();
        let header = Header::read(&mut file).map_err(|problem| Error::input(&name, problem))?;
        let (found, expected) = (length.saturating_sub(header.data_start), header.data_bytes());
        if found != expected {
            let problem = format!(
                "a matrix of {} x {} takes {expected} bytes, but the file has {found}; save one whole array to it",
                header.rows, header.columns
            );
            return Err(Error::input(name, problem));
        }
        Ok(Self(Arc::new(Opened { name, file, header })))
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn element(&self) -> Element {
        self.0.header.element
    }

    pub fn rows(&self) -> usize {
        self.0.header.rows
    }

    pub fn columns(&self) -> usize {
        self.0.header.columns
    }

    pub fn chunk_rows(&self) -> usize {
        let Header { element, columns, is_fortran, .. } = self.0.header;
        let rows = rows_a_chunk(columns * element.bytes.max(4));
        // In Fortran order a chunk takes one read for each column, so those must not be tiny.
        if is_fortran { rows.max(256.min(16 * rows)) } else { rows }
    }

    pub fn chunk(&self, rows: &Range<usize>, plan: &Plan) -> Result<Chunk> {
        let origin =
            Origin { file: self.0.name.clone(), first: rows.start as u64 + 1, is_text: false };
        if plan.takes_all_in_order() {
            let (matrix, again) = (self.clone(), rows.clone());
            let reread: Reread = Arc::new(move || matrix.block(&again));
            return Ok(Chunk { reread: Some(reread), ..Chunk::new(self.block(rows)?, origin) });
        }
        let (values, width) = (self.values(rows)?, self.columns());
        let mut builder = ChunkBuilder::of_numbers(plan, values.chunks_exact(width));
        for (column, &slot) in plan.slots.iter().enumerate() {
            for row in 0..if builder.spells(slot) { rows.len() } else { 0 } {
                if let Some(digits) =
                    self.digits(rows.start + row, column, values[row * width + column])?
                {
                    builder.set_text(row, slot, digits.as_bytes());
                }
            }
        }
        builder.finish(origin)
    }

    /// Every digit of a whole number that `value`, its f64, does not hold.
    pub fn digits(&self, row: usize, column: usize, value: f64) -> Result<Option<String>> {
        let Header { element, rows, columns, is_fortran, .. } = self.0.header;
        if value.abs() < INEXACT || element.kind == b'f' {
            return Ok(None);
        }
        let mut bytes = [0; 8];
        self.read_at(
            if is_fortran { column * rows + row } else { row * columns + column },
            &mut bytes,
        )?;
        Ok(element.digits(bytes))
    }

    fn block(&self, rows: &Range<usize>) -> Result<Block> {
        let Header { element, columns, is_fortran, .. } = self.0.header;
        if element != Element::NATIVE_F32 || is_fortran {
            return pack_dense(rows.len(), columns, &self.values(rows)?);
        }
        let mut block =
            BlockMut::zeroed(Shape { single: true, ..Shape::dense(rows.len(), columns) })?;
        self.read_at(rows.start * columns, bytemuck::cast_slice_mut(block.values_as::<f32>()))?;
        Ok(block.freeze()?)
    }

    /// The values of `rows`, in row order.
    fn values(&self, rows: &Range<usize>) -> Result<Vec<f64>> {
        let Header { element, columns, is_fortran, .. } = self.0.header;
        let mut bytes = vec![0; rows.len() * columns * element.bytes];
        if is_fortran {
            for (column, bytes) in
                bytes.chunks_exact_mut((rows.len() * element.bytes).max(1)).enumerate()
            {
                self.read_at(column * self.rows() + rows.start, bytes)?;
            }
        } else {
            self.read_at(rows.start * columns, &mut bytes)?;
        }
        let mut values = Vec::new();
        element.decode(&bytes, &mut values);
        if is_fortran {
            let by_column = &values;
            return Ok((0..rows.len())
                .flat_map(|row| {
                    (0..columns).map(move |column| by_column[column * rows.len() + row])
                })
                .collect());
        }
        Ok(values)
    }

    /// Fills `bytes` from this element of the array on.
    pub fn read_at(&self, element: usize, bytes: &mut [u8]) -> Result<()> {
        let Opened { name, file, header } = &*self.0;
        let offset = header.data_start + (element * header.element.bytes) as u64;
        At { file, offset }.read_exact(bytes).map_err(|error| read_error(name, error))
    }
}
