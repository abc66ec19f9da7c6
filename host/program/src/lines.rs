//! The lines of a problem's file, without holding all of it.

use std::io::Read;
use std::ops::Range;

use osn_base::{Error, Result};
use osn_engine::schedule::Scheduler;

const CHUNK_BYTES: u64 = 1 << 18;
/// No line of either format comes near this. A file that has one is something else.
const LONGEST_LINE: usize = 64 << 20;
/// The characters of a bad token that an error shows.
const SHOWN: usize = 60;

pub(super) struct Lines<'a> {
    name: String,
    source: Box<dyn Read + Send>,
    scheduler: &'a Scheduler,
    buffer: Vec<u8>,
    current: Range<usize>,
    next: usize,
    number: u64,
}

impl<'a> Lines<'a> {
    pub fn new(name: String, source: Box<dyn Read + Send>, scheduler: &'a Scheduler) -> Self {
        Self { name, source, scheduler, buffer: Vec::new(), current: 0..0, next: 0, number: 0 }
    }

    /// Moves to the next line, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        let end = loop {
            if let Some(length) = memchr::memchr(b'\n', &self.buffer[self.next..]) {
                break self.next + length;
            }
            if !self.refill()? {
                if self.buffer.is_empty() {
                    return Ok(false);
                }
                self.buffer.push(b'\n');
            }
        };
        (self.current, self.next) = (self.next..end, end + 1);
        self.number += 1;
        Ok(true)
    }

    fn refill(&mut self) -> Result<bool> {
        self.scheduler.check_limits()?;
        self.buffer.drain(..self.next);
        (self.current, self.next) = (0..0, 0);
        if self.buffer.len() > LONGEST_LINE {
            return Err(self.error("the next line does not end; this is not an MPS or SDPA file"));
        }
        let read = self.source.by_ref().take(CHUNK_BYTES).read_to_end(&mut self.buffer);
        Ok(read.map_err(|error| self.error(format!("cannot read on from here: {error}")))? > 0)
    }

    /// The current line, without the blanks at its end.
    pub fn line(&self) -> &[u8] {
        self.buffer[self.current.clone()].trim_ascii_end()
    }

    /// The first byte that is not blank or in a `*` comment. Its line is still to be read.
    pub fn first_byte(&mut self) -> Result<Option<u8>> {
        while self.advance()? {
            if let Some(&byte) =
                self.line().trim_ascii_start().first().filter(|&&byte| byte != b'*')
            {
                (self.next, self.number) = (self.current.start, self.number - 1);
                return Ok(Some(byte));
            }
        }
        Ok(None)
    }

    pub fn number(&self) -> u64 {
        self.number
    }

    /// A fault in the current line.
    pub fn error(&self, problem: impl ToString) -> Error {
        self.error_at(self.number, problem)
    }

    pub fn error_at(&self, line: u64, problem: impl ToString) -> Error {
        match line {
            0 => Error::input(&self.name, problem),
            _ => Error::input(format!("{}:{line}", self.name), problem),
        }
    }
}

/// A name from a file. Bytes that are not UTF-8 are taken as Latin-1, which keeps names distinct.
pub(super) fn text(bytes: &[u8]) -> String {
    str::from_utf8(bytes)
        .map_or_else(|_| bytes.iter().map(|&byte| char::from(byte)).collect(), String::from)
}

/// A token as an error shows it: quoted, escaped and short.
pub(super) fn quoted(bytes: &[u8]) -> String {
    format!("{:?}", text(bytes).chars().take(SHOWN).collect::<String>())
}

/// A number, which may be infinite and may have Fortran's `D` for an exponent.
pub(super) fn number(token: &[u8]) -> Option<f64> {
    let fortran = || {
        let token: Vec<u8> = token
            .iter()
            .map(|&byte| if byte.eq_ignore_ascii_case(&b'd') { b'e' } else { byte })
            .collect();
        fast_float2::parse(token).ok()
    };
    fast_float2::parse(token).ok().or_else(fortran).filter(|value: &f64| !value.is_nan())
}
