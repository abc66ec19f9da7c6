//! Each column's weighted mean, sum of squares, largest magnitude and number of stored entries.

use super::entries::Entries;
use super::halves::Accumulator;
use super::loops::ranges;
use super::simd::dots;
use super::table::Sums;
use crate::{Block, BlockMut, Cells, Factor, Table};

/// Sums are taken about the column's first stored value. That keeps the spread of a column such as
/// a timestamp from cancelling, and makes a constant column's exactly zero.
#[derive(Clone, Copy, Default)]
struct Column {
    origin: f64,
    weight: f64,
    sum: f64,
    squares: f64,
    largest: f64,
    count: usize,
}

impl Column {
    #[inline(always)]
    fn add(&mut self, value: f64, weight: f64) {
        if self.weight == 0.0 {
            self.origin = value;
        }
        let weighted = weight * (value - self.origin);
        self.weight += weight;
        self.sum += weighted;
        self.squares += weighted * (value - self.origin);
        self.largest = if value.abs() > self.largest { value.abs() } else { self.largest };
        self.count += 1;
    }

    /// A table's number, in loops that become vector code.
    fn of_number(cells: Cells<'_>, weights: &[f64], weight: f64) -> Self {
        const TILE_ROWS: usize = 512;
        let first = weights.iter().position(|&weight| weight != 0.0);
        let origin = first.map_or(0.0, |row| cells.get(row));
        let mut column = Self { origin, weight, count: weights.len(), ..Self::default() };
        let (mut powers, mut largest) = (Vec::new(), [0.0; TILE_ROWS]);
        for rows in ranges(0..weights.len(), TILE_ROWS) {
            powers.resize(2 * rows.len(), 0.0);
            let (values, squares) = powers.split_at_mut(rows.len());
            cells.widen(rows.start, 0.0, values);
            for ((value, square), largest) in values.iter_mut().zip(squares).zip(&mut largest) {
                *largest = if value.abs() > *largest { value.abs() } else { *largest };
                *value -= origin;
                *square = *value * *value;
            }
            let [[sum], [squares]] = dots::<f64, f64, 2, 1>(&powers, &weights[rows]);
            (column.sum, column.squares) = (column.sum + sum, column.squares + squares);
        }
        Self { largest: largest.into_iter().fold(0.0, f64::max), ..column }
    }

    fn of_indicator(count: usize, weight: f64) -> Self {
        Self { origin: 1.0, largest: f64::from(count > 0), weight, count, ..Self::default() }
    }
}

/// Fills in the columns of a table's numbers and factors.
fn of_table(shard: &Block, table: Table<'_>, total_weight: f64, columns: &mut [Column]) {
    let ones = vec![1.0; shard.shape().rows];
    for number in &table.numbers {
        let weights = shard.weights().unwrap_or(&ones);
        columns[number.feature] = Column::of_number(number.cells, weights, total_weight);
    }
    let tally = |terms: &[f64]| {
        let mut sums = vec![0.0; shard.shape().columns];
        let factors = Table { numbers: Vec::new(), factors: table.factors.clone() };
        Sums::new(factors, None, &mut sums, 1).add(0..terms.len(), terms);
        sums
    };
    let (counts, weights) = (tally(&ones), shard.weights().map(tally));
    for level in table.factors.iter().flat_map(Factor::features) {
        let weight = weights.as_ref().unwrap_or(&counts)[level];
        columns[level] = Column::of_indicator(counts[level] as usize, weight);
    }
}

pub fn columns(shard: &Block, mut result: BlockMut) -> BlockMut {
    let (rows, d, weights) = (shard.shape().rows, shard.shape().columns, shard.weights());
    let mut columns = vec![Column::default(); d];
    let total_weight = weights.map_or(rows as f64, |weights| weights.iter().sum());
    let plain = match shard.table() {
        Some(table) => {
            of_table(shard, table, total_weight, &mut columns);
            shard.sparse_part()
        }
        None => Some(shard),
    };
    if shard.is_binary() && weights.is_none() {
        shard.indices().iter().for_each(|&column| columns[column as usize].count += 1);
        for column in &mut columns {
            *column = Column::of_indicator(column.count, column.count as f64);
        }
    } else if let Some(plain) = plain {
        Entries::of(plain).for_each(0..rows, |row, column, value| {
            columns[column].add(value, weights.map_or(1.0, |weights| weights[row]))
        });
    }
    let summary = result.values_as::<f64>();
    for (j, column) in columns.into_iter().enumerate() {
        if column.weight > 0.0 {
            let (shift, stored_share) = (column.sum / column.weight, column.weight / total_weight);
            let stored_mean = column.origin + shift;
            let of_absent_zeros = (1.0 - stored_share) * column.weight * stored_mean * stored_mean;
            summary[j] = stored_mean * stored_share;
            summary[d + j] = (column.squares - shift * column.sum).max(0.0) + of_absent_zeros;
        }
        summary[2 * d + j] = column.largest;
        summary[3 * d + j] = column.count as f64;
    }
    result
}
