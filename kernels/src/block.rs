//! The one layout in which matrices are stored, sent and held.
//!
//! A block is little-endian. A 24-byte header (`OSNB`, version, layout, value type, label flags,
//! rows `u32`, columns `u32`, stored entries `u64`) is followed by these sections, each padded to
//! eight bytes: targets, weights and offsets (`f64` a row, where flagged), values in row order,
//! and for a sparse block the row starts (`u32`, rows + 1) and ascending column indices (`u32`).

use std::ops::Range;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use bytes::{Bytes, BytesMut};

const MAGIC: &[u8; 4] = b"OSNB";
const VERSION: u8 = 1;
const HEADER_BYTES: usize = 24;
const ALIGNMENT: usize = 8;

/// The largest block. Rust cannot allocate more at once in a 32-bit instance.
pub const MAX_BLOCK_BYTES: u64 = i32::MAX as u64 - 64;

/// Why bytes or a shape do not make a block.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BlockError {
    /// The header is missing or is not ours.
    #[error("the bytes are not an osn block")]
    NotABlock,
    /// A later release wrote it.
    #[error("the block has format version {0}, and this osn reads {VERSION}; upgrade osn")]
    NewerVersion(u8),
    /// The header and the length disagree.
    #[error("the block has {found} bytes, but its header describes {expected}")]
    Length {
        /// What the header describes.
        expected: u64,
        /// What is there.
        found: u64,
    },
    /// No instance could hold it.
    #[error("a block of {rows} x {columns} is over the limit of 2 GiB a block")]
    TooLarge {
        /// Its rows.
        rows: usize,
        /// Its columns.
        columns: usize,
    },
    /// The sparse structure is inconsistent.
    #[error("row {0} of a sparse block has indices that are out of order or out of range")]
    Indices(usize),
}

/// Everything about a block but its numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, serde::Serialize, serde::Deserialize)]
pub struct Shape {
    /// Rows.
    pub rows: usize,
    /// Columns.
    pub columns: usize,
    /// The number of stored entries of a sparse block; `None` for a dense one.
    pub nonzeros: Option<usize>,
    /// Whether values are f32 rather than f64.
    pub single: bool,
    /// Whether each row has a target.
    pub targets: bool,
    /// Whether each row has a sample weight. Absent weights are 1.
    pub weights: bool,
    /// Whether each row has an offset. Absent offsets are 0.
    pub offsets: bool,
}

impl Shape {
    /// A dense f64 matrix without labels.
    pub fn dense(rows: usize, columns: usize) -> Self {
        Self { rows, columns, ..Self::default() }
    }

    /// The number of values held.
    pub fn stored(&self) -> u64 {
        let dense = (self.rows as u64).saturating_mul(self.columns as u64);
        self.nonzeros.map_or(dense, |count| count as u64)
    }

    /// The size of a block of this shape.
    pub fn bytes(&self) -> u64 {
        let padded = |bytes: u64| bytes.saturating_add(7) & !7;
        self.section_bytes().into_iter().map(padded).fold(HEADER_BYTES as u64, u64::saturating_add)
    }

    fn section_bytes(&self) -> [u64; 6] {
        let label = |present: bool| if present { (self.rows as u64).saturating_mul(8) } else { 0 };
        let index = |count: u64| self.nonzeros.map_or(0, |_| count.saturating_mul(4));
        [
            label(self.targets),
            label(self.weights),
            label(self.offsets),
            self.stored().saturating_mul(if self.single { 4 } else { 8 }),
            index((self.rows as u64).saturating_add(1)),
            index(self.stored()),
        ]
    }

    fn sections(&self) -> [Range<usize>; 6] {
        let mut next = HEADER_BYTES;
        self.section_bytes().map(|length| {
            let section = next..next + length as usize;
            next = section.end.next_multiple_of(ALIGNMENT);
            section
        })
    }

    fn check_size(&self) -> Result<(), BlockError> {
        if self.bytes() > MAX_BLOCK_BYTES || self.rows.max(self.columns) > i32::MAX as usize {
            return Err(BlockError::TooLarge { rows: self.rows, columns: self.columns });
        }
        Ok(())
    }

    fn write_header(&self, header: &mut [u8]) {
        let flags =
            u8::from(self.targets) | u8::from(self.weights) << 1 | u8::from(self.offsets) << 2;
        header[..4].copy_from_slice(MAGIC);
        header[4..8].copy_from_slice(&[
            VERSION,
            self.nonzeros.is_some().into(),
            self.single.into(),
            flags,
        ]);
        header[8..12].copy_from_slice(&(self.rows as u32).to_le_bytes());
        header[12..16].copy_from_slice(&(self.columns as u32).to_le_bytes());
        header[16..24].copy_from_slice(&self.stored().to_le_bytes());
    }

    fn read_header(bytes: &[u8]) -> Result<Self, BlockError> {
        let header = bytes.get(..HEADER_BYTES).filter(|header| header.starts_with(MAGIC));
        let header = header.ok_or(BlockError::NotABlock)?;
        let (version, layout, single, flags) = (header[4], header[5], header[6], header[7]);
        if version > VERSION {
            return Err(BlockError::NewerVersion(version));
        }
        if version == 0 || layout > 1 || single > 1 || flags > 7 {
            return Err(BlockError::NotABlock);
        }
        let word = |at: usize| bytemuck::pod_read_unaligned::<u32>(&header[at..at + 4]) as usize;
        let stored: u64 = bytemuck::pod_read_unaligned(&header[16..24]);
        let shape = Self {
            rows: word(8),
            columns: word(12),
            nonzeros: (layout == 1).then(|| word(16)),
            single: single == 1,
            targets: flags & 1 != 0,
            weights: flags & 2 != 0,
            offsets: flags & 4 != 0,
        };
        if shape.stored() == stored { Ok(shape) } else { Err(BlockError::NotABlock) }
    }
}

/// A block's values, in the type that they are stored in.
#[derive(Debug, Clone, Copy)]
pub enum Values<'a> {
    /// f32.
    Single(&'a [f32]),
    /// f64.
    Double(&'a [f64]),
}

impl Values<'_> {
    /// One value, widened.
    pub fn get(&self, index: usize) -> f64 {
        match self {
            Self::Single(values) => values[index].into(),
            Self::Double(values) => values[index],
        }
    }
}

/// The values of a block that is being built.
#[derive(Debug)]
pub enum ValuesMut<'a> {
    /// f32.
    Single(&'a mut [f32]),
    /// f64.
    Double(&'a mut [f64]),
}

impl ValuesMut<'_> {
    /// Sets one value, rounding it if the block is f32.
    pub fn set(&mut self, index: usize, value: f64) {
        match self {
            Self::Single(values) => values[index] = value as f32,
            Self::Double(values) => values[index] = value,
        }
    }
}

/// An immutable matrix with optional row labels. Clones share the bytes.
///
/// Its sparse indices are known to be in order and in range, which the kernels rely on.
#[derive(Clone, PartialEq)]
pub struct Block {
    shape: Shape,
    bytes: Bytes,
}

impl Block {
    /// Checks `bytes` and wraps them, copying only if they are not aligned.
    pub fn from_bytes(bytes: Bytes) -> Result<Self, BlockError> {
        let shape = Shape::read_header(&bytes)?;
        shape.check_size()?;
        if shape.bytes() != bytes.len() as u64 {
            return Err(BlockError::Length { expected: shape.bytes(), found: bytes.len() as u64 });
        }
        let bytes = if bytes.as_ptr().addr().is_multiple_of(ALIGNMENT) {
            bytes
        } else {
            let mut copy = aligned_zeros(bytes.len());
            copy.copy_from_slice(&bytes);
            copy.freeze()
        };
        let block = Self { shape, bytes };
        block.check_indices()?;
        Ok(block)
    }

    /// A dense f64 matrix from its values in row order.
    ///
    /// # Panics
    /// If there are not `rows * columns` values.
    pub fn dense(rows: usize, columns: usize, values: &[f64]) -> Result<Self, BlockError> {
        let mut block = BlockMut::zeroed(Shape::dense(rows, columns))?;
        block.values_as().copy_from_slice(values);
        block.freeze()
    }

    /// Its shape.
    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// Its stored form.
    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// Its stored form.
    pub fn into_bytes(self) -> Bytes {
        self.bytes
    }

    /// Each row's target, if it has them.
    pub fn targets(&self) -> Option<&[f64]> {
        self.shape.targets.then(|| self.section(0))
    }

    /// Each row's weight, if it has them.
    pub fn weights(&self) -> Option<&[f64]> {
        self.shape.weights.then(|| self.section(1))
    }

    /// Each row's offset, if it has them.
    pub fn offsets(&self) -> Option<&[f64]> {
        self.shape.offsets.then(|| self.section(2))
    }

    /// The stored values, in row order.
    pub fn values(&self) -> Values<'_> {
        if self.shape.single {
            Values::Single(self.section(3))
        } else {
            Values::Double(self.section(3))
        }
    }

    /// The values of a dense f64 block; `None` for any other kind.
    pub fn as_dense(&self) -> Option<&[f64]> {
        (self.shape.nonzeros.is_none() && !self.shape.single).then(|| self.section(3))
    }

    /// Where each row starts among the stored values, then where the last ends. Empty if dense.
    pub fn row_starts(&self) -> &[u32] {
        self.section(4)
    }

    /// The column of each stored value. Empty if dense.
    pub fn indices(&self) -> &[u32] {
        self.section(5)
    }

    /// The stored entries of one row, as (column, value). Convenient rather than fast.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let (values, indices) = (self.values(), self.indices());
        let entries = match self.shape.nonzeros {
            Some(_) => self.row_starts()[row] as usize..self.row_starts()[row + 1] as usize,
            None => row * self.shape.columns..(row + 1) * self.shape.columns,
        };
        let first = entries.start;
        entries.map(move |at| {
            (indices.get(at).map_or(at - first, |&column| column as usize), values.get(at))
        })
    }

    fn section<T: Pod>(&self, index: usize) -> &[T] {
        cast_slice(&self.bytes[self.shape.sections()[index].clone()])
    }

    fn check_indices(&self) -> Result<(), BlockError> {
        let (starts, indices) = (self.row_starts(), self.indices());
        let covers_all = starts.first().is_none_or(|&first| first == 0)
            && starts.last().is_none_or(|&last| last as usize == indices.len());
        if !covers_all {
            return Err(BlockError::Indices(0));
        }
        let is_sound = |ends: &[u32]| {
            indices.get(ends[0] as usize..ends[1] as usize).is_some_and(|row| {
                row.is_sorted_by(|left, right| left < right)
                    && row.last().is_none_or(|&last| (last as usize) < self.shape.columns)
            })
        };
        starts
            .windows(2)
            .position(|ends| !is_sound(ends))
            .map_or(Ok(()), |row| Err(BlockError::Indices(row)))
    }
}

/// Shows the shape alone: the values are users' data, and there may be millions.
impl std::fmt::Debug for Block {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Block").field(&self.shape).finish()
    }
}

/// A block that is being filled in.
#[derive(Debug)]
pub struct BlockMut {
    shape: Shape,
    bytes: BytesMut,
}

/// The sections of a [`BlockMut`]. Those that its shape lacks are empty.
#[derive(Debug)]
pub struct Sections<'a> {
    /// One a row.
    pub targets: &'a mut [f64],
    /// One a row.
    pub weights: &'a mut [f64],
    /// One a row.
    pub offsets: &'a mut [f64],
    /// In row order.
    pub values: ValuesMut<'a>,
    /// Rows + 1 positions among the values.
    pub row_starts: &'a mut [u32],
    /// One a value, ascending within a row.
    pub indices: &'a mut [u32],
}

impl BlockMut {
    /// A block of zeros. Natively, large ones take no memory until they are written.
    pub fn zeroed(shape: Shape) -> Result<Self, BlockError> {
        shape.check_size()?;
        let mut bytes = aligned_zeros(shape.bytes() as usize);
        shape.write_header(&mut bytes);
        Ok(Self { shape, bytes })
    }

    /// Its shape.
    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// All sections at once.
    pub fn sections(&mut self) -> Sections<'_> {
        let mut rest = &mut self.bytes[HEADER_BYTES..];
        let [targets, weights, offsets, values, row_starts, indices] =
            self.shape.sections().map(|section| {
                let (padded, after) = std::mem::take(&mut rest)
                    .split_at_mut(section.len().next_multiple_of(ALIGNMENT));
                rest = after;
                &mut padded[..section.len()]
            });
        Sections {
            targets: cast_slice_mut(targets),
            weights: cast_slice_mut(weights),
            offsets: cast_slice_mut(offsets),
            values: match self.shape.single {
                true => ValuesMut::Single(cast_slice_mut(values)),
                false => ValuesMut::Double(cast_slice_mut(values)),
            },
            row_starts: cast_slice_mut(row_starts),
            indices: cast_slice_mut(indices),
        }
    }

    /// The values, where the caller knows their type.
    ///
    /// # Panics
    /// If `T` is not as wide as the block's values.
    pub fn values_as<T: Pod>(&mut self) -> &mut [T] {
        assert_eq!(size_of::<T>() == 4, self.shape.single, "values are read in their own type");
        cast_slice_mut(&mut self.bytes[self.shape.sections()[3].clone()])
    }

    /// Checks the sparse indices and makes the block immutable.
    pub fn freeze(self) -> Result<Block, BlockError> {
        let block = Block { shape: self.shape, bytes: self.bytes.freeze() };
        block.check_indices()?;
        Ok(block)
    }
}

fn aligned_zeros(length: usize) -> BytesMut {
    let mut bytes = BytesMut::zeroed(length + ALIGNMENT);
    let misalignment = bytes.as_ptr().addr().wrapping_neg() % ALIGNMENT;
    bytes::Buf::advance(&mut bytes, misalignment);
    bytes.truncate(length);
    bytes
}
