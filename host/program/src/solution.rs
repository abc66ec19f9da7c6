//! The solution file of `osn solve`.

use std::io::Write;
use std::path::Path;

use osn_base::files::write_file;
use osn_base::{Result, Status};
use serde::Serialize;

use super::interior::{Measures, Outcome};

const FORMAT_VERSION: u32 = 1;

/// Numbers by name, in the order of the problem's file.
#[derive(Debug, Clone, Default)]
pub(super) struct Named {
    pub names: std::rc::Rc<[String]>,
    pub values: Vec<f64>,
}

impl Named {
    pub fn new(names: &std::rc::Rc<[String]>, values: impl IntoIterator<Item = f64>) -> Self {
        // Adding zero turns -0 into 0.
        Self { names: names.clone(), values: values.into_iter().map(|value| value + 0.0).collect() }
    }
}

impl Serialize for Named {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.names.iter().zip(&self.values))
    }
}

/// One block of a block-diagonal matrix.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub(super) enum MatrixBlock {
    Diagonal(Vec<f64>),
    Full(Vec<Vec<f64>>),
}

/// The dual half of a solution.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub(super) enum Duals {
    Linear { dual: Named, reduced_costs: Named, activities: Named },
    Semidefinite { dual: Vec<MatrixBlock>, slack: Vec<MatrixBlock> },
}

/// Why there is no optimum.
#[derive(Debug, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(super) enum Certificate {
    /// Multipliers of the rows and of the variables' bounds, which add up to `0 >= 1`.
    Farkas { rows: Named, variables: Named },
    /// A variable whose lower bound is above its upper bound.
    CrossedBounds { variable: String, lower: f64, upper: f64 },
    /// A direction that keeps every constraint and improves the objective by 1 a unit.
    Ray { variables: Named },
    /// A semidefinite Y with `Fi.Y = 0` for each variable and `F0.Y = 1`.
    DualRay { blocks: Vec<MatrixBlock> },
}

#[derive(Debug, Serialize)]
struct RelativeResiduals {
    primal: f64,
    dual: f64,
}

#[derive(Debug, Serialize)]
pub struct Solution {
    format_version: u32,
    problem: &'static str,
    pub status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub objective: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gap: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    residuals: Option<RelativeResiduals>,
    pub iterations: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) primal: Option<Named>,
    #[serde(flatten)]
    pub(super) duals: Option<Duals>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) certificate: Option<Certificate>,
}

impl Solution {
    /// A solution that holds no values yet.
    pub(super) fn new(problem: &'static str, status: Status, iterations: u64) -> Self {
        let (objective, gap, residuals, primal, duals, certificate) = Default::default();
        Self {
            format_version: FORMAT_VERSION,
            problem,
            status,
            objective,
            gap,
            residuals,
            iterations,
            primal,
            duals,
            certificate,
        }
    }

    /// As [`Self::new`], with the measures of the outcome's point unless that is a proof.
    pub(super) fn of<Details>(problem: &'static str, outcome: &Outcome<Details>) -> Self {
        let solution = Self::new(problem, outcome.status, outcome.iterations);
        if matches!(outcome.status, Status::Infeasible | Status::Unbounded) {
            return solution;
        }
        let Measures { objective, primal, dual, gap, .. } = outcome.visit.measures;
        Self {
            objective: Some(objective),
            gap: Some(gap),
            residuals: Some(RelativeResiduals { primal, dual }),
            ..solution
        }
    }

    /// The same values, at the end of a longer run.
    pub(super) fn ended(self, status: Status, iterations: u64) -> Self {
        Self { status, iterations, ..self }
    }

    /// How far the point is from an optimum, if the run ended short of one.
    pub fn shortfall(&self) -> Option<String> {
        let (RelativeResiduals { primal, dual }, gap) = self.residuals.as_ref().zip(self.gap)?;
        let measures =
            format!("primal residual {primal:.1e}, dual residual {dual:.1e}, gap {gap:.1e}");
        (self.status != Status::Converged)
            .then(|| format!("the best point misses the tolerance: {measures}"))
    }

    /// The `count` variables of largest magnitude, largest first.
    pub fn largest_variables(&self, count: usize) -> Vec<(String, f64)> {
        let mut variables: Vec<_> =
            self.primal.iter().flat_map(|primal| primal.names.iter().zip(&primal.values)).collect();
        variables.sort_by(|left, right| right.1.abs().total_cmp(&left.1.abs()));
        variables.into_iter().take(count).map(|(name, &value)| (name.clone(), value)).collect()
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        write_file(path, |file| {
            serde_json::to_writer_pretty(&mut *file, self)?;
            file.write_all(b"\n")
        })
    }
}
