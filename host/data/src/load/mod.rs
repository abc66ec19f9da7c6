//! Reading a training set: parse and survey, decide the schema, encode if need be, then deal.

mod features;

use std::path::Path;

use osn_base::spill::spill_folder;
use osn_base::wording::{counted, quoted};
use osn_base::{Error, Result};
use osn_kernels::{Block, Shape};

use super::deal::Dealer;
use super::matrix::is_sparse;
use super::parallel::Workers;
use super::read::{self, Heading, Hints, Plan, Reader};
use super::roles::{self, Assigned, Matcher};
use super::schema::{Role, Schema};
use super::shard_count::shard_count;
use super::stash::Stash;
use super::survey::Survey;
use super::target::{Targets, check_weights_and_offsets};
use super::{Dataset, Decimal, OpenUrl, ReadOptions};

pub(super) fn from_path(path: &Path, options: &ReadOptions, open_url: OpenUrl) -> Result<Dataset> {
    let parts = read::parts(path, options.labels.as_deref())?;
    let wished = [&options.target, &options.weights, &options.offset].into_iter().flatten();
    let names =
        wished.chain(&options.ignore).chain(&options.categorical).map(String::as_str).collect();
    let hints =
        Hints { names, labels: options.labels.as_deref(), ..Hints::new(&options.text, open_url) };
    let first = Reader::open(&parts[0], &hints)?;
    let mut loader = Loader::start(read::name_of(path), &first, options)?;
    let heading = first.heading.clone();
    let mut hints = Hints { is_indexed: heading.is_none(), decimal: first.decimal, ..hints };
    if let Some(heading) = &heading {
        hints.is_headerless = !heading.is_named;
        hints.names.extend(heading.names.iter().filter(|_| heading.is_named).map(String::as_str));
    }
    let mut form = first.form.clone();
    loader.read(first)?;
    for part in &parts[1..] {
        loader.read(Reader::open(part, &hints)?)?;
    }
    if parts.len() > 1 {
        form = format!("{} parts, {form}", parts.len());
    }
    loader.finish(&form)
}

pub(super) fn from_rows(
    rows: &[&[f64]],
    targets: &[f64],
    options: &ReadOptions,
) -> Result<Dataset> {
    let reader = Reader::of_rows(rows, Some(targets))?;
    let mut loader = Loader::start(reader.file.to_string(), &reader, options)?;
    loader.read(reader)?;
    loader.finish("in memory")
}

struct Loader<'a> {
    file: String,
    options: &'a ReadOptions,
    workers: Workers,
    /// `None` for LIBSVM.
    table: Option<(Heading, Assigned)>,
    decimal: Option<Decimal>,
    has_index_zero: bool,
    stash: Stash,
    survey: Survey,
    warnings: Vec<String>,
}

impl<'a> Loader<'a> {
    fn start(file: String, first: &Reader<'_>, options: &'a ReadOptions) -> Result<Self> {
        let table = match (&first.heading, options.column_flag()) {
            (None, Some(flag)) => {
                let problem = format!(
                    "this is LIBSVM, where each line starts with its target and there are no columns to pick; remove {flag}"
                );
                return Err(Error::input(&first.file, problem));
            }
            (Some(_), _)
                if first.is_matrix() && !first.has_labels() && options.target.is_none() =>
            {
                return Err(Error::input(
                    &first.file,
                    "an NPY matrix has no targets of its own; pass --labels FILE, or --target with a column's position",
                ));
            }
            (Some(heading), _) => Some((
                heading.clone(),
                roles::assign(heading, options, first.has_labels(), &first.file)?,
            )),
            (None, None) => None,
        };
        Ok(Self {
            file,
            options,
            workers: Workers::start(options.threads)?,
            table,
            decimal: first.decimal,
            has_index_zero: false,
            stash: Stash::new(options.memory_bytes),
            survey: Survey::default(),
            warnings: Vec::new(),
        })
    }

    /// Parses and surveys one part.
    fn read(&mut self, reader: Reader<'_>) -> Result<()> {
        let (plan, names) = match (&self.table, &reader.heading) {
            (None, None) => (Plan::default(), Vec::new()),
            (Some((first, Assigned { columns, .. })), Some(heading)) => {
                let matcher = Matcher {
                    columns,
                    is_named: first.is_named,
                    owner: "the first part",
                    needs_target: true,
                    takes_weights: true,
                };
                let plan = matcher.plan(heading, &reader.file)?;
                if heading.names.len() != columns.len()
                    || plan.has(read::Slot::Weight) != self.options.weights.is_some()
                {
                    return Err(Error::input(
                        &reader.file,
                        "its columns differ from those of the first part; give every part the same ones",
                    ));
                }
                (
                    plan,
                    columns
                        .iter()
                        .filter(|column| column.role.is_input())
                        .map(|column| column.name.as_str())
                        .collect(),
                )
            }
            _ => {
                return Err(Error::input(
                    &reader.file,
                    "the folder mixes LIBSVM files and tables; keep one kind in it",
                ));
            }
        };
        let survey = |chunk| {
            check_weights_and_offsets(&chunk)?;
            Ok((Survey::of(&chunk, &names)?, chunk))
        };
        let found = reader.read(&plan, &self.workers, survey, |(survey, chunk)| {
            self.stash.push(chunk, survey.nonzeros as usize)?;
            self.survey.absorb(survey);
            Ok(())
        })?;
        self.has_index_zero |= found.has_index_zero;
        self.warnings.extend(found.notes);
        Ok(())
    }

    fn finish(mut self, form: &str) -> Result<Dataset> {
        let mut notes =
            vec![format!("read {} from {} ({form})", counted(self.survey.rows, "row"), self.file)];
        self.check_rows("")?;
        let target = self.target_name();
        self.survey.targets.check_text(self.options.loss, &target)?;
        let (inputs, first_column) = self.decide_inputs()?;
        let targets = Targets::decide(&self.survey.targets, self.options, &self.file, &target)?;
        let schema = Schema { classes: targets.classes.clone(), inputs };
        notes.extend(targets.notes.iter().cloned());

        let (rows, columns) = (self.survey.rows, schema.feature_count());
        let whole = Shape {
            rows,
            columns,
            nonzeros: is_sparse(self.survey.nonzeros, rows, columns)
                .then_some(self.survey.nonzeros as usize),
            single: !self.survey.needs_double,
            targets: true,
            weights: self.options.weights.is_some() || self.options.balance_classes,
            offsets: self.options.offset.is_some(),
        };
        notes.push(features::describe(&schema, &whole));
        notes.append(&mut self.warnings);

        let (shards, seed) =
            (shard_count(&whole, schema.class_count(), self.options), self.options.seed);
        let dealer =
            Dealer { whole, shards, seed, first_column, targets: &targets, workers: &self.workers };
        let (mut class_weights, mut target_sum) = (vec![0.0; schema.class_count()], 0.0);
        let add_targets = |block: &Block| {
            let weights = block.weights().unwrap_or_default().iter().chain(std::iter::repeat(&1.0));
            for (target, weight) in block.targets().unwrap_or_default().iter().zip(weights) {
                match class_weights.get_mut(*target as usize) {
                    Some(total) => *total += weight,
                    None => target_sum += weight * target,
                }
            }
        };
        let shards = match self.options.memory_bytes.filter(|&memory| whole.bytes() > memory / 2) {
            Some(memory) => {
                let size = indicatif::BinaryBytes(whole.bytes());
                notes.push(format!(
                    "the rows take {size}, over half the memory, so they stream from {}",
                    spill_folder().display()
                ));
                dealer.on_disk(self.stash.chunks, memory / 4, add_targets)?
            }
            None => dealer.in_memory(self.stash.chunks, add_targets)?,
        };
        let weight: f64 = shards.iter().map(|shard| shard.weight).sum();
        if !(weight.is_finite() && target_sum.is_finite()) {
            return Err(Error::input(
                self.file,
                "the targets or the weights are too large to add up; rescale them",
            ));
        }
        Ok(Dataset {
            schema,
            loss: targets.loss,
            shards,
            class_weights,
            target_mean: target_sum / weight,
            notes,
        })
    }

    fn check_rows(&self, context: &str) -> Result<()> {
        match self.survey.rows {
            0 => Err(Error::input(&self.file, format!("there are no rows of data{context}"))),
            1 => Err(Error::input(
                &self.file,
                format!("there is only one row of data{context}; a model needs at least two"),
            )),
            _ => Ok(()),
        }
    }

    fn target_name(&self) -> String {
        let mut columns = self.table.iter().flat_map(|(_, assigned)| &assigned.columns);
        match columns.find(|column| column.role == Role::Target) {
            Some(column) if self.options.target.is_some() => {
                format!("target {}", quoted(&column.name))
            }
            Some(column) => {
                let which = if columns.next().is_some() { "last usable" } else { "last" };
                format!("target {} (the {which} column; --target chooses)", quoted(&column.name))
            }
            None => "target".into(),
        }
    }
}
