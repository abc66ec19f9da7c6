//! Blocked matrix products: C (m x n) += L^T R, for L (depth x m) and R (depth x n).
//!
//! The loops are those of Goto and van de Geijn, "Anatomy of High-Performance Matrix
//! Multiplication". A block of each factor is packed into narrow panels, so that the micro-kernel
//! reads both in order and keeps a tile of C in registers.

use std::ops::Range;

use super::loops::ranges;
use super::simd::{Real, outer_products};

/// A tile is 4 rows by 2 vectors: eight accumulators, as many as keep two FMA units busy. Larger
/// tiles spill, because Cranelift's FMA overwrites a factor rather than the accumulator.
const TILE_ROWS: usize = 4;
const TILE_VECTORS: usize = 2;
/// A panel of R this deep (8 KiB) stays in the first-level cache.
const BLOCK_DEPTH: usize = 256;
/// A block of L (at most 192 KiB) stays in the second-level cache.
const BLOCK_ROWS: usize = 96;
/// A block of R (at most 4 MiB) stays in the last-level cache.
const BLOCK_COLUMNS: usize = 2048;

/// A factor, as the packer sees it.
pub trait Factor<T> {
    /// Writes these columns in panels `width` wide, each with all of `depth` before the next.
    /// What lies past the last column may be anything finite.
    fn pack(&self, depth: Range<usize>, columns: Range<usize>, width: usize, panels: &mut [T]);
}

/// A factor that gives part of one row at a time: `fill(row, columns, out)`.
pub struct ByRows<F>(pub F);

impl<T: Real, F: Fn(usize, Range<usize>, &mut [T])> Factor<T> for ByRows<F> {
    #[inline(always)]
    fn pack(&self, depth: Range<usize>, columns: Range<usize>, width: usize, panels: &mut [T]) {
        let mut line = vec![T::default(); columns.len().next_multiple_of(width)];
        for (step, row) in depth.clone().enumerate() {
            self.0(row, columns.clone(), &mut line[..columns.len()]);
            for (panel, piece) in line.chunks_exact(width).enumerate() {
                panels[(panel * depth.len() + step) * width..][..width].copy_from_slice(piece);
            }
        }
    }
}

/// A factor stored as its transpose, with `depth` values for each of its columns.
pub struct ByColumns<'a, S> {
    pub values: &'a [S],
    pub depth: usize,
}

impl<S: Copy + Into<T>, T: Real> Factor<T> for ByColumns<'_, S> {
    #[inline(always)]
    fn pack(&self, depth: Range<usize>, columns: Range<usize>, width: usize, panels: &mut [T]) {
        for (index, column) in columns.enumerate() {
            let panel = &mut panels[index / width * width * depth.len()..][..width * depth.len()];
            let values = &self.values[column * self.depth..][depth.clone()];
            panel
                .chunks_exact_mut(width)
                .zip(values)
                .for_each(|(step, &value)| step[index % width] = value.into());
        }
    }
}

pub struct Sizes {
    pub rows: usize,
    pub columns: usize,
    pub depth: usize,
    /// Whether tiles wholly above the diagonal are skipped.
    pub lower_only: bool,
}

pub fn multiply<T: Real + Into<Out>, Out: Real>(
    sizes: Sizes,
    left: &impl Factor<T>,
    right: &impl Factor<T>,
    c: &mut [Out],
) {
    let tile_columns = TILE_VECTORS * T::LANES;
    let room = |count: usize, block: usize, width: usize| {
        vec![T::default(); count.min(block).next_multiple_of(width) * sizes.depth.min(BLOCK_DEPTH)]
    };
    let mut left_panels = room(sizes.rows, BLOCK_ROWS, TILE_ROWS);
    let mut right_panels = room(sizes.columns, BLOCK_COLUMNS, tile_columns);
    for columns in ranges(0..sizes.columns, BLOCK_COLUMNS) {
        for depth in ranges(0..sizes.depth, BLOCK_DEPTH) {
            right.pack(depth.clone(), columns.clone(), tile_columns, &mut right_panels);
            let first_row = if sizes.lower_only { columns.start } else { 0 };
            for rows in ranges(first_row..sizes.rows, BLOCK_ROWS) {
                left.pack(depth.clone(), rows.clone(), TILE_ROWS, &mut left_panels);
                multiply_block(
                    &sizes,
                    depth.len(),
                    (rows, &left_panels),
                    (columns.clone(), &right_panels),
                    c,
                );
            }
        }
    }
}

#[inline(never)]
fn multiply_block<T: Real + Into<Out>, Out: Real>(
    sizes: &Sizes,
    depth: usize,
    (rows, left_panels): (Range<usize>, &[T]),
    (columns, right_panels): (Range<usize>, &[T]),
    c: &mut [Out],
) {
    let tile_columns = TILE_VECTORS * T::LANES;
    let mut tile = vec![T::default(); TILE_ROWS * tile_columns];
    let add = |sums: &mut [Out], tile: &[T]| {
        sums.iter_mut().zip(tile).for_each(|(sum, &value)| *sum += value.into())
    };
    for (across, right) in
        ranges(columns, tile_columns).zip(right_panels.chunks_exact(tile_columns * depth))
    {
        for (down, left) in
            ranges(rows.clone(), TILE_ROWS).zip(left_panels.chunks_exact(TILE_ROWS * depth))
        {
            if sizes.lower_only && down.end <= across.start {
                continue;
            }
            outer_products::<T, TILE_ROWS, TILE_VECTORS>(left, right, &mut tile);
            for (row, tile) in down.zip(tile.chunks_exact(tile_columns)) {
                match &mut c[row * sizes.columns..][across.clone()] {
                    // With its length known, the usual case is unrolled.
                    whole if whole.len() == tile_columns => add(&mut whole[..tile_columns], tile),
                    edge => add(edge, tile),
                }
            }
        }
    }
}
