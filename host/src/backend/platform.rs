//! What the host knows of a backend's workers: their limits, speed and price.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::BackendKind;

/// US dollars for each unit of use.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
pub(crate) struct Prices {
    pub gb_second: f64,
    pub request: f64,
    pub get: f64,
    pub put: f64,
}

impl Prices {
    /// Lambda on x86 and S3 Standard, in us-east-1.
    pub const AWS: Self =
        Self { gb_second: 0.000_016_666_7, request: 0.2e-6, get: 0.4e-6, put: 5e-6 };
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Platform {
    pub kind: BackendKind,
    /// The most tasks worth having in flight.
    pub concurrency: usize,
    /// The memory of one worker, as it is billed.
    pub worker_bytes: u64,
    /// What a task's inputs and results may add up to.
    pub task_bytes: u64,
    /// After this long without an answer, an attempt counts as lost.
    pub deadline: Option<Duration>,
    pub prices: Prices,
}

impl Platform {
    /// Whether tasks pay for latency and for moving bytes, so that rounds matter more than flops.
    pub fn is_remote(&self) -> bool {
        self.kind != BackendKind::Local
    }

    /// The largest shard that leaves a task room for its other operands and its results.
    pub fn max_shard_bytes(&self) -> u64 {
        self.task_bytes / 4
    }
}
