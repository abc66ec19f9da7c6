//! The choice of backend, and the limits that a run keeps to.

use std::time::Duration;

use osn_base::{BackendKind, Error, Remote, Result};

use super::{Prices, Simulation};

/// Where a run computes, and how much it may use.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Compute {
    /// Where tasks run.
    pub backend: BackendKind,
    /// How to reach remote workers and their store.
    pub remote: Remote,
    /// The cloud that the simulated backend models. By default, the paper's.
    #[doc(hidden)]
    pub simulation: Option<Simulation>,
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
    /// Refuses options that the backend needs and lacks, or has no use for.
    #[doc(hidden)]
    pub fn check(&self) -> Result<()> {
        self.remote.check(self.backend)?;
        Prices::default().as_set_in(&self.remote)?;
        if self.simulation.is_some() && self.backend != BackendKind::Simulated {
            return Err(Error::Usage(
                "--simulate sets up the simulated backend; add --backend simulated".into(),
            ));
        }
        Ok(())
    }

    /// `default`, but for what the user has set. [`Self::check`] has refused what cannot be read.
    #[doc(hidden)]
    pub fn prices(&self, default: Prices) -> Prices {
        default.as_set_in(&self.remote).unwrap_or(default)
    }

    #[doc(hidden)]
    pub fn thread_count(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        self.threads.unwrap_or_else(cores).max(1)
    }

    /// The memory that the run may use: what was asked for, or else what is free now.
    #[doc(hidden)]
    pub fn memory_limit(&self) -> u64 {
        self.memory_bytes.unwrap_or_else(|| {
            let mut system = sysinfo::System::new();
            system.refresh_memory();
            let container =
                system.cgroup_limits().map(|limits| limits.total_memory.saturating_sub(limits.rss));
            // Rows are mapped twice while they move, and code and stacks take their share.
            let mappable = osn_runtime::address_space_limit().map(|limit| limit / 2);
            // Zero means that the system does not say.
            [Some(system.available_memory()), container, mappable]
                .into_iter()
                .flatten()
                .filter(|&bytes| bytes > 0)
                .min()
                .unwrap_or(u64::MAX)
        })
    }
}
