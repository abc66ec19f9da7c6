//! Kernels that move values about: sums of blocks, column blocks, transposes and labels.

use super::entries::Entries;
use super::loops::{add_scaled, ranges};
use crate::{Block, BlockMut, Refusal, Sections, Shape, Values, ValuesMut};

/// A weighted sum in f64. A parity rounded to f32 would put a floor under the decoded gradient.
pub fn combine(coefficients: &[f64], blocks: &[&Block], shape: Shape) -> Result<BlockMut, Refusal> {
    if shape.nonzeros.is_some() {
        return combine_sparse(coefficients, blocks, shape);
    }
    let mut result = BlockMut::zeroed(shape)?;
    let sums = result.values_as::<f64>();
    for (block, &coefficient) in blocks.iter().zip(coefficients) {
        match block.as_dense().filter(|_| block.shape().columns == shape.columns) {
            Some(values) => add_scaled(sums, coefficient, values),
            None => Entries::of(block).for_each(0..block.shape().rows, |row, column, value| {
                sums[row * shape.columns + column] += coefficient * value;
            }),
        }
    }
    Ok(result)
}

fn combine_sparse(
    coefficients: &[f64],
    blocks: &[&Block],
    shape: Shape,
) -> Result<BlockMut, Refusal> {
    let (mut rows, mut entries) = (SparseBuilder::default(), Vec::new());
    let terms: Vec<_> =
        blocks.iter().map(|block| (Entries::of(block), block.shape().rows)).collect();
    for row in 0..shape.rows {
        entries.clear();
        for ((term, _), coefficient) in
            terms.iter().zip(coefficients).filter(|((_, rows), _)| row < *rows)
        {
            term.for_each(row..row + 1, |_, column, value| {
                entries.push((column, coefficient * value))
            });
        }
        entries.sort_by_key(|&(column, _)| column);
        for run in entries.chunk_by(|a, b| a.0 == b.0) {
            rows.push(row, run[0].0, run.iter().map(|(_, value)| value).sum());
        }
    }
    rows.finish(shape)
}

pub fn gather(columns: &[u32], blocks: &[&Block], shape: Shape) -> Result<BlockMut, Refusal> {
    let positions = Positions::of(columns);
    let position = |column: usize| positions.get(column);
    let first_rows = blocks
        .iter()
        .scan(0, |next, block| Some(std::mem::replace(next, *next + block.shape().rows)));
    let stacked: Vec<(&Block, usize)> = blocks.iter().copied().zip(first_rows).collect();
    let mut result = if shape.nonzeros.is_some() {
        let mut rows = SparseBuilder::default();
        for &(block, first) in &stacked {
            Entries::of(block).for_each(0..block.shape().rows, |row, column, value| {
                position(column)
                    .into_iter()
                    .for_each(|column| rows.push(first + row, column, value));
            });
        }
        rows.finish(shape)?
    } else {
        let mut result = BlockMut::zeroed(shape)?;
        let mut out = result.sections().values;
        for &(block, first) in &stacked {
            let (rows, start) = (block.shape().rows, first * shape.columns);
            match (block.shape().nonzeros, block.values(), &mut out) {
                (None, Values::Single(x), ValuesMut::Single(out)) => {
                    pick(x, block.shape().columns, columns, &mut out[start..])
                }
                (None, Values::Double(x), ValuesMut::Double(out)) => {
                    pick(x, block.shape().columns, columns, &mut out[start..])
                }
                _ => Entries::of(block).for_each(0..rows, |row, column, value| {
                    position(column)
                        .into_iter()
                        .for_each(|column| out.set(start + row * shape.columns + column, value));
                }),
            }
        }
        result
    };
    let Sections { targets, weights, offsets, .. } = result.sections();
    weights.fill(1.0);
    for (block, first) in stacked {
        for (to, from) in [
            (&mut *targets, block.targets()),
            (&mut *weights, block.weights()),
            (&mut *offsets, block.offsets()),
        ] {
            from.into_iter().for_each(|from| to[first..][..from.len()].copy_from_slice(from));
        }
    }
    Ok(result)
}

/// Copies some columns of dense rows that are `width` long.
#[inline(never)]
fn pick<T: Copy>(x: &[T], width: usize, columns: &[u32], out: &mut [T]) {
    for (row, out) in x.chunks_exact(width.max(1)).zip(out.chunks_exact_mut(columns.len().max(1))) {
        out.iter_mut().zip(columns).for_each(|(to, &from)| *to = row[from as usize]);
    }
}

/// Where each of some ascending columns is among them.
struct Positions {
    first: usize,
    /// Counted from one, so that zero is no position.
    from_first: Vec<u32>,
}

impl Positions {
    fn of(columns: &[u32]) -> Self {
        let first = columns.first().map_or(0, |&first| first as usize);
        let mut from_first = vec![0; columns.last().map_or(0, |&last| last as usize + 1 - first)];
        (1..).zip(columns).for_each(|(place, &column)| from_first[column as usize - first] = place);
        Self { first, from_first }
    }

    #[inline(always)]
    fn get(&self, column: usize) -> Option<usize> {
        (*self.from_first.get(column.wrapping_sub(self.first))? as usize).checked_sub(1)
    }
}

pub fn transpose(matrix: &Block, shape: Shape) -> Result<BlockMut, Refusal> {
    /// Rows moved together, so that each write fills a cache line.
    const STRIP: usize = 16;
    if shape.nonzeros.is_some() {
        return transpose_sparse(matrix, shape);
    }
    let (Shape { rows, columns, .. }, from) = (*matrix.shape(), matrix.values());
    let mut result = BlockMut::zeroed(shape)?;
    let mut values = result.sections().values;
    for strip in ranges(0..rows, STRIP) {
        for column in 0..columns {
            strip
                .clone()
                .for_each(|row| values.set(column * rows + row, from.get(row * columns + column)));
        }
    }
    Ok(result)
}

fn transpose_sparse(matrix: &Block, shape: Shape) -> Result<BlockMut, Refusal> {
    let (entries, rows) = (Entries::of(matrix), 0..matrix.shape().rows);
    let mut next = vec![0; shape.rows + 1];
    entries.for_each(rows.clone(), |_, column, _| next[column + 1] += 1);
    (0..shape.rows).for_each(|column| next[column + 1] += next[column]);
    let mut result =
        BlockMut::zeroed(Shape { nonzeros: Some(next[shape.rows] as usize), ..shape })?;
    let Sections { mut values, row_starts, indices, .. } = result.sections();
    row_starts.copy_from_slice(&next);
    entries.for_each(rows, |row, column, value| {
        indices[next[column] as usize] = row as u32;
        values.set(next[column] as usize, value);
        next[column] += 1;
    });
    Ok(result)
}

pub fn labels(shard: &Block, mut result: BlockMut) -> BlockMut {
    let sections = [(shard.targets(), 0.0), (shard.weights(), 1.0), (shard.offsets(), 0.0)];
    for (row, labels) in result.values_as::<f64>().chunks_exact_mut(3).enumerate() {
        labels.copy_from_slice(
            &sections.map(|(section, absent)| section.map_or(absent, |section| section[row])),
        );
    }
    result
}

/// Entries in row order, for a sparse block whose size is not known beforehand.
#[derive(Default)]
struct SparseBuilder {
    starts: Vec<u32>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl SparseBuilder {
    fn push(&mut self, row: usize, column: usize, value: f64) {
        self.starts.resize(row + 1, self.values.len() as u32);
        self.indices.push(column as u32);
        self.values.push(value);
        // A table's entries come in a few ascending runs.
        let mut at = self.values.len() - 1;
        while at > self.starts[row] as usize && self.indices[at - 1] > self.indices[at] {
            self.indices.swap(at - 1, at);
            self.values.swap(at - 1, at);
            at -= 1;
        }
    }

    fn finish(mut self, shape: Shape) -> Result<BlockMut, Refusal> {
        let mut result = BlockMut::zeroed(Shape { nonzeros: Some(self.values.len()), ..shape })?;
        let Sections { mut values, row_starts, indices, .. } = result.sections();
        self.starts.resize(shape.rows + 1, self.values.len() as u32);
        row_starts.copy_from_slice(&self.starts);
        indices.copy_from_slice(&self.indices);
        self.values.iter().enumerate().for_each(|(at, &value)| values.set(at, value));
        Ok(result)
    }
}
