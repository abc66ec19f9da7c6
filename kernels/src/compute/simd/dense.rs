//! Inner loops over dense rows.

use std::arch::wasm32::*;
use std::array::from_fn;

use super::{Real, Source, TILE_UNROLL, UNROLL, ZERO, load, unrolled};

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
            by TILE_UNROLL,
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
                x = x.map(|x| x.add(TILE_UNROLL * S::STEP));
                w = w.map(|w| w.add(TILE_UNROLL * S::STEP));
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
#[inline(always)]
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

/// Copies f32 values to f64.
#[inline(never)]
pub fn widen(values: &[f32], wide: &mut [f64]) {
    assert_eq!(values.len(), wide.len());
    let whole = values.len() - values.len() % 4;
    let (mut from, mut to) = (values.as_ptr(), wide.as_mut_ptr());
    // SAFETY: the steps cover `whole` values, and both slices are at least that long.
    unsafe {
        unrolled!(
            whole / 4,
            |at| {
                let loaded = load(from.add(4 * at));
                for part in 0..2 {
                    let half = <f32 as Source<f64>>::part(loaded, part);
                    v128_store(to.add(4 * at + 2 * part).cast(), half);
                }
            },
            { (from, to) = (from.add(4 * UNROLL), to.add(4 * UNROLL)) }
        );
    }
    (whole..values.len()).for_each(|j| wide[j] = values[j].into());
}

/// Rounds f64 values to f32.
#[inline(never)]
pub fn narrow(values: &[f64], narrow: &mut [f32]) {
    assert_eq!(values.len(), narrow.len());
    let whole = values.len() - values.len() % 4;
    let (mut from, mut to) = (values.as_ptr(), narrow.as_mut_ptr());
    // SAFETY: the steps cover `whole` values, and both slices are at least that long.
    unsafe {
        unrolled!(
            whole / 4,
            |at| {
                let half = |part: usize| f32x4_demote_f64x2_zero(load(from.add(4 * at + 2 * part)));
                v128_store(to.add(4 * at).cast(), i64x2_shuffle::<0, 2>(half(0), half(1)));
            },
            { (from, to) = (from.add(4 * UNROLL), to.add(4 * UNROLL)) }
        );
    }
    (whole..values.len()).for_each(|j| narrow[j] = values[j] as f32);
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
            by TILE_UNROLL,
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
                (a, b) = (a.add(TILE_UNROLL * R), b.add(TILE_UNROLL * V * T::LANES));
            }
        );
        for (index, &sum) in sums.as_flattened().iter().enumerate() {
            v128_store(tile.as_mut_ptr().add(index * T::LANES).cast(), sum);
        }
    }
}
