//! Parquet. The columns of a row group are decoded side by side, and strings stay dictionaries.

use std::fs::File;
use std::io::{BufReader, Read};
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Field, Fields, Schema};
use bytes::Bytes;
use osn_base::Result;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels, parquet_to_arrow_schema};
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length, SerializedPageReader};
use rayon::prelude::*;

use super::batches::{Batch, Batches};
use super::guard::{Cause, Guard};
use crate::parallel::Workers;
use crate::read::source::{At, Source};

pub(super) const MAGIC: &[u8] = b"PAR1";

/// Columns are decoded in at most this many bands. Setting one up walks the whole schema.
const BANDS: usize = 64;
/// The rows that a look at a column takes.
const PEEKED_ROWS: usize = 256;

pub(super) struct Parquet {
    guard: Guard,
    file: Arc<SharedFile>,
    metadata: ParquetMetaData,
    schema: Schema,
    /// The types to decode to.
    hints: Fields,
    next_group: usize,
    /// The readers of the open row group, and the rows that it has left.
    bands: Vec<ParquetRecordBatchReader>,
    rows_left: usize,
}

impl Parquet {
    pub fn open(source: Source) -> Result<Self> {
        let guard = Guard { file: source.file.clone(), format: "Parquet" };
        let file = Arc::new(source.into_file()?);
        let (file, metadata, schema) = guard.run(|| {
            let file = SharedFile { length: file.metadata()?.len(), file };
            let metadata = ParquetMetaDataReader::new().parse_and_finish(&file)?;
            let about = metadata.file_metadata();
            let schema = parquet_to_arrow_schema(about.schema_descr(), about.key_value_metadata())?;
            Ok((Arc::new(file), metadata, schema))
        })?;
        let hint =
            |field: &Arc<Field>| Field::clone(field).with_data_type(to_decode(field.data_type()));
        let hints = schema.fields().iter().map(hint).collect();
        Ok(Self {
            guard,
            file,
            metadata,
            schema,
            hints,
            next_group: 0,
            bands: Vec::new(),
            rows_left: 0,
        })
    }

    fn reader(
        &self,
        group: usize,
        fields: &[usize],
        rows: usize,
    ) -> Result<ParquetRecordBatchReader, Cause> {
        let layout = self.metadata.file_metadata().schema_descr();
        let mask = ProjectionMask::roots(layout, fields.iter().copied());
        let levels = parquet_to_arrow_field_levels(layout, mask, Some(&self.hints))?;
        let group = Group { parquet: self, own: self.metadata.row_group(group) };
        let rows = rows.min(group.num_rows()).max(1);
        Ok(ParquetRecordBatchReader::try_new_with_row_groups(&levels, &group, rows, None)?)
    }
}

/// Strings as the dictionaries that they are stored in, and all else plain.
fn to_decode(declared: &DataType) -> DataType {
    let dictionary = |values| DataType::Dictionary(Box::new(DataType::Int32), Box::new(values));
    match declared {
        DataType::Dictionary(_, values) => to_decode(values),
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => dictionary(DataType::Utf8),
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView => {
            dictionary(DataType::Binary)
        }
        other => other.clone(),
    }
}

impl Batches for Parquet {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn is_empty(&mut self) -> Result<bool> {
        Ok(self.metadata.row_groups().iter().all(|group| group.num_rows() == 0))
    }

    fn peek(&mut self, field: usize) -> Result<Option<ArrayRef>> {
        self.guard.run(|| {
            for group in 0..self.metadata.num_row_groups() {
                for batch in self.reader(group, &[field], PEEKED_ROWS)? {
                    let array = batch?.column(0).clone();
                    if array.null_count() < array.len() {
                        return Ok(Some(array));
                    }
                }
            }
            Ok(None)
        })
    }

    fn next(&mut self, fields: &[usize], rows: usize, workers: &Workers) -> Result<Option<Batch>> {
        while self.rows_left == 0 {
            let group = self.next_group;
            let Some(about) = self.metadata.row_groups().get(group) else { return Ok(None) };
            (self.rows_left, self.bands) = self.guard.run(|| {
                let bands = fields.chunks(fields.len().div_ceil(BANDS).max(1));
                let bands = bands.map(|band| self.reader(group, band, rows));
                Ok((usize::try_from(about.num_rows())?, bands.collect::<Result<_, _>>()?))
            })?;
            self.next_group += 1;
        }
        let (rows, guard) = (rows.min(self.rows_left), &self.guard);
        self.rows_left -= rows;
        let decode = |band: &mut ParquetRecordBatchReader| {
            guard.run(|| match band.next().transpose()? {
                Some(batch) if batch.num_rows() == rows => Ok(batch.into_parts().1),
                _ => Err("a column does not have as many values as the table has rows".into()),
            })
        };
        let bands: Vec<Result<Vec<ArrayRef>>> =
            workers.install(|| self.bands.par_iter_mut().with_max_len(1).map(decode).collect());
        let arrays = bands.into_iter().collect::<Result<Vec<_>>>()?.concat();
        if arrays.len() != fields.len() {
            return guard.run(|| Err("a column has no values".into()));
        }
        Ok(Some(Batch { rows, arrays }))
    }
}

/// One row group. A batch that ran on into the next would lose its dictionaries.
struct Group<'a> {
    parquet: &'a Parquet,
    own: &'a RowGroupMetaData,
}

struct Pages(Option<Box<dyn PageReader>>);

impl Iterator for Pages {
    type Item = Result<Box<dyn PageReader>, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageIterator for Pages {}

impl RowGroups for Group<'_> {
    fn num_rows(&self) -> usize {
        self.own.num_rows() as usize
    }

    fn column_chunks(&self, leaf: usize) -> Result<Box<dyn PageIterator>, ParquetError> {
        let (file, column) = (self.parquet.file.clone(), self.own.column(leaf));
        let pages = SerializedPageReader::new(file, column, self.num_rows(), None)?;
        Ok(Box::new(Pages(Some(Box::new(pages)))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.own))
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.parquet.metadata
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
