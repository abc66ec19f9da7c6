//! Storing each column in the narrowest type that loses nothing.

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::kind::{DIRECTORY_ENTRY_BYTES, Kind, code_bytes};
use crate::block::{ALIGNMENT, Block, Shape, TableShape};

/// A byte picks one of a column's listed values.
const MAX_LISTED: usize = 256;

/// One column, ready to go into a table.
#[derive(Debug, Clone)]
pub struct TableColumn {
    feature: usize,
    kind: Kind,
    /// Of levels, or of listed values.
    count: usize,
    /// Padded.
    words: Vec<u64>,
}

impl TableColumn {
    /// A number with these values, one a row.
    pub fn number(feature: usize, values: &[f64]) -> Self {
        let column = |kind, words| Self { feature, kind, count: 0, words };
        if are_integers(values, 0.0, u8::MAX.into()) {
            column(Kind::U8, packed(values, |value| integer(value) as u8))
        } else if are_integers(values, i16::MIN.into(), i16::MAX.into()) {
            column(Kind::I16, packed(values, |value| integer(value) as i16))
        } else if all(values, |value| f64::from(value as f32) == value) {
            column(Kind::F32, packed(values, |value| value as f32))
        } else if let Some((listed, positions)) = list(values) {
            let count = listed.len();
            let words = [listed, packed(&positions, |position| position)].concat();
            Self { count, ..column(Kind::Listed, words) }
        } else if are_integers(values, i32::MIN.into(), i32::MAX.into()) {
            column(Kind::I32, packed(values, integer))
        } else {
            column(Kind::F64, packed(values, |value| value))
        }
    }

    /// A factor whose levels are the features from `first` on. The code `levels` stands for none.
    ///
    /// # Panics
    /// If a code is above that.
    pub fn factor<C: Copy + Into<u32>>(first: usize, levels: usize, codes: &[C]) -> Self {
        assert!(all(codes, |code| code.into() as usize <= levels), "a code is out of range");
        let words = match code_bytes(levels) {
            1 => packed(codes, |code| code.into() as u8),
            2 => packed(codes, |code| code.into() as u16),
            _ => packed(codes, C::into),
        };
        Self { feature: first, kind: Kind::Factor, count: levels, words }
    }

    /// Its first column in the matrix.
    pub fn feature(&self) -> usize {
        self.feature
    }
}

/// A fold over each run becomes vector code, where a search would not.
fn all<T: Copy>(values: &[T], holds: impl Fn(T) -> bool) -> bool {
    values.chunks(256).all(|run| run.iter().fold(true, |all, &value| all & holds(value)))
}

/// Adding 1.5 x 2^52 rounds to an integer, which is left in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

fn integer(value: f64) -> i32 {
    (value + ROUNDER).to_bits() as i32
}

fn are_integers(values: &[f64], least: f64, most: f64) -> bool {
    all(values, |value| (value >= least) & (value <= most) & (value + ROUNDER - ROUNDER == value))
}

fn packed<S: Copy, T: Pod>(values: &[S], narrow: impl Fn(S) -> T) -> Vec<u64> {
    let mut words = vec![0; (values.len() * size_of::<T>()).div_ceil(ALIGNMENT)];
    cast_slice_mut(&mut words).iter_mut().zip(values).for_each(|(to, &from)| *to = narrow(from));
    words
}

/// The bits of the distinct values, and each row's position among them, if that is much shorter.
fn list(values: &[f64]) -> Option<(Vec<u64>, Vec<u8>)> {
    // Open addressing, never more than an eighth full.
    const SLOT_BITS: u32 = 11;
    let most = MAX_LISTED.min(values.len() / 4);
    let mut slots = [None::<u8>; 1 << SLOT_BITS];
    let (mut listed, mut positions) = (Vec::new(), Vec::with_capacity(values.len()));
    for bits in values.iter().map(|value| value.to_bits()) {
        let mixed = (bits ^ bits >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut slot = (mixed >> (u64::BITS - SLOT_BITS)) as usize;
        positions.push(loop {
            match slots[slot] {
                Some(position) if listed[usize::from(position)] == bits => break position,
                Some(_) => slot = (slot + 1) % slots.len(),
                None if listed.len() == most => return None,
                None => {
                    slots[slot] = Some(listed.len() as u8);
                    listed.push(bits);
                }
            }
        });
    }
    Some((listed, positions))
}

/// The shape of a table with the rows, width and labels of `frame`.
pub fn shape_of(frame: Shape, columns: &[TableColumn], sparse: Option<&Block>) -> Shape {
    let factors = columns.iter().filter(|column| column.kind == Kind::Factor).count();
    let cell_bytes: u64 = columns.iter().map(|column| size_of_val(&*column.words) as u64).sum();
    let part = sparse.map(|part| *part.shape());
    let body_bytes =
        directory_bytes(columns) as u64 + cell_bytes + part.map_or(0, |part| part.bytes());
    Shape {
        nonzeros: Some(frame.rows * columns.len() + part.map_or(0, |part| part.stored() as usize)),
        single: columns.iter().all(|column| column.kind.fits_single())
            && part.is_none_or(|part| part.single),
        table: Some(TableShape { numbers: columns.len() - factors, factors, body_bytes }),
        ..frame
    }
}

/// Fills the body of a block whose shape is that of [`shape_of`].
pub fn write_body(columns: &[TableColumn], sparse: Option<&Block>, body: &mut [u8]) {
    let (directory, mut rest) = body.split_at_mut(directory_bytes(columns));
    for (entry, column) in directory.chunks_exact_mut(DIRECTORY_ENTRY_BYTES).zip(columns) {
        let words = [column.feature as u32, column.kind as u32, column.count as u32];
        entry.copy_from_slice(cast_slice(&words));
    }
    let cells = columns.iter().map(|column| cast_slice(&column.words));
    for bytes in cells.chain(sparse.map(|part| &part.bytes()[..])) {
        let (own, after) = rest.split_at_mut(bytes.len());
        own.copy_from_slice(bytes);
        rest = after;
    }
}

fn directory_bytes(columns: &[TableColumn]) -> usize {
    (columns.len() * DIRECTORY_ENTRY_BYTES).next_multiple_of(ALIGNMENT)
}
