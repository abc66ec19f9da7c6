//! Moving columns between a chunk's cells and its codes, where they were not what they seemed:
//! strings that are all numbers, or text that began far down a text file.

use std::sync::Arc;

use osn_base::Result;

use crate::chunk::Chunk;
use crate::columns::numbers_of;
use crate::input::Input;
use crate::matrix::SparseRows;
use crate::read::{Plan, Slot};
use crate::vocabulary::Vocabulary;

pub(super) struct Settler {
    /// The new place of each column of the cells that stays there.
    stays: Vec<Option<usize>>,
    /// Columns of codes that become cells: their old and new places, and each code's number.
    numerals: Vec<(usize, usize, Vec<f64>)>,
    /// Where each new column of codes comes from.
    categories: Vec<(Slot, Arc<Vocabulary>)>,
    width: usize,
}

impl Settler {
    /// `None` if all `inputs` were read as what they are, into `slots`. Otherwise they are given
    /// their places in settled chunks.
    pub fn of(inputs: &mut [Input<'_>], slots: &[Slot], plan: &Plan) -> Option<Self> {
        let is_astray = |(input, slot): (&Input<'_>, &Slot)| {
            input.coding.is_some() != matches!(slot, Slot::Code(_))
        };
        inputs.iter().zip(slots).any(is_astray).then_some(())?;
        let mut settler = Self {
            stays: vec![None; plan.width],
            numerals: Vec::new(),
            categories: Vec::new(),
            width: 0,
        };
        for (input, &slot) in inputs.iter_mut().zip(slots) {
            if let Some(coding) = &input.coding {
                input.at = settler.categories.len();
                settler.categories.push((slot, coding.vocabulary.clone()));
                continue;
            }
            match plan.vocabulary(slot) {
                Some(words) => {
                    settler.numerals.push((input.at, settler.width, numbers_of(&words.words())))
                }
                None => settler.stays[input.at] = Some(settler.width),
            }
            input.at = settler.width;
            settler.width += 1;
        }
        Some(settler)
    }

    /// The columns of a settled chunk's cells.
    pub fn width(&self) -> usize {
        self.width
    }

    pub fn settle(&self, chunk: &Chunk) -> Result<Chunk> {
        let numbers = |(from, to, numbers): &(usize, usize, Vec<f64>)| {
            (*to, chunk.codes[*from].map(|code| numbers[code as usize]))
        };
        let moved: Vec<_> = self.numerals.iter().map(numbers).collect();
        let mut cells = SparseRows::with_capacity(chunk.cells.shape().stored() as usize);
        for row in 0..chunk.rows() {
            let mut moved = moved.iter().peekable();
            for (column, cell) in chunk.cells.row(row) {
                let Some(place) = self.stays[column] else { continue };
                while let Some((before, numbers)) = moved.next_if(|(to, _)| *to < place) {
                    cells.push(*before, numbers[row]);
                }
                cells.push(place, cell);
            }
            moved.for_each(|(to, numbers)| cells.push(*to, numbers[row]));
            cells.end_row();
        }
        let codes = self.categories.iter().map(|(slot, words)| slot.codes(chunk, words)).collect();
        Ok(Chunk { cells: cells.pack(self.width)?, codes, ..chunk.clone() })
    }
}
