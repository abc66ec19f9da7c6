//! The ways in which a run ends without failing.

use serde::{Deserialize, Serialize};

/// Why a run stopped. With every status comes the best point found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    /// The estimated gap to the optimum is within the tolerance.
    Converged,
    /// The iterations ran out first.
    IterationLimit,
    /// The limit on time or cost came first.
    BudgetSpent,
    /// No step makes progress, yet the tolerance is not met.
    Stalled,
    /// No point satisfies the constraints.
    Infeasible,
    /// There is no finite optimum.
    Unbounded,
    /// The user stopped the run.
    Interrupted,
}

impl std::fmt::Display for Status {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}
