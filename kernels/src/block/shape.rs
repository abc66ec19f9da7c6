//! A block's shape, and the header and sections that follow from it.

use std::ops::Range;

use super::{ALIGNMENT, BlockError, HEADER_BYTES, MAX_BLOCK_BYTES, VERSION};

const MAGIC: &[u8; 4] = b"OSNB";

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

    pub(super) fn sections(&self) -> [Range<usize>; 6] {
        let mut next = HEADER_BYTES;
        self.section_bytes().map(|length| {
            let section = next..next + length as usize;
            next = section.end.next_multiple_of(ALIGNMENT);
            section
        })
    }

    pub(super) fn check_size(&self) -> Result<(), BlockError> {
        if self.bytes() > MAX_BLOCK_BYTES || self.rows.max(self.columns) > i32::MAX as usize {
            return Err(BlockError::TooLarge { rows: self.rows, columns: self.columns });
        }
        Ok(())
    }

    pub(super) fn write_header(&self, header: &mut [u8]) {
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

    pub(super) fn read_header(bytes: &[u8]) -> Result<Self, BlockError> {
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
