//! SciPy's sparse matrices, as `save_npz` writes them: a zip archive of NPY arrays.
//!
//! Rows in CSR stream through. CSC and COO are held in memory until they are sorted into rows.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufReader, Read};
use std::sync::Arc;

use osn_base::wording::quoted;
use osn_base::{Error, Result};
use rawzip::{CompressionMethod, ZipArchive};

use super::npy_header::Header;
use super::source::{At, Source, Stream, read_error};
use crate::chunk::{CHUNK_BYTES, Chunk, Origin};
use crate::limits;
use crate::matrix::pack_entries;
use crate::spelling::is_whole;

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";

/// The values that are read, and the entries or rows that are put in a chunk, at a time.
const RUN: usize = CHUNK_BYTES / 8;

/// (row, column, value).
type Entry = (u32, u32, f64);

pub(super) struct SparseMatrix {
    archive: Archive,
    format: String,
    pub rows: usize,
    columns: usize,
}

/// Some rows, with their entries' rows counted from the first.
pub(super) struct Run {
    pub rows: std::ops::Range<usize>,
    entries: Vec<Entry>,
}

struct Archive {
    name: Arc<str>,
    file: Arc<File>,
    members: HashMap<String, Member>,
}

struct Member {
    bytes: (u64, u64),
    method: CompressionMethod,
    checksum: u32,
}

/// An array that is read from its start.
struct Array {
    name: Arc<str>,
    header: Header,
    stream: flate2::CrcReader<Stream>,
    checksum: u32,
    left: usize,
}

fn damaged(file: &str, cause: impl std::fmt::Display) -> Error {
    Error::input(file, format!("the .npz file is damaged or cut short ({cause}); save it again"))
}

impl SparseMatrix {
    pub fn open(source: Source) -> Result<Self> {
        let (name, is_numpy) =
            (source.file.clone(), memchr::memmem::find(&source.head, b".npy").is_some());
        if !is_numpy {
            let problem =
                "this is a zip archive or an Excel workbook; unpack it, or save the sheet as CSV";
            return Err(Error::input(name, problem));
        }
        let archive = Archive::open(name.clone(), source.into_file()?)?;
        if !archive.members.contains_key("format.npy") {
            let problem = "this .npz file holds no sparse matrix; write one with scipy.sparse.save_npz, or a dense one with numpy.save";
            return Err(Error::input(name, problem));
        }
        let format = archive.array("format")?.text()?;
        if !["csr", "csc", "coo"].contains(&format.as_str()) {
            let problem =
                format!("the matrix has the format {}; save it with .tocsr()", quoted(&format));
            return Err(Error::input(name, problem));
        }
        let [rows, columns] = archive.array("shape")?.all_indices(u32::MAX as usize)?[..] else {
            return Err(Error::input(name, "the array is not a matrix; give it two dimensions"));
        };
        if columns > limits::FEATURES {
            let most = limits::FEATURES;
            let problem = format!(
                "it has {columns} columns, over the limit of {most}; hash the features to fewer"
            );
            return Err(Error::input(name, problem));
        }
        Ok(Self { archive, format, rows, columns })
    }

    /// Its rows in order.
    pub fn runs(&self) -> Result<Box<dyn Iterator<Item = Result<Run>> + '_>> {
        let (archive, mut values) = (&self.archive, self.archive.array("data")?);
        let (count, rows) = (values.left, self.rows);
        let ends = |expected: usize| {
            let ends = archive.array("indptr")?.all_indices(count + 1)?;
            let fit = ends.len() == expected + 1 && ends[0] == 0 && ends[expected] == count;
            let flaw = || damaged(&archive.name, "indptr does not fit the entries");
            if fit && ends.is_sorted() { Ok(ends) } else { Err(flaw()) }
        };
        if self.format == "csr" {
            let (ends, mut columns, mut first) = (ends(rows)?, archive.array("indices")?, 0);
            return Ok(Box::new(std::iter::from_fn(move || {
                let is_short = |&end: &usize| end - ends[first] < RUN;
                let length = ends[first..rows].partition_point(is_short).min(RUN);
                let (run, start) = (first..first + length, ends[first]);
                first = run.end;
                (length > 0).then(|| {
                    let count = ends[run.end] - start;
                    let of_rows = owners(&ends[run.start..=run.end]);
                    let (columns, values) =
                        (columns.indices(count, self.columns)?, values.take(count)?);
                    Ok(Run { rows: run, entries: entries(of_rows, columns, values) })
                })
            })));
        }
        let (of_rows, of_columns) = if self.format == "csc" {
            (archive.array("indices")?.indices(count, rows)?, owners(&ends(self.columns)?))
        } else if archive.members.contains_key("coords.npy") {
            let mut both = archive.array("coords")?;
            (both.indices(count, rows)?, both.indices(count, self.columns)?)
        } else {
            (
                archive.array("row")?.indices(count, rows)?,
                archive.array("col")?.indices(count, self.columns)?,
            )
        };
        let mut all = entries(of_rows, of_columns, values.take(count)?);
        all.sort_by_key(|entry| entry.0);
        let (mut first, mut start) = (0, 0);
        Ok(Box::new(std::iter::from_fn(move || {
            let end =
                all.get(start + RUN).map_or(rows, |entry| entry.0 as usize + 1).min(first + RUN);
            let rest = &all[start..];
            let own = &rest[..rest.partition_point(|entry| (entry.0 as usize) < end)];
            let entries =
                own.iter().map(|&(row, column, value)| (row - first as u32, column, value));
            let run = Run { rows: first..end, entries: entries.collect() };
            (first, start) = (end, start + own.len());
            (!run.rows.is_empty()).then_some(Ok(run))
        })))
    }

    pub fn chunk(&self, mut run: Run) -> Result<Chunk> {
        let file = self.archive.name.clone();
        let origin = Origin { file, first: run.rows.start as u64 + 1, is_text: false };
        if let Some((row, column, value)) = run.entries.iter().find(|entry| !entry.2.is_finite()) {
            let problem = format!(
                "index {column} holds {value}, but a sparse matrix takes finite numbers only; replace it"
            );
            return Err(Error::input(origin.place(*row), problem));
        }
        Ok(Chunk::new(pack_entries(run.rows.len(), self.columns, &mut run.entries)?, origin))
    }
}

/// For each entry, which of the rows or columns that end at `ends` it is in.
fn owners(ends: &[usize]) -> Vec<u32> {
    let lengths = ends.windows(2).map(|pair| pair[1] - pair[0]);
    (0..).zip(lengths).flat_map(|(owner, length)| std::iter::repeat_n(owner, length)).collect()
}

fn entries(rows: Vec<u32>, columns: Vec<u32>, values: Vec<f64>) -> Vec<Entry> {
    rows.into_iter()
        .zip(columns)
        .zip(values)
        .map(|((row, column), value)| (row, column, value))
        .collect()
}

impl Archive {
    fn open(name: Arc<str>, file: File) -> Result<Self> {
        let list = |file: File| {
            let mut buffer = vec![0; rawzip::RECOMMENDED_BUFFER_SIZE];
            let (archive, mut members) =
                (ZipArchive::from_file(file, &mut buffer)?, HashMap::new());
            let mut entries = archive.entries(&mut buffer);
            while let Some(entry) = entries.next_entry()? {
                let bytes = archive.get_entry(entry.wayfinder())?.compressed_data_range();
                let member =
                    Member { bytes, method: entry.compression_method(), checksum: entry.crc32() };
                members.insert(
                    String::from_utf8_lossy(entry.file_path().as_ref()).into_owned(),
                    member,
                );
            }
            Ok::<_, rawzip::Error>(members)
        };
        let copy = file.try_clone().map_err(|error| read_error(&name, error))?;
        let members = list(copy).map_err(|error| damaged(&name, error))?;
        Ok(Self { name, file: Arc::new(file), members })
    }

    fn array(&self, stem: &str) -> Result<Array> {
        let flaw = |cause: &str| damaged(&self.name, format!("{stem}.npy {cause}"));
        let member =
            self.members.get(&format!("{stem}.npy")).ok_or_else(|| flaw("is not in it"))?;
        let ((start, end), file) = (member.bytes, self.file.clone());
        let length = end.saturating_sub(start);
        let packed = BufReader::with_capacity(1 << 16, At { file, offset: start }.take(length));
        let mut stream = flate2::CrcReader::new(match member.method {
            CompressionMethod::STORE => Box::new(packed) as Stream,
            CompressionMethod::DEFLATE => Box::new(flate2::bufread::DeflateDecoder::new(packed)),
            _ => return Err(flaw("is not compressed as NumPy does it")),
        });
        let header =
            Header::read(&mut stream).map_err(|problem| Error::input(&self.name, problem))?;
        let left = header.rows * header.columns;
        Ok(Array { name: self.name.clone(), header, stream, checksum: member.checksum, left })
    }
}

impl Array {
    /// The next `count` elements. Memory follows what is there, not what the header claims.
    fn bytes(&mut self, count: usize) -> Result<Vec<u8>> {
        let short = || damaged(&self.name, "an array is too short");
        self.left = self.left.checked_sub(count).ok_or_else(short)?;
        let (wanted, mut bytes) = (count * self.header.element.bytes, Vec::new());
        bytes.reserve_exact(wanted.min(2 * CHUNK_BYTES));
        let read = self.stream.by_ref().take(wanted as u64).read_to_end(&mut bytes);
        if read.map_err(|error| damaged(&self.name, error))? < wanted {
            return Err(short());
        }
        if self.left == 0 && self.stream.crc().sum() != self.checksum {
            return Err(damaged(&self.name, "an array fails its checksum"));
        }
        Ok(bytes)
    }

    fn text(&mut self) -> Result<String> {
        let bytes = self.bytes(1)?;
        Ok(String::from_utf8_lossy(&self.header.element.text(&bytes)).into_owned())
    }

    fn take(&mut self, count: usize) -> Result<Vec<f64>> {
        if self.header.element.is_text() {
            return Err(damaged(&self.name, "an array holds text"));
        }
        let (bytes, mut values) = (self.bytes(count)?, Vec::new());
        self.header.element.decode(&bytes, &mut values);
        Ok(values)
    }

    /// The next `count` values, which must be whole numbers under `end`.
    fn checked(&mut self, count: usize, end: usize) -> Result<Vec<f64>> {
        let values = self.take(count)?;
        match values.iter().all(|&value| is_whole(value) && (0.0..end as f64).contains(&value)) {
            true => Ok(values),
            false => Err(damaged(&self.name, "an index is out of range")),
        }
    }

    fn indices(&mut self, count: usize, end: usize) -> Result<Vec<u32>> {
        Ok(self.checked(count, end)?.iter().map(|&index| index as u32).collect())
    }

    fn all_indices(&mut self, end: usize) -> Result<Vec<usize>> {
        Ok(self.checked(self.left, end)?.into_iter().map(|index| index as usize).collect())
    }
}
