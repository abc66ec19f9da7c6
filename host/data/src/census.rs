//! Counting the rows of each code.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::chunk::Chunk;
use crate::codes::Codes;

/// The rows of each code, for each column of codes. A row that will be dropped does not count, so
/// that it leaves no category behind. Threads add to the one count, since a count for each chunk
/// would cost the chunks times the categories.
pub(super) struct Census(Vec<Mutex<Vec<u64>>>);

impl Census {
    pub fn new(columns: usize) -> Self {
        Self((0..columns).map(|_| Mutex::default()).collect())
    }

    /// `columns` are those of the rows of `chunk`.
    pub fn count(&self, columns: &[Codes], chunk: &Chunk) {
        if columns.is_empty() {
            return;
        }
        let mut dropped = Vec::new();
        if chunk.targets.iter().any(|target| target.is_nan()) || chunk.weights.contains(&0.0) {
            dropped.extend((0..chunk.rows()).filter(|&row| !chunk.is_kept(row)));
        }
        for (column, codes) in columns.iter().enumerate() {
            let counts = &mut *self.of(column);
            match codes {
                Codes::Byte(codes) => add(codes, &dropped, counts),
                Codes::Short(codes) => add(codes, &dropped, counts),
                Codes::Long(codes) => add(codes, &dropped, counts),
            }
        }
    }

    /// By code. Codes past its end have no rows.
    pub fn of(&self, column: usize) -> MutexGuard<'_, Vec<u64>> {
        self.0[column].lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn add<T: Copy + Ord + Default + Into<u32>>(codes: &[T], dropped: &[usize], counts: &mut Vec<u64>) {
    let largest = codes.iter().fold(T::default(), |largest, &code| largest.max(code));
    counts.resize(counts.len().max(largest.into() as usize + 1), 0);
    let counts = counts.as_mut_slice();
    for &code in codes {
        counts[code.into() as usize] += 1;
    }
    dropped.iter().for_each(|&row| counts[codes[row].into() as usize] -= 1);
}
