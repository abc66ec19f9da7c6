//! From the arrays of one column to its codes, without a look at any row's text where the file has
//! a dictionary.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;

use super::values::{digits, keys, numbers, texts};
use crate::chunk::Map;
use crate::codes::Codes;
use crate::limits;
use crate::vocabulary::{MISSING, Style, Vocabulary};

pub(super) struct Coder {
    vocabulary: Arc<Vocabulary>,
    style: Style,
    /// The last batch's, which the next ones usually share.
    dictionary: Option<Dictionary>,
    /// The codes of the whole numbers that fit a u16, or [`MISSING`] for one that is yet to come.
    smalls: Vec<u32>,
    /// Those of other numbers, by their bits.
    others: Map<u64, u32>,
}

struct Dictionary {
    values: ArrayRef,
    /// One for each value.
    codes: Vec<u32>,
    largest: u32,
}

impl Coder {
    pub fn new(vocabulary: Arc<Vocabulary>, style: Style) -> Self {
        Self { vocabulary, style, dictionary: None, smalls: Vec::new(), others: Map::default() }
    }

    pub fn codes(&mut self, array: &dyn Array) -> Codes {
        let Some((keys, values)) = keys(array) else { return Codes::of(&self.of_values(array)) };
        let is_same = |known: &Dictionary| known.values.to_data().ptr_eq(&values.to_data());
        let known = self.dictionary.take().filter(is_same).unwrap_or_else(|| {
            let codes = self.codes(values).map(|code| code);
            let largest = codes.iter().copied().max().unwrap_or(MISSING);
            Dictionary { values: values.clone(), codes, largest }
        });
        let Dictionary { codes, largest, .. } = self.dictionary.insert(known);
        let codes = codes.as_slice();
        let code = move |&key: &u32| codes.get(key as usize).copied().unwrap_or(MISSING);
        Codes::narrowed(keys.iter().map(code), *largest)
    }

    fn of_values(&mut self, array: &dyn Array) -> Vec<u32> {
        let (mut words, style) = (self.vocabulary.words(), self.style);
        if let Some(text) = texts(array) {
            let code = |row| text(row).map_or(MISSING, |text| words.code(text, style));
            return (0..array.len()).map(code).collect();
        }
        if self.others.len() > limits::CATEGORIES {
            self.others.clear();
        }
        // An f32 is the category that a text file spells as 1.1, not 1.100000023841858.
        let is_single = style.has_nulls && array.data_type() == &DataType::Float32;
        let as_printed = |value: f64| match is_single {
            true => (value as f32).to_string().parse().unwrap_or(value),
            false => value,
        };
        let code = |(row, value): (usize, f64)| {
            if f64::from(value as u16) == value {
                let at = usize::from(value as u16);
                if self.smalls.get(at).is_none_or(|&code| code == MISSING) {
                    self.smalls.resize(self.smalls.len().max(at + 1), MISSING);
                    self.smalls[at] = words.code_of_number(value);
                }
                return self.smalls[at];
            }
            match digits(array, row, value) {
                Some(digits) => words.code(digits.as_bytes(), style),
                None => *self
                    .others
                    .entry(value.to_bits())
                    .or_insert_with(|| words.code_of_number(as_printed(value))),
            }
        };
        numbers(array, style.has_nulls).into_iter().enumerate().map(code).collect()
    }
}
