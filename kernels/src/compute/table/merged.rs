//! The Hessian of a table whose features are merged into fewer lines.

use super::gram::Gram;
use crate::{Block, BlockMut, Factor, Refusal, Shape};

pub fn merged_hessian(
    shard: &Block,
    [curvature, centre, lines]: [&[f64]; 3],
    mut result: BlockMut,
) -> Result<BlockMut, Refusal> {
    let Shape { rows: count, columns: core, .. } = *result.shape();
    let first_outside = lines.iter().position(|&line| line >= core as f64);
    let factors = shard.table().unwrap_or_default().factors;
    let holds_first =
        |levels: &std::ops::Range<usize>| first_outside.is_some_and(|at| levels.contains(&at));
    let outside = factors.iter().map(Factor::features).find(holds_first).unwrap_or_default();
    for (feature, &line) in lines.iter().enumerate() {
        let end = if outside.contains(&feature) { count } else { core };
        if !(-1.0..end as f64).contains(&line) || line.trunc() != line || line == (core - 1) as f64
        {
            return Err(Refusal(format!("feature {feature} cannot have the line {line}")));
        }
    }
    let line_of = |feature: usize| (lines[feature] >= 0.0).then_some(lines[feature] as usize);
    Gram::new(shard, centre, &line_of, core).fill(curvature, result.values_as());
    Ok(result)
}
