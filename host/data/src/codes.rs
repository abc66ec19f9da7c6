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

    /// The bytes that a code takes, if none is above `largest`.
    pub fn width(largest: usize) -> usize {
        match largest {
            ..=0xff => 1,
            0x100..=0xffff => 2,
            _ => 4,
        }
    }

    /// No codes yet, in a type that holds those up to `largest`.
    pub fn with_room(largest: usize, rows: usize) -> Self {
        match Self::width(largest) {
            1 => Self::Byte(Vec::with_capacity(rows)),
            2 => Self::Short(Vec::with_capacity(rows)),
            _ => Self::Long(Vec::with_capacity(rows)),
        }
    }

    /// Appends codes that its type holds.
    #[inline]
    pub fn extend(&mut self, more: impl Iterator<Item = u32>) {
        match self {
            Self::Byte(codes) => codes.extend(more.map(|code| code as u8)),
            Self::Short(codes) => codes.extend(more.map(|code| code as u16)),
            Self::Long(codes) => codes.extend(more),
        }
    }

    /// Appends what `convert` makes of the codes of some rows of `from`.
    #[inline]
    pub fn extend_from(
        &mut self,
        from: &Self,
        rows: impl Iterator<Item = usize>,
        convert: impl Fn(u32) -> u32,
    ) {
        match from {
            Self::Byte(codes) => self.extend(rows.map(|row| convert(codes[row].into()))),
            Self::Short(codes) => self.extend(rows.map(|row| convert(codes[row].into()))),
            Self::Long(codes) => self.extend(rows.map(|row| convert(codes[row]))),
        }
    }

    /// The codes of some rows.
    pub fn pick(&self, rows: &[usize]) -> Self {
        match self {
            Self::Byte(codes) => Self::Byte(rows.iter().map(|&row| codes[row]).collect()),
            Self::Short(codes) => Self::Short(rows.iter().map(|&row| codes[row]).collect()),
            Self::Long(codes) => Self::Long(rows.iter().map(|&row| codes[row]).collect()),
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
