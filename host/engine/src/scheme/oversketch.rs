//! Algorithm 2 of the paper: the Hessian from any N of N + e independent Count-Sketch blocks.
//!
//! The paper lets each tile of the Hessian take its own N blocks, which can leave the whole
//! indefinite. Here one set serves all tiles, so the result is a Gram matrix.

use std::collections::BTreeMap;
use std::ops::Range;

use osn_base::{Error, Result};
use osn_kernels::{Block, BlockMut, Call, Precision, Shape, SketchCall, SketchPlan};
use osn_linalg::Symmetric;
use osn_task::{Reply, Task, Value};

use super::reduce::sum_groups;
use super::sketch_gram::{SketchGram, sketch_block};
use super::{PaperPlan, Shards};
use crate::schedule::{Goal, Outputs, Scheduler};

/// Blocks in a sketch whose block size the user left open. More would make more tasks, and
/// fewer would make a spare block dear.
const PLANNED_BLOCKS: usize = 10;
/// More tasks in a round would take gigabytes to describe.
const MAX_TASKS: usize = 1_000_000;

/// One sketch of the column-blocked data.
pub(super) struct OverSketch<'a> {
    pub shards: &'a Shards,
    pub plan: &'a PaperPlan,
    pub column_blocks: &'a [Value],
    /// The row curvature of all the rows.
    pub curvature: Block,
    /// m.
    pub rows: usize,
    pub number: u32,
}

impl OverSketch<'_> {
    pub fn hessian(&self, scheduler: &mut Scheduler) -> Result<Symmetric> {
        let block_rows = self.plan.block_size.unwrap_or(self.rows.div_ceil(PLANNED_BLOCKS));
        let wanted = self.rows.div_ceil(block_rows);
        let spare = self.plan.spare.unwrap_or(if self.plan.coded { wanted.div_ceil(5) } else { 0 });
        let tiles = self.column_blocks.len().pow(if self.plan.gram_on_host { 1 } else { 2 });
        if wanted.saturating_add(spare).saturating_mul(tiles) > MAX_TASKS {
            return Err(Error::Usage(format!(
                "{wanted} blocks and {spare} spare ones, in {tiles} tiles each, are over {MAX_TASKS} tasks; raise --block-size, or lower --sketch-size or --spare-blocks"
            )));
        }
        let tasks = self.sketch_tasks(block_rows, wanted + spare)?;
        let mut hessian = match self.plan.gram_on_host {
            true => self.on_host(scheduler, tasks, wanted)?,
            false => self.by_tasks(scheduler, tasks, wanted, spare)?,
        };
        hessian.scale((wanted as f64).recip());
        Ok(hessian)
    }

    /// Where each column block falls in the Hessian. The last also has the intercept.
    fn spans(&self) -> Vec<Range<usize>> {
        let mut next = 0;
        let span = |(index, block): (usize, &Value)| {
            let columns =
                block.shape().columns + usize::from(index + 1 == self.column_blocks.len());
            next += columns * self.shards.outputs;
            next - columns * self.shards.outputs..next
        };
        self.column_blocks.iter().enumerate().map(span).collect()
    }

    /// A task for each block of the sketch and each block of columns.
    fn sketch_tasks(&self, block_rows: usize, blocks: usize) -> Result<Vec<Task>> {
        let mut centre = self.shards.centre.as_dense().unwrap_or_default();
        let mut operands = Vec::new();
        for columns in self.column_blocks {
            let own = centre.split_off(..columns.shape().columns).unwrap_or_default();
            operands.push(vec![
                columns.clone(),
                Value::Inline(self.curvature.clone()),
                Value::Inline(Block::dense(1, own.len(), own)?),
            ]);
        }
        let task = |block: usize, index: usize| {
            let plan = SketchPlan {
                seed: self.shards.seed,
                iteration: self.number,
                block: block as u32,
                buckets: u32::try_from(block_rows).unwrap_or(u32::MAX),
                // Every block sees every row, and draws afresh.
                draws: self.shards.draws(block_rows),
                precision: Precision::Double,
            };
            Task::call(
                Call::CountSketch(SketchCall { plan, ones: index + 1 == operands.len() }),
                operands[index].clone(),
            )
        };
        Ok((0..blocks * operands.len())
            .map(|at| task(at / operands.len(), at % operands.len()))
            .collect())
    }

    fn on_host(
        &self,
        scheduler: &mut Scheduler,
        tasks: Vec<Task>,
        wanted: usize,
    ) -> Result<Symmetric> {
        let (spans, size) = (self.spans(), self.shards.model_size());
        let mut gram = SketchGram::start(scheduler, size);
        for tiles in whole_groups(scheduler, "sketch", tasks, spans.len(), wanted)? {
            let tiles = tiles
                .into_iter()
                .zip(&spans)
                .map(|(mut tile, span)| sketch_block(&mut tile, span.len()));
            let tiles = tiles.collect::<Result<Vec<_>>>()?;
            let mut block = BlockMut::zeroed(Shape::dense(tiles[0].shape().rows, size))?;
            for (tile, span) in tiles.iter().zip(&spans) {
                let rows = block
                    .values_as()
                    .chunks_exact_mut(size)
                    .zip(tile.as_dense().unwrap_or_default().chunks_exact(span.len()));
                rows.for_each(|(row, piece): (&mut [f64], _)| {
                    row[span.clone()].copy_from_slice(piece)
                });
            }
            gram.add(block.freeze()?);
        }
        Ok(gram.finish(scheduler))
    }

    fn by_tasks(
        &self,
        scheduler: &mut Scheduler,
        tasks: Vec<Task>,
        wanted: usize,
        spare: usize,
    ) -> Result<Symmetric> {
        let (spans, prefix) = (self.spans(), scheduler.fresh_prefix("sketch"));
        let stored = |kind: &str, tasks: Vec<Task>| -> Vec<Task> {
            tasks
                .into_iter()
                .enumerate()
                .map(|(index, task)| task.stored_as(format!("{prefix}{kind}-{index}")))
                .collect()
        };
        let values = |group: Vec<Outputs>| {
            group.into_iter().map(|mut outputs| outputs.value()).collect::<Result<Vec<_>>>()
        };

        // Half of the spare blocks may be late while sketching, and the rest while multiplying.
        let blocks = whole_groups(
            scheduler,
            "sketch",
            stored("tile", tasks),
            spans.len(),
            wanted + spare.div_ceil(2),
        )?;
        let pairs: Vec<(usize, usize)> =
            (0..spans.len()).flat_map(|row| (0..=row).map(move |column| (row, column))).collect();
        let mut products = Vec::new();
        for tiles in blocks {
            let tiles = values(tiles)?;
            products.extend(pairs.iter().map(|&(row, column)| {
                Task::call(Call::TransposedProduct, vec![tiles[row].clone(), tiles[column].clone()])
            }));
        }
        let mut terms = vec![Vec::new(); pairs.len()];
        for products in
            whole_groups(scheduler, "multiply", stored("product", products), pairs.len(), wanted)?
        {
            terms
                .iter_mut()
                .zip(values(products)?)
                .for_each(|(terms, product)| terms.push(product));
        }
        let sums = sum_groups(scheduler, "reduce", &prefix, terms, false)?;
        scheduler.discard(prefix);

        let size = self.shards.model_size();
        let mut hessian = Symmetric::zeros(size);
        for ((row, column), sum) in pairs.into_iter().zip(sums) {
            let (rows, columns) = (spans[row].clone(), &spans[column]);
            let tile = Outputs::from(Reply { outputs: vec![sum], ..Reply::default() })
                .dense(rows.len() * columns.len())?;
            for (row, piece) in rows.zip(tile.chunks_exact(columns.len())) {
                hessian.values_mut()[row * size..][columns.clone()].copy_from_slice(piece);
            }
        }
        hessian.mirror();
        Ok(hessian)
    }
}

/// Runs `tasks`, which come in groups of `size`, until `wanted` groups are whole, and gives those.
fn whole_groups(
    scheduler: &mut Scheduler,
    label: &str,
    tasks: Vec<Task>,
    size: usize,
    wanted: usize,
) -> Result<Vec<Vec<Outputs>>> {
    let mut goal = WholeGroups {
        missing: vec![size; tasks.len() / size],
        replies: vec![None; tasks.len()],
        size,
        wanted,
        whole: 0,
    };
    scheduler.round(label, tasks, &mut goal)?;
    let groups =
        goal.replies.chunks_mut(size).zip(goal.missing).filter(|(_, missing)| *missing == 0);
    Ok(groups
        .map(|(group, _)| group.iter_mut().filter_map(Option::take).map(Outputs::from).collect())
        .collect())
}

struct WholeGroups {
    replies: Vec<Option<Reply>>,
    missing: Vec<usize>,
    size: usize,
    wanted: usize,
    whole: usize,
}

impl Goal for WholeGroups {
    fn accept(&mut self, index: usize, reply: Reply) -> Result<()> {
        self.replies[index] = Some(reply);
        self.missing[index / self.size] -= 1;
        self.whole += usize::from(self.missing[index / self.size] == 0);
        Ok(())
    }

    fn is_met(&self) -> bool {
        self.whole >= self.wanted
    }

    fn needed(&self, absent: &[usize]) -> Vec<usize> {
        let mut broken: Vec<Vec<usize>> = by_group(absent, self.size).collect();
        let to_mend = (self.wanted + broken.len()).saturating_sub(self.missing.len());
        // Among groups that lack as many tasks, mend the one whose last task comes earliest.
        broken.sort_by_cached_key(|tasks| {
            (tasks.len(), absent.iter().rposition(|task| tasks.contains(task)))
        });
        broken.into_iter().take(to_mend).flatten().collect()
    }
}

/// `tasks` gathered into their groups of `size`, in their own order within each.
pub(super) fn by_group(tasks: &[usize], size: usize) -> impl Iterator<Item = Vec<usize>> {
    let mut groups: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    tasks.iter().for_each(|&task| groups.entry(task / size).or_default().push(task));
    groups.into_values()
}
