//! Arrow IPC: the file format, which is also Feather 2, and the stream.

use std::collections::VecDeque;
use std::io::{BufReader, Seek};

use arrow_array::{ArrayRef, RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{Schema, SchemaRef};
use osn_base::Result;

use super::batches::{Batch, Batches};
use super::guard::Guard;
use crate::parallel::Workers;
use crate::read::source::Source;

pub(super) const FILE_MAGIC: &[u8] = b"ARROW1";
/// The mark before each message of a stream.
pub(super) const STREAM_MAGIC: &[u8] = &[0xff; 4];

pub(super) struct Ipc {
    guard: Guard,
    reader: Box<dyn RecordBatchReader + Send>,
    schema: SchemaRef,
    peeked: VecDeque<RecordBatch>,
}

impl Ipc {
    pub fn open(source: Source) -> Result<Self> {
        let guard = Guard { file: source.file.clone(), format: "Arrow" };
        let reader: Box<dyn RecordBatchReader + Send> = if source.starts_with(FILE_MAGIC) {
            let mut file = source.into_file()?;
            Box::new(guard.run(|| {
                file.rewind()?;
                Ok(FileReader::try_new(BufReader::new(file), None)?)
            })?)
        } else {
            let stream = BufReader::new(source.into_stream());
            Box::new(guard.run(|| Ok(StreamReader::try_new(stream, None)?))?)
        };
        Ok(Self { guard, schema: reader.schema(), reader, peeked: VecDeque::new() })
    }

    fn read(&mut self) -> Result<Option<RecordBatch>> {
        self.guard.run(|| Ok(self.reader.next().transpose()?))
    }
}

impl Batches for Ipc {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn is_empty(&mut self) -> Result<bool> {
        while self.peeked.is_empty() {
            let Some(batch) = self.read()? else { return Ok(true) };
            self.peeked.extend((batch.num_rows() > 0).then_some(batch));
        }
        Ok(false)
    }

    fn peek(&mut self, field: usize) -> Result<Option<ArrayRef>> {
        for position in 0.. {
            if position == self.peeked.len() {
                let Some(batch) = self.read()? else { break };
                self.peeked.push_back(batch);
            }
            let array = self.peeked[position].column(field);
            if array.null_count() < array.len() {
                return Ok(Some(array.clone()));
            }
        }
        Ok(None)
    }

    fn next(&mut self, fields: &[usize], _: usize, _: &Workers) -> Result<Option<Batch>> {
        let batch = self.peeked.pop_front().map_or_else(|| self.read(), |batch| Ok(Some(batch)))?;
        Ok(batch.map(|batch| Batch {
            rows: batch.num_rows(),
            arrays: fields.iter().map(|&field| batch.column(field).clone()).collect(),
        }))
    }
}
