//! Recognising how a text table is spelled from its first lines.

use osn_base::wording::{counted, quoted};
use osn_base::{Error, Result};

use super::decode::guessed_encoding;
use super::fields::{BLANKS, Fields};
use super::header::{self, Top, is_word};
use super::heading::{Heading, Holds, check_width};
use super::hints::Hints;
use super::record::{Record, usual_width};
use crate::chunk::Origin;
use crate::spelling::{cell_text, is_numeral, number};
use crate::{Decimal, limits};

/// In order of preference: a tab or a semicolon is seldom in every row by chance, but a comma is.
const DELIMITERS: [(u8, &str); 5] =
    [(b'\t', "tab"), (b';', "semicolon"), (b'|', "bar"), (b',', "comma"), (BLANKS, "space")];

/// The sample ends after this many records, or after a few once it has this many cells.
const SAMPLE_RECORDS: usize = 300;
const SAMPLE_CELLS: usize = 10_000;

#[derive(Debug, Clone, Copy)]
pub(super) struct Dialect {
    pub delimiter: u8,
    /// `None` if nothing in the sample tells.
    pub decimal: Option<Decimal>,
}

impl Dialect {
    pub fn describe(&self, has_header: bool) -> String {
        let name = DELIMITERS
            .iter()
            .find(|(byte, _)| *byte == self.delimiter)
            .map(|(_, name)| name.to_string());
        let name = name.unwrap_or_else(|| format!("{:?}", char::from(self.delimiter)));
        let decimal = if self.decimal == Some(Decimal::Comma) { ", decimal commas" } else { "" };
        format!(
            "{name}-separated{decimal}, {}",
            if has_header { "with a header" } else { "no header" }
        )
    }
}

pub(super) struct Detected {
    pub dialect: Dialect,
    pub heading: Heading,
    /// The byte of the sample at which the rows of data start.
    pub data_start: usize,
    pub notes: Vec<String>,
}

pub(super) fn detect(sample: &[u8], hints: &Hints<'_>, origin: &Origin) -> Result<Detected> {
    let file = &*origin.file;
    if [&b"{\""[..], b"{\n", b"[{", b"[\n", b"<?xml", b"<!DOCTYPE", b"<!doctype", b"<html"]
        .iter()
        .any(|mark| sample.trim_ascii_start().starts_with(mark))
    {
        return Err(Error::input(
            file,
            "this is JSON, XML or HTML rather than a table; give LIBSVM, CSV, Parquet, Arrow or NPY",
        ));
    }
    let delimiter = hints.text.delimiter.unwrap_or_else(|| likeliest_delimiter(sample));
    let records = records(sample, delimiter);
    check_width(records.iter().map(|record| record.cells.len()).max().unwrap_or(0), file)?;
    if records.is_empty() {
        return Err(Error::input(
            file,
            "there are no rows of data, or a quote in the first is never closed",
        ));
    }
    let Top { titles, mut heading, guess } = header::find(&records, hints, origin)?;
    let mut notes = Vec::from_iter(guess);
    if titles > 0 {
        let title = cell_text(&sample[records[0].start..records[0].end]).0;
        notes.push(format!(
            "{}: skipped {} above the table, from {}",
            origin.place(records[0].line),
            counted(titles, "line"),
            quoted(&title)
        ));
    }
    let first = &records[titles];
    if heading.is_named && std::str::from_utf8(&sample[first.start..first.end]).is_err() {
        notes.extend(
            heading
                .names
                .iter()
                .find(|name| !name.is_ascii())
                .map(|name| guessed_encoding(file, name)),
        );
    }
    let body = &records[titles + usize::from(heading.is_named)..];
    for record in body.iter().filter(|record| record.cells.len() >= heading.names.len()) {
        for (kind, cell) in heading.kinds.iter_mut().zip(&record.cells) {
            if kind.holds == Holds::Numbers && is_word(cell) {
                kind.holds = Holds::Text;
            }
        }
    }
    let cells = || body.iter().flat_map(|record| &record.cells);
    let decimal = hints
        .text
        .decimal
        .or_else(|| shown_decimal(cells()))
        .or(hints.decimal.filter(|_| delimiter != b','));
    if let Some(cell) = cells()
        .filter(|_| decimal.is_none() && delimiter == b';')
        .find(|cell| cell.contains('.') && is_numeral(cell))
    {
        notes.push(format!("warning: {file}: the point in {} is read as a decimal mark; if it separates thousands, pass --decimal comma", quoted(cell)));
    }
    let data_start = if heading.is_named { first.end } else { first.start };
    Ok(Detected { dialect: Dialect { delimiter, decimal }, heading, data_start, notes })
}

fn records(sample: &[u8], delimiter: u8) -> Vec<Record> {
    let (mut fields, mut records, mut cell_count) = (Fields::new(sample, delimiter), Vec::new(), 0);
    while !fields.is_done()
        && records.len() < SAMPLE_RECORDS
        && (cell_count < SAMPLE_CELLS || records.len() < 4)
    {
        let mut record = Record { cells: Vec::new(), start: fields.at, line: fields.line, end: 0 };
        while record.cells.len() <= limits::COLUMNS
            && (record.cells.is_empty() || !fields.ended_record)
        {
            // The sample may end within quotes. If the file does, its parser says so.
            let Ok(cell) = fields.text() else { return records };
            record.cells.push(cell_text(&cell).0.into());
        }
        let is_too_wide = record.cells.len() > limits::COLUMNS;
        if record.used() > 0 || is_too_wide {
            cell_count += record.cells.len();
            records.push(Record { end: fields.at, ..record });
        }
        if is_too_wide {
            break;
        }
    }
    records
}

/// The delimiter that splits the most lines alike.
fn likeliest_delimiter(sample: &[u8]) -> u8 {
    let mut best = (b',', 0.0, 0.0);
    for (delimiter, _) in
        DELIMITERS.into_iter().filter(|(delimiter, _)| memchr::memchr(*delimiter, sample).is_some())
    {
        let mut records = records(sample, delimiter);
        if records.iter().any(|record| !record.cells[0].starts_with('#')) {
            records.retain(|record| !record.cells[0].starts_with('#'));
        }
        let (_, alike) = usual_width(records.iter().filter(|record| record.cells.len() > 1));
        let agreement = alike as f64 / records.len().max(1) as f64;
        let cells = || records.iter().rev().take(20).flat_map(|record| &record.cells);
        let numerals = cells().filter(|cell| !cell.ends_with(',') && is_numeral(cell)).count()
            as f64
            / cells().count().max(1) as f64;
        // `1,5 2,5` splits as evenly at commas as at spaces, but only one way gives numbers.
        let is_better = match delimiter {
            BLANKS => {
                agreement > 0.5
                    && (best.1 == 0.0
                        || agreement >= best.1
                            && numerals > best.2
                            && (best.0 == b',' || agreement > best.1))
            }
            _ => agreement > best.1,
        };
        if is_better {
            best = (delimiter, agreement, numerals);
        }
    }
    best.0
}

/// The decimal mark, if some cells are numbers with only that one and none with only the other.
fn shown_decimal<'a>(cells: impl Iterator<Item = &'a String>) -> Option<Decimal> {
    let (mut point, mut comma) = (false, false);
    for cell in cells {
        // Once the point has shown itself, only a cell with a comma can gainsay it.
        if cell.contains(',') || !point && cell.contains('.') {
            let fits = |decimal| number(cell.as_bytes(), Some(decimal)).is_some();
            let (as_point, as_comma) = (fits(Decimal::Point), fits(Decimal::Comma));
            point |= as_point && !as_comma;
            comma |= as_comma && !as_point;
        }
    }
    (point != comma).then_some(if point { Decimal::Point } else { Decimal::Comma })
}
