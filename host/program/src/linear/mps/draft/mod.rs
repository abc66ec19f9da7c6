//! A linear program while its file is being read, and the defaults that complete it at the end.

mod entries;

use std::collections::HashMap;

use osn_linalg::SparseRows;

use crate::bounded::Bounds;
use crate::linear::LinearProgram;
use crate::lines::{quoted, text};

/// What is wrong with a line, and what to do about it.
pub(super) type Problem = String;

/// A bound of this size or more means no bound, as it does in other solvers.
const INFINITE: f64 = 1e20;

/// The sections that give a number for each row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Right,
    Range,
}

#[derive(Default)]
struct Names {
    list: Vec<Box<[u8]>>,
    positions: HashMap<Box<[u8]>, usize>,
}

impl Names {
    /// `None` if the name is taken.
    fn add(&mut self, name: &[u8]) -> Option<()> {
        (!self.positions.contains_key(name)).then(|| {
            self.positions.insert(name.into(), self.list.len());
            self.list.push(name.into());
        })
    }
}

struct Row {
    /// `N`, `E`, `L` or `G`.
    kind: u8,
    /// Its number among the constraints, unless it is an `N` row.
    constraint: usize,
    /// How many variables there were when it last got an entry.
    last_variable: usize,
    /// By [`Side`].
    sides: [Option<f64>; 2],
}

#[derive(Default)]
struct Variable {
    cost: f64,
    lower: Option<f64>,
    upper: Option<f64>,
    is_integer: bool,
}

#[derive(Default)]
pub(super) struct Draft {
    relax: bool,
    maximise: Option<bool>,
    /// Whether a comment, as PuLP writes it, is all that asks for a maximum.
    hints_at_maximum: bool,
    objective_name: Option<Box<[u8]>>,
    objective: Option<usize>,
    row_names: Names,
    rows: Vec<Row>,
    variable_names: Names,
    variables: Vec<Variable>,
    matrix: SparseRows,
    in_integer_block: bool,
    /// The row after the one last named, which in a large file is nearly always the next one named.
    likely_row: usize,
    /// The first named set of right sides, of ranges and of bounds. Others are skipped.
    sets: [Option<Box<[u8]>>; 3],
    skipped_entries: u64,
}

impl Draft {
    pub fn new(relax: bool) -> Self {
        Self { relax, ..Self::default() }
    }

    pub fn has_columns(&self) -> bool {
        !self.variables.is_empty()
    }

    pub fn finish(mut self, notes: &mut Vec<String>) -> Result<LinearProgram, Problem> {
        if !self.has_columns() {
            return Err("there are no variables; list them under COLUMNS".into());
        }
        if let Some(name) = self.objective_name.as_ref().filter(|_| self.objective.is_none()) {
            return Err(format!(
                "OBJNAME names {}, which is not an N row; declare it under ROWS",
                quoted(name)
            ));
        }
        self.matrix.end_unsorted_row();
        notes.extend(self.warnings());
        let constraints =
            || self.rows.iter().zip(&self.row_names.list).filter(|(row, _)| row.kind != b'N');
        let mut bounds: Vec<Bounds> = self.variables.iter().map(Variable::bounds).collect();
        for (row, name) in constraints() {
            let unmeetable = || {
                format!(
                    "no number meets row {}, since its right side counts as infinite",
                    quoted(name)
                )
            };
            bounds.push(row.bounds().ok_or_else(unmeetable)?);
        }
        let constant = -self
            .objective
            .and_then(|row| self.rows[row].sides[Side::Right as usize])
            .unwrap_or(0.0);
        if !constant.is_finite() {
            return Err("the objective's right side is infinite; give a number or remove it".into());
        }
        Ok(LinearProgram {
            variable_names: self.variable_names.list.iter().map(|name| text(name)).collect(),
            row_names: constraints().map(|(_, name)| text(name)).collect(),
            cost: self.variables.iter().map(|variable| variable.cost).collect(),
            constant,
            maximise: self.maximise.unwrap_or(false),
            bounds,
            matrix: self.matrix,
        })
    }

    fn warnings(&self) -> impl Iterator<Item = String> {
        let count = |test: fn(&Variable) -> bool| {
            self.variables.iter().filter(|variable| test(variable)).count() as u64
        };
        let free_rows =
            self.rows.len() - self.matrix.columns - usize::from(self.objective.is_some());
        let counted = [
            (free_rows as u64, "N rows besides the objective, which are ignored"),
            (
                self.skipped_entries,
                "lines of further RHS, RANGES or BOUNDS sets, which are ignored",
            ),
            (count(|variable| variable.is_integer), "integer variables, which are relaxed"),
            (
                count(Variable::is_binary_by_default),
                "integer variables without bounds, which are kept within [0, 1]",
            ),
            (
                count(Variable::loses_lower_bound),
                "variables with only a negative upper bound, which get no lower bound",
            ),
        ];
        let plain = [
            (self.objective.is_none(), "there is no N row, so any feasible point is optimal"),
            (
                self.hints_at_maximum && self.maximise.is_none(),
                "minimising, though a comment says Maximize; add the line OBJSENSE MAX to maximise",
            ),
        ];
        let counted = counted
            .into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!("{what}: {count}"));
        counted
            .chain(plain.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text.into()))
    }
}

impl Variable {
    fn is_binary_by_default(&self) -> bool {
        self.is_integer && self.lower.is_none() && self.upper.is_none()
    }

    fn loses_lower_bound(&self) -> bool {
        self.lower.is_none() && self.upper.is_some_and(|upper| upper < 0.0)
    }

    fn bounds(&self) -> Bounds {
        Bounds {
            lower: self.lower.unwrap_or(if self.loses_lower_bound() {
                f64::NEG_INFINITY
            } else {
                0.0
            }),
            upper: self.upper.unwrap_or(if self.is_binary_by_default() {
                1.0
            } else {
                f64::INFINITY
            }),
        }
    }
}

impl Row {
    /// `None` if an infinite right side leaves no room.
    fn bounds(&self) -> Option<Bounds> {
        let [side, range] = self.sides.map(|value| value.map(widened));
        let side = side.unwrap_or(0.0);
        let (lower, upper) = match (self.kind, range) {
            (b'L', None) => (f64::NEG_INFINITY, side),
            (b'G', None) => (side, f64::INFINITY),
            (b'L', Some(range)) => (side - range.abs(), side),
            (b'G', Some(range)) => (side, side + range.abs()),
            (_, range) => {
                (side + range.unwrap_or(0.0).min(0.0), side + range.unwrap_or(0.0).max(0.0))
            }
        };
        (lower < f64::INFINITY && upper > f64::NEG_INFINITY).then_some(Bounds { lower, upper })
    }
}

fn widened(bound: f64) -> f64 {
    if bound.abs() >= INFINITE { f64::INFINITY.copysign(bound) } else { bound }
}
