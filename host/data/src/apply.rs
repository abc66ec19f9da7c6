//! Reading new rows as a stored schema says, to predict or to score.

use std::path::Path;

use osn_base::wording::{counted, quoted};
use osn_base::{Error, Loss, Result};
use osn_kernels::Block;

use super::chunk::{Chunk, Origin};
use super::class_matches::ClassMatches;
use super::encode::{Encoder, Keep, Layout, Repairs};
use super::parallel::Workers;
use super::read::{self, Heading, Hints, Plan, Reader, Slot};
use super::roles::Matcher;
use super::schema::{Column, Inputs, Role, Schema};
use super::target::check_weights_and_offsets;
use super::{Label, OpenUrl, ReadOptions};

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// Every row is kept, and targets are not read.
    Predict,
    /// Rows need targets that suit this loss.
    Score(Loss),
}

/// A run of rows, in file order.
pub struct Batch {
    pub features: Block,
    /// For scoring: quantities, or class numbers with NaN for a class that the model lacks.
    pub targets: Vec<f64>,
    /// Empty if there are none.
    pub weights: Vec<f64>,
    pub offsets: Vec<f64>,
    origin: Origin,
    lines: Vec<u32>,
}

impl Batch {
    /// Where a row is in the file.
    pub fn place(&self, row: usize) -> String {
        self.origin.place(self.lines.get(row).copied().unwrap_or(row as u32))
    }
}

/// Streams `path` to `sink` in batches, and returns what the user should know of it.
pub fn read_batches(
    path: &Path,
    open_url: OpenUrl,
    schema: &Schema,
    purpose: Purpose,
    options: &ReadOptions,
    sink: &mut dyn FnMut(Batch) -> Result<()>,
) -> Result<Vec<String>> {
    let mut hints =
        Hints { labels: options.labels.as_deref(), ..Hints::new(&options.text, open_url) };
    match &schema.inputs {
        Inputs::Indexed { .. } => hints.is_indexed = true,
        Inputs::Table { header, decimal, columns } => {
            (hints.is_headerless, hints.decimal) = (!header, *decimal);
            hints
                .names
                .extend(columns.iter().filter(|_| *header).map(|column| column.name.as_str()));
        }
    }
    let (workers, mut notes) = (Workers::start(options.threads)?, Vec::new());
    for part in read::parts(path, hints.labels)? {
        notes.extend(apply(
            Reader::open(&part, &hints)?,
            schema,
            purpose,
            options,
            &workers,
            sink,
        )?);
    }
    Ok(notes)
}

/// As [`read_batches`], for numbers in memory.
pub fn batch_of_rows(
    rows: &[&[f64]],
    schema: &Schema,
    sink: &mut dyn FnMut(Batch) -> Result<()>,
) -> Result<Vec<String>> {
    let (reader, options) = (Reader::of_rows(rows, None)?, ReadOptions::default());
    apply(reader, schema, Purpose::Predict, &options, &Workers::start(None)?, sink)
}

fn apply(
    reader: Reader<'_>,
    schema: &Schema,
    purpose: Purpose,
    options: &ReadOptions,
    workers: &Workers,
    sink: &mut dyn FnMut(Batch) -> Result<()>,
) -> Result<Vec<String>> {
    let file = reader.file.clone();
    let mut notes = Vec::new();
    let (plan, layout) = arrange(&reader, schema, purpose, &mut notes)?;
    let is_numeric = schema.classes.iter().all(|class| matches!(class, Label::Number(_)));
    let keep =
        if purpose == Purpose::Predict { Keep::Every } else { Keep::Labelled { is_numeric } };
    let encoder = Encoder { layout, missing: options.missing, keep };
    let assumes_base = reader.heading.is_none() && matches!(schema.inputs, Inputs::Table { .. });

    let encode = |chunk: Chunk| {
        check_weights_and_offsets(&chunk)?;
        let (chunk, repairs) = encoder.encode(&chunk)?;
        let mut matches = ClassMatches::default();
        let targets = match purpose {
            Purpose::Predict => Vec::new(),
            Purpose::Score(loss) => (0..chunk.rows())
                .map(|row| matches.target(&chunk, row, schema, loss))
                .collect::<Result<_>>()?,
        };
        let Chunk { cells: features, weights, offsets, origin, lines, .. } = chunk;
        Ok((Batch { features, targets, weights, offsets, origin, lines }, repairs, matches))
    };
    let (mut repairs, mut matches) = (Repairs::default(), ClassMatches::default());
    let found = reader.read(&plan, workers, encode, |(batch, more_repairs, more_matches)| {
        repairs.absorb(more_repairs);
        matches.absorb(more_matches);
        if batch.features.shape().rows > 0 { sink(batch) } else { Ok(()) }
    })?;
    if assumes_base && found.has_index_zero {
        return Err(Error::input(
            file,
            "its indices start at 0, but they must count the columns of the model's table from 1; renumber them",
        ));
    }
    notes.extend(encoder.notes(&repairs));
    notes.extend(matches.notes(schema)?);
    let placed = |note: String| match note.strip_prefix("warning: ") {
        Some(warning) => format!("warning: {file}: {warning}"),
        None => format!("{file}: {note}"),
    };
    Ok(found.notes.into_iter().chain(notes.into_iter().map(placed)).collect())
}

/// Lines a file up with the schema, whichever of the two is a table.
fn arrange<'a>(
    reader: &Reader<'_>,
    schema: &'a Schema,
    purpose: Purpose,
    notes: &mut Vec<String>,
) -> Result<(Plan, Layout<'a>)> {
    let (file, count) = (&*reader.file, schema.feature_count());
    let needs_target = purpose != Purpose::Predict && !reader.has_labels();
    match (&schema.inputs, &reader.heading) {
        (Inputs::Indexed { index_base, .. }, None) => {
            Ok((Plan::default(), Layout::Indexed { first: *index_base, count }))
        }
        (Inputs::Table { .. }, None) => {
            match schema.column_with(|role| matches!(role, Role::Category { .. } | Role::Offset)) {
                Some(column) => Err(Error::input(
                    file,
                    format!(
                        "this is LIBSVM, which cannot supply the model's column {}; give a table",
                        quoted(&column.name)
                    ),
                )),
                None => Ok((Plan::default(), Layout::Indexed { first: 1, count })),
            }
        }
        (Inputs::Indexed { .. }, Some(heading)) => {
            let plan = plan_features(heading, count, needs_target, file, notes)?;
            Ok((plan, Layout::Indexed { first: 0, count }))
        }
        (Inputs::Table { header, columns, .. }, Some(heading)) => {
            let inputs: Vec<&Column> =
                columns.iter().filter(|column| column.role.is_input()).collect();
            if needs_target && reader.is_matrix() && heading.names.len() == inputs.len() {
                return Err(Error::input(
                    file,
                    "an NPY matrix has no targets of its own; pass --test-labels FILE",
                ));
            }
            if heading.is_named != *header && !reader.is_matrix() {
                notes.push(format!(
                    "columns are matched by position, since {} has no header",
                    if *header { "it" } else { "the training file" }
                ));
            }
            // A model of a bare matrix has no target column, but a table to apply it to may.
            let has_target = schema.column_with(|role| *role == Role::Target).is_some();
            if !has_target
                && inputs.len() == columns.len()
                && (needs_target || heading.names.len() == inputs.len() + 1 && !reader.is_matrix())
            {
                return Ok((
                    plan_features(heading, inputs.len(), needs_target, file, notes)?,
                    Layout::Table(inputs),
                ));
            }
            if needs_target && !has_target {
                return Err(Error::input(
                    file,
                    "the model's targets came from --labels, so it needs an NPY matrix and --test-labels",
                ));
            }
            let matcher = Matcher {
                columns,
                is_named: *header,
                owner: "the model",
                needs_target,
                takes_weights: purpose != Purpose::Predict,
            };
            Ok((matcher.plan(heading, file)?, Layout::Table(inputs)))
        }
    }
}

/// For a table of `count` features in order, with or without a target after them.
fn plan_features(
    heading: &Heading,
    count: usize,
    needs_target: bool,
    file: &str,
    notes: &mut Vec<String>,
) -> Result<Plan> {
    let mut slots: Vec<Slot> = (0..count.min(heading.names.len())).map(Slot::Cell).collect();
    if heading.names.len() == count + 1 {
        slots.push(if needs_target { Slot::Target } else { Slot::Skip });
        notes.push(format!("column {} is taken for the target", quoted(&heading.names[count])));
    } else if heading.names.len() != count || needs_target {
        let (found, and) = (
            counted(heading.names.len(), "column"),
            if needs_target { " and a target (for a matrix, --test-labels)" } else { "" },
        );
        return Err(Error::input(
            file,
            format!("it has {found}, but the model takes {}{and}", counted(count, "feature")),
        ));
    }
    Ok(Plan { slots, width: count })
}
