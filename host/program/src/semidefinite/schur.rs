//! The semidefinite blocks' part of the normal matrix, whose entry (i, j) is `Fi.(W Fj W)`.
//!
//! It takes two rounds, and uses the sparsity of both matrices (formula F2 of Fujisawa, Kojima and
//! Nakata, 1997). The first multiplies the rows of each Fj that are not empty by W. From those the
//! host forms `W Fj W` at the positions where some Fi has an entry. The second takes the traces.

use std::collections::BTreeMap;

use osn_base::Result;
use osn_engine::schedule::Scheduler;
use osn_engine::sharded::{Sharded, add_up};
use osn_kernels::{Block, BlockMut, Call, Shape};
use osn_linalg::{SparseRows, dot};
use osn_task::{Task, Value};

use crate::capacity::{check_memory, shard_count};
use crate::interior::{Cone, Scaling};

/// A position of the cone that some Fi has an entry in. Each is one row of the sharded matrix.
#[derive(Debug, Clone, Copy)]
pub(super) struct Position {
    pub at: usize,
    /// The same entry in the other triangle.
    pub mirror: usize,
}

/// An entry of a semidefinite block.
#[derive(Debug, Clone, Copy)]
struct Cell {
    block: usize,
    row: usize,
    column: usize,
}

pub(super) struct Schur {
    /// For each row of the sharded G; `None` for an inequality.
    cells: Vec<Option<Cell>>,
    /// The rows of the Fj that are not empty, by block, variable and row. Its columns are the rows
    /// of all blocks, one block after another.
    stack: Sharded,
    /// Which row of its block each row of the stack is.
    stack_rows: Vec<usize>,
    /// For each block, its variables and how many rows of the stack each has.
    runs: Vec<Vec<(usize, usize)>>,
    /// The order of the largest block.
    width: usize,
}

impl Schur {
    /// `matrix` is G at `positions`.
    pub fn place(
        scheduler: &mut Scheduler,
        cone: &Cone,
        positions: &[Position],
        matrix: &SparseRows,
    ) -> Result<Self> {
        let starts: Vec<usize> = cone.matrices().map(|at| at.start).collect();
        let cell_of = |position: &Position| {
            let block = starts.partition_point(|&start| start <= position.at).checked_sub(1)?;
            let (offset, order) = (position.at - starts[block], cone.blocks[block]);
            Some(Cell { block, row: offset % order, column: offset / order })
        };
        let cells: Vec<Option<Cell>> = positions.iter().map(cell_of).collect();
        let mut rows: BTreeMap<(usize, usize, usize), BTreeMap<usize, f64>> = BTreeMap::new();
        for (index, cell) in cells.iter().enumerate() {
            let Some(Cell { block, row, column }) = *cell else { continue };
            for (variable, value) in matrix.row(index) {
                rows.entry((block, variable, row)).or_default().insert(column, value);
                rows.entry((block, variable, column)).or_default().insert(row, value);
            }
        }
        let firsts: Vec<usize> = cone
            .blocks
            .iter()
            .scan(0, |next, order| Some(std::mem::replace(next, *next + order)))
            .collect();
        let (mut stack, mut stack_rows) = (SparseRows::new(cone.blocks.iter().sum()), Vec::new());
        let mut runs = vec![Vec::new(); cone.blocks.len()];
        for ((block, variable, row), entries) in rows {
            entries
                .into_iter()
                .for_each(|(column, value)| stack.push(firsts[block] + column, value));
            stack.end_row();
            stack_rows.push(row);
            match runs[block].last_mut() {
                Some((last, count)) if *last == variable => *count += 1,
                _ => runs[block].push((variable, 1)),
            }
        }
        let width = cone.blocks.iter().copied().max().unwrap_or(0);
        let product_bytes = 8 * (stack.rows() * width) as u64;
        let traced_bytes = 8 * (positions.len() * matrix.columns) as u64;
        check_memory(
            scheduler,
            2 * (product_bytes + traced_bytes),
            "forming the normal matrix of this semidefinite program",
        )?;
        let count = shard_count(scheduler, None, product_bytes, 8 * (stack.columns * width) as u64);
        let stack = Sharded::place(scheduler, stack.blocks(count), stack.columns)?;
        Ok(Self { cells, stack, stack_rows, runs, width })
    }

    /// Adds the blocks' part to `normal`. `matrix` is the sharded G.
    pub fn add(
        &self,
        scheduler: &mut Scheduler,
        matrix: &Sharded,
        scaling: &Scaling,
        normal: &mut [f64],
    ) -> Result<()> {
        if self.stack_rows.is_empty() {
            return Ok(());
        }
        let weights: Vec<_> = scaling.blocks.iter().map(|block| block.weight()).collect();
        let mut stacked = vec![0.0; self.stack.columns * self.width];
        let weight_rows =
            weights.iter().flat_map(|weight| (0..weight.order()).map(|row| weight.column(row)));
        stacked
            .chunks_mut(self.width)
            .zip(weight_rows)
            .for_each(|(padded, row)| padded[..row.len()].copy_from_slice(row));
        let by_columns =
            self.stack_times(scheduler, Block::dense(self.stack.columns, self.width, &stacked)?)?;
        let counts =
            self.runs.iter().map(|runs| runs.iter().map(|(_, count)| count).sum::<usize>());
        let spans: Vec<_> = counts
            .scan(0, |next, count| Some(std::mem::replace(next, *next + count)..*next))
            .collect();

        let (mut tasks, mut gathered, mut gathered_for) = (Vec::new(), Vec::new(), None);
        for (shard, rows) in matrix.shards() {
            let mut traced = BlockMut::zeroed(Shape::dense(rows.len(), matrix.columns))?;
            for (values, cell) in
                traced.values_as::<f64>().chunks_mut(matrix.columns).zip(&self.cells[rows])
            {
                let Some(Cell { block, row, column }) = *cell else { continue };
                if gathered_for.replace((block, row)) != Some((block, row)) {
                    let weight = weights[block].column(row);
                    gathered = self.stack_rows[spans[block].clone()]
                        .iter()
                        .map(|&inner| weight[inner])
                        .collect();
                }
                let (mut left, mut right) =
                    (&gathered[..], &by_columns[column][spans[block].clone()]);
                let triangles = if row == column { 1.0 } else { 2.0 };
                for &(variable, count) in &self.runs[block] {
                    values[variable] = triangles * dot(&left[..count], &right[..count]);
                    (left, right) = (&left[count..], &right[count..]);
                }
            }
            tasks.push(Task::call(
                Call::TransposedProduct,
                vec![shard.clone(), Value::Inline(traced.freeze()?)],
            ));
        }
        add_up(scheduler, "normal matrix", tasks, normal)
    }

    /// The columns of the stack times `weights`.
    fn stack_times(&self, scheduler: &mut Scheduler, weights: Block) -> Result<Vec<Vec<f64>>> {
        let task = |shard: &Value| {
            Task::call(Call::Product, vec![shard.clone(), Value::Inline(weights.clone())])
        };
        let (tasks, lengths): (Vec<_>, Vec<_>) =
            self.stack.shards().map(|(shard, rows)| (task(shard), rows.len())).unzip();
        let mut columns = vec![Vec::new(); self.width];
        scheduler.fold(
            "scaling",
            tasks,
            |_| None,
            |shard, mut outputs| {
                let product = outputs.dense(lengths[shard] * self.width)?;
                for (index, column) in columns.iter_mut().enumerate() {
                    column.extend(product[index..].iter().step_by(self.width));
                }
                Ok(())
            },
        )?;
        Ok(columns)
    }
}
