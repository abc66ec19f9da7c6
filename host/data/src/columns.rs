//! Deciding what each column of a table is: numbers, categories, or nothing worth a feature.

use std::collections::{BTreeMap, BTreeSet};

use osn_base::wording::{as_argument, quoted};
use osn_base::{Error, Result};

use super::chunk::Chunk;
use super::matrix::expand_row;
use super::parallel::Workers;
use super::read::{is_date, is_numeral, is_quantity};
use super::schema::Role;
use super::stash::Stash;
use super::survey::Survey;
use super::{Label, limits};

/// With more distinct values than this, a column is no longer plainly a short list of categories.
const FEW: usize = 20;

/// A column that may become features.
pub(super) struct Candidate<'a> {
    pub name: &'a str,
    /// Whether the user asked for categories.
    pub is_categorical: bool,
}

pub(super) enum Verdict {
    Keep(Role),
    /// With the reason.
    LeaveOut(&'static str),
}

/// The distinct cells of one column.
#[derive(Default)]
struct Distinct {
    /// `None` is the empty cell. Incomplete once it is past the limit on categories.
    values: BTreeSet<Option<Label>>,
    /// The place and the value of the first cell that cannot be a number.
    first_text: Option<(String, String)>,
}

/// A verdict for each candidate, in order.
pub(super) fn decide(
    candidates: &[Candidate<'_>],
    survey: &Survey,
    stash: &Stash,
    workers: &Workers,
    file: &str,
) -> Result<Vec<Verdict>> {
    let needs_a_look = |&index: &usize| {
        let candidate = &candidates[index];
        candidate.is_categorical
            || survey.odd_cells(index).texts > 0
            || names_an_identifier(candidate.name)
    };
    let looked_at: Vec<usize> = (0..candidates.len()).filter(needs_a_look).collect();
    let mut distinct: BTreeMap<usize, Distinct> = BTreeMap::new();
    if !looked_at.is_empty() {
        let gather = |kept: &super::stash::Kept| Ok(distinct_cells(&*kept.load()?, &looked_at));
        workers.in_order(stash.chunks.iter().map(Ok), gather, |found| {
            for (&index, more) in looked_at.iter().zip(found) {
                let all = distinct.entry(index).or_default();
                all.first_text = all.first_text.take().or(more.first_text);
                if all.values.len() <= limits::CATEGORIES {
                    all.values.extend(more.values);
                }
            }
            Ok(())
        })?;
    }
    let judge = |(index, candidate)| {
        judge(candidate, index, distinct.remove(&index).unwrap_or_default(), survey, file)
    };
    candidates.iter().enumerate().map(judge).collect()
}

fn distinct_cells(chunk: &Chunk, columns: &[usize]) -> Vec<Distinct> {
    let mut found: Vec<(Vec<u64>, Option<_>)> = vec![Default::default(); columns.len()];
    let mut cells = Vec::new();
    for row in 0..chunk.rows() {
        // A row that will be dropped should leave no category behind.
        let counts = chunk.weight(row) > 0.0
            && (!chunk.targets[row].is_nan() || chunk.text(chunk.targets[row]).is_some());
        expand_row(&chunk.cells, row, &mut cells);
        for ((bits, first_text), &column) in found.iter_mut().zip(columns) {
            bits.extend(counts.then_some(cells[column].to_bits()));
            if first_text.is_none() {
                *first_text = chunk
                    .number(cells[column])
                    .err()
                    .map(|text| (chunk.place(row), text.to_string()));
            }
        }
    }
    let label = |(mut bits, first_text): (Vec<u64>, _)| {
        bits.sort_unstable();
        bits.dedup();
        Distinct {
            values: bits.into_iter().map(|bits| chunk.label(f64::from_bits(bits))).collect(),
            first_text,
        }
    };
    found.into_iter().map(label).collect()
}

fn judge(
    candidate: &Candidate<'_>,
    index: usize,
    distinct: Distinct,
    survey: &Survey,
    file: &str,
) -> Result<Verdict> {
    let (odd, name) = (survey.odd_cells(index), candidate.name);
    let present = survey.rows as u64 - odd.empty;
    let values = || distinct.values.iter().flatten();
    let (count, is_past_limit) = (values().count(), distinct.values.len() > limits::CATEGORIES);
    if candidate.is_categorical {
        if is_past_limit {
            let problem = format!(
                "column {} has more than the limit of {} categories; pass --ignore {}",
                quoted(name),
                limits::CATEGORIES,
                as_argument(name)
            );
            return Err(Error::input(file, problem));
        }
        return Ok(Verdict::Keep(Role::Category {
            categories: distinct.values.into_iter().collect(),
        }));
    }
    if present == 0 {
        return Ok(Verdict::LeaveOut("empty"));
    }
    let is_mostly_unique = is_past_limit
        || (count > FEW && 2 * count as u64 > present)
        || (count >= 10 && count as u64 == present);
    let Some((place, first_text)) = &distinct.first_text else {
        let are_whole =
            values().all(|label| matches!(label, Label::Number(value) if value.fract() == 0.0));
        if are_whole && (is_mostly_unique || count > 2 && count == survey.rows) {
            return Ok(Verdict::LeaveOut("an identifier"));
        }
        let fill = survey.mean(index);
        if !fill.is_finite() {
            return Err(Error::input(
                file,
                format!(
                    "the values of column {} are too large to add up; rescale it",
                    quoted(name)
                ),
            ));
        }
        return Ok(Verdict::Keep(Role::Number { fill }));
    };

    let texts = || {
        values().filter_map(
            |label| if let Label::Text(text) = label { Some(text.as_str()) } else { None },
        )
    };
    let text_count = texts().count();
    let mostly =
        |is_so: fn(&str) -> bool| 2 * texts().filter(|text| is_so(text)).count() > text_count;
    let numbers = present - odd.texts - odd.booleans;
    // Ticket numbers mix digits and letters throughout; a damaged numeric column has a few words.
    let are_codes = text_count > FEW
        && 10 * odd.texts >= present
        && !mostly(is_quantity)
        && !mostly(is_numeral);
    let has_stray_text = numbers >= odd.texts || (count - text_count > FEW && text_count <= 3);
    let (column, cell, argument) = (quoted(name), quoted(first_text), as_argument(name));
    let problem = if mostly(is_numeral) {
        let cell = quoted(
            texts()
                .chain([first_text.as_str()])
                .filter(|text| is_numeral(text))
                .min_by_key(|text| *text != first_text)
                .unwrap_or_default(),
        );
        format!(
            "column {column} holds {cell}, whose decimal mark is unclear or unlike the rest; pass --decimal point or --decimal comma, or --categorical {argument}"
        )
    } else if has_stray_text && !are_codes {
        format!(
            "column {column} holds numbers, but this cell is {cell}; fix it, or pass --ignore {argument} or --categorical {argument}"
        )
    } else if mostly(is_date) {
        return Ok(Verdict::LeaveOut("dates or times"));
    } else if mostly(is_quantity)
        && (numbers > 0 || count > FEW || texts().any(|text| text.contains('.')))
    {
        format!(
            "column {column} holds numbers with units, such as {cell}; remove the units, or pass --ignore {argument} or --categorical {argument}"
        )
    } else if is_mostly_unique {
        return Ok(Verdict::LeaveOut("an identifier"));
    } else {
        return Ok(Verdict::Keep(Role::Category {
            categories: distinct.values.into_iter().collect(),
        }));
    };
    Err(Error::input(place, problem))
}

/// Whether a column of distinct whole numbers with this name numbers the rows.
fn names_an_identifier(name: &str) -> bool {
    let lower = name.to_lowercase();
    let last_word = lower.rsplit([' ', '_', '-', '.']).next().unwrap_or_default();
    let ends_camel_case = ["Id", "ID"]
        .iter()
        .any(|end| name.strip_suffix(end).is_some_and(|stem| stem.ends_with(char::is_lowercase)));
    last_word == "id"
        || ends_camel_case
        || ["index", "row", "rownames", "rownumber", "row_number"].contains(&lower.as_str())
        || ["unnamed", "__index_level_"].iter().any(|start| lower.starts_with(start))
}
