//! The result of a fit.

use osn_base::Status;

/// Where a fit stopped, and why.
#[derive(Debug, Clone)]
pub struct Fitted {
    pub status: Status,
    pub model: Vec<f64>,
    /// `None` if the fit was stopped before its first pass.
    pub objective: Option<f64>,
    pub gap: Option<f64>,
    pub iterations: u64,
}
