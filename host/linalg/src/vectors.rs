//! Arithmetic on vectors, on several threads where they are long.
//!
//! A long vector is cut into the same pieces on any number of threads, so sums do not depend on it.

use std::cell::{LazyCell, RefCell};
use std::ops::Range;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::Threads;

/// Values in a piece: some ten microseconds of work.
const PIECE: usize = 1 << 15;
/// A shorter vector takes less time than waking other threads does.
const LONG: usize = 1 << 18;

type Pool = LazyCell<Option<ThreadPool>, Box<dyn FnOnce() -> Option<ThreadPool>>>;

thread_local! {
    static POOL: RefCell<Option<Pool>> = const { RefCell::new(None) };
}

/// Runs `work`, whose long vectors may use `threads`. They start when they are first needed.
pub fn with_vector_threads<T>(Threads(count): Threads, work: impl FnOnce() -> T) -> T {
    let start = move || ThreadPoolBuilder::new().num_threads(count).build().ok();
    let outer = POOL.replace((count > 1).then(|| Pool::new(Box::new(start))));
    let result = work();
    POOL.set(outer);
    result
}

fn with_pool<T>(work: impl FnOnce(Option<&ThreadPool>) -> T) -> T {
    POOL.with_borrow(|pool| work(pool.as_ref().and_then(|pool| pool.as_ref())))
}

/// Calls `update(first, piece)` on pieces that cover `values`, each of whole rows `width` long.
/// `first` is the piece's first row.
#[inline]
pub fn update_rows(values: &mut [f64], width: usize, update: impl Fn(usize, &mut [f64]) + Sync) {
    if values.len() < LONG {
        return update(0, values);
    }
    let rows = PIECE.div_ceil(width);
    with_pool(|pool| match pool {
        Some(pool) => pool.install(|| {
            let pieces = values.par_chunks_mut(rows * width).enumerate();
            pieces.for_each(|(index, piece)| update(index * rows, piece))
        }),
        None => update(0, values),
    })
}

/// The sum of `part` over pieces that cover `0..length`.
#[inline]
pub fn sum_over(length: usize, part: impl Fn(Range<usize>) -> f64 + Sync) -> f64 {
    if length < LONG {
        return part(0..length);
    }
    let pieces = 0..length.div_ceil(PIECE);
    let of_piece = |index: usize| part(index * PIECE..length.min((index + 1) * PIECE));
    let parts: Vec<f64> = with_pool(|pool| match pool {
        Some(pool) => pool.install(|| pieces.into_par_iter().map(of_piece).collect()),
        None => pieces.map(of_piece).collect(),
    });
    parts.iter().sum()
}

/// `work` on each of `items`, which read about `values` values in all.
pub fn map_each<I: Send, T: Send>(
    items: Vec<I>,
    values: usize,
    work: impl Fn(I) -> T + Send + Sync,
) -> Vec<T> {
    if values < LONG {
        return items.into_iter().map(work).collect();
    }
    with_pool(|pool| match pool {
        Some(pool) => pool.install(|| items.into_par_iter().map(work).collect()),
        None => items.into_iter().map(work).collect(),
    })
}

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    sum_over(left.len().min(right.len()), |piece| short_dot(&left[piece.clone()], &right[piece]))
}

fn short_dot(left: &[f64], right: &[f64]) -> f64 {
    // Separate sums let the compiler use vector instructions.
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..8 {
            sums[lane] += left[lane] * right[lane];
        }
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// sums += factor x values.
#[inline]
pub fn add_scaled(sums: &mut [f64], factor: f64, values: &[f64]) {
    let length = sums.len().min(values.len());
    update_rows(&mut sums[..length], 1, |first, sums| {
        sums.iter_mut().zip(&values[first..]).for_each(|(sum, value)| *sum += factor * value)
    });
}

/// start + factor x direction.
pub fn moved(start: &[f64], factor: f64, direction: &[f64]) -> Vec<f64> {
    zip_with(start, direction, |start, direction| start + factor * direction)
}

pub fn scaled(factor: f64, values: &[f64]) -> Vec<f64> {
    zip_with(values, values, |value, _| factor * value)
}

pub fn entrywise(left: &[f64], right: &[f64]) -> Vec<f64> {
    zip_with(left, right, |left, right| left * right)
}

/// `combine` of each pair of entries.
pub fn zip_with(left: &[f64], right: &[f64], combine: impl Fn(f64, f64) -> f64 + Sync) -> Vec<f64> {
    let entry = |(&left, &right): (&f64, &f64)| combine(left, right);
    let here = || left.iter().zip(right).map(entry).collect();
    if left.len() < LONG {
        return here();
    }
    let shared = || left.par_iter().zip(right).with_min_len(PIECE).map(entry).collect();
    with_pool(|pool| pool.map_or_else(here, |pool| pool.install(shared)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_vectors_give_a_plain_loops_results_on_any_number_of_threads() {
        let mut random = fastrand::Rng::with_seed(1);
        let [a, b] = [(); 2].map(|()| (0..LONG + 5).map(|_| random.f64()).collect::<Vec<_>>());
        let expected: Vec<f64> = a.iter().zip(&b).map(|(a, b)| a + 3.0 * b).collect();
        let dots = [1, 3].map(|count| {
            with_vector_threads(Threads(count), || {
                let mut sums = a.clone();
                add_scaled(&mut sums, 3.0, &b);
                assert!(sums == expected && moved(&a, 3.0, &b) == expected);
                dot(&a, &b)
            })
        });
        let plain: f64 = a.iter().zip(&b).map(|(a, b)| a * b).sum();
        assert!(dots[0] == dots[1] && (dots[0] / plain - 1.0).abs() < 1e-12);
    }

    #[test]
    fn pieces_hold_whole_rows_and_know_their_first() {
        let mut values = vec![0.0; 7 * LONG / 4];
        let number = |first: usize, piece: &mut [f64]| {
            (first..).zip(piece.chunks_mut(7)).for_each(|(row, values)| values.fill(row as f64))
        };
        with_vector_threads(Threads(2), || update_rows(&mut values, 7, number));
        assert!(values.iter().enumerate().all(|(at, &row)| row == (at / 7) as f64));
    }
}
