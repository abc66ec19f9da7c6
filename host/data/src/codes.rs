//! A column of categories within a chunk: a code a row, in the narrowest type that holds them.

/// Codes of the column's [`Vocabulary`](crate::vocabulary::Vocabulary).
#[derive(Debug, Clone)]
pub(super) enum Codes {
    Byte(Vec<u8>),
    Short(Vec<u16>),
    Long(Vec<u32>),
}

impl Codes {
    pub fn of(codes: &[u32]) -> Self {
        Self::narrowed(codes.iter().copied(), codes.iter().fold(0, |bits, code| bits | code))
    }

    /// None of `codes` is above `largest`.
    #[inline]
    pub fn narrowed(codes: impl Iterator<Item = u32>, largest: u32) -> Self {
        match largest {
            ..=0xff => Self::Byte(codes.map(|code| code as u8).collect()),
            0x100..=0xffff => Self::Short(codes.map(|code| code as u16).collect()),
            _ => Self::Long(codes.collect()),
        }
    }

    /// What `convert` makes of each row's code.
    #[inline]
    pub fn map<T>(&self, mut convert: impl FnMut(u32) -> T) -> Vec<T> {
        match self {
            Self::Byte(codes) => codes.iter().map(|&code| convert(code.into())).collect(),
            Self::Short(codes) => codes.iter().map(|&code| convert(code.into())).collect(),
            Self::Long(codes) => codes.iter().map(|&code| convert(code)).collect(),
        }
    }

    /// Calls `visit` with each row's code.
    #[inline]
    pub fn for_each(&self, visit: impl FnMut(u32)) {
        self.map(visit);
    }

    pub fn slice(&self, rows: std::ops::Range<usize>) -> Self {
        match self {
            Self::Byte(codes) => Self::Byte(codes[rows].to_vec()),
            Self::Short(codes) => Self::Short(codes[rows].to_vec()),
            Self::Long(codes) => Self::Long(codes[rows].to_vec()),
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Byte(codes) => codes.len(),
            Self::Short(codes) => 2 * codes.len(),
            Self::Long(codes) => 4 * codes.len(),
        }
    }
}
