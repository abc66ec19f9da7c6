//! The choice of backend, and the limits that a run keeps to.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Simulation;
use super::remote::Remote;

/// Where tasks run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum BackendKind {
    /// On this machine's cores
    #[default]
    Local,
    /// On AWS Lambda
    Lambda,
    /// On HTTP workers: Spin, Cloudflare Workers or `osn serve`
    Http,
    /// On this machine, timed and billed by a model of a cloud
    Simulated,
}

impl std::fmt::Display for BackendKind {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

/// Where a run computes, and how much it may use.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Compute {
    /// Where tasks run.
    pub backend: BackendKind,
    /// How to reach remote workers and their store.
    pub remote: Remote,
    /// The cloud that the simulated backend models. By default, the paper's.
    pub(crate) simulation: Option<Simulation>,
    /// Threads on this machine. By default, all cores.
    pub threads: Option<usize>,
    /// Memory to stay within on this machine. By default, what is free.
    pub memory_bytes: Option<u64>,
    /// The most tasks in flight at once. By default, what the platform allows.
    pub concurrency: Option<usize>,
    /// Stop before the estimated bill passes this many US dollars.
    pub max_dollars: Option<f64>,
    /// Stop when this much time has passed.
    pub max_time: Option<Duration>,
}

impl Compute {
    pub(crate) fn thread_count(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        self.threads.unwrap_or_else(cores).max(1)
    }

    /// The memory that the run may use: what was asked for, or else what is free now.
    pub(crate) fn memory_limit(&self) -> u64 {
        self.memory_bytes.unwrap_or_else(|| {
            let mut system = sysinfo::System::new();
            system.refresh_memory();
            let container =
                system.cgroup_limits().map(|limits| limits.total_memory.saturating_sub(limits.rss));
            // Zero means that the system does not say.
            [Some(system.available_memory()), container]
                .into_iter()
                .flatten()
                .filter(|&bytes| bytes > 0)
                .min()
                .unwrap_or(u64::MAX)
        })
    }
}
