//! The readers. Each recognises its format by content, and turns a file into chunks.

mod builder;
mod decode;
mod delimited;
mod dialect;
mod fields;
mod header;
mod labels;
mod libsvm;
mod npy;
mod npy_header;
mod parquet;
mod pieces;
mod source;
mod spelling;

use std::path::Path;
use std::sync::Arc;

pub(super) use builder::{Plan, Slot};
use osn_base::wording::counted;
use osn_base::{Error, Result};
pub use source::{OpenUrl, check_readable};
pub(super) use source::{name_of, parts};
pub(super) use spelling::{is_date, is_numeral, is_quantity};

use self::builder::ChunkBuilder;
use self::dialect::Dialect;
use self::labels::Labels;
use self::pieces::Pieces;
use self::source::Source;
use super::chunk::{CHUNK_BYTES, Chunk, Origin};
use super::parallel::Workers;
use super::{Decimal, TextOptions, limits};

/// The name of a text file for messages, and its bytes, decompressed and without a byte-order mark.
pub fn open_text(path: &Path, open_url: OpenUrl) -> Result<(String, source::Stream)> {
    let source = Source::open(path, open_url)?;
    Ok((source.file.to_string(), decode::to_utf8(source, None)?))
}

/// The columns of a table.
#[derive(Debug, Clone)]
pub(super) struct Heading {
    /// Distinct, and none empty.
    pub names: Vec<String>,
    /// Whether the names are the file's own rather than made from positions.
    pub is_named: bool,
    /// Columns of a type that cannot be a feature, and what they hold.
    pub unreadable: Vec<(usize, &'static str)>,
}

impl Heading {
    fn positional(width: usize) -> Self {
        Self {
            names: (1..=width).map(|position| format!("column_{position}")).collect(),
            is_named: false,
            unreadable: Vec::new(),
        }
    }

    /// Gives a name to columns that have none, and numbers the repeats of one.
    fn named(names: impl IntoIterator<Item = String>) -> Self {
        let mut uses = std::collections::HashMap::<String, usize>::new();
        let distinct = |(index, name): (usize, String)| {
            let mut name = if name.is_empty() { format!("unnamed_{}", index + 1) } else { name };
            while let Some(count) = uses.get_mut(&name) {
                *count += 1;
                name = format!("{name}_{count}");
            }
            uses.insert(name.clone(), 1);
            name
        };
        Self {
            names: names.into_iter().enumerate().map(distinct).collect(),
            is_named: true,
            unreadable: Vec::new(),
        }
    }
}

fn check_width(width: usize, file: &str) -> Result<()> {
    if width > limits::COLUMNS {
        return Err(Error::input(
            file,
            format!(
                "it has more than the limit of {} columns; write data this wide as LIBSVM",
                limits::COLUMNS
            ),
        ));
    }
    Ok(())
}

/// What is known before a file is opened. The user's options bind; the rest only breaks ties.
pub(super) struct Hints<'a> {
    pub text: &'a TextOptions,
    pub open_url: OpenUrl,
    /// The file with the targets of a matrix.
    pub labels: Option<&'a Path>,
    /// Names that a header would have.
    pub names: Vec<&'a str>,
    pub is_headerless: bool,
    /// Whether LIBSVM is expected.
    pub is_indexed: bool,
    pub decimal: Option<Decimal>,
}

impl<'a> Hints<'a> {
    pub fn new(text: &'a TextOptions, open_url: OpenUrl) -> Self {
        Self {
            text,
            open_url,
            labels: None,
            names: Vec::new(),
            is_headerless: false,
            is_indexed: false,
            decimal: None,
        }
    }
}

/// What reading a file to its end showed.
#[derive(Default)]
pub(super) struct Findings {
    /// Whether a LIBSVM file used the index 0.
    pub has_index_zero: bool,
    pub notes: Vec<String>,
}

/// A file whose format and columns are known, and whose rows are yet to be read.
pub(super) struct Reader<'a> {
    pub file: Arc<str>,
    /// `None` for LIBSVM.
    pub heading: Option<Heading>,
    /// The format, in words.
    pub form: String,
    /// The decimal mark, where the file shows which it uses.
    pub decimal: Option<Decimal>,
    notes: Vec<String>,
    body: Body<'a>,
}

enum Body<'a> {
    Libsvm(Pieces),
    Delimited(Pieces, Dialect),
    Npy(npy::Matrix, Option<Labels>),
    Parquet(parquet::Table),
    Rows(&'a [&'a [f64]], Option<&'a [f64]>),
}

impl<'a> Reader<'a> {
    pub fn open(path: &Path, hints: &Hints<'_>) -> Result<Self> {
        let source = Source::open(path, hints.open_url)?;
        let (file, packing) = (source.file.clone(), source.packing.clone());
        let mut reader = if source.starts_with(npy_header::MAGIC) {
            let matrix = npy::Matrix::open(source)?;
            let labels = hints
                .labels
                .map(|path| Labels::read(Source::open(path, hints.open_url)?, &matrix, hints.text))
                .transpose()?;
            Self::new(
                file,
                Some(Heading::positional(matrix.columns())),
                "NPY",
                Body::Npy(matrix, labels),
            )
        } else if hints.labels.is_some() {
            return Err(Error::input(
                file,
                "a separate file of labels goes with an NPY matrix, which this is not; remove that option",
            ));
        } else if source.starts_with(parquet::MAGIC) {
            let (table, heading) = parquet::Table::open(source)?;
            Self::new(file, Some(heading), "Parquet", Body::Parquet(table))
        } else {
            Self::of_text(source, hints)?
        };
        reader.form.extend(packing.iter().map(|name| format!(", {name}")));
        Ok(reader)
    }

    fn of_text(source: Source, hints: &Hints<'_>) -> Result<Self> {
        let file = source.file.clone();
        let mut pieces =
            Pieces::new(file.clone(), decode::to_utf8(source, hints.text.encoding.as_deref())?);
        pieces.skip_lines(hints.text.skip_lines.unwrap_or(0))?;
        let first_line = pieces.next_line();
        let sample = pieces.sample()?;
        if sample.trim_ascii().is_empty() {
            return Err(Error::input(file, "the file is empty"));
        }
        if hints.text.table_flag().is_none() && libsvm::recognises(sample, hints.is_indexed) {
            return Ok(Self::new(file, None, "LIBSVM", Body::Libsvm(pieces)));
        }
        let found = dialect::detect(
            sample,
            hints,
            &Origin { file: file.clone(), first: first_line, is_text: true },
        )?;
        pieces.skip_bytes(found.data_start);
        pieces.respect_quotes(found.dialect.delimiter);
        let (form, decimal) =
            (found.dialect.describe(found.heading.is_named), found.dialect.decimal);
        let reader =
            Self::new(file, Some(found.heading), &form, Body::Delimited(pieces, found.dialect));
        Ok(Self { decimal, notes: found.notes, ..reader })
    }

    /// Rows of numbers in memory.
    pub fn of_rows(rows: &'a [&'a [f64]], targets: Option<&'a [f64]>) -> Result<Self> {
        let (file, width) = ("the rows", rows.first().map_or(0, |row| row.len()));
        if let Some(row) = rows.iter().position(|row| row.len() != width) {
            return Err(Error::input(
                file,
                format!(
                    "row {} has {}, but the first has {width}",
                    row + 1,
                    counted(rows[row].len(), "value")
                ),
            ));
        }
        if let Some(targets) = targets.filter(|targets| targets.len() != rows.len()) {
            return Err(Error::input(
                file,
                format!(
                    "there are {} for {}",
                    counted(targets.len(), "target"),
                    counted(rows.len(), "row")
                ),
            ));
        }
        check_width(width, file)?;
        Ok(Self::new(file.into(), Some(Heading::positional(width)), "", Body::Rows(rows, targets)))
    }

    fn new(file: Arc<str>, heading: Option<Heading>, form: &str, body: Body<'a>) -> Self {
        Self { file, heading, form: form.into(), decimal: None, notes: Vec::new(), body }
    }

    /// Whether it is bare numbers, which by custom hold no target.
    pub fn is_matrix(&self) -> bool {
        matches!(self.body, Body::Npy(..) | Body::Rows(..))
    }

    /// Whether targets come from outside its columns.
    pub fn has_labels(&self) -> bool {
        matches!(self.body, Body::Npy(_, Some(_)) | Body::Rows(_, Some(_)))
    }

    /// Parses chunks and passes them through `digest` on all threads, then to `sink` in order.
    pub fn read<T: Send>(
        self,
        plan: &Plan,
        workers: &Workers,
        digest: impl Fn(Chunk) -> Result<T> + Sync,
        mut sink: impl FnMut(T) -> Result<()>,
    ) -> Result<Findings> {
        let mut findings = Findings { notes: self.notes, ..Findings::default() };
        match self.body {
            Body::Libsvm(pieces) => {
                let parse = |piece| {
                    libsvm::parse(&piece)
                        .and_then(|(chunk, has_zero)| Ok((digest(chunk)?, has_zero)))
                };
                workers.in_order(pieces, parse, |(digested, has_zero)| {
                    findings.has_index_zero |= has_zero;
                    sink(digested)
                })?;
            }
            Body::Delimited(pieces, dialect) => {
                let mut remarks = delimited::Remarks::default();
                let parse = |piece| {
                    delimited::parse(&piece, &dialect, plan)
                        .and_then(|(chunk, more)| Ok((digest(chunk)?, more)))
                };
                workers.in_order(pieces, parse, |(digested, more)| {
                    remarks.absorb(more);
                    sink(digested)
                })?;
                findings.notes.extend(remarks.notes(&self.file));
            }
            Body::Npy(matrix, labels) => {
                let read = |rows| digest(matrix.chunk(rows, plan, labels.as_ref())?);
                workers.in_order(runs(matrix.rows(), matrix.chunk_rows()).map(Ok), read, sink)?;
            }
            Body::Parquet(table) => table.read(plan, workers, digest, sink)?,
            Body::Rows(rows, targets) => {
                let read = |run: std::ops::Range<usize>| {
                    let origin = Origin {
                        file: self.file.clone(),
                        first: run.start as u64 + 1,
                        is_text: false,
                    };
                    let mut chunk =
                        ChunkBuilder::of_numbers(plan, rows[run.clone()].iter().copied())
                            .finish(origin)?;
                    chunk.targets.extend(targets.iter().flat_map(|targets| &targets[run.clone()]));
                    digest(chunk)
                };
                workers.in_order(
                    runs(rows.len(), rows_a_chunk(8 * plan.slots.len())).map(Ok),
                    read,
                    sink,
                )?;
            }
        }
        Ok(findings)
    }
}

fn rows_a_chunk(row_bytes: usize) -> usize {
    (CHUNK_BYTES / row_bytes.max(8)).max(1)
}

fn runs(rows: usize, length: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
    (0..rows).step_by(length).map(move |start| start..rows.min(start + length))
}
