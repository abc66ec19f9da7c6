//! How the columns of a training table are to be read.

use osn_base::Result;

use crate::read::{Heading, Holds, Plan, Reader, Slot};
use crate::roles::{self, Assigned};
use crate::schema::Role;
use crate::tally::MOST_CODES;
use crate::vocabulary::Vocabulary;
use crate::{ReadOptions, limits};

/// The columns of the first part, which all the others must have.
pub(super) struct Table {
    pub heading: Heading,
    pub assigned: Assigned,
    /// For a file with just these columns.
    pub plan: Plan,
}

impl Table {
    /// `as_text` are columns to read as codes, whatever the top of the file shows.
    pub fn of(
        first: &Reader<'_>,
        heading: &Heading,
        options: &ReadOptions,
        as_text: &[usize],
    ) -> Result<Self> {
        let assigned = roles::assign(heading, options, first.has_labels(), &first.file)?;
        let mut plan = roles::plan_of(&assigned.columns, |index| match assigned.holds[index] {
            Holds::Numbers | Holds::Nothing if !as_text.contains(&index) => None,
            Holds::Strings => Some(Vocabulary::of_strings()),
            _ => Some(Vocabulary::default()),
        });
        let mut table = Self { heading: heading.clone(), assigned, plan: Plan::default() };
        let has_text = |holds| !matches!(holds, Holds::Numbers);
        plan.target_spellings = match options.loss {
            Some(loss) if !loss.is_classification() => 0,
            None if !table.target_holds().is_some_and(has_text) => MOST_CODES + 1,
            _ => limits::CLASSES + 1,
        };
        table.plan = plan;
        Ok(table)
    }

    pub fn target_holds(&self) -> Option<Holds> {
        let position =
            self.assigned.columns.iter().position(|column| column.role == Role::Target)?;
        Some(self.assigned.holds[position])
    }

    /// The name of each column of the cells.
    pub fn cell_names(&self) -> Vec<&str> {
        let columns = self.heading.names.iter().zip(&self.plan.slots);
        columns
            .filter(|(_, slot)| matches!(slot, Slot::Cell(_)))
            .map(|(name, _)| name.as_str())
            .collect()
    }
}
