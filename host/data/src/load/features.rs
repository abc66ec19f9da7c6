//! The step from surveyed cells to features.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use osn_base::pages::Reclaimer;
use osn_base::wording::{as_argument, counted, listed, quoted};
use osn_base::{Error, Result};
use osn_kernels::Shape;
use rayon::prelude::*;

use super::settle::Settler;
use super::table::Table;
use super::{Loader, Outcome};
use crate::columns::{Candidate, Evidence, Verdict};
use crate::encode::{Encoder, Keep, Layout, Repairs};
use crate::input::{Coding, Input};
use crate::label::lookalikes;
use crate::limits;
use crate::read::Slot;
use crate::schema::{Column, Inputs, Role, Schema};
use crate::stash::{Kept, Stash};
use crate::survey::Survey;
use crate::tabulate::Tabulator;

/// The most columns that one kind of warning is given for.
const MOST_WARNINGS: usize = 5;

/// Every column of a table, and for each the coding of its categories.
type Decided = (Vec<Column>, Vec<Option<Coding>>);

/// What the chunks in the stash hold.
pub(super) enum Stashed {
    /// Features, from this column of the cells on.
    Features(usize),
    /// Numbers, and codes beside them.
    Columns(Tabulator),
}

impl Loader<'_> {
    /// Leaves in the stash only rows that are whole, and cells that are finite numbers.
    pub(super) fn decide_inputs(&mut self) -> Result<Outcome<(Inputs, Stashed)>> {
        let tally = &self.survey.targets;
        let (keep, loses_rows) = (
            Keep::Labelled { is_numeric: tally.is_numeric() },
            tally.absent() + tally.weightless > 0,
        );
        let missing = self.options.missing;
        let Some(table) = self.table.take() else {
            let index_base = usize::from(!self.has_index_zero);
            let count = self.survey.columns.saturating_sub(index_base);
            if count == 0 {
                return Err(Error::input(&self.file, "there are targets but no features"));
            }
            self.warn_of_sentinels(|index| Some(format!("index {index}")));
            if loses_rows {
                let layout = Layout::Indexed { first: index_base, count };
                self.encode(&Encoder { layout, missing, keep, keeps_codes: false }, None)?;
            }
            let first_column = if loses_rows { 0 } else { index_base };
            return Ok(Ok((
                Inputs::Indexed { index_base, count },
                Stashed::Features(first_column),
            )));
        };
        let Table { heading, assigned, plan } = &table;
        let read: Vec<usize> = (0..heading.names.len())
            .filter(|&index| assigned.columns[index].role.is_input())
            .collect();
        let candidate = |&index: &usize| {
            let (name, holds, slot) =
                (&heading.names[index], assigned.holds[index], plan.slots[index]);
            Candidate { name, holds, slot, vocabulary: plan.vocabulary(slot) }
        };
        let Self { survey, census, stash, workers, file, .. } = &*self;
        let evidence =
            Evidence { survey, census, stash, workers, file, is_named: heading.is_named };
        let verdicts = evidence.decide(&read.iter().map(candidate).collect::<Vec<_>>())?;
        let (columns, codings) = match self.follow(&table, read.iter().copied().zip(verdicts))? {
            Ok(decided) => decided,
            Err(as_text) => return Ok(Err(as_text)),
        };

        let inputs =
            columns.iter().zip(codings).zip(&plan.slots).filter_map(|((column, coding), slot)| {
                let (Slot::Cell(at) | Slot::Code(at)) = *slot else { return None };
                column.role.is_input().then_some((Input { column, at, coding }, *slot))
            });
        let (mut inputs, slots): (Vec<_>, Vec<_>) = inputs.unzip();
        let settler = Settler::of(&mut inputs, &slots, plan);
        let width = settler.as_ref().map_or(plan.width, Settler::width);
        let mut tabulator = Tabulator::of(&inputs, width).filter(|_| self.may_compact);
        let is_plain = inputs.len() == width && inputs.iter().all(|input| input.coding.is_none());
        let needs_repair = loses_rows || !self.survey.odd.is_empty() || settler.is_some();
        if needs_repair || !(is_plain || tabulator.is_some()) {
            let keeps_codes = tabulator.is_some();
            inputs.retain(|input| !keeps_codes || input.coding.is_none());
            let encoder = Encoder { layout: Layout::Table(inputs), missing, keep, keeps_codes };
            self.encode(&encoder, settler.as_ref())?;
            tabulator.iter_mut().for_each(Tabulator::forget_unused_cells);
        }
        let (header, decimal) = (heading.is_named, self.decimal);
        let stashed = tabulator.map_or(Stashed::Features(0), Stashed::Columns);
        Ok(Ok((Inputs::Table { header, decimal, exact: true, columns }, stashed)))
    }

    /// The columns with the roles that the verdicts give them, and each one's coding.
    fn follow(
        &mut self,
        table: &Table,
        verdicts: impl Iterator<Item = (usize, Verdict)>,
    ) -> Result<Outcome<Decided>> {
        let (mut columns, mut left_out) =
            (table.assigned.columns.clone(), table.assigned.left_out.clone());
        let (mut codings, mut as_text, mut doubts) =
            (vec![None; columns.len()], Vec::new(), Vec::new());
        let mut numbers = vec![None; table.plan.width];
        for (index, verdict) in verdicts {
            let name = table.heading.names[index].as_str();
            columns[index].role = match verdict {
                Verdict::Number(fill, doubt) => {
                    doubts.extend(doubt);
                    if let Slot::Cell(column) = table.plan.slots[index] {
                        numbers[column] = Some(name);
                        doubts.extend(
                            self.padded.get(&column).map(|first| padded_number(name, first)),
                        );
                    }
                    Role::Number { fill }
                }
                Verdict::Categories(categories, coding) => {
                    codings[index] = Some(coding);
                    Role::Category { categories }
                }
                Verdict::LeaveOut(reason) => {
                    left_out.push((index, reason));
                    Role::Ignored
                }
                Verdict::ReadAgain => {
                    as_text.push((index, name.to_string()));
                    Role::Ignored
                }
            };
        }
        if !as_text.is_empty() {
            return Ok(Err(as_text));
        }
        left_out.sort_unstable();
        let reasons = listed(
            left_out
                .iter()
                .map(|(index, reason)| format!("{} ({reason})", quoted(&columns[*index].name))),
        );
        let count = columns.iter().map(|column| column.role.feature_count()).sum();
        if let Some(problem) = count_problem(count, &reasons) {
            return Err(Error::input(&self.file, problem));
        }
        self.warnings.extend((!reasons.is_empty()).then(|| format!("warning: left out {reasons}")));
        self.warnings.extend(first_few(doubts));
        self.warnings.extend(self.workers.install(|| warning_of_lookalikes(&columns)));
        self.warn_of_sentinels(|column| Some(format!("column {}", quoted(numbers[column]?))));
        Ok(Ok((columns, codings)))
    }

    /// `name` says what a column of the cells is called, unless it is no feature.
    fn warn_of_sentinels(&mut self, name: impl Fn(usize) -> Option<String>) {
        let [of_cells, _] = &self.survey.extremes;
        let sentinels = of_cells.sentinels(self.survey.rows);
        let warnings =
            sentinels.filter_map(|sentinel| Some(sentinel.warning(&name(sentinel.peak.column)?)));
        self.warnings.extend(first_few(warnings.collect()));
    }

    /// Replaces the stash and the survey with those of the encoded rows.
    fn encode(&mut self, encoder: &Encoder<'_>, settler: Option<&Settler>) -> Result<()> {
        let raw = std::mem::replace(&mut self.stash, Stash::new(self.options.memory_bytes));
        self.survey = Survey::default();
        let (mut repairs, mut reclaimer) = (Repairs::default(), Reclaimer::default());
        let lists_targets = AtomicBool::new(true);
        let encode = |kept: Kept| {
            let chunk = kept.load()?;
            let settled = settler.map(|settler| settler.settle(&chunk)).transpose()?;
            let (chunk, repairs) = encoder.encode(settled.as_ref().unwrap_or(&chunk))?;
            Ok((
                Survey::of_encoded(&chunk, lists_targets.load(Relaxed)),
                chunk,
                repairs,
                kept.held_bytes(),
            ))
        };
        self.workers.in_order(
            raw.chunks.into_iter().map(Ok),
            encode,
            |(survey, chunk, more, freed_bytes)| {
                self.stash.push(chunk, survey.nonzeros as usize)?;
                self.survey.absorb(survey);
                lists_targets.store(self.survey.targets.has_room(), Relaxed);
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

fn first_few(mut warnings: Vec<String>) -> Vec<String> {
    if warnings.len() > MOST_WARNINGS + 1 {
        let more = warnings.drain(MOST_WARNINGS..).count();
        warnings.push(format!("warning: {more} more columns are in doubt for such reasons"));
    }
    warnings
}

fn padded_number(name: &str, (place, cell): &(String, String)) -> String {
    let oddity =
        if cell.starts_with('0') { "a leading zero" } else { "more digits than a number keeps" };
    format!(
        "warning: {place}: column {} holds {}, with {oddity}, but is read as numbers; if they are codes, pass --categorical {}",
        quoted(name),
        quoted(cell),
        as_argument(name)
    )
}

fn warning_of_lookalikes(columns: &[Column]) -> Option<String> {
    let pair = |Column { name, role }: &Column| {
        let Role::Category { categories } = role else { return None };
        Some(format!("{} in {}", lookalikes(categories.iter().flatten())?, quoted(name)))
    };
    let pairs = listed(columns.par_iter().map(pair).collect::<Vec<_>>().into_iter().flatten());
    (!pairs.is_empty()).then(|| {
        format!("warning: {pairs} are separate categories; if they are one, spell them alike")
    })
}

pub(super) fn describe(schema: &Schema, whole: &Shape) -> String {
    let layout = match whole {
        Shape { table: Some(_), .. } => "held as a table",
        Shape { nonzeros: Some(_), .. } => "sparse",
        Shape { .. } => "dense",
    };
    let mut line = format!("{}, {layout}", counted(schema.feature_count(), "feature"));
    if whole.columns < schema.feature_count() {
        line += &format!(", {} in use", whole.columns);
    }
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
