//! The limits on input. Each is above what real data sets need, and `docs/data.md` lists them.

/// One line of text, or one record with quoted line breaks.
pub(super) const LINE_BYTES: usize = 64 << 20;

/// The largest LIBSVM index, and the most features. The widest public set, kdd2012, has 55 million.
pub(super) const FEATURES: usize = 1 << 26;

/// Columns of a table or a matrix.
pub(super) const COLUMNS: usize = 2_000_000;

/// Distinct values of one text column.
pub(super) const CATEGORIES: usize = 1_000_000;

/// Distinct values of a classification's target.
pub(super) const CLASSES: usize = 10_000;

/// Compressed input may grow to this size, plus [`EXPANSION`] times its own.
pub(super) const FREELY_DECOMPRESSED_BYTES: u64 = 128 << 20;

/// Tables compress 3 to 50 times, and ones that are nearly all zeros a few hundred times.
pub(super) const EXPANSION: u64 = 500;
