//! Inner loops over a table's codes.
//!
//! Each takes several factors at once. That shares the row's own load and store, and puts other
//! work between two updates of one level, which would otherwise wait for each other.

use std::arch::wasm32::{f64x2_add, v128_store};
use std::array::from_fn;

use super::{UNROLL, load, unrolled};
use crate::{Codes, Factor};

/// Four factors' codes and slots take eight registers, and x86-64 has few more to spare.
const TOGETHER: usize = 4;

/// Calls `$inner(group, $argument...)` on `$columns` in arrays of at most [`TOGETHER`].
macro_rules! in_groups {
    ($columns:expr, $inner:ident($($argument:expr),*)) => {
        for group in $columns.chunks(TOGETHER) {
            match group {
                [a] => $inner([a], $($argument),*),
                [a, b] => $inner([a, b], $($argument),*),
                [a, b, c] => $inner([a, b, c], $($argument),*),
                [a, b, c, d] => $inner([a, b, c, d], $($argument),*),
                _ => unreachable!("a group has one to four"),
            }
        }
    };
}

#[inline(always)]
fn index(code: impl Into<u32>) -> usize {
    code.into() as usize
}

/// A factor's codes, and where its slots start.
type Column<'a, C> = (&'a [C], usize);

/// Factors, each with a run of *slots* in one array: a slot a level, then one for rows with none.
#[derive(Default)]
pub struct CodedColumns<'a> {
    bytes: Vec<Column<'a, u8>>,
    halves: Vec<Column<'a, u16>>,
    words: Vec<Column<'a, u32>>,
    slots: usize,
}

impl<'a> CodedColumns<'a> {
    /// The slots are in the order of `factors`.
    pub fn of(factors: &[Factor<'a>]) -> Self {
        let mut all = Self::default();
        for factor in factors {
            match factor.codes() {
                Codes::U8(codes) => all.bytes.push((codes, all.slots)),
                Codes::U16(codes) => all.halves.push((codes, all.slots)),
                Codes::U32(codes) => all.words.push((codes, all.slots)),
            }
            all.slots = all.slots.strict_add(factor.levels() + 1);
        }
        all
    }

    pub fn slot_count(&self) -> usize {
        self.slots
    }

    /// Adds to the score of each row from `first` on the slots that its codes pick.
    pub fn add_picked(&self, first: usize, slots: &[f64], scores: &mut [f64]) {
        assert_eq!(slots.len(), self.slots);
        // SAFETY: a block's codes are at most the count of levels, and `of` left room for that.
        unsafe {
            in_groups!(self.bytes, add_picked(first, slots, scores));
            in_groups!(self.halves, add_picked(first, slots, scores));
            in_groups!(self.words, add_picked(first, slots, scores));
        }
    }

    /// Adds the term of each row from `first` on to the slots that its codes pick.
    pub fn tally(&self, first: usize, terms: &[f64], slots: &mut [f64]) {
        assert_eq!(slots.len(), self.slots);
        // SAFETY: as in `add_picked`.
        unsafe {
            in_groups!(self.bytes, tally(first, terms, slots));
            in_groups!(self.halves, tally(first, terms, slots));
            in_groups!(self.words, tally(first, terms, slots));
        }
    }
}

/// # Safety
/// No code, added to its column's start, is past the end of `slots`.
#[inline(never)]
unsafe fn add_picked<C: Copy + Into<u32>, const N: usize>(
    columns: [&Column<'_, C>; N],
    first: usize,
    slots: &[f64],
    scores: &mut [f64],
) {
    let mut codes = columns.map(|(codes, _)| codes[first..][..scores.len()].as_ptr());
    let slots = columns.map(|&(_, start)| slots[start..].as_ptr());
    let mut out = scores.as_mut_ptr();
    // SAFETY: each column has a code for each score, and the caller vouches for the codes.
    unsafe {
        unrolled!(
            scores.len(),
            |at| {
                let pick = |n: usize| *slots[n].add(index(*codes[n].add(at)));
                *out.add(at) = (0..N).fold(*out.add(at), |score, n| score + pick(n));
            },
            { (codes, out) = (codes.map(|codes| codes.add(UNROLL)), out.add(UNROLL)) }
        );
    }
}

/// # Safety
/// As for [`add_picked`].
#[inline(never)]
unsafe fn tally<C: Copy + Into<u32>, const N: usize>(
    columns: [&Column<'_, C>; N],
    first: usize,
    terms: &[f64],
    slots: &mut [f64],
) {
    let mut codes = columns.map(|(codes, _)| codes[first..][..terms.len()].as_ptr());
    let (slots, mut next) = (slots.as_mut_ptr(), terms.as_ptr());
    let slots = columns.map(|&(_, start)| slots.wrapping_add(start));
    // SAFETY: each column has a code for each term, and the caller vouches for the codes.
    unsafe {
        unrolled!(
            terms.len(),
            |at| {
                let term = *next.add(at);
                let picked: [usize; N] = from_fn(|n| index(*codes[n].add(at)));
                (0..N).for_each(|n| *slots[n].add(picked[n]) += term);
            },
            { (codes, next) = (codes.map(|codes| codes.add(UNROLL)), next.add(UNROLL)) }
        );
    }
}

/// Where a factor's rows land in a matrix: a line for each of them, and none past `last`.
pub struct Lines {
    by_code: Vec<u32>,
    last: usize,
    of_rows: Vec<u32>,
}

impl Lines {
    /// `by_code` has a line for each level, then one for rows with none.
    pub fn new(by_code: Vec<u32>) -> Self {
        let last = by_code.iter().max().map_or(0, |&last| last as usize);
        Self { by_code, last, of_rows: Vec::new() }
    }

    /// Moves to `count` rows from `first` on.
    #[inline(never)]
    pub fn look_up(&mut self, factor: &Factor<'_>, first: usize, count: usize) {
        /// # Safety
        /// `by_code` has an entry for every code.
        unsafe fn typed<C: Copy + Into<u32>>(codes: &[C], by_code: &[u32], lines: &mut [u32]) {
            let (mut codes, mut out) = (codes[..lines.len()].as_ptr(), lines.as_mut_ptr());
            // SAFETY: there is a code for each line, and the caller vouches for the codes.
            unsafe {
                unrolled!(
                    lines.len(),
                    |at| { *out.add(at) = *by_code.get_unchecked(index(*codes.add(at))) },
                    { (codes, out) = (codes.add(UNROLL), out.add(UNROLL)) }
                );
            }
        }
        assert!(factor.levels() < self.by_code.len());
        self.of_rows.resize(count, 0);
        // SAFETY: a block's codes are at most the count of levels.
        unsafe {
            match factor.codes() {
                Codes::U8(codes) => typed(&codes[first..], &self.by_code, &mut self.of_rows),
                Codes::U16(codes) => typed(&codes[first..], &self.by_code, &mut self.of_rows),
                Codes::U32(codes) => typed(&codes[first..], &self.by_code, &mut self.of_rows),
            }
        }
    }

    pub fn of_rows(&self) -> &[u32] {
        &self.of_rows
    }

    /// Adds each row's weight to `matrix`, in its line here and in the column that is its line in
    /// each of `others`.
    pub fn cross(&self, others: &[Self], weights: &[f64], matrix: &mut [f64], width: usize) {
        assert!(self.last < matrix.len() / width && others.iter().all(|other| other.last < width));
        // SAFETY: no line is past its `last`, which the assertion showed to be in the matrix.
        unsafe { in_groups!(others, cross(&self.of_rows, weights, matrix, width)) };
    }

    /// Adds each row's pair to `sums`, at the row's line in each of `all`.
    pub fn add_pairs(all: &[Self], pairs: &[Pair], sums: &mut [Pair]) {
        assert!(all.iter().all(|lines| lines.last < sums.len()));
        // SAFETY: no line is past its `last`, which the assertion showed to have a sum.
        unsafe { in_groups!(all, add_pairs(pairs, sums)) };
    }
}

/// What one vector holds.
pub type Pair = [f64; 2];

/// # Safety
/// Each line of `all` is below the length of `sums`.
#[inline(never)]
unsafe fn add_pairs<const N: usize>(all: [&Lines; N], pairs: &[Pair], sums: &mut [Pair]) {
    let mut lines = all.map(|lines| lines.of_rows[..pairs.len()].as_ptr());
    let (mut next, sums) = (pairs.as_ptr(), sums.as_mut_ptr());
    // SAFETY: there is a line for each pair, and the caller vouches for the lines.
    unsafe {
        unrolled!(
            pairs.len(),
            |at| {
                let pair = load(next.add(at).cast::<f64>());
                let picked: [usize; N] = from_fn(|n| *lines[n].add(at) as usize);
                for sum in picked.map(|line| sums.add(line).cast::<f64>()) {
                    v128_store(sum.cast(), f64x2_add(load(sum), pair));
                }
            },
            { (lines, next) = (lines.map(|lines| lines.add(UNROLL)), next.add(UNROLL)) }
        );
    }
}

/// # Safety
/// Each of `lines` is a line of `matrix`, and each line of `others` is below `width`.
#[inline(never)]
unsafe fn cross<const N: usize>(
    others: [&Lines; N],
    lines: &[u32],
    weights: &[f64],
    matrix: &mut [f64],
    width: usize,
) {
    let mut columns = others.map(|other| other.of_rows[..weights.len()].as_ptr());
    let (mut lines, mut next) = (lines[..weights.len()].as_ptr(), weights.as_ptr());
    let matrix = matrix.as_mut_ptr();
    // SAFETY: there is a line and a column for each weight, and the caller vouches for them.
    unsafe {
        unrolled!(
            weights.len(),
            |at| {
                let (line, weight) = (matrix.add(*lines.add(at) as usize * width), *next.add(at));
                let picked: [usize; N] = from_fn(|n| *columns[n].add(at) as usize);
                picked.iter().for_each(|&column| *line.add(column) += weight);
            },
            {
                columns = columns.map(|columns| columns.add(UNROLL));
                (lines, next) = (lines.add(UNROLL), next.add(UNROLL));
            }
        );
    }
}
