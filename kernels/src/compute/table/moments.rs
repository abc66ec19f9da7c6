//! The first and second moments of a table's centred numbers and levels.

use super::products::Sums;
use crate::compute::halves::Accumulator;
use crate::compute::loops::ranges;
use crate::compute::simd::dots;
use crate::{Factor, Table};

const TILE_ROWS: usize = 512;

/// Fills in their rows of `first` and `second`, which hold zeros, under `weights`, which are K a row.
pub fn fill_moments(
    Table { numbers, factors }: Table<'_>,
    centre: &[f64],
    weights: &[f64],
    k: usize,
    [first, second]: [&mut [f64]; 2],
) {
    let all = 0..weights.len() / k;
    Sums::new(Table { numbers: Vec::new(), factors: factors.clone() }, None, first, k)
        .add(all.clone(), weights);
    for feature in factors.iter().flat_map(Factor::features) {
        let value = 1.0 - centre[feature];
        for at in feature * k..(feature + 1) * k {
            (first[at], second[at]) = (first[at] * value, first[at] * value * value);
        }
    }

    let (mut powers, mut by_class) = (Vec::new(), Vec::new());
    for rows in ranges(all, TILE_ROWS).filter(|_| !numbers.is_empty()) {
        let weights = &weights[rows.start * k..rows.end * k];
        by_class.clear();
        (0..k).for_each(|class| by_class.extend(weights[class..].iter().step_by(k)));
        powers.resize(2 * rows.len(), 0.0);
        for number in &numbers {
            let (values, squares) = powers.split_at_mut(rows.len());
            number.cells.widen(rows.start, centre[number.feature], values);
            squares.iter_mut().zip(values).for_each(|(square, value)| *square = *value * *value);
            for (class, weights) in by_class.chunks_exact(rows.len()).enumerate() {
                let [[of_values], [of_squares]] = dots::<f64, f64, 2, 1>(&powers, weights);
                first[number.feature * k + class] += of_values;
                second[number.feature * k + class] += of_squares;
            }
        }
    }
}
