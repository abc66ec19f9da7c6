//! 128-bit vectors of f32 or f64, and the inner loops. All of the kernels' `unsafe` is here.
//!
//! Each loop checks its lengths once and then runs unchecked: Cranelift does not hoist bounds
//! checks, and they would cost more than the arithmetic.

use std::arch::wasm32::*;
use std::array::from_fn;
use std::ops::{Add, AddAssign, Mul, Sub};

use crate::{Block, Values};

/// A type that products are formed in.
pub trait Real:
    bytemuck::Pod
    + Default
    + Into<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + AddAssign
{
    const LANES: usize;
    fn from_f64(value: f64) -> Self;
    fn splat(self) -> v128;
    /// One lane of `vector` in every lane.
    fn spread(vector: v128, lane: usize) -> v128;
    fn subtract(a: v128, b: v128) -> v128;
    /// a b + c, fused where the build allows relaxed SIMD.
    fn madd(a: v128, b: v128, c: v128) -> v128;
    fn sum(vector: v128) -> Self;
}

impl Real for f32 {
    const LANES: usize = 4;

    /// Tiny values become zero, since subnormal products are slow on some processors.
    #[inline(always)]
    fn from_f64(value: f64) -> Self {
        if value.abs() < 1e-30 { 0.0 } else { value as f32 }
    }

    #[inline(always)]
    fn splat(self) -> v128 {
        f32x4_splat(self)
    }

    #[inline(always)]
    fn spread(vector: v128, lane: usize) -> v128 {
        match lane {
            0 => i32x4_shuffle::<0, 0, 0, 0>(vector, vector),
            1 => i32x4_shuffle::<1, 1, 1, 1>(vector, vector),
            2 => i32x4_shuffle::<2, 2, 2, 2>(vector, vector),
            _ => i32x4_shuffle::<3, 3, 3, 3>(vector, vector),
        }
    }

    #[inline(always)]
    fn subtract(a: v128, b: v128) -> v128 {
        f32x4_sub(a, b)
    }

    #[inline(always)]
    fn madd(a: v128, b: v128, c: v128) -> v128 {
        cfg_select! {
            target_feature = "relaxed-simd" => f32x4_relaxed_madd(a, b, c),
            _ => f32x4_add(f32x4_mul(a, b), c),
        }
    }

    #[inline(always)]
    fn sum(vector: v128) -> Self {
        let pairs = f32x4_add(vector, i32x4_shuffle::<2, 3, 0, 1>(vector, vector));
        f32x4_extract_lane::<0>(pairs) + f32x4_extract_lane::<1>(pairs)
    }
}

impl Real for f64 {
    const LANES: usize = 2;

    #[inline(always)]
    fn from_f64(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn splat(self) -> v128 {
        f64x2_splat(self)
    }

    #[inline(always)]
    fn spread(vector: v128, lane: usize) -> v128 {
        if lane == 0 {
            i64x2_shuffle::<0, 0>(vector, vector)
        } else {
            i64x2_shuffle::<1, 1>(vector, vector)
        }
    }

    #[inline(always)]
    fn subtract(a: v128, b: v128) -> v128 {
        f64x2_sub(a, b)
    }

    #[inline(always)]
    fn madd(a: v128, b: v128, c: v128) -> v128 {
        cfg_select! {
            target_feature = "relaxed-simd" => f64x2_relaxed_madd(a, b, c),
            _ => f64x2_add(f64x2_mul(a, b), c),
        }
    }

    #[inline(always)]
    fn sum(vector: v128) -> Self {
        f64x2_extract_lane::<0>(vector) + f64x2_extract_lane::<1>(vector)
    }
}

/// A stored type that widens to `T` without loss.
///
/// Loads are always of 16 bytes: Cranelift takes narrower ones through an integer register.
pub trait Source<T: Real>: Copy + Into<T> + 'static {
    /// The values in one load.
    const STEP: usize = 16 / size_of::<Self>();
    /// The vectors of `T` that they make.
    const PARTS: usize = size_of::<T>() / size_of::<Self>();
    fn part(loaded: v128, part: usize) -> v128;
}

impl<T: Real> Source<T> for T {
    #[inline(always)]
    fn part(loaded: v128, _: usize) -> v128 {
        loaded
    }
}

impl Source<f64> for f32 {
    #[inline(always)]
    fn part(loaded: v128, part: usize) -> v128 {
        f64x2_promote_low_f32x4(if part == 0 {
            loaded
        } else {
            i32x4_shuffle::<2, 3, 0, 1>(loaded, loaded)
        })
    }
}

/// # Safety
/// 16 bytes must be readable at `at`. They need no alignment.
#[inline(always)]
unsafe fn load<T>(at: *const T) -> v128 {
    // SAFETY: the caller's promise.
    unsafe { v128_load(at.cast()) }
}

const ZERO: v128 = u64x2(0, 0);

/// Runs `$step` with `$at` = 0, 1, 2, 3 and then `$advance`, over and over, for `$count` steps.
///
/// Cranelift's FMA overwrites a factor, so accumulators wander between registers and must be moved
/// back at the end of a loop's body. Unrolling spreads that cost. But Cranelift also hoists every
/// load in a block above the arithmetic, and spills; the exit after each step ends the block.
macro_rules! unrolled {
    ($count:expr, |$at:ident| $step:block, $advance:block) => {
        let mut left: usize = $count;
        while left != 0 {
            unrolled!(@steps left, $at, $step, 0 1 2 3);
            $advance
            left -= UNROLL;
        }
    };
    (@steps $left:ident, $at:ident, $step:block, $($index:literal)*) => {$(
        let $at: usize = $index;
        $step
        if $left == $index + 1 {
            break;
        }
    )*};
}
const UNROLL: usize = 4;

/// The `N` equal parts of `values`, each `length` long.
#[inline(always)]
fn parts<S, const N: usize>(values: &[S], length: usize) -> [*const S; N] {
    assert_eq!(Some(values.len()), length.checked_mul(N));
    from_fn(|part| values.as_ptr().wrapping_add(part * length))
}

/// The dot products of `R` consecutive rows with `C` consecutive vectors.
#[inline(never)]
pub fn dots<S: Source<T>, T: Real, const R: usize, const C: usize>(
    rows: &[S],
    vectors: &[T],
) -> [[T; C]; R] {
    let length = rows.len() / R;
    let (mut x, mut w) = (parts::<S, R>(rows, length), parts::<T, C>(vectors, length));
    let whole = length - length % S::STEP;
    let mut sums = [[ZERO; C]; R];
    // SAFETY: the steps cover `whole` values, and each of the parts has `length`.
    unsafe {
        unrolled!(
            whole / S::STEP,
            |at| {
                let loaded: [v128; R] = from_fn(|r| load(x[r].add(at * S::STEP)));
                for part in 0..S::PARTS {
                    let w: [v128; C] = from_fn(|c| load(w[c].add(at * S::STEP + part * T::LANES)));
                    sums = from_fn(|r| {
                        from_fn(|c| T::madd(S::part(loaded[r], part), w[c], sums[r][c]))
                    });
                }
            },
            {
                (x, w) = (x.map(|x| x.add(UNROLL * S::STEP)), w.map(|w| w.add(UNROLL * S::STEP)));
            }
        );
    }
    let mut totals: [[T; C]; R] = from_fn(|r| from_fn(|c| T::sum(sums[r][c])));
    for j in whole..length {
        totals = from_fn(|r| {
            from_fn(|c| totals[r][c] + rows[r * length + j].into() * vectors[c * length + j])
        });
    }
    totals
}

/// Adds to each of `C` consecutive sums its combination of `R` consecutive rows.
#[inline(never)]
pub fn add_rows<S: Source<T>, T: Real, const R: usize, const C: usize>(
    rows: &[S],
    factors: [[T; C]; R],
    sums: &mut [T],
) {
    let length = rows.len() / R;
    let mut x = parts::<S, R>(rows, length);
    assert_eq!(Some(sums.len()), length.checked_mul(C));
    let splats: [[v128; C]; R] = from_fn(|r| from_fn(|c| factors[r][c].splat()));
    let whole = length - length % S::STEP;
    let mut out: [*mut T; C] = from_fn({
        let first = sums.as_mut_ptr();
        move |c| first.wrapping_add(c * length)
    });
    // SAFETY: the steps cover `whole` values, and each row and each of the sums has `length`.
    unsafe {
        unrolled!(
            whole / S::STEP,
            |at| {
                let loaded: [v128; R] = from_fn(|r| load(x[r].add(at * S::STEP)));
                for (part, c) in (0..S::PARTS).flat_map(|part| (0..C).map(move |c| (part, c))) {
                    let to = out[c].add(at * S::STEP + part * T::LANES);
                    v128_store(
                        to.cast(),
                        (0..R).fold(load(to), |sum, r| {
                            T::madd(S::part(loaded[r], part), splats[r][c], sum)
                        }),
                    );
                }
            },
            {
                (x, out) =
                    (x.map(|x| x.add(UNROLL * S::STEP)), out.map(|out| out.add(UNROLL * S::STEP)));
            }
        );
    }
    for j in whole..length {
        for (row, factors) in rows.chunks_exact(length).zip(factors) {
            (0..C).for_each(|c| sums[c * length + j] += row[j].into() * factors[c]);
        }
    }
}

/// sums += factor (row - centre).
#[inline(never)]
pub fn add_centred<S: Source<T>, T: Real>(row: &[S], centre: &[T], factor: T, sums: &mut [T]) {
    assert!(centre.len() == row.len() && sums.len() == row.len());
    let (splat, whole) = (factor.splat(), row.len() - row.len() % S::STEP);
    let (mut x, mut centres, mut out) = (row.as_ptr(), centre.as_ptr(), sums.as_mut_ptr());
    // SAFETY: the steps cover `whole` values, and all three slices are at least that long.
    unsafe {
        unrolled!(
            whole / S::STEP,
            |at| {
                let loaded = load(x.add(at * S::STEP));
                for part in 0..S::PARTS {
                    let j = at * S::STEP + part * T::LANES;
                    let centred = T::subtract(S::part(loaded, part), load(centres.add(j)));
                    v128_store(out.add(j).cast(), T::madd(centred, splat, load(out.add(j))));
                }
            },
            {
                (x, centres, out) = (
                    x.add(UNROLL * S::STEP),
                    centres.add(UNROLL * S::STEP),
                    out.add(UNROLL * S::STEP),
                );
            }
        );
    }
    (whole..row.len()).for_each(|j| sums[j] += factor * (row[j].into() - centre[j]));
}

/// The GEMM micro-kernel: the sum over the depth of outer products of `R` values of `left` with
/// `V` vectors of `right`.
#[inline(never)]
pub fn outer_products<T: Real, const R: usize, const V: usize>(
    left: &[T],
    right: &[T],
    tile: &mut [T],
) {
    assert!(left.len().is_multiple_of(R) && left.len() / R * V * T::LANES == right.len());
    assert_eq!(tile.len(), R * V * T::LANES);
    let mut sums = [[ZERO; V]; R];
    let (mut a, mut b) = (left.as_ptr(), right.as_ptr());
    const { assert!(R.is_multiple_of(T::LANES)) };
    // SAFETY: both panels hold the same whole number of steps, and `tile` holds R x V vectors.
    unsafe {
        unrolled!(
            left.len() / R,
            |at| {
                let across: [v128; V] = from_fn(|v| load(b.add((at * V + v) * T::LANES)));
                for (r, sums) in sums.iter_mut().enumerate() {
                    let down =
                        T::spread(load(a.add(at * R + r / T::LANES * T::LANES)), r % T::LANES);
                    *sums = from_fn(|v| T::madd(down, across[v], sums[v]));
                }
            },
            {
                (a, b) = (a.add(UNROLL * R), b.add(UNROLL * V * T::LANES));
            }
        );
        for (index, &sum) in sums.as_flattened().iter().enumerate() {
            v128_store(tile.as_mut_ptr().add(index * T::LANES).cast(), sum);
        }
    }
}

/// A sparse block's arrays. Its indices are known to be below `width`, as `Block` guarantees.
#[derive(Clone, Copy)]
pub struct SparseRows<'a, S> {
    values: &'a [S],
    indices: &'a [u32],
    starts: &'a [u32],
    width: usize,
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
        // Two rows of the triangle at a time, so that each entry is read half as often.
        let (odd, pairs) = centred.as_rchunks::<2>();
        let mut add = |row: usize, column: usize, product: f64| {
            // SAFETY: every index in `centred` is below `size`.
            *unsafe { gram.get_unchecked_mut(row * size + column) } += product;
        };
        odd.iter().for_each(|&(column, value)| add(column, column, weight * value * value));
        for (pair, &[(upper, upper_value), (lower, lower_value)]) in pairs.iter().enumerate() {
            let (upper_factor, lower_factor) = (weight * upper_value, weight * lower_value);
            for &(column, value) in &centred[..=odd.len() + 2 * pair] {
                add(upper, column, upper_factor * value);
                add(lower, column, lower_factor * value);
            }
            add(lower, lower, lower_factor * lower_value);
        }
    }
}
