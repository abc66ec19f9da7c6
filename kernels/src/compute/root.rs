//! A square root B of the Hessian, B^T B = H, made without squaring a row. It keeps twice the
//! digits that H does.
//!
//! For softmax, diag(p) - p p^T has the root whose row c is sqrt(p_c) (e_c - p).

use super::entries::Entries;
use super::loops::add_scaled;
use crate::{Block, BlockMut, absorb_row};

pub fn of_hessian(
    shard: &Block,
    curvature: &[f64],
    centre: &[f64],
    mut root: BlockMut,
) -> BlockMut {
    let (size, rows) = (root.shape().columns, shard.shape().rows);
    let (k, is_reduced) = (size / (centre.len() + 1), curvature.len() > size);
    let (entries, result) = (Entries::of(shard), root.values_as::<f64>());
    let (mut of_classes, mut line) = (vec![0.0; k], vec![0.0; size]);
    for (row, masses) in (0..rows).zip(curvature.chunks_exact(k)) {
        for class in (0..k).filter(|&class| masses[class] > 0.0) {
            class_root(masses, class, &mut of_classes);
            line.fill(0.0);
            entries.for_each(row..row + 1, |_, j, value| {
                add_scaled(&mut line[j * k..][..k], value - centre[j], &of_classes);
            });
            line[size - k..].copy_from_slice(&of_classes);
            match is_reduced {
                true => absorb_row(result, &mut line),
                false => result[(row * k + class) * size..][..size].copy_from_slice(&line),
            }
        }
    }
    root
}

fn class_root(masses: &[f64], class: usize, root: &mut [f64]) {
    let length = masses[class].sqrt();
    if let [only] = root {
        *only = length;
        return;
    }
    // Summing the other classes apart keeps 1 - p accurate where p is nearly one.
    let others = masses[..class].iter().sum::<f64>() + masses[class + 1..].iter().sum::<f64>();
    let scale = length / (others + masses[class]);
    root.iter_mut().zip(masses).for_each(|(entry, mass)| *entry = -scale * mass);
    root[class] = scale * others;
}
