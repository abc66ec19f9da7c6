//! The lines of a text table that its spelling is recognised from.

use std::collections::BTreeMap;

/// A line of the sample that is not blank.
pub(super) struct Record {
    pub cells: Vec<String>,
    /// Its first byte, and its line's distance from the sample's first.
    pub start: usize,
    pub line: u32,
    pub end: usize,
}

impl Record {
    /// Its cells up to the last that is not empty.
    pub fn used(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }
}

/// The commonest number of cells, and how many records have it. A tie goes to the earliest.
pub(super) fn usual_width<'a>(records: impl IntoIterator<Item = &'a Record>) -> (usize, usize) {
    let mut widths: BTreeMap<usize, (usize, std::cmp::Reverse<usize>)> = BTreeMap::new();
    for (index, record) in records.into_iter().enumerate() {
        widths.entry(record.cells.len()).or_insert((0, std::cmp::Reverse(index))).0 += 1;
    }
    widths
        .into_iter()
        .max_by_key(|(_, rank)| *rank)
        .map_or((0, 0), |(width, (count, _))| (width, count))
}
