//! What can be said about a call without running it.

use crate::{Call, Curvature, Gradients};

impl Call {
    /// How many blocks the call returns.
    pub fn result_count(&self) -> usize {
        let Self::Pass(plan) = self else { return 1 };
        let curvature = match plan.curvature {
            Curvature::Omitted => 0,
            Curvature::Exact | Curvature::Sketch(_) => 1,
            Curvature::Rows => 3,
        };
        1 + usize::from(plan.gradients != Gradients::Nowhere) + curvature
    }
}
