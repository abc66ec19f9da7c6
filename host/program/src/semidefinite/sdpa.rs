//! The reader of SDPA sparse files.

use osn_base::Result;

use super::{BlockShape, Entry, SemidefiniteProgram};
use crate::lines::{Lines, number, quoted};

/// Larger numbers overflow when they are squared and summed.
const LARGEST_VALUE: f64 = 1e100;

pub(crate) fn read(lines: &mut Lines) -> Result<SemidefiniteProgram> {
    let count = |value: f64| {
        (value.fract() == 0.0 && (1.0..=f64::from(i32::MAX)).contains(&value))
            .then_some(value as usize)
    };
    let variables = header(lines, 1, "the number of variables", count)?[0];
    let block_count = header(lines, 1, "the number of blocks", count)?[0];
    let shape =
        |size: f64| count(size.abs()).map(|order| BlockShape { order, is_diagonal: size < 0.0 });
    let blocks = header(lines, block_count, "the size of each block", shape)?;
    let cost = header(lines, variables, "the cost of each variable", Some)?;
    let mut entries = Vec::new();
    while lines.advance()? {
        if !is_comment(lines.line()) {
            let entry =
                entry(lines.line(), variables, &blocks).map_err(|problem| lines.error(problem))?;
            entries.push((entry, lines.number()));
        }
    }
    let position = |entry: &Entry| (entry.block, entry.row, entry.column, entry.matrix);
    entries.sort_unstable_by_key(|(entry, line)| (position(entry), *line));
    if let Some([(_, earlier), (_, later)]) =
        entries.array_windows().find(|[left, right]| position(&left.0) == position(&right.0))
    {
        return Err(lines.error_at(
            *later,
            format!("this entry is on line {earlier} too; give each entry once, in one triangle"),
        ));
    }
    if entries.is_empty() {
        return Err(lines.error(
            "the file ends before the entries of the matrices; it may have been cut short",
        ));
    }
    let entries =
        entries.into_iter().map(|(entry, _)| entry).filter(|entry| entry.value != 0.0).collect();
    Ok(SemidefiniteProgram { cost, blocks, entries })
}

fn is_comment(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start().first(), None | Some(b'*' | b'"'))
}

fn tokens(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|byte| byte.is_ascii_whitespace() || b",(){}=".contains(byte))
        .filter(|token| !token.is_empty())
}

fn finite(token: &[u8]) -> Option<f64> {
    number(token).filter(|value| value.abs() <= LARGEST_VALUE)
}

/// The next `count` numbers. Words may follow them on their last line.
fn header<T>(
    lines: &mut Lines,
    count: usize,
    what: &str,
    convert: impl Fn(f64) -> Option<T>,
) -> Result<Vec<T>> {
    let mut values = Vec::new();
    while values.len() < count {
        if !lines.advance()? {
            return Err(lines.error(format!("the file ends where an SDPA sparse file has {what}")));
        }
        if is_comment(lines.line()) {
            continue;
        }
        let mut tokens = tokens(lines.line());
        for token in tokens.by_ref().take(count - values.len()) {
            let misplaced = || {
                lines.error(format!("found {} where an SDPA sparse file has {what}", quoted(token)))
            };
            values.push(finite(token).and_then(&convert).ok_or_else(misplaced)?);
        }
        if tokens.next().and_then(number).is_some() {
            return Err(lines.error(format!("this line has more numbers than the {count} expected for {what}; check the counts above it")));
        }
    }
    Ok(values)
}

fn entry(line: &[u8], variables: usize, blocks: &[BlockShape]) -> Result<Entry, String> {
    let fields: Vec<&[u8]> = tokens(line).take_while(|token| !is_comment(token)).collect();
    let &[matrix, block, row, column, value] = &fields[..] else {
        return Err(format!(
            "found {} where an entry has a matrix, a block, a row, a column and a value",
            quoted(line)
        ));
    };
    let index = |token: &[u8], what: &str, first: usize, last: usize| {
        let index = str::from_utf8(token)
            .ok()
            .and_then(|token| token.parse().ok())
            .filter(|index| (first..=last).contains(index));
        index.ok_or_else(|| {
            format!(
                "there is no {what} {}; give a whole number from {first} to {last}",
                quoted(token)
            )
        })
    };
    let (matrix, block) =
        (index(matrix, "matrix", 0, variables)?, index(block, "block", 1, blocks.len())? - 1);
    let BlockShape { order, is_diagonal } = blocks[block];
    let (row, column) = (index(row, "row", 1, order)? - 1, index(column, "column", 1, order)? - 1);
    if is_diagonal && row != column {
        return Err(format!(
            "block {} is diagonal, but this entry is off the diagonal; make the block's size positive",
            block + 1
        ));
    }
    let value = finite(value).ok_or_else(|| {
        format!("found {} where a number below {LARGEST_VALUE:e} should be; fix it", quoted(value))
    })?;
    Ok(Entry { matrix, block, row: row.min(column), column: row.max(column), value })
}
