//! Reading a table's body, which may be anybody's bytes.

use bytemuck::cast_slice;

use super::columns::{Cells, Codes, Factor, Number, Table};
use super::kind::{DIRECTORY_ENTRY_BYTES, Kind, code_bytes};
use crate::block::{ALIGNMENT, Block, BlockError, Shape};

/// The columns in `body`, and the bytes of the sparse part. No cell is looked at.
pub fn parse<'a>(shape: &Shape, mut body: &'a [u8]) -> Result<(Table<'a>, &'a [u8]), BlockError> {
    let mut take = |count: usize, each: usize| {
        let length = count.checked_mul(each).filter(|&length| length <= body.len());
        let parts = length.and_then(|length| {
            Some((&body[..length], body.get(length.next_multiple_of(ALIGNMENT)..)?))
        });
        let (taken, rest) = parts.ok_or(BlockError::Table("its columns overrun its length"))?;
        body = rest;
        Ok::<_, BlockError>(taken)
    };
    let (counts, rows) = (shape.table.unwrap_or_default(), shape.rows);
    let directory = take(counts.numbers.saturating_add(counts.factors), DIRECTORY_ENTRY_BYTES)?;
    let (mut table, mut next_feature, mut fits_single) = (Table::default(), 0, true);
    for entry in cast_slice::<u8, [u32; 3]>(directory) {
        let [feature, kind, count] = entry.map(|word| word as usize);
        let kind = *Kind::ALL.get(kind).ok_or(BlockError::Table("a column is of no known kind"))?;
        let end = feature.saturating_add(if kind == Kind::Factor { count } else { 1 });
        if feature < next_feature || end > shape.columns {
            return Err(BlockError::Table("its columns are out of order or out of range"));
        }
        (next_feature, fits_single) = (end, fits_single && kind.fits_single());
        let cells = match kind {
            Kind::U8 => Cells::U8(take(rows, 1)?),
            Kind::I16 => Cells::I16(cast_slice(take(rows, 2)?)),
            Kind::I32 => Cells::I32(cast_slice(take(rows, 4)?)),
            Kind::F32 => Cells::F32(cast_slice(take(rows, 4)?)),
            Kind::F64 => Cells::F64(cast_slice(take(rows, 8)?)),
            Kind::Listed => {
                Cells::Listed { values: cast_slice(take(count, 8)?), positions: take(rows, 1)? }
            }
            Kind::Factor => {
                let codes = match code_bytes(count) {
                    1 => Codes::U8(take(rows, 1)?),
                    2 => Codes::U16(cast_slice(take(rows, 2)?)),
                    _ => Codes::U32(cast_slice(take(rows, 4)?)),
                };
                table.factors.push(Factor { first: feature, levels: count, codes });
                continue;
            }
        };
        table.numbers.push(Number { feature, cells });
    }
    if table.numbers.len() != counts.numbers || (shape.single && !fits_single) {
        return Err(BlockError::Table("its columns are not those that its header describes"));
    }
    Ok((table, body))
}

/// Checks what the kernels rely on: that codes are in range, and that the parts make up `shape`.
pub fn check(shape: &Shape, table: &Table<'_>, sparse: Option<&Block>) -> Result<(), BlockError> {
    fn largest<T: Copy + Ord + Default + Into<u32>>(codes: &[T]) -> usize {
        codes.iter().fold(T::default(), |largest, &code| largest.max(code)).into() as usize
    }
    let has_stray_code = table.factors.iter().any(|factor| match factor.codes {
        Codes::U8(codes) => largest(codes) > factor.levels,
        Codes::U16(codes) => largest(codes) > factor.levels,
        Codes::U32(codes) => largest(codes) > factor.levels,
    });
    let has_stray_position = table.numbers.iter().any(|number| match number.cells {
        Cells::Listed { positions, values } => largest(positions) >= values.len(),
        _ => false,
    });
    if has_stray_code || has_stray_position {
        return Err(BlockError::Table("a code is out of range"));
    }
    let in_columns = shape.rows as u64 * (table.numbers.len() + table.factors.len()) as u64;
    if shape.stored() != in_columns + sparse.map_or(0, |part| part.shape().stored()) {
        return Err(BlockError::Table("its entries are not as many as its header describes"));
    }
    let Some(sparse) = sparse else { return Ok(()) };
    let part = *sparse.shape();
    let expected = Shape {
        nonzeros: Some(part.stored() as usize),
        single: part.single || shape.single,
        ..Shape::dense(shape.rows, shape.columns)
    };
    let is_taken = |&index: &u32| {
        let index = index as usize;
        let factor = table.factors.partition_point(|factor| factor.features().end <= index);
        table.factors.get(factor).is_some_and(|factor| factor.first <= index)
            || table.numbers.binary_search_by_key(&index, |number| number.feature).is_ok()
    };
    if part != expected || sparse.indices().iter().any(is_taken) {
        return Err(BlockError::Table("its sparse part does not fit beside its columns"));
    }
    Ok(())
}
