//! Telling titles, the header and the first row of data apart.

use std::collections::HashSet;

use osn_base::wording::{counted, quoted};
use osn_base::{Error, Result};

use super::heading::Heading;
use super::hints::Hints;
use super::record::{Record, usual_width};
use crate::chunk::Origin;
use crate::spelling::{is_numeral, is_quantity, text_as_number};

/// What stands at the top of a table.
pub(super) struct Top {
    /// The records above it.
    pub titles: usize,
    pub heading: Heading,
    /// A warning, if the first row could have been taken the other way.
    pub guess: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum FirstRow {
    Header,
    ProbablyHeader,
    ProbablyData,
    Data,
    Unclear,
}

/// `records` is not empty.
pub(super) fn find(records: &[Record], hints: &Hints<'_>, origin: &Origin) -> Result<Top> {
    let uncommented = || records.iter().filter(|record| !is_comment(record));
    // Titles can outnumber the rows of a short table, but they do not come last.
    let is_wide = records.last().is_some_and(|last| last.cells.len() > 1);
    let (width, _) = usual_width(uncommented().filter(|record| !is_wide || record.cells.len() > 1));
    if width == 0 {
        return Err(Error::input(&origin.file, "there are no rows of data, only comments"));
    }
    let titles =
        if hints.text.skip_lines.is_some() { 0 } else { count_titles(records, width, hints) };
    let (first, body) = (&records[titles], &records[titles + 1..]);
    let place = origin.place(first.line);
    let verdict = match hints.text.header {
        Some(true) => FirstRow::Header,
        Some(false) => FirstRow::Data,
        None => judge(first, body, hints),
    };
    let guess = match verdict {
        FirstRow::Header | FirstRow::Data => None,
        FirstRow::ProbablyHeader => Some(format!(
            "warning: {place}: this line is taken for a header; if it is data, pass --header no"
        )),
        FirstRow::ProbablyData => Some(format!(
            "warning: {place}: this line is taken for data; if it is a header, pass --header yes"
        )),
        FirstRow::Unclear => {
            let word = first
                .cells
                .iter()
                .find(|cell| is_word(cell))
                .map_or_else(String::new, |cell| quoted(cell));
            return Err(Error::input(
                place,
                format!(
                    "this line mixes numbers with text such as {word}, so it may be a header or data; pass --header yes or --header no, or --skip-lines for a title"
                ),
            ));
        }
    };
    if matches!(verdict, FirstRow::Data | FirstRow::ProbablyData) {
        // Separators at the end of every line make no column, but `1,2,` may lack just its last value.
        let used = records[titles..]
            .iter()
            .filter(|record| !is_comment(record))
            .map(Record::used)
            .max()
            .unwrap_or(0);
        return Ok(Top {
            titles,
            heading: Heading::positional(if body.is_empty() { width } else { used.min(width) }),
            guess,
        });
    }
    let used = body
        .iter()
        .filter(|record| record.cells.len() == first.cells.len())
        .map(Record::used)
        .max()
        .unwrap_or(0);
    let mut names = first.cells[..first.used().max(used)].to_vec();
    // NumPy writes its header as a comment.
    if let Some(name) = names[0].strip_prefix("# ") {
        names[0] = name.into();
    } else if names[0] == "#" && names.len() == width + 1 {
        names.remove(0);
    }
    if names.len() + 1 == width && has_row_names(body) {
        names.insert(0, String::new());
    }
    Ok(Top { titles, heading: Heading::named(names, Vec::new()), guess })
}

fn is_comment(record: &Record) -> bool {
    let first = &record.cells[0];
    first == "#" || first.starts_with("# ") || (first.starts_with('#') && record.cells.len() == 1)
}

/// Text that cannot be a cell of a numeric column.
pub(super) fn is_word(cell: &str) -> bool {
    !is_numeral(cell) && text_as_number(cell).is_none()
}

/// R leaves the column of row numbers out of its header.
fn has_row_names(body: &[Record]) -> bool {
    body.len() > 2
        && body.iter().zip(1_u32..).all(|(record, number)| record.cells[0].parse() == Ok(number))
}

/// A line with one piece of text is a title. One with several is a title only above a header,
/// since it may otherwise be a header that does not fit the rows.
fn count_titles(records: &[Record], width: usize, hints: &Hints<'_>) -> usize {
    let filled = |record: &Record| record.cells.iter().filter(|cell| !cell.is_empty()).count();
    let heads = |index: usize| {
        let record = &records[index];
        let fits = record.cells.len() == width
            || record.used() == width
            || (record.cells[0] == "#" && record.cells.len() == width + 1);
        fits && 2 * filled(record) > record.used()
            && filled(record) >= width.min(2)
            && judge(record, &records[index + 1..], hints) == FirstRow::Header
    };
    let last = records.len() - 1;
    let has_text = |record: &Record| record.cells.iter().any(|cell| is_word(cell));
    let is_all_text = |record: &Record| record.cells.iter().all(|cell| !is_numeral(cell));
    let mut plain_titles = 0;
    for (index, record) in records.iter().enumerate().take(last + 1) {
        // Of two lines of text above numbers, the upper is a title that happens to have the width.
        let is_above_header =
            index < last && width > 1 && has_text(record) && is_all_text(&records[index + 1]) && {
                let ends_in_prose = record.cells.iter().any(|cell| cell.contains(' '))
                    || filled(record) < width
                    || is_comment(record);
                ends_in_prose
                    && !record.cells.iter().any(|cell| hints.names.contains(&cell.as_str()))
                    && has_numbers_below(&records[index + 1..])
                    && heads(index + 1)
            };
        if !is_above_header && heads(index) && (index < last || index == 0) {
            return index;
        }
        let is_lone_text = filled(record) == 1
            && !record.cells[0].is_empty()
            && (record.cells.len() != width || width > 2);
        if plain_titles == index
            && index < last
            && (is_comment(record) || is_lone_text && has_text(record) && width > 1)
        {
            plain_titles += 1;
        } else if !has_text(record)
            || (record.cells.len() == width && 2 * filled(record) > width && !is_above_header)
        {
            break;
        }
    }
    plain_titles
}

/// Whether the first of `records` has words over a column of numbers.
fn has_numbers_below(records: &[Record]) -> bool {
    (0..records[0].cells.len())
        .any(|column| is_word(&records[0].cells[column]) && is_numeric(&records[1..], column))
}

fn is_numeric(body: &[Record], column: usize) -> bool {
    const ENOUGH: usize = 20;
    let cells = body.iter().filter_map(|record| record.cells.get(column));
    let present = cells.filter(|cell| !text_as_number(cell).is_some_and(f64::is_nan)).take(ENOUGH);
    let (numbers, all) = present
        .fold((0, 0), |(numbers, all), cell| (numbers + usize::from(!is_word(cell)), all + 1));
    numbers > 0 && 2 * numbers >= all
}

fn judge(first: &Record, body: &[Record], hints: &Hints<'_>) -> FirstRow {
    let cells = &first.cells[..first.used()];
    let known: HashSet<&str> = hints.names.iter().copied().collect();
    // A name that is a number proves little alone: it may be a position, or a value by chance.
    let is_known = |cell: &String| known.contains(cell.as_str());
    if cells.iter().any(|cell| is_known(cell) && is_word(cell))
        || cells.len() > 2 && cells.iter().all(is_known) && is_counting(cells.iter())
    {
        return FirstRow::Header;
    }
    // Pandas writes an unnamed index, and then unnamed columns by their numbers from 0.
    if let [index, names @ ..] = cells
        && index.is_empty()
        && names.len() > 1
        && names[0] == "0"
        && is_counting(names.iter())
        && !hints.is_headerless
        && body.len() > 1
        && body.iter().all(|record| !record.cells[0].is_empty())
    {
        return FirstRow::ProbablyHeader;
    }
    let recurs =
        |column: usize| body.iter().any(|record| record.cells.get(column) == Some(&cells[column]));
    let over_numbers = || (0..cells.len()).filter(|&column| is_numeric(body, column));
    let words: Vec<&String> =
        over_numbers().map(|column| &cells[column]).filter(|cell| is_word(cell)).collect();
    let numbers: Vec<&String> = cells.iter().filter(|cell| is_numeral(cell)).collect();
    match (words.len(), numbers.len()) {
        (1.., 0) => FirstRow::Header,
        // No column of numbers tells, so a header is a row whose cells never come again.
        (0, 0) if hints.is_headerless || !cells.iter().any(|cell| is_word(cell)) => FirstRow::Data,
        (0, 0) if (0..cells.len()).any(recurs) => FirstRow::ProbablyData,
        (0, 0) => FirstRow::ProbablyHeader,
        // Pandas numbers unnamed columns from 0, and years or hours head others.
        (0, count) if count > 2 && is_counting(numbers.iter().copied()) && !hints.is_headerless => {
            let is_unlike_the_rest = body.len() > 2
                && over_numbers().filter(|&column| recurs(column)).count() * 2 <= count;
            let has_fractions =
                body.iter().any(|record| record.cells.iter().any(|cell| cell.contains(['.', ','])));
            let starts_as_names_do = numbers[0] == "0" || numbers[0].len() == 4;
            if starts_as_names_do && is_unlike_the_rest && (has_fractions || count > 4) {
                FirstRow::ProbablyHeader
            } else {
                FirstRow::ProbablyData
            }
        }
        (0, _) => FirstRow::Data,
        // The reader refuses such a cell, by name.
        _ if words.iter().all(|word| is_quantity(word)) => FirstRow::Data,
        (words, count) if words > count || count > 1 && is_rising(&numbers) => FirstRow::Header,
        _ => FirstRow::Unclear,
    }
}

fn is_counting<'a>(cells: impl Iterator<Item = &'a String>) -> bool {
    let numbers: Option<Vec<u32>> = cells.map(|cell| cell.parse().ok()).collect();
    numbers.is_some_and(|numbers| {
        numbers.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1]))
    })
}

/// Whether numbers run as the names of columns do: counting, or several in ascending order.
fn is_rising(cells: &[&String]) -> bool {
    let numbers: Option<Vec<f64>> = cells.iter().map(|cell| cell.parse().ok()).collect();
    is_counting(cells.iter().copied())
        || cells.len() > 4
            && numbers.is_some_and(|numbers| numbers.is_sorted_by(|left, right| left < right))
}

/// The refusal of a row with the wrong number of cells.
pub(super) fn ragged_row(found: usize, width: usize) -> String {
    let remedy = if found > width {
        "quote cells that hold the separator, or check --delimiter and --skip-lines"
    } else {
        "complete the row or remove it"
    };
    format!(
        "this row has {}, but the table has {}; {remedy}",
        counted(found, "cell"),
        counted(width, "column")
    )
}
