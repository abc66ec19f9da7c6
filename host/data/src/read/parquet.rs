//! Parquet tables. A batch of rows is decoded a column to a thread.

use std::cell::Cell;
use std::fs::File;
use std::io::{BufReader, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Once};

use bytes::Bytes;
use osn_base::{Error, Result};
use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, FileReader, Length, SerializedFileReader};
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};
use rayon::prelude::*;

use super::builder::{ChunkBuilder, Plan, Slot};
use super::source::{At, Source, read_error};
use super::spelling::number;
use super::{Heading, check_width, rows_a_chunk};
use crate::chunk::{Chunk, EMPTY, Origin};
use crate::parallel::Workers;

pub(super) const MAGIC: &[u8] = b"PAR1";

pub(super) struct Table {
    name: Arc<str>,
    reader: SerializedFileReader<SharedFile>,
    /// The first leaf of each top-level column.
    leaves: Vec<usize>,
}

/// One column of a batch.
enum Cells {
    Numbers(Vec<f64>),
    Texts(Vec<Option<Bytes>>),
}

impl Table {
    pub fn open(source: Source) -> Result<(Self, Heading)> {
        let name = source.file.clone();
        let file = source.into_file()?;
        let length = file.metadata().map_err(|error| read_error(&name, error))?.len();
        let reader = guarded(&name, || {
            SerializedFileReader::new(SharedFile { file: Arc::new(file), length })
        })?;
        let schema = reader.metadata().file_metadata().schema_descr_ptr();
        let mut leaves: Vec<usize> = (0..schema.num_columns()).collect();
        leaves.dedup_by_key(|leaf| schema.get_column_root_idx(*leaf));
        check_width(leaves.len(), &name)?;
        let mut heading = Heading::named(
            leaves.iter().map(|&leaf| schema.get_column_root(leaf).name().trim().to_string()),
        );
        let unreadable =
            |(index, &leaf): (usize, &usize)| Some((index, unreadable(&schema.column(leaf))?));
        heading.unreadable = leaves.iter().enumerate().filter_map(unreadable).collect();
        Ok((Self { name, reader, leaves }, heading))
    }

    pub fn read<T: Send>(
        &self,
        plan: &Plan,
        workers: &Workers,
        digest: impl Fn(Chunk) -> Result<T> + Sync,
        mut sink: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let wanted: Vec<(usize, Slot)> = self
            .leaves
            .iter()
            .copied()
            .zip(plan.slots.iter().copied())
            .filter(|(_, slot)| *slot != Slot::Skip)
            .collect();
        let schema = self.reader.metadata().file_metadata().schema_descr();
        let (batch_rows, mut first) = (rows_a_chunk(8 * wanted.len()).max(16), 1);
        for group in 0..self.reader.num_row_groups() {
            let (rows, mut columns) = guarded(&self.name, || {
                let group = self.reader.get_row_group(group)?;
                let column = |&(leaf, _): &(usize, Slot)| {
                    Ok((group.get_column_reader(leaf)?, schema.column(leaf)))
                };
                let columns: Vec<(ColumnReader, ColumnDescPtr)> =
                    wanted.iter().map(column).collect::<Result<_, ParquetError>>()?;
                Ok((usize::try_from(group.metadata().num_rows())?, columns))
            })?;
            let batches = super::runs(rows, batch_rows).map(|run| {
                let decode = |(reader, column): &mut (_, ColumnDescPtr)| {
                    guarded(&self.name, || decode(reader, column, run.len()))
                };
                let cells: Vec<Cells> = workers
                    .install(|| columns.par_iter_mut().map(decode).collect::<Result<_>>())?;
                Ok((run, cells))
            });
            let build = |(run, columns): (std::ops::Range<usize>, Vec<Cells>)| {
                let mut builder = ChunkBuilder::new(plan, run.len());
                builder.resize(run.len());
                wanted
                    .iter()
                    .zip(&columns)
                    .for_each(|(&(_, slot), cells)| fill(&mut builder, slot, cells));
                digest(builder.finish(Origin {
                    file: self.name.clone(),
                    first: first + run.start as u64,
                    is_text: false,
                })?)
            };
            workers.in_order(batches, build, &mut sink)?;
            first += rows as u64;
        }
        Ok(())
    }
}

/// The library indexes by what a file says, so a damaged one can make it panic as well as fail.
fn guarded<T>(name: &str, read: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    thread_local!(static IS_GUARDED: Cell<bool> = const { Cell::new(false) });
    // Such a panic becomes an error, so it should not also be printed as a crash.
    static SILENCE: Once = Once::new();
    SILENCE.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                report(panic)
            }
        }));
    });
    IS_GUARDED.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(read));
    IS_GUARDED.set(false);
    let cause = match outcome {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "its pages contradict their headers".into(),
    };
    Err(Error::input(
        name,
        format!(
            "the Parquet file is damaged, cut short or of an unsupported kind ({cause}); write it again"
        ),
    ))
}

/// What a column holds, if that cannot be a feature.
fn unreadable(column: &ColumnDescriptor) -> Option<&'static str> {
    use ConvertedType::{
        DATE, INTERVAL, TIME_MICROS, TIME_MILLIS, TIMESTAMP_MICROS, TIMESTAMP_MILLIS,
    };
    if column.max_rep_level() > 0 || column.path().parts().len() > 1 {
        return Some("lists or records");
    }
    match (column.physical_type(), column.logical_type_ref(), column.converted_type()) {
        (Type::INT96, ..)
        | (_, Some(LogicalType::Time(_) | LogicalType::Timestamp(_)), _)
        | (.., DATE | INTERVAL | TIME_MICROS | TIME_MILLIS | TIMESTAMP_MICROS | TIMESTAMP_MILLIS) => {
            Some("dates or times")
        }
        (_, Some(LogicalType::Float16), _) | (.., ConvertedType::DECIMAL) => None,
        (Type::FIXED_LEN_BYTE_ARRAY, ..) => Some("binary data"),
        _ => None,
    }
}

fn decode(
    reader: &mut ColumnReader,
    column: &ColumnDescriptor,
    rows: usize,
) -> Result<Cells, ParquetError> {
    use ConvertedType::{UINT_32, UINT_64};
    let converted = column.converted_type();
    let is_decimal = converted == ConvertedType::DECIMAL;
    let divisor = if is_decimal { 10_f64.powi(column.type_scale()) } else { 1.0 };
    let float = |value: f64| if value.is_nan() { EMPTY } else { value };
    // A decimal is a big-endian integer in two's complement.
    let decimal = |bytes: &[u8]| {
        let sign = if bytes.first().is_some_and(|byte| byte & 0x80 != 0) { -1.0 } else { 0.0 };
        bytes.iter().fold(sign, |value, &byte| value * 256.0 + f64::from(byte)) / divisor
    };
    let batch = Batch { rows, present_level: column.max_def_level() };
    Ok(Cells::Numbers(match reader {
        ColumnReader::BoolColumnReader(reader) => {
            return batch
                .read(reader, None, |&value| {
                    Some(Bytes::from(if value { "true" } else { "false" }))
                })
                .map(Cells::Texts);
        }
        ColumnReader::Int32ColumnReader(reader) if converted == UINT_32 => {
            batch.read(reader, EMPTY, |value| value.cast_unsigned().into())?
        }
        ColumnReader::Int64ColumnReader(reader) if converted == UINT_64 => {
            batch.read(reader, EMPTY, |value| value.cast_unsigned() as f64)?
        }
        ColumnReader::Int32ColumnReader(reader) => {
            batch.read(reader, EMPTY, |&value| f64::from(value) / divisor)?
        }
        ColumnReader::Int64ColumnReader(reader) => {
            batch.read(reader, EMPTY, |&value| value as f64 / divisor)?
        }
        ColumnReader::FloatColumnReader(reader) => {
            batch.read(reader, EMPTY, |&value| float(value.into()))?
        }
        ColumnReader::DoubleColumnReader(reader) => {
            batch.read(reader, EMPTY, |&value| float(value))?
        }
        ColumnReader::ByteArrayColumnReader(reader) if is_decimal => {
            batch.read(reader, EMPTY, |value| decimal(value.data()))?
        }
        ColumnReader::ByteArrayColumnReader(reader) => {
            return batch
                .read(reader, None, |value| Some(Bytes::copy_from_slice(value.data())))
                .map(Cells::Texts);
        }
        ColumnReader::FixedLenByteArrayColumnReader(reader) => {
            batch.read(reader, EMPTY, |value| match value.data() {
                &[low, high] if !is_decimal => float(half::f16::from_le_bytes([low, high]).into()),
                bytes => decimal(bytes),
            })?
        }
        ColumnReader::Int96ColumnReader(_) => vec![EMPTY; rows],
    }))
}

struct Batch {
    rows: usize,
    /// The definition level of a value that is not null.
    present_level: i16,
}

impl Batch {
    fn read<T: DataType, C: Clone>(
        &self,
        reader: &mut ColumnReaderImpl<T>,
        null: C,
        convert: impl Fn(&T::T) -> C,
    ) -> Result<Vec<C>, ParquetError> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        let (rows, ..) = reader.read_records(self.rows, Some(&mut levels), None, &mut values)?;
        if rows != self.rows {
            return Err(ParquetError::General(
                "a column has fewer values than the table has rows".into(),
            ));
        }
        if values.len() == rows {
            return Ok(values.iter().map(convert).collect());
        }
        let mut values = values.iter();
        let cell = |level: &i16| {
            if *level == self.present_level { values.next().map(&convert) } else { None }
        };
        Ok(levels.iter().map(cell).map(|cell| cell.unwrap_or_else(|| null.clone())).collect())
    }
}

/// Text is read as it would be in a CSV file, so that both give the same model.
fn fill(builder: &mut ChunkBuilder, slot: Slot, cells: &Cells) {
    match cells {
        Cells::Numbers(numbers) => {
            numbers.iter().enumerate().for_each(|(row, &value)| builder.set(row, slot, value))
        }
        Cells::Texts(texts) => {
            for (row, text) in texts.iter().enumerate() {
                let text = text.as_deref().unwrap_or_default().trim_ascii();
                let cell = number(text, None).unwrap_or_else(|| builder.texts.cell(text));
                builder.set(row, slot, cell);
            }
        }
    }
}

/// The library's own reader of a `File` shares one position among all columns.
struct SharedFile {
    file: Arc<File>,
    length: u64,
}

impl Length for SharedFile {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for SharedFile {
    type T = BufReader<At<Arc<File>>>;

    fn get_read(&self, offset: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::with_capacity(1024, At { file: self.file.clone(), offset }))
    }

    fn get_bytes(&self, offset: u64, length: usize) -> Result<Bytes, ParquetError> {
        if offset.saturating_add(length as u64) > self.length {
            return Err(ParquetError::EOF("a page lies beyond the end of the file".into()));
        }
        let mut bytes = vec![0; length];
        At { file: &*self.file, offset }.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
