//! Each column's weighted mean, sum of squares, largest magnitude and number of stored entries.

use super::entries::Entries;
use super::halves::Accumulator;
use super::loops::ranges;
use super::simd::dots;
use super::table::Sums;
use crate::{Block, BlockMut, Cells, Factor, Table, Values};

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

/// What [`Column::add`] makes of dense rows, to the last bit, in loops that become vector code.
fn of_dense<S: Copy + Into<f64>>(x: &[S], weights: &[f64], weight: f64, columns: &mut [Column]) {
    let d = columns.len();
    let first = weights.iter().position(|&weight| weight != 0.0).unwrap_or(0);
    let origins: Vec<f64> = x.iter().skip(first * d).take(d).map(|&value| value.into()).collect();
    let [mut sums, mut squares, mut largest] = [(); 3].map(|()| vec![0.0; origins.len()]);
    // Several rows at a time share the loads and stores of the totals.
    let (groups, rest) = weights.as_chunks::<4>();
    for (at, &weights) in groups.iter().enumerate() {
        add_rows(&x[4 * at * d..], weights, &origins, &mut sums, &mut squares, &mut largest);
    }
    for (row, &weight) in (4 * groups.len()..).zip(rest) {
        add_rows(&x[row * d..], [weight], &origins, &mut sums, &mut squares, &mut largest);
    }
    for (j, &origin) in origins.iter().enumerate() {
        let (sum, squares, largest) = (sums[j], squares[j], largest[j]);
        columns[j] = Column { origin, weight, sum, squares, largest, count: weights.len() };
    }
}

#[inline(never)]
fn add_rows<S: Copy + Into<f64>, const R: usize>(
    x: &[S],
    weights: [f64; R],
    origins: &[f64],
    sums: &mut [f64],
    squares: &mut [f64],
    largest: &mut [f64],
) {
    let d = origins.len();
    let rows: [&[S]; R] = std::array::from_fn(|row| &x[row * d..][..d]);
    let (sums, squares, largest) = (&mut sums[..d], &mut squares[..d], &mut largest[..d]);
    for j in 0..d {
        for (row, weight) in rows.iter().zip(weights) {
            let value: f64 = row[j].into();
            let weighted = weight * (value - origins[j]);
            sums[j] += weighted;
            squares[j] += weighted * (value - origins[j]);
            largest[j] = if largest[j] < value.abs() { value.abs() } else { largest[j] };
        }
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
    } else if shard.shape().nonzeros.is_none() {
        let ones = vec![1.0; rows];
        let weights = weights.unwrap_or(&ones);
        match shard.values() {
            Values::Single(x) => of_dense(x, weights, total_weight, &mut columns),
            Values::Double(x) => of_dense(x, weights, total_weight, &mut columns),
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
