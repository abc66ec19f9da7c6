//! LIBSVM and svmlight: `label [qid:N] index:value ... [# comment]` on each line.

use memchr::memchr2;
use osn_base::wording::quoted;
use osn_base::{Error, Result};

use super::line_ends::after_line_end;
use super::pieces::Piece;
use crate::chunk::{Chunk, EMPTY};
use crate::limits;
use crate::matrix::SparseRows;
use crate::spelling::leading_number;

/// Whether the first lines are LIBSVM. Lines of a label alone count only if it `is_expected`.
pub(super) fn recognises(sample: &[u8], is_expected: bool) -> bool {
    let lines = sample.split(|byte| matches!(byte, b'\n' | b'\r')).filter_map(|line| {
        let line = line[..memchr::memchr(b'#', line).unwrap_or(line.len())].trim_ascii();
        let mut tokens = line.split(u8::is_ascii_whitespace).filter(|token| !token.is_empty());
        Some((tokens.next()?, tokens.next()))
    });
    let is_number =
        |token: &[u8]| leading_number(token, true).is_some_and(|(_, length)| length == token.len());
    let is_pair = |token: &[u8]| {
        let mut halves = token.split(|&byte| byte == b':');
        halves.next().is_some_and(|index| is_number(index) || index == b"qid")
            && halves.count() == 1
    };
    // A date and a time of day also make a token and a pair.
    let is_label = |token: &[u8]| {
        token.split(|&byte| byte == b',').all(is_number)
            || token.iter().all(|&byte| byte.is_ascii_alphabetic() || byte == b'_')
    };
    let verdicts = lines
        .filter(|(first, second)| second.is_some() || !is_number(first))
        .take(20)
        .map(|line| match line {
            (first, second) if is_pair(first) => second.map_or(!first.contains(&b','), is_pair),
            (first, second) => is_label(first) && second.is_some_and(is_pair),
        });
    let verdicts: Vec<bool> = verdicts.collect();
    match verdicts.first() {
        None => is_expected,
        // With a first line that does not fit, tabs suggest a table with a column of times.
        Some(&first) => {
            first
                || !sample.contains(&b'\t')
                    && 2 * verdicts.iter().filter(|&&fits| fits).count() > verdicts.len()
        }
    }
}

/// A chunk whose columns are the indices as written, and whether one of them was 0.
pub(super) fn parse(piece: &Piece) -> Result<(Chunk, bool)> {
    let mut parser = Parser { bytes: &piece.bytes, at: 0, entries: Vec::new() };
    let mut rows = SparseRows::with_capacity(piece.bytes.len() / 5);
    let (mut targets, mut lines, mut line) = (Vec::new(), Vec::new(), 0);
    let (mut columns, mut has_index_zero) = (0, false);
    while parser.at < piece.bytes.len() {
        if let Some(target) =
            parser.line().map_err(|problem| Error::input(piece.origin.place(line), problem))?
        {
            parser.entries.iter().for_each(|&(index, value)| rows.push(index, value));
            rows.end_row();
            has_index_zero |= parser.entries.first().is_some_and(|entry| entry.0 == 0);
            columns = parser.entries.last().map_or(columns, |entry| columns.max(entry.0 + 1));
            targets.push(target);
            lines.push(line);
        }
        line += 1;
    }
    targets.shrink_to_fit();
    let chunk = Chunk { targets, ..Chunk::new(rows.pack(columns)?, piece.origin.clone()) };
    Ok((chunk.with_lines(lines), has_index_zero))
}

struct Parser<'a> {
    bytes: &'a [u8],
    at: usize,
    /// The last line's, in ascending order.
    entries: Vec<(usize, f64)>,
}

impl Parser<'_> {
    /// Reads one line, and returns its label unless it is blank.
    fn line(&mut self) -> Result<Option<f64>, String> {
        self.entries.clear();
        let label = if self.has_token() { Some(self.label()?) } else { None };
        while self.has_token() {
            match self.entry() {
                Some(entry) => self.entries.push(entry),
                None => self.skip_query()?,
            }
        }
        let end = memchr2(b'\n', b'\r', &self.bytes[self.at..]);
        self.at = end.map_or(self.bytes.len(), |end| after_line_end(self.bytes, self.at + end));
        if !self.entries.is_sorted_by(|left, right| left.0 < right.0) {
            self.entries.sort_by_key(|entry| entry.0);
            if let Some(pair) = self.entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
                return Err(format!(
                    "the index {} comes twice in this line; keep one of its values",
                    pair[0].0
                ));
            }
        }
        Ok(label)
    }

    #[inline]
    fn has_token(&mut self) -> bool {
        while matches!(self.bytes.get(self.at), Some(b' ' | b'\t')) {
            self.at += 1;
        }
        !self.ends_token(self.at)
    }

    #[inline]
    fn ends_token(&self, at: usize) -> bool {
        matches!(self.bytes.get(at), None | Some(b' ' | b'\t' | b'\n' | b'\r' | b'#'))
    }

    fn token(&self) -> String {
        let end = (self.at..).find(|&at| self.ends_token(at)).unwrap_or(self.at);
        String::from_utf8_lossy(&self.bytes[self.at..end]).into()
    }

    /// Takes the number at `start`, if the token ends with it.
    #[inline]
    fn last_number(&mut self, start: usize) -> Option<f64> {
        let (value, length) = leading_number(&self.bytes[start..], true)?;
        self.ends_token(start + length).then(|| {
            self.at = start + length;
            value
        })
    }

    fn label(&mut self) -> Result<f64, String> {
        self.last_number(self.at).map(Ok).unwrap_or_else(|| match self.token() {
            token if token.contains(':') => Ok(EMPTY),
            token if token.contains(',') => Err(format!("the row has several labels, {}; osn fits one target, so write one file for each label", quoted(&token))),
            token => Err(format!("the label {} is not a finite number, as LIBSVM needs; fix it or remove the line", quoted(&token))),
        })
    }

    #[inline]
    fn entry(&mut self) -> Option<(usize, f64)> {
        let (mut index, mut at) = (0, self.at);
        while let Some(digit @ 0..10) = self.bytes.get(at).map(|byte| byte.wrapping_sub(b'0')) {
            index = 10 * index + usize::from(digit);
            if index > limits::FEATURES {
                return None;
            }
            at += 1;
        }
        if at == self.at || self.bytes.get(at) != Some(&b':') {
            return None;
        }
        Some((index, self.last_number(at + 1)?))
    }

    /// Passes over a `qid:`, or explains why the token is no entry.
    #[cold]
    fn skip_query(&mut self) -> Result<(), String> {
        let token = self.token();
        let is_digits =
            |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        let problem = match token.split_once(':') {
            Some(("qid", query)) if is_digits(query.strip_prefix('-').unwrap_or(query)) => {
                self.at += token.len();
                return Ok(());
            }
            Some((index, _)) if !is_digits(index) => {
                "has an index that is not a whole number, 0 or more; fix it".into()
            }
            Some((index, _))
                if !index.parse().is_ok_and(|index: usize| index <= limits::FEATURES) =>
            {
                format!(
                    "has an index over the limit of {}; renumber the features, or hash them to fewer",
                    limits::FEATURES
                )
            }
            Some(_) => "has a value that is not a finite number; fix it or remove it".into(),
            None => "is not of the form index:value; fix it or remove it".to_string(),
        };
        Err(format!("{} {problem}", quoted(&token)))
    }
}
