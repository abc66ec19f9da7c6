//! Inner loops over sparse rows.

use std::arch::wasm32::*;
use std::array::from_fn;

use super::{Real, Source, UNROLL, ZERO, unrolled};
use crate::{Block, Values};

/// A matrix up to this size mostly stays in a second-level cache.
const CACHED_BYTES: usize = 1 << 20;

/// A sparse block's arrays. Its indices are known to be below `width`, as `Block` guarantees.
#[derive(Clone, Copy)]
pub struct SparseRows<'a, S> {
    values: &'a [S],
    indices: &'a [u32],
    starts: &'a [u32],
    width: usize,
    is_binary: bool,
}

impl<'a, S: Source<f64> + bytemuck::Pod> SparseRows<'a, S> {
    pub fn of(block: &'a Block) -> Self {
        let values = match block.values() {
            Values::Single(values) => bytemuck::cast_slice(values),
            Values::Double(values) => bytemuck::cast_slice(values),
        };
        Self {
            values,
            indices: block.indices(),
            starts: block.row_starts(),
            width: block.shape().columns,
            is_binary: block.is_binary(),
        }
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> SparseRow<'a, S> {
        let entries = self.starts[row] as usize..self.starts[row + 1] as usize;
        SparseRow {
            values: &self.values[entries.clone()],
            indices: &self.indices[entries],
            width: self.width,
        }
    }

    /// The products of the rows from `first` on with `vector`.
    #[inline(never)]
    pub fn dots(&self, first: usize, vector: &[f64], products: &mut [f64]) {
        assert!(vector.len() >= self.width);
        for (ends, product) in self.starts[first..].windows(2).zip(products) {
            let mut sum = 0.0;
            self.for_each_entry(ends, |column, value| {
                // SAFETY: columns are below the width.
                sum += value * unsafe { vector.get_unchecked(column) }
            });
            *product = sum;
        }
    }

    /// Adds the rows from `first` on to `sums`, each times its factor.
    #[inline(never)]
    pub fn add_rows(&self, first: usize, factors: &[f64], sums: &mut [f64]) {
        self.add_mapped(first, factors, sums, |value| value);
    }

    /// As [`Self::add_rows`], for the squares of the values.
    #[inline(never)]
    pub fn add_squares(&self, first: usize, factors: &[f64], sums: &mut [f64]) {
        self.add_mapped(first, factors, sums, |value| value * value);
    }

    #[inline(always)]
    fn add_mapped(&self, first: usize, factors: &[f64], sums: &mut [f64], map: fn(f64) -> f64) {
        assert!(sums.len() >= self.width);
        for (ends, &factor) in self.starts[first..].windows(2).zip(factors) {
            // Beyond a hinge's margin, rows have no slope.
            if factor == 0.0 {
                continue;
            }
            self.for_each_entry(ends, |column, value| {
                // SAFETY: columns are below the width.
                *unsafe { sums.get_unchecked_mut(column) } += map(value) * factor
            });
        }
    }

    /// Visits the entries between two neighbouring row starts. Indicator columns are common, and
    /// without their values the loop has half the instructions.
    #[inline(always)]
    fn for_each_entry(&self, ends: &[u32], mut visit: impl FnMut(usize, f64)) {
        let (start, count) = (ends[0] as usize, (ends[1] - ends[0]) as usize);
        // SAFETY: row starts ascend and end at the length of both arrays, as `Block` guarantees.
        unsafe {
            let (mut columns, mut values) =
                (self.indices.as_ptr().add(start), self.values.as_ptr().add(start));
            if self.is_binary {
                unrolled!(count, |at| { visit(*columns.add(at) as usize, 1.0) }, {
                    columns = columns.add(UNROLL)
                });
            } else {
                unrolled!(
                    count,
                    |at| { visit(*columns.add(at) as usize, (*values.add(at)).into()) },
                    {
                        (columns, values) = (columns.add(UNROLL), values.add(UNROLL));
                    }
                );
            }
        }
    }
}

/// One row of [`SparseRows`]. It meets dense matrices of `width` rows, each `stride` long.
#[derive(Clone, Copy)]
pub struct SparseRow<'a, S> {
    values: &'a [S],
    indices: &'a [u32],
    width: usize,
}

impl<'a, S: Source<f64>> SparseRow<'a, S> {
    #[inline(always)]
    pub fn entries(self) -> impl Iterator<Item = (usize, f64)> + 'a {
        self.indices
            .iter()
            .zip(self.values)
            .map(|(&column, &value)| (column as usize, value.into()))
    }

    #[inline(always)]
    fn check(self, matrix: &[f64], stride: usize, end: usize) {
        assert!(end <= stride && self.width as u64 * stride as u64 <= matrix.len() as u64);
    }

    /// The row times column `first` of `matrix`.
    #[inline(always)]
    pub fn dot(self, matrix: &[f64], stride: usize, first: usize) -> f64 {
        self.check(matrix, stride, first + 1);
        // SAFETY: column < width and first < stride, and `check` showed width x stride to fit.
        self.entries()
            .map(|(column, value)| value * unsafe { matrix.get_unchecked(column * stride + first) })
            .sum()
    }

    /// Adds `factor` times the row to column `first` of `matrix`.
    #[inline(always)]
    pub fn add_to(self, matrix: &mut [f64], stride: usize, first: usize, factor: f64) {
        self.check(matrix, stride, first + 1);
        for (column, value) in self.entries() {
            // SAFETY: as in `dot`.
            *unsafe { matrix.get_unchecked_mut(column * stride + first) } += value * factor;
        }
    }

    /// Brings what the row meets of 2 `V` columns of a large matrix into the cache. WebAssembly has
    /// no prefetch, but a loop this short has many misses in flight: it saves a quarter on text.
    #[inline(always)]
    fn fetch<const V: usize>(self, matrix: &[f64], stride: usize, first: usize) {
        const LINE: usize = 64 / size_of::<f64>();
        self.check(matrix, stride, first + 2 * V);
        if V < LINE / 2 || size_of_val(matrix) <= CACHED_BYTES {
            return;
        }
        for &column in self.indices {
            let at = matrix.as_ptr().wrapping_add(column as usize * stride + first);
            for line in 0..=(2 * V).div_ceil(LINE) {
                // SAFETY: as in `dot`, with first + 2 V <= stride.
                unsafe { at.add((line * LINE).min(2 * V - 1)).read_volatile() };
            }
        }
    }

    /// As `dot`, for the 2 `V` columns from `first`.
    #[inline(always)]
    pub fn dots<const V: usize>(
        self,
        matrix: &[f64],
        stride: usize,
        first: usize,
        out: &mut [f64],
    ) {
        self.check(matrix, stride, first + 2 * V);
        self.fetch::<V>(matrix, stride, first);
        let mut sums = [ZERO; V];
        for (column, value) in self.entries() {
            let (at, value) =
                (matrix.as_ptr().wrapping_add(column * stride + first), value.splat());
            // SAFETY: as in `dot`, with first + 2 V <= stride.
            sums =
                from_fn(|v| f64::madd(unsafe { v128_load(at.add(2 * v).cast()) }, value, sums[v]));
        }
        for (pair, sum) in out[first..first + 2 * V].chunks_exact_mut(2).zip(sums) {
            pair.copy_from_slice(&[f64x2_extract_lane::<0>(sum), f64x2_extract_lane::<1>(sum)]);
        }
    }

    /// As `add_to`, for the 2 `V` columns from `first`, each with its own factor.
    #[inline(always)]
    pub fn add_to_many<const V: usize>(
        self,
        matrix: &mut [f64],
        stride: usize,
        first: usize,
        factors: &[f64],
    ) {
        self.check(matrix, stride, first + 2 * V);
        self.fetch::<V>(matrix, stride, first);
        let factors: [v128; V] =
            from_fn(|v| f64x2(factors[first + 2 * v], factors[first + 2 * v + 1]));
        for (column, value) in self.entries() {
            let (at, value) = (
                matrix.as_mut_ptr().wrapping_add(column * stride + first).cast::<v128>(),
                value.splat(),
            );
            for (v, &factors) in factors.iter().enumerate() {
                // SAFETY: as in `dots`.
                unsafe { v128_store(at.add(v), f64::madd(value, factors, v128_load(at.add(v)))) };
            }
        }
    }

    /// Adds `weight` times the outer product of the centred row, with a one appended if `ones`, to
    /// the lower triangle of `gram`. `centred` is scratch.
    #[inline(always)]
    pub fn add_outer(
        self,
        gram: &mut [f64],
        ones: bool,
        centre: &[f64],
        weight: f64,
        centred: &mut Vec<(usize, f64)>,
    ) {
        let size = self.width + usize::from(ones);
        assert!(size as u64 * size as u64 == gram.len() as u64);
        centred.clear();
        centred.extend(self.entries().map(|(column, value)| (column, value - centre[column])));
        centred.extend(ones.then_some((self.width, 1.0)));
        // SAFETY: every index in `centred` is below `size`.
        unsafe { add_triangle(gram, size, weight, centred, |entry| entry) };
    }

    /// As `add_outer`, for a row of ones that has no centre.
    #[inline(always)]
    pub fn add_binary_outer(self, gram: &mut [f64], ones: bool, weight: f64) {
        let size = self.width + usize::from(ones);
        assert!(size as u64 * size as u64 == gram.len() as u64);
        // SAFETY: columns are below the width.
        unsafe { add_triangle(gram, size, weight, self.indices, |column| (column as usize, 1.0)) };
        if ones {
            let last = &mut gram[self.width * size..];
            self.indices.iter().for_each(|&column| last[column as usize] += weight);
            last[self.width] += weight;
        }
    }
}

/// Adds `weight` times the outer product of ascending entries to the lower triangle of `gram`.
///
/// # Safety
/// `gram` is `size` square, and `read` gives only indices below `size`.
#[inline(always)]
unsafe fn add_triangle<E: Copy>(
    gram: &mut [f64],
    size: usize,
    weight: f64,
    entries: &[E],
    read: impl Fn(E) -> (usize, f64),
) {
    // Two rows of the triangle at a time, so that each entry is read half as often.
    let (odd, pairs) = entries.as_rchunks::<2>();
    let gram = gram.as_mut_ptr();
    // SAFETY: the caller's promise, and each inner loop ends at the pair's first entry.
    unsafe {
        for (column, value) in odd.iter().copied().map(&read) {
            *gram.add(column * size + column) += weight * value * value;
        }
        for (index, pair) in pairs.iter().enumerate() {
            let [(upper, upper_value), (lower, lower_value)] = pair.map(&read);
            let (upper_row, lower_row) = (gram.add(upper * size), gram.add(lower * size));
            let (upper_factor, lower_factor) = (weight * upper_value, weight * lower_value);
            let mut next = entries.as_ptr();
            unrolled!(
                odd.len() + 2 * index + 1,
                |at| {
                    let (column, value) = read(*next.add(at));
                    *upper_row.add(column) += upper_factor * value;
                    *lower_row.add(column) += lower_factor * value;
                },
                { next = next.add(UNROLL) }
            );
            *lower_row.add(lower) += lower_factor * lower_value;
        }
    }
}
