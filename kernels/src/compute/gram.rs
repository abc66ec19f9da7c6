//! Weighted Gram matrices A^T D A, and the exact Hessians that are made of them.

use std::ops::Range;

use bytemuck::Pod;

use super::gemm::{self, ByRows, Sizes};
use super::loops::ranges;
use super::simd::{Real, Source, SparseRows};
use super::table;
use crate::{Block, BlockMut, Factor, Precision, Values};

/// The matrix A: centred rows, and perhaps a column of ones after them.
struct Design<'a> {
    matrix: &'a Block,
    centre: &'a [f64],
    ones: bool,
    precision: Precision,
}

pub fn of_matrix(
    matrix: &Block,
    weights: Option<&[f64]>,
    precision: Precision,
    mut result: BlockMut,
) -> BlockMut {
    let design =
        Design { matrix, centre: &vec![0.0; matrix.shape().columns], ones: false, precision };
    design.gram(|row| weights.map_or(1.0, |weights| weights[row]), result.values_as());
    result
}

/// The Hessian of a shard from its row curvature. For softmax, the block of classes c and e is a
/// Gram matrix with weights p_c ([c = e] - p_e), and symmetry leaves K (K + 1) / 2 of those.
pub fn hessian(shard: &Block, centre: &[f64], curvature: &[f64], k: usize, hessian: &mut [f64]) {
    let design = Design { matrix: shard, centre, ones: true, precision: Precision::Double };
    if k == 1 {
        return design.gram(|row| curvature[row], hessian);
    }
    let size = design.size();
    let mut block = vec![0.0; size * size];
    for (c, e) in (0..k).flat_map(|c| (0..=c).map(move |e| (c, e))) {
        let weight = |row: usize| {
            let masses = &curvature[row * k..][..k];
            let others = masses[..c].iter().sum::<f64>() + masses[c + 1..].iter().sum::<f64>();
            if masses[c] == 0.0 {
                0.0
            } else {
                masses[c] * (if c == e { others } else { -masses[e] } / (others + masses[c]))
            }
        };
        block.fill(0.0);
        design.gram(weight, &mut block);
        for (i, line) in block.chunks_exact(size).enumerate() {
            for (j, &value) in line.iter().enumerate() {
                hessian[(i * k + c) * size * k + j * k + e] = value;
                hessian[(i * k + e) * size * k + j * k + c] = value;
            }
        }
    }
}

impl Design<'_> {
    fn size(&self) -> usize {
        self.matrix.shape().columns + usize::from(self.ones)
    }

    /// Fills `gram`, which holds zeros.
    fn gram(&self, weight: impl Fn(usize) -> f64, gram: &mut [f64]) {
        if self.matrix.shape().table.is_some() {
            return self
                .table(&(0..self.matrix.shape().rows).map(weight).collect::<Vec<_>>(), gram);
        }
        // Rows without curvature are common under a hinge, and cost nothing when left out.
        let rows = (0..self.matrix.shape().rows).map(|row| (row, weight(row)));
        let rows: Vec<_> = rows.filter(|&(_, weight)| weight != 0.0).collect();
        match (self.matrix.shape().nonzeros, self.matrix.values(), self.precision) {
            (Some(_), Values::Single(_), _) => self.sparse::<f32>(&rows, gram),
            (Some(_), Values::Double(_), _) => self.sparse::<f64>(&rows, gram),
            (None, Values::Single(x), Precision::Single) => self.dense::<f32, f32>(x, &rows, gram),
            (None, Values::Single(x), Precision::Double) => self.dense::<f32, f64>(x, &rows, gram),
            (None, Values::Double(x), _) => self.dense::<f64, f64>(x, &rows, gram),
        }
        mirror(gram, self.size());
    }

    fn table(&self, weights: &[f64], gram: &mut [f64]) {
        let (size, width) = (self.size(), self.centre.len() + 1);
        let mut whole = table::Gram::whole(self.matrix, self.centre);
        if self.ones {
            whole.fill(weights, gram);
        } else {
            let mut with_ones = vec![0.0; width * width];
            whole.fill(weights, &mut with_ones);
            for (line, wider) in gram.chunks_exact_mut(size.max(1)).zip(with_ones.chunks(width)) {
                line.copy_from_slice(&wider[..size]);
            }
        }
        // Only a level that every row has can have a centre.
        let factors = self.matrix.table().unwrap_or_default().factors;
        for level in factors.iter().flat_map(Factor::features).filter(|&at| self.centre[at] != 0.0)
        {
            for other in 0..size {
                gram[level * size + other] *= 1.0 - self.centre[level];
                gram[other * size + level] *= 1.0 - self.centre[level];
            }
        }
    }

    #[inline(never)]
    fn sparse<S: Source<f64> + Pod>(&self, rows: &[(usize, f64)], gram: &mut [f64]) {
        let (x, mut scratch) = (SparseRows::<S>::of(self.matrix), Vec::new());
        if self.matrix.is_binary() && self.centre.iter().all(|&centre| centre == 0.0) {
            return rows
                .iter()
                .for_each(|&(row, weight)| x.row(row).add_binary_outer(gram, self.ones, weight));
        }
        for &(row, weight) in rows {
            x.row(row).add_outer(gram, self.ones, self.centre, weight, &mut scratch);
        }
    }

    #[inline(never)]
    fn dense<S: Source<T>, T: Real>(&self, x: &[S], rows: &[(usize, f64)], gram: &mut [f64]) {
        let d = self.matrix.shape().columns;
        let centre: &Vec<T> = &self.centre.iter().map(|&centre| T::from_f64(centre)).collect();
        let factor = |weighted: bool| {
            ByRows(move |index: usize, columns: Range<usize>, line: &mut [T]| {
                let (row, weight) = rows[index];
                let (scale, stored) = (
                    T::from_f64(if weighted { weight } else { 1.0 }),
                    columns.start..columns.end.min(d),
                );
                let (line, ones) = line.split_at_mut(stored.len());
                for ((out, &value), &centre) in
                    line.iter_mut().zip(&x[row * d..][stored.clone()]).zip(&centre[stored])
                {
                    *out = scale * (value.into() - centre);
                }
                ones.fill(scale);
            })
        };
        let sizes =
            Sizes { rows: self.size(), columns: self.size(), depth: rows.len(), lower_only: true };
        gemm::multiply::<T, f64>(sizes, &factor(false), &factor(true), gram);
    }
}

/// Copies the lower triangle over the upper, in squares that fit in a cache.
fn mirror(matrix: &mut [f64], size: usize) {
    const SQUARE: usize = 32;
    for columns in ranges(0..size, SQUARE) {
        for row in columns.start..size {
            (columns.start..columns.end.min(row))
                .for_each(|column| matrix[column * size + row] = matrix[row * size + column]);
        }
    }
}
