//! How a column is stored.

/// The kinds of column, as the directory numbers them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    U8,
    I16,
    I32,
    F32,
    F64,
    /// Some f64 values, then a byte a row that picks one.
    Listed,
    Factor,
}

pub const DIRECTORY_ENTRY_BYTES: usize = 12;

impl Kind {
    pub const ALL: [Self; 7] =
        [Self::U8, Self::I16, Self::I32, Self::F32, Self::F64, Self::Listed, Self::Factor];

    pub fn fits_single(self) -> bool {
        matches!(self, Self::U8 | Self::I16 | Self::F32 | Self::Factor)
    }
}

/// The bytes of a code: the fewest that can hold the count of levels itself.
pub fn code_bytes(levels: usize) -> usize {
    match levels {
        0..=0xff => 1,
        0x100..=0xffff => 2,
        _ => 4,
    }
}
