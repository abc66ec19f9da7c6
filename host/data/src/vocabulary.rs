//! The distinct values of one column, each with a code that holds for the whole data set.
//!
//! A reader asks for the code of each value of a dictionary, or of each distinct cell of a chunk.
//! From there on rows are only codes. Threads meet values in any order, so nothing may depend on
//! the order of the codes.

use std::sync::{Mutex, MutexGuard, PoisonError};

use foldhash::fast::RandomState;
use indexmap::IndexSet;
use osn_base::Decimal;

use crate::label::{Label, Lookup};
use crate::limits;
use crate::spelling::{cell_text, is_missing, number};

/// The code of an empty cell.
pub(super) const MISSING: u32 = 0;
/// The code of every value that came after the limit on categories was reached.
pub(super) const OVERFLOW: u32 = 1;
/// The code of the first value.
pub(super) const FIRST: u32 = 2;

/// How a file spells its values.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Style {
    pub decimal: Option<Decimal>,
    /// Whether it has a null of its own, so that `NA` and the empty string are values.
    pub has_nulls: bool,
}

#[derive(Default)]
pub(super) struct Vocabulary(Mutex<Words>);

#[derive(Default)]
pub(super) struct Words {
    /// A model's categories, which have the codes from [`FIRST`] on.
    known: Lookup,
    /// The values after those.
    texts: IndexSet<Box<str>, RandomState>,
    /// The number that each of them spells.
    numbers: Vec<Option<f64>>,
    /// Set while the column may yet prove to hold numbers, which no limit applies to.
    may_be_numeric: bool,
}

impl Vocabulary {
    /// For a column of strings that may all be numbers.
    pub fn of_strings() -> Self {
        Self(Mutex::new(Words { may_be_numeric: true, ..Words::default() }))
    }

    pub fn of_model(known: Lookup) -> Self {
        Self(Mutex::new(Words { known, ..Words::default() }))
    }

    pub fn words(&self) -> MutexGuard<'_, Words> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Words {
    pub fn code(&mut self, cell: &[u8], style: Style) -> u32 {
        let text = cell_text(cell).0;
        let is_missing = !style.has_nulls && is_missing(&text);
        let number = number(text.as_bytes(), style.decimal);
        // A model may know `NA` as a value, but an empty cell is always missing.
        if !(is_missing && text.is_empty())
            && let Some(category) = self.known.find(&text, number)
        {
            return FIRST + category as u32;
        }
        if is_missing {
            return MISSING;
        }
        let index = match self.texts.get_index_of(&*text) {
            Some(index) => index,
            None => {
                self.may_be_numeric &=
                    number.is_some() || crate::spelling::text_as_number(&text).is_some();
                if self.texts.len() >= limits::CATEGORIES && !self.may_be_numeric {
                    return OVERFLOW;
                }
                self.numbers.push(number);
                self.texts.insert_full(text.into()).0
            }
        };
        self.first_new() + index as u32
    }

    /// The code of a cell that the file holds as a number.
    pub fn code_of_number(&mut self, value: f64) -> u32 {
        match value.is_nan() {
            true => MISSING,
            false => self.code(Label::Number(value).to_string().as_bytes(), Style::default()),
        }
    }

    /// One more than the largest code.
    pub fn end(&self) -> u32 {
        self.first_new() + self.texts.len() as u32
    }

    /// The text of a value that no model knew, and the number that it spells.
    pub fn word(&self, code: u32) -> Option<(&str, Option<f64>)> {
        let index = code.checked_sub(self.first_new())? as usize;
        Some((self.texts.get_index(index)?, self.numbers[index]))
    }

    fn first_new(&self) -> u32 {
        FIRST + self.known.len() as u32
    }
}
