//! Cutting text into pieces of whole records, which can be parsed apart.

use std::io::Read;
use std::sync::Arc;

use memchr::{memchr, memchr2, memchr2_iter, memrchr2};
use osn_base::{Error, Result};

use super::fields::{closing_quote, opens_field};
use super::line_ends::{after_line_end, count_lines};
use super::source::{Stream, read_error};
use crate::chunk::{CHUNK_BYTES, Origin};
use crate::limits;

/// The lines that a format is recognised from, however long they are.
const SAMPLE_LINES: usize = 4;

/// The longest line with its end, and a byte to show that the end is whole. The buffer never holds
/// more, so no longer line can pass.
const BUFFER_BYTES: usize = limits::LINE_BYTES + 2;

/// DOS programs end a file with this byte.
const END_OF_FILE: u8 = 0x1a;

pub(super) struct Piece {
    pub bytes: Vec<u8>,
    pub origin: Origin,
}

pub(super) struct Pieces {
    stream: Stream,
    /// Read, but not yet handed out. It starts at a record.
    buffer: Vec<u8>,
    has_ended: bool,
    /// Where the buffer starts.
    origin: Origin,
    /// Set if a quoted cell may hold line breaks.
    delimiter: Option<u8>,
}

impl Pieces {
    pub fn new(file: Arc<str>, stream: Stream) -> Self {
        Self {
            stream,
            buffer: Vec::new(),
            has_ended: false,
            origin: Origin { file, first: 1, is_text: true },
            delimiter: None,
        }
    }

    pub fn next_line(&self) -> u64 {
        self.origin.first
    }

    pub fn respect_quotes(&mut self, delimiter: u8) {
        self.delimiter = Some(delimiter);
    }

    /// The next few whole lines, which stay to be read.
    pub fn sample(&mut self) -> Result<&[u8]> {
        let has_enough = |bytes: &[u8]| match bytes.len() {
            ..CHUNK_BYTES => false,
            CHUNK_BYTES..limits::LINE_BYTES => {
                memchr2_iter(b'\n', b'\r', bytes).nth(2 * SAMPLE_LINES).is_some()
            }
            _ => true,
        };
        while !self.has_ended && !has_enough(&self.buffer) {
            self.read_more()?;
        }
        let end = self.whole_records()?;
        Ok(&self.buffer[..end])
    }

    pub fn skip_bytes(&mut self, count: usize) {
        self.origin.first += count_lines(&self.buffer[..count]) as u64;
        self.buffer.drain(..count);
    }

    pub fn skip_lines(&mut self, mut count: usize) -> Result<()> {
        while count > 0 && !(self.has_ended && self.buffer.is_empty()) {
            let (end, mut at) = (self.whole_records()?, 0);
            while count > 0 && at < end {
                at = memchr2(b'\n', b'\r', &self.buffer[at..end])
                    .map_or(end, |found| after_line_end(&self.buffer, at + found));
                count -= 1;
            }
            self.skip_bytes(at);
        }
        Ok(())
    }

    /// Grows the buffer to a chunk, or doubles it if it is most of one already.
    fn read_more(&mut self) -> Result<()> {
        let wanted = CHUNK_BYTES.saturating_sub(self.buffer.len()).max(self.buffer.len());
        let wanted = wanted.min(BUFFER_BYTES - self.buffer.len());
        self.buffer.reserve_exact(wanted);
        let read = self.stream.by_ref().take(wanted as u64).read_to_end(&mut self.buffer);
        self.has_ended = read.map_err(|error| read_error(&self.origin.file, error))? < wanted;
        if self.has_ended && self.buffer.last() == Some(&END_OF_FILE) {
            self.buffer.pop();
        }
        Ok(())
    }

    /// Reads until the buffer holds a whole record, and says where its last one ends.
    fn whole_records(&mut self) -> Result<usize> {
        if !self.has_ended && self.buffer.len() < CHUNK_BYTES {
            self.read_more()?;
        }
        while !self.has_ended {
            // The last byte may be half of a CR LF.
            if let Some(at) = last_record_end(&self.buffer[..self.buffer.len() - 1], self.delimiter)
            {
                return Ok(after_line_end(&self.buffer, at));
            }
            if self.buffer.len() >= BUFFER_BYTES {
                let problem = format!(
                    "this line is longer than the limit of {} MiB; look for a quote that is never closed, or lost line ends",
                    limits::LINE_BYTES >> 20
                );
                return Err(Error::input(self.origin.place(0), problem));
            }
            self.read_more()?;
        }
        Ok(self.buffer.len())
    }
}

/// The last line break that is not within quotes.
fn last_record_end(bytes: &[u8], delimiter: Option<u8>) -> Option<usize> {
    let last_break =
        |from: usize, to: usize| memrchr2(b'\n', b'\r', &bytes[from..to]).map(|at| from + at);
    let (mut last, mut at) = (None, 0);
    while let Some((delimiter, found)) = delimiter.zip(memchr(b'"', &bytes[at..])) {
        let quote = at + found;
        last = last_break(at, quote).or(last);
        at = match opens_field(&bytes[..quote], delimiter).then(|| closing_quote(bytes, quote)) {
            Some(Some(closing)) => closing + 1,
            Some(None) => return last,
            None => quote + 1,
        };
    }
    last_break(at, bytes.len()).or(last)
}

impl Iterator for Pieces {
    type Item = Result<Piece>;

    fn next(&mut self) -> Option<Result<Piece>> {
        let end = match self.whole_records() {
            Ok(0) => return None,
            Ok(end) => end,
            Err(error) => return Some(Err(error)),
        };
        let rest = self.buffer.split_off(end);
        let piece =
            Piece { bytes: std::mem::replace(&mut self.buffer, rest), origin: self.origin.clone() };
        self.origin.first += count_lines(&piece.bytes) as u64;
        Some(Ok(piece))
    }
}
