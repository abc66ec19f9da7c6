//! A sparse normal matrix and its factor.
//!
//! Entry (i, j) of `M'D M` is the sum over rows k of `M[k, i] M[k, j] D[k]`. Those products of
//! pairs never change, so they are placed as a matrix of their own, and one product with the
//! weights gives all entries. A long row would fill the matrix. It borders it instead:
//!
//! ```text
//! [ P + S'D S    L'   ]      S: the short rows
//! [     L      -1 / D ]      L: the long rows
//! ```

use osn_base::{Error, Result};
use osn_engine::schedule::Scheduler;
use osn_engine::sharded::Sharded;
use osn_linalg::{SparseFactor, SparseRows, Threads};

use crate::capacity::{check_memory, shard_count};

/// Up to this order a dense factorisation takes no time.
const LARGEST_DENSE_ORDER: usize = 100;
/// Up to this order a full matrix is affordable, and it is more accurate than a border.
const LARGEST_UNBORDERED_ORDER: usize = 1000;
/// With more pairs than this for each entry of the full matrix, the Gram kernel is faster.
const PAIRS_PER_ENTRY: u64 = 4;
/// The bytes that a pair takes while it is built and placed.
const PAIR_BYTES: u64 = 36;

pub(crate) struct SparseNormal {
    pairs: Sharded,
    /// The upper triangle by columns, each ending with its diagonal. The border keeps its values.
    upper: SparseRows,
    /// The rows of M that make the border.
    long_rows: Vec<usize>,
    factor: SparseFactor,
}

impl SparseNormal {
    /// `None` if the dense matrix is the better choice.
    pub fn plan(scheduler: &mut Scheduler, matrix: &SparseRows) -> Result<Option<Self>> {
        let (order, long_rows) = (matrix.columns, long_rows(matrix));
        let short_rows = (0..matrix.rows()).filter(|row| long_rows.binary_search(row).is_err());
        let pair_count: u64 =
            short_rows.map(|row| (matrix.span(row).len() as u64 + 1).pow(2) / 2).sum();
        let is_too_full = pair_count > PAIRS_PER_ENTRY * (order as u64).pow(2)
            || pair_count > (scheduler.host_memory_bytes() / PAIR_BYTES).min(i32::MAX as u64 / 2);
        if order <= LARGEST_DENSE_ORDER || is_too_full {
            return Ok(None);
        }
        let (mut upper, pairs) = pairs_of(matrix, &long_rows);
        for &row in &long_rows {
            matrix.row(row).for_each(|(column, value)| upper.push(column, value));
            upper.push(upper.rows(), 0.0);
            upper.end_row();
        }
        let what = format!("the factor of the {order} x {order} normal matrix");
        let factor = SparseFactor::plan(&upper)
            .ok_or_else(|| Error::TooLarge(format!("{what} is too large to hold")))?;
        check_memory(scheduler, 16 * factor.entries() as u64 + PAIR_BYTES * pair_count, &what)?;
        let count = shard_count(scheduler, None, pairs.block_bytes(), 8 * matrix.rows() as u64);
        let pairs = Sharded::place(scheduler, pairs.blocks(count), matrix.rows())?;
        Ok(Some(Self { pairs, upper, long_rows, factor }))
    }

    pub fn factor_entries(&self) -> usize {
        self.factor.entries()
    }

    pub fn factor(
        &mut self,
        scheduler: &mut Scheduler,
        diagonal: &[f64],
        weights: &[f64],
    ) -> Result<()> {
        let (upper, order) = (&self.upper, diagonal.len());
        let mut values =
            self.pairs.multiply(scheduler, "normal matrix", &[weights], &[])?.long.remove(0);
        values.extend_from_slice(&upper.values[values.len()..]);
        let last = |column: usize| upper.starts[column + 1] - 1;
        diagonal.iter().enumerate().for_each(|(column, added)| values[last(column)] += added);
        let mut whole_diagonal: Vec<f64> = (0..order).map(|column| values[last(column)]).collect();
        for (border, &row) in (order..).zip(&self.long_rows) {
            values[last(border)] = -weights[row].recip();
            for (column, value) in upper.row(border).filter(|(column, _)| *column < order) {
                whole_diagonal[column] += weights[row] * value * value;
            }
        }
        whole_diagonal.extend(self.long_rows.iter().map(|&row| weights[row].recip()));
        self.factor.factor(upper, values, order, &whole_diagonal, Threads(scheduler.host_threads()))
    }

    pub fn solve(&self, side: &[f64]) -> Vec<f64> {
        self.factor.solve(side)
    }
}

/// The rows that would each add more entries than ten for each column, if they are few.
fn long_rows(matrix: &SparseRows) -> Vec<usize> {
    let order = matrix.columns;
    let long: Vec<usize> =
        (0..matrix.rows()).filter(|&row| matrix.span(row).len().pow(2) > 20 * order).collect();
    if order > LARGEST_UNBORDERED_ORDER && long.len() < order / 10 { long } else { Vec::new() }
}

/// The pattern of the upper triangle, and a row of products of pairs for each of its entries.
fn pairs_of(matrix: &SparseRows, long_rows: &[usize]) -> (SparseRows, SparseRows) {
    let by_columns = matrix.transposed();
    let (mut upper, mut pairs) =
        (SparseRows::new(matrix.columns + long_rows.len()), SparseRows::new(matrix.rows()));
    let mut terms: Vec<Vec<(usize, f64)>> = vec![Vec::new(); matrix.columns];
    for column in 0..matrix.columns {
        let mut partners = Vec::new();
        for (row, value) in
            by_columns.row(column).filter(|(row, _)| long_rows.binary_search(row).is_err())
        {
            for (partner, other) in matrix.row(row).take_while(|(partner, _)| *partner <= column) {
                if terms[partner].is_empty() && partner != column {
                    partners.push(partner);
                }
                terms[partner].push((row, value * other));
            }
        }
        partners.sort_unstable();
        for partner in partners.into_iter().chain([column]) {
            terms[partner].drain(..).for_each(|(row, product)| pairs.push(row, product));
            pairs.end_row();
            upper.push(partner, 0.0);
        }
        upper.end_row();
    }
    (upper, pairs)
}
