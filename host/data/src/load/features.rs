//! The step from surveyed cells to features.

use osn_base::wording::{counted, listed, quoted};
use osn_base::{Error, Result};
use osn_kernels::Shape;

use super::Loader;
use crate::columns::{self, Candidate, Verdict};
use crate::encode::{Encoder, Keep, Layout, Repairs};
use crate::label::lookalikes;
use crate::limits;
use crate::pages::Reclaimer;
use crate::read::Heading;
use crate::roles::Assigned;
use crate::schema::{Column, Inputs, Role, Schema};
use crate::stash::{Kept, Stash};
use crate::survey::Survey;

impl Loader<'_> {
    /// Leaves features in the stash, and says at which of its columns they start.
    pub(super) fn decide_inputs(&mut self) -> Result<(Inputs, usize)> {
        let tally = &self.survey.targets;
        let (keep, loses_rows) = (
            Keep::Labelled { is_numeric: tally.is_numeric() },
            tally.absent() + tally.weightless > 0,
        );
        let missing = self.options.missing;
        let Some((heading, assigned)) = self.table.take() else {
            let index_base = usize::from(!self.has_index_zero);
            let count = self.survey.columns.saturating_sub(index_base);
            if count == 0 {
                return Err(Error::input(&self.file, "there are targets but no features"));
            }
            if loses_rows {
                self.encode(&Encoder {
                    layout: Layout::Indexed { first: index_base, count },
                    missing,
                    keep,
                })?;
            }
            return Ok((
                Inputs::Indexed { index_base, count },
                if loses_rows { 0 } else { index_base },
            ));
        };
        let read: Vec<usize> = (0..assigned.columns.len())
            .filter(|&index| assigned.columns[index].role.is_input())
            .collect();
        let columns = self.decide_columns(&heading, assigned, &read)?;
        let is_plain = self.survey.odd.is_empty()
            && read.iter().all(|&index| matches!(columns[index].role, Role::Number { .. }));
        if loses_rows || !is_plain {
            self.encode(&Encoder {
                layout: Layout::Table(read.iter().map(|&index| &columns[index]).collect()),
                missing,
                keep,
            })?;
        }
        Ok((Inputs::Table { header: heading.is_named, decimal: self.decimal, columns }, 0))
    }

    /// Settles the role of each column in `read`.
    fn decide_columns(
        &mut self,
        heading: &Heading,
        assigned: Assigned,
        read: &[usize],
    ) -> Result<Vec<Column>> {
        let Assigned { mut columns, categorical } = assigned;
        let candidate = |index: &usize| Candidate {
            name: &heading.names[*index],
            is_categorical: categorical.contains(index),
        };
        let candidates: Vec<_> = read.iter().map(candidate).collect();
        let mut left_out = heading.unreadable.clone();
        for (&index, verdict) in read.iter().zip(columns::decide(
            &candidates,
            &self.survey,
            &self.stash,
            &self.workers,
            &self.file,
        )?) {
            columns[index].role = match verdict {
                Verdict::Keep(role) => role,
                Verdict::LeaveOut(reason) => {
                    left_out.push((index, reason));
                    Role::Ignored
                }
            };
        }
        left_out.sort_unstable();
        let reasons = listed(
            left_out
                .iter()
                .map(|(index, reason)| format!("{} ({reason})", quoted(&heading.names[*index]))),
        );
        let count = columns.iter().map(|column| column.role.feature_count()).sum();
        if let Some(problem) = count_problem(count, &reasons) {
            return Err(Error::input(&self.file, problem));
        }
        self.warnings.extend((!reasons.is_empty()).then(|| format!("warning: left out {reasons}")));
        self.warnings.extend(warning_of_lookalikes(&columns));
        Ok(columns)
    }

    /// Replaces the stash and the survey with those of the encoded rows.
    fn encode(&mut self, encoder: &Encoder<'_>) -> Result<()> {
        let raw = std::mem::replace(&mut self.stash, Stash::new(self.options.memory_bytes));
        self.survey = Survey::default();
        let (mut repairs, mut reclaimer) = (Repairs::default(), Reclaimer::default());
        let encode = |kept: Kept| {
            let (chunk, repairs) = encoder.encode(&*kept.load()?)?;
            Ok((Survey::of(&chunk, &[])?, chunk, repairs, kept.held_bytes()))
        };
        self.workers.in_order(
            raw.chunks.into_iter().map(Ok),
            encode,
            |(survey, chunk, more, freed_bytes)| {
                self.stash.push(chunk, survey.nonzeros as usize)?;
                self.survey.absorb(survey);
                repairs.absorb(more);
                reclaimer.freed(freed_bytes);
                Ok(())
            },
        )?;
        let notes = encoder.notes(&repairs);
        self.check_rows(&format!(" left ({})", notes.join("; ")))?;
        self.warnings.extend(notes);
        Ok(())
    }
}

/// Why there can be no model of `count` features. `left_out` lists the columns that were.
fn count_problem(count: usize, left_out: &str) -> Option<String> {
    const NO_COLUMN: &str = "there is no column to learn from besides the target; a text file with more needs --delimiter";
    let most = limits::FEATURES;
    match count {
        0 if left_out.is_empty() => Some(NO_COLUMN.into()),
        0 => Some(format!("no column is left to learn from, after leaving out {left_out}")),
        _ if count > most => Some(format!(
            "the categories make {count} features, over the limit of {most}; --ignore some columns"
        )),
        _ => None,
    }
}

fn warning_of_lookalikes(columns: &[Column]) -> Option<String> {
    let pairs = listed(columns.iter().filter_map(|Column { name, role }| {
        let Role::Category { categories } = role else { return None };
        Some(format!("{} in {}", lookalikes(categories.iter().flatten())?, quoted(name)))
    }));
    (!pairs.is_empty()).then(|| {
        format!("warning: {pairs} are separate categories; if they are one, spell them alike")
    })
}

pub(super) fn describe(schema: &Schema, whole: &Shape) -> String {
    let layout = if whole.nonzeros.is_some() { "sparse" } else { "dense" };
    let mut line = format!("{}, {layout}", counted(whole.columns, "feature"));
    let is_text = |column: &&Column| matches!(column.role, Role::Category { .. });
    let texts = schema.columns().iter().filter(is_text);
    let texts = listed(
        texts.map(|column| format!("{} ({})", quoted(&column.name), column.role.feature_count())),
    );
    if let Inputs::Indexed { index_base, .. } = schema.inputs {
        line += &format!("; indices start at {index_base}");
    } else if !texts.is_empty() {
        line += &format!("; one-hot from {texts}");
    }
    line
}
