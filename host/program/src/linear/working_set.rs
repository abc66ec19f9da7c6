//! A very tall program through a few of its rows.
//!
//! An optimum rests on no more rows than there are variables. So the driver solves a random sample
//! of the rows, one pass finds the rows that its answer breaks most, and those join the sample
//! (after Clarkson, 1995). The answer counts only once it passes the whole program's test.

use osn_base::{Error, Result, Status};
use osn_engine::schedule::Scheduler;
use osn_engine::sharded::Sharded;
use osn_kernels::Call;
use osn_linalg::SparseRows;
use osn_task::{Task, Value};

use super::embedded::{Embedded, Products};
use crate::interior::{Outcome, Point, Program, Stopping, Visit, follow_path};
use crate::normal::Sketching;

/// Rows in the first sample, and rows added at a time, for each variable. On Chebyshev regressions
/// it then takes about four samples.
const FIRST_ROWS: usize = 15;
const ADDED_ROWS: usize = 5;
/// With fewer rows for each variable, or in all, the samples together cost as much as the whole.
const LEAST_ROWS_PER_VARIABLE: usize = 100;
const LEAST_ROWS: usize = 10_000;
const MAX_SAMPLES: usize = 10;

pub(super) enum Attempt {
    Finished(Box<Outcome<Products>>),
    /// The whole program must be solved after all.
    Abandoned {
        iterations: u64,
    },
}

/// Whether it should save time. It trades passes for rounds.
pub(super) fn pays(scheduler: &Scheduler, whole: &Embedded, sketching: &Sketching) -> bool {
    let (matrix, variables) = (&whole.system.normal.matrix, whole.yardstick.cost.len());
    whole.system.rows() >= LEAST_ROWS.max(LEAST_ROWS_PER_VARIABLE * variables)
        && matrix.shards().all(|(shard, _)| shard.shape().nonzeros.is_none())
        && sketching.rows.is_none()
        && !scheduler.platform().rounds_are_dear()
}

pub(super) fn solve(
    scheduler: &mut Scheduler,
    whole: &Embedded,
    stopping: Stopping,
    seed: u64,
) -> Result<Attempt> {
    let start = whole.start(scheduler)?;
    let mut outcome =
        Outcome { status: Status::Stalled, iterations: 0, visit: visit(scheduler, whole, start)? };
    match grow(scheduler, whole, stopping, seed, &mut outcome) {
        Err(Error::Stopped(status)) => outcome.status = status,
        result => outcome.status = result?,
    }
    Ok(match outcome.status {
        Status::Stalled => Attempt::Abandoned { iterations: outcome.iterations },
        _ => Attempt::Finished(Box::new(outcome)),
    })
}

/// Keeps the latest point in `outcome`.
fn grow(
    scheduler: &mut Scheduler,
    whole: &Embedded,
    stopping: Stopping,
    seed: u64,
    outcome: &mut Outcome<Products>,
) -> Result<Status> {
    let (variables, all_rows) = (whole.yardstick.cost.len(), whole.system.rows());
    let mut added =
        fastrand::Rng::with_seed(seed).choose_multiple(0..all_rows, FIRST_ROWS * variables);
    let (mut rows, mut shards) = (Vec::new(), Vec::new());
    for _ in 0..MAX_SAMPLES {
        added.sort_unstable();
        shards.extend(copy_rows(scheduler, &whole.system.normal.matrix, &added)?);
        rows.append(&mut added);
        scheduler.note(format!("working on {} of the {all_rows} constraints", rows.len()));
        let mut part = whole.restricted(scheduler, &rows, Sharded::new(shards.clone(), variables));
        let start = part.start(scheduler)?;
        let Outcome { status, iterations, visit: Visit { point, .. } } =
            follow_path(scheduler, &mut part, start, stopping, outcome.iterations)?;
        outcome.iterations = iterations;
        let (lifted, mut excesses) = whole.lift(scheduler, &part, &rows, point)?;
        outcome.visit = visit(scheduler, whole, lifted)?;
        if let Some(verdict) = outcome.visit.measures.verdict(stopping.tolerance) {
            return Ok(verdict);
        }
        if status == Status::IterationLimit {
            return Ok(status);
        }
        rows.iter().for_each(|&row| excesses[row] = f64::NEG_INFINITY);
        if !excesses.iter().any(|&excess| excess > 0.0) {
            break;
        }
        added = (0..all_rows).collect();
        added.select_nth_unstable_by(ADDED_ROWS * variables, |&left, &right| {
            excesses[right].total_cmp(&excesses[left])
        });
        added.truncate(ADDED_ROWS * variables);
        added.retain(|&row| excesses[row].is_finite());
    }
    Ok(Status::Stalled)
}

fn visit(scheduler: &mut Scheduler, whole: &Embedded, point: Point) -> Result<Visit<Products>> {
    let evaluation = whole.evaluate(scheduler, &point)?;
    Ok(Visit { point, measures: evaluation.measures, details: evaluation.details })
}

/// New shards, one for each thread, with these ascending rows of a dense matrix.
fn copy_rows(scheduler: &mut Scheduler, matrix: &Sharded, rows: &[usize]) -> Result<Vec<Value>> {
    let (mut tasks, mut lengths) = (Vec::new(), Vec::new());
    for (shard, span) in matrix.shards() {
        let mut selection = SparseRows::new(span.len());
        for row in rows.iter().filter(|row| span.contains(row)) {
            selection.push(row - span.start, 1.0);
            selection.end_row();
        }
        if selection.rows() > 0 {
            lengths.push(selection.rows() * matrix.columns);
            tasks.push(Task::call(
                Call::Product,
                vec![Value::Inline(selection.block(0..selection.rows())?), shard.clone()],
            ));
        }
    }
    let mut values = Vec::new();
    for (mut outputs, length) in scheduler.all("sample", tasks)?.into_iter().zip(lengths) {
        values.extend_from_slice(&outputs.dense(length)?);
    }
    let parts = values.chunks(rows.len().div_ceil(scheduler.host_threads()) * matrix.columns);
    let blocks = parts
        .map(|part| osn_kernels::Block::dense(part.len() / matrix.columns, matrix.columns, part));
    scheduler.place(blocks.collect::<Result<_, _>>()?)
}
