//! Each column's weighted mean, sum of squares, largest magnitude and number of stored entries.

use super::rows::Entries;
use crate::{Block, BlockMut};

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
}

pub fn columns(shard: &Block, mut result: BlockMut) -> BlockMut {
    let (rows, d, weights) = (shard.shape().rows, shard.shape().columns, shard.weights());
    let mut columns = vec![Column::default(); d];
    if shard.is_binary() && weights.is_none() {
        shard.indices().iter().for_each(|&column| columns[column as usize].count += 1);
        for column in columns.iter_mut().filter(|column| column.count > 0) {
            (column.origin, column.largest, column.weight) = (1.0, 1.0, column.count as f64);
        }
    } else {
        Entries::of(shard).for_each(0..rows, |row, column, value| {
            columns[column].add(value, weights.map_or(1.0, |weights| weights[row]))
        });
    }
    let total_weight = weights.map_or(rows as f64, |weights| weights.iter().sum());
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
