//! Building blocks of rows, in the most compact form that loses nothing.

use osn_base::Result;
use osn_kernels::{Block, BlockMut, Sections, Shape, Values, ValuesMut};

/// Dense rows up to this wide are copied a column at a time, since a loop over one is mostly overhead.
const FEW_COLUMNS: usize = 4;

/// f32 or f64.
pub(super) trait Float: Copy + Into<f64> + PartialOrd + Default {
    fn from_f64(value: f64) -> Self;
    fn magnitude(self) -> Self;
}

impl Float for f32 {
    #[inline]
    fn from_f64(value: f64) -> Self {
        value as f32
    }

    #[inline]
    fn magnitude(self) -> Self {
        self.abs()
    }
}

impl Float for f64 {
    #[inline]
    fn from_f64(value: f64) -> Self {
        value
    }

    #[inline]
    fn magnitude(self) -> Self {
        self.abs()
    }
}

/// Comparing bits keeps the NaNs that stand for text in f64.
fn fits_single(values: &[f64]) -> bool {
    let lost_bits = |run: &[f64]| {
        run.iter()
            .fold(0, |lost, &value| lost | (f64::from(value as f32).to_bits() ^ value.to_bits()))
    };
    values.chunks(256).all(|run| lost_bits(run) == 0)
}

fn count_nonzero<T: Float>(values: &[T]) -> usize {
    // A 32-bit count keeps every lane of a vector busy.
    let count = |run: &[T]| run.iter().map(|&value| u32::from(value != T::default())).sum::<u32>();
    values.chunks(1 << 16).map(|run| count(run) as usize).sum()
}

/// The entries of a block that are not zero.
pub(super) fn nonzeros(block: &Block) -> usize {
    block.shape().nonzeros.unwrap_or_else(|| match block.values() {
        Values::Single(values) => count_nonzero(values),
        Values::Double(values) => count_nonzero(values),
    })
}

/// The entries of one row that are not zero.
pub(super) fn row_nonzeros(block: &Block) -> impl Fn(usize) -> usize + '_ {
    let (starts, values, width) = (block.row_starts(), block.values(), block.shape().columns);
    move |row| match values {
        _ if !starts.is_empty() => (starts[row + 1] - starts[row]) as usize,
        Values::Single(values) => count_nonzero(&values[row * width..][..width]),
        Values::Double(values) => count_nonzero(&values[row * width..][..width]),
    }
}

/// Whether a matrix with this share of nonzero entries is stored sparse.
pub(super) fn is_sparse(nonzeros: u64, rows: usize, columns: usize) -> bool {
    (nonzeros as f64) < 0.35 * rows as f64 * columns as f64
}

/// `nonzeros` is `None` for a dense block.
fn pack(
    source: Rows<'_>,
    rows: usize,
    columns: usize,
    nonzeros: Option<usize>,
    single: bool,
) -> Result<Block> {
    let mut block =
        BlockMut::zeroed(Shape { rows, columns, nonzeros, single, ..Shape::default() })?;
    let mut sections = block.sections();
    // Where the layout stays, all rows are copied as one long one.
    match (source.starts.last(), nonzeros) {
        (None, None) => {
            Rows { width: rows * columns, ..source }.copy_rows(
                &[0],
                &mut sections,
                0,
                rows * columns,
            );
        }
        (Some(&end), Some(_)) if rows > 0 => {
            Rows { starts: &[0, end], ..source }.copy_rows(&[0], &mut sections, 0, columns);
            sections.row_starts.copy_from_slice(source.starts);
        }
        _ => source.copy_rows(&Vec::from_iter(0..rows), &mut sections, 0, columns),
    }
    Ok(block.freeze()?)
}

/// A block of `values` in row order.
pub(super) fn pack_dense(rows: usize, columns: usize, values: &[f64]) -> Result<Block> {
    let source = Rows {
        values: Values::Double(values),
        starts: &[],
        indices: &[],
        width: columns,
        skipped: 0,
    };
    let nonzeros = Some(count_nonzero(values)).filter(|&n| is_sparse(n as u64, rows, columns));
    pack(source, rows, columns, nonzeros, fits_single(values))
}

/// Rows that are built an entry at a time.
pub(super) struct SparseRows {
    starts: Vec<u32>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl SparseRows {
    pub fn with_capacity(entries: usize) -> Self {
        Self {
            starts: vec![0],
            indices: Vec::with_capacity(entries),
            values: Vec::with_capacity(entries),
        }
    }

    /// Adds an entry to the open row, after those that it has.
    #[inline]
    pub fn push(&mut self, column: usize, value: f64) {
        if value != 0.0 {
            self.indices.push(column as u32);
            self.values.push(value);
        }
    }

    pub fn end_row(&mut self) {
        self.starts.push(self.values.len() as u32);
    }

    pub fn discard_row(&mut self) {
        let start = self.starts.last().map_or(0, |&start| start as usize);
        self.indices.truncate(start);
        self.values.truncate(start);
    }

    pub fn pack(&self, columns: usize) -> Result<Block> {
        self.pack_as(columns, is_sparse(self.values.len() as u64, self.starts.len() - 1, columns))
    }

    /// A sparse block, however full.
    pub fn pack_sparse(&self, columns: usize) -> Result<Block> {
        self.pack_as(columns, true)
    }

    fn pack_as(&self, columns: usize, is_sparse: bool) -> Result<Block> {
        let Self { starts, indices, values } = self;
        let source =
            Rows { values: Values::Double(values), starts, indices, width: columns, skipped: 0 };
        let nonzeros = is_sparse.then_some(values.len());
        pack(source, starts.len() - 1, columns, nonzeros, fits_single(values))
    }
}

/// Rows to copy from, dense or sparse.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    values: Values<'a>,
    /// Empty if dense.
    starts: &'a [u32],
    indices: &'a [u32],
    width: usize,
    /// Leading columns that hold only zeros and are left behind.
    skipped: usize,
}

impl<'a> Rows<'a> {
    pub fn of(block: &'a Block, skipped: usize) -> Self {
        let width = block.shape().columns;
        Self {
            values: block.values(),
            starts: block.row_starts(),
            indices: block.indices(),
            width,
            skipped,
        }
    }

    /// Copies `rows` to a block of `columns` that is being filled from the top, from its row `to` on.
    pub fn copy_rows(&self, rows: &[usize], block: &mut Sections<'_>, to: usize, columns: usize) {
        let Sections { values, row_starts, indices, .. } = block;
        let into = NextRow { starts: row_starts, indices, row: to, columns };
        match (self.values, values) {
            (Values::Single(from), ValuesMut::Single(values)) => {
                self.copy_each(from, rows, values, into)
            }
            (Values::Single(from), ValuesMut::Double(values)) => {
                self.copy_each(from, rows, values, into)
            }
            (Values::Double(from), ValuesMut::Single(values)) => {
                self.copy_each(from, rows, values, into)
            }
            (Values::Double(from), ValuesMut::Double(values)) => {
                self.copy_each(from, rows, values, into)
            }
        }
    }

    fn copy_each<S: Float, D: Float>(
        &self,
        from: &[S],
        rows: &[usize],
        values: &mut [D],
        into: NextRow<'_>,
    ) {
        let NextRow { starts, indices, row: first, columns } = into;
        let is_dense = self.starts.is_empty() && starts.is_empty();
        if is_dense && columns <= FEW_COLUMNS {
            for (to, column) in (self.skipped..self.width).enumerate() {
                let cells = values.iter_mut().skip(first * columns + to).step_by(columns);
                for (cell, &row) in cells.zip(rows) {
                    *cell = D::from_f64(from[row * self.width + column].into());
                }
            }
            return;
        }
        for (to, &row) in (first..).zip(rows) {
            self.copy(from, row, values, NextRow { starts, indices, row: to, columns });
        }
    }

    #[inline]
    fn copy<S: Float, D: Float>(
        &self,
        from: &[S],
        row: usize,
        values: &mut [D],
        into: NextRow<'_>,
    ) {
        let convert = |value: &S| D::from_f64((*value).into());
        if !self.starts.is_empty() {
            let entries = self.starts[row] as usize..self.starts[row + 1] as usize;
            let columns =
                self.indices[entries.clone()].iter().map(|&index| index as usize - self.skipped);
            let from = from[entries].iter().map(convert);
            if into.starts.is_empty() {
                return into.write(values, columns.zip(from));
            }
            // Two plain loops, which become vector copies.
            let to = into.starts[into.row] as usize..into.starts[into.row] as usize + from.len();
            into.starts[into.row + 1] = to.end as u32;
            into.indices[to.clone()]
                .iter_mut()
                .zip(columns)
                .for_each(|(to, column)| *to = column as u32);
            return values[to].iter_mut().zip(from).for_each(|(to, value)| *to = value);
        }
        let from = from[row * self.width..][..self.width].get(self.skipped..).unwrap_or_default();
        if into.starts.is_empty() {
            let row = &mut values[into.row * into.columns..][..from.len()];
            row.iter_mut().zip(from).for_each(|(to, from)| *to = convert(from));
        } else {
            into.write(
                values,
                from.iter().map(convert).enumerate().filter(|(_, value)| *value != D::default()),
            );
        }
    }
}

/// The row of a block that is written next.
struct NextRow<'a> {
    /// Empty if dense.
    starts: &'a mut [u32],
    indices: &'a mut [u32],
    row: usize,
    columns: usize,
}

impl NextRow<'_> {
    #[inline]
    fn write<D: Float>(self, values: &mut [D], entries: impl Iterator<Item = (usize, D)>) {
        if self.starts.is_empty() {
            let row = &mut values[self.row * self.columns..][..self.columns];
            return entries.for_each(|(column, value)| row[column] = value);
        }
        let mut next = self.starts[self.row] as usize;
        for (column, value) in entries {
            (self.indices[next], values[next]) = (column as u32, value);
            next += 1;
        }
        self.starts[self.row + 1] = next as u32;
    }
}

/// One column of `block`, zeros included, for up to `rows` rows from the top.
pub(super) fn column_of(block: &Block, column: usize, rows: usize) -> Vec<f64> {
    let (values, starts, indices) = (block.values(), block.row_starts(), block.indices());
    let (rows, width) = (0..rows.min(block.shape().rows), block.shape().columns);
    if starts.is_empty() {
        return rows.map(|row| values.get(row * width + column)).collect();
    }
    let cell = |row: usize| {
        let start = starts[row] as usize;
        let found = indices[start..starts[row + 1] as usize].binary_search(&(column as u32));
        found.map_or(0.0, |at| values.get(start + at))
    };
    rows.map(cell).collect()
}

/// A block from (row, column, value) in any order. Entries in one place are added up.
pub(super) fn pack_entries(
    rows: usize,
    columns: usize,
    entries: &mut [(u32, u32, f64)],
) -> Result<Block> {
    entries.sort_by_key(|&(row, column, _)| (row, column));
    let mut packed = SparseRows::with_capacity(entries.len());
    let mut places =
        entries.chunk_by(|left, right| (left.0, left.1) == (right.0, right.1)).peekable();
    for row in 0..rows as u32 {
        while let Some([first, others @ ..]) = places.next_if(|place| place[0].0 == row) {
            packed.push(first.1 as usize, others.iter().fold(first.2, |sum, entry| sum + entry.2));
        }
        packed.end_row();
    }
    packed.pack(columns)
}
