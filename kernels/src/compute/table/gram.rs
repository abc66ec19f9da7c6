//! The weighted Gram matrix of a table with a column of ones, by cross-tabulating its codes.
//!
//! Each feature goes to a *line* of the result, or is left out, and levels that share a line are
//! summed. The first `width` lines, which end with the ones, are the *core*, and are also the
//! result's columns. One factor may have lines past the core: its levels never meet in a row, so
//! all that they lack is a diagonal.

use std::ops::Range;

use crate::compute::entries::Entries;
use crate::compute::loops::ranges;
use crate::compute::simd::{Lines, dots};
use crate::{Block, Factor, Number};

/// The lines of a dozen factors for this many rows (12 KiB) stay in the first-level cache.
const TILE_ROWS: usize = 256;
/// Numbers meet in blocks of this many by half as many, which fill the vector registers.
const BLOCK: usize = 4;

pub struct Gram<'a> {
    shard: &'a Block,
    centre: &'a [f64],
    line_of: &'a dyn Fn(usize) -> Option<usize>,
    width: usize,
    numbers: Vec<Number<'a>>,
    /// The line of each number, then that of the ones.
    number_lines: Vec<usize>,
    /// The one with lines past the core comes last.
    factors: Vec<Factor<'a>>,
    /// For each factor. Rows without a level go to the line of the ones, which is cleared after.
    lines: Vec<Lines>,
}

impl<'a> Gram<'a> {
    /// Each feature has a line of its own.
    pub fn whole(shard: &'a Block, centre: &'a [f64]) -> Self {
        Self::new(shard, centre, &Some, centre.len() + 1)
    }

    /// `centre` is subtracted from numbers and from sparse entries, but not from levels. No feature
    /// has the line of the ones.
    pub fn new(
        shard: &'a Block,
        centre: &'a [f64],
        line_of: &'a dyn Fn(usize) -> Option<usize>,
        width: usize,
    ) -> Self {
        let (mut table, ones) = (shard.table().unwrap_or_default(), width - 1);
        let is_outside = |feature: usize| line_of(feature).is_some_and(|line| line > ones);
        table.factors.sort_by_cached_key(|factor| factor.features().any(is_outside));
        table.numbers.retain(|number| line_of(number.feature).is_some());
        let number_lines = table.numbers.iter().filter_map(|number| line_of(number.feature));
        let lines = |factor: &Factor<'_>| {
            let by_code = factor.features().map(line_of).chain([None]);
            Lines::new(by_code.map(|line| line.unwrap_or(ones) as u32).collect())
        };
        Self {
            shard,
            centre,
            line_of,
            width,
            number_lines: number_lines.chain([ones]).collect(),
            numbers: table.numbers,
            lines: table.factors.iter().map(lines).collect(),
            factors: table.factors,
        }
    }

    /// Fills `gram`, which holds zeros. `weights` has one for each row.
    pub fn fill(&mut self, weights: &[f64], gram: &mut [f64]) {
        let (width, ones, count) = (self.width, self.width - 1, self.number_lines.len());
        let (padded, line_count) = (count.next_multiple_of(BLOCK), gram.len() / width);
        let mut among_numbers = vec![0.0; padded * padded];
        // For each pair among the numbers and the ones, what each line's levels meet of them.
        let mut of_levels = vec![[0.0; 2]; count.div_ceil(2) * line_count];
        let [mut x, mut weighted, mut with_sparse] = [const { Vec::new() }; 3];
        let mut pairs = Vec::new();
        for rows in ranges(0..weights.len(), TILE_ROWS) {
            let (weights, length) = (&weights[rows.clone()], rows.len());
            self.widen(&rows, padded, &mut x);
            weighted.resize(x.len(), 0.0);
            let runs = x.chunks_exact(length).zip(weighted.chunks_exact_mut(length));
            for (x, weighted) in runs.take(count) {
                weighted.iter_mut().zip(x).zip(weights).for_each(|((to, x), w)| *to = x * w);
            }
            add_lower_blocks(&x, &weighted, count, &mut among_numbers);
            for (index, factor) in self.factors.iter().enumerate() {
                let (earlier, [own, ..]) = self.lines.split_at_mut(index) else { continue };
                own.look_up(factor, rows.start, length);
                own.cross(earlier, weights, gram, width);
            }
            for (two, sums) in weighted.chunks(2 * length).zip(of_levels.chunks_mut(line_count)) {
                let (first, second) = two.split_at(length);
                pairs.clear();
                pairs.extend(first.iter().zip(second).map(|(&first, &second)| [first, second]));
                Lines::add_pairs(&self.lines, &pairs, sums);
            }
            self.cross_sparse(rows, weights, &weighted, gram, &mut with_sparse);
        }

        // So far each pair of entries in a row has been added once, on either side of the diagonal.
        gram[ones * width..][..width].fill(0.0);
        gram.chunks_exact_mut(width).for_each(|line| line[ones] = 0.0);
        for (line, own) in gram.chunks_exact_mut(width).enumerate().filter(|(at, _)| *at != ones) {
            let sum = |number: usize| of_levels[number / 2 * line_count + line][number % 2];
            self.number_lines.iter().enumerate().for_each(|(at, &column)| own[column] += sum(at));
            own.get_mut(line).into_iter().for_each(|own| *own += 0.5 * sum(count - 1));
        }
        for (line, sum) in with_sparse.into_iter().enumerate() {
            gram[line * width + ones] += sum;
        }
        for (i, &line) in self.number_lines.iter().enumerate() {
            for (j, &column) in self.number_lines[..=i].iter().enumerate() {
                let share = if i == j { 0.5 } else { 1.0 };
                gram[line * width + column] += share * among_numbers[i * padded + j];
            }
        }
        add_transpose(gram, width);
    }

    /// The centred numbers of `rows` one after another, then ones, then zeros up to `padded`.
    fn widen(&self, rows: &Range<usize>, padded: usize, x: &mut Vec<f64>) {
        if x.len() != padded * rows.len() {
            *x = vec![0.0; padded * rows.len()];
            x[self.numbers.len() * rows.len()..][..rows.len()].fill(1.0);
        }
        for (number, out) in self.numbers.iter().zip(x.chunks_exact_mut(rows.len())) {
            number.cells.widen(rows.start, self.centre[number.feature], out);
        }
    }

    /// Adds what the sparse part's entries meet. Their products with the ones go to `with_ones`.
    fn cross_sparse(
        &self,
        rows: Range<usize>,
        weights: &[f64],
        weighted_numbers: &[f64],
        gram: &mut [f64],
        with_ones: &mut Vec<f64>,
    ) {
        let Some(sparse) = self.shard.sparse_part() else { return };
        let (entries, width, mut earlier) = (Entries::of(sparse), self.width, Vec::new());
        with_ones.resize(width, 0.0);
        let length = rows.len();
        for (at, row) in rows.enumerate() {
            earlier.clear();
            entries.for_each(row..row + 1, |_, feature, value| {
                let Some(line) = (self.line_of)(feature) else { return };
                let value = value - self.centre[feature];
                let weighted = weights[at] * value;
                with_ones[line] += weighted;
                for levels in &self.lines {
                    gram[levels.of_rows()[at] as usize * width + line] += weighted;
                }
                let own = &mut gram[line * width..][..width];
                own[line] += 0.5 * weighted * value;
                earlier.iter().for_each(|&(column, other)| own[column] += weighted * other);
                for (number, &column) in self.number_lines.iter().enumerate() {
                    own[column] += value * weighted_numbers[number * length + at];
                }
                earlier.push((line, value));
            });
        }
    }
}

/// Adds the products of the first `count` runs of `x` with those of `weighted`, in the blocks that
/// cover the lower triangle. Both are padded to whole blocks, and so is `sums`, which is square.
fn add_lower_blocks(x: &[f64], weighted: &[f64], count: usize, sums: &mut [f64]) {
    const HALF: usize = BLOCK / 2;
    let padded = count.next_multiple_of(BLOCK);
    let length = x.len() / padded;
    for (down, x) in x.chunks_exact(BLOCK * length).enumerate() {
        let reach = count.min((down + 1) * BLOCK).div_ceil(HALF);
        for (across, weighted) in weighted.chunks_exact(HALF * length).take(reach).enumerate() {
            for (i, totals) in dots::<f64, f64, BLOCK, HALF>(x, weighted).iter().enumerate() {
                let sums = &mut sums[(down * BLOCK + i) * padded + across * HALF..];
                sums.iter_mut().zip(totals).for_each(|(sum, total)| *sum += total);
            }
        }
    }
}

/// Adds its transpose to the leading square of `matrix`, in pieces that fit in a cache.
fn add_transpose(matrix: &mut [f64], size: usize) {
    const SQUARE: usize = 32;
    for columns in ranges(0..size, SQUARE) {
        for row in columns.start..size {
            for column in columns.start..columns.end.min(row + 1) {
                let sum = matrix[row * size + column] + matrix[column * size + row];
                (matrix[row * size + column], matrix[column * size + row]) = (sum, sum);
            }
        }
    }
}
