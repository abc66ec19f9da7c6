//! The ways in which a task can fail.

use serde::{Deserialize, Serialize};

/// Why a task gave no result. The case decides what the scheduler does next.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Fault {
    /// The worker or a kernel refused the task. It is never retried.
    #[error("refused: {0}")]
    Refused(String),
    /// A kernel trapped. It is reported, not retried.
    #[error("the kernel trapped: {0}")]
    Trapped(String),
    /// The call, the worker or the store failed in a way that may pass. It is retried.
    #[error("{0}")]
    Lost(String),
    /// An object or a reply failed its checksum. It is retried, and never used.
    #[error("damaged data: {0}")]
    Damaged(String),
    /// The platform has no room now. It is retried without using up an attempt.
    #[error("throttled by the platform")]
    Throttled,
}

impl From<osn_kernels::BlockError> for Fault {
    fn from(error: osn_kernels::BlockError) -> Self {
        Self::Refused(error.to_string())
    }
}

/// An error and its causes on one line. HTTP clients put what matters in the last of them.
pub fn causes(error: &dyn std::error::Error) -> String {
    match error.source() {
        Some(source) => format!("{error}: {}", causes(source)),
        None => error.to_string(),
    }
}
