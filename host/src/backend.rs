//! Reaching the backend that a run asks for.

use std::path::Path;

use osn_base::{Error, Remote, Result};
use osn_engine::backend::Compute;
use osn_engine::schedule::Scheduler;
use osn_store::Location;

/// A scheduler on the backend that `compute` names.
pub(crate) fn connect(compute: &Compute) -> Result<Scheduler> {
    compute.check()?;
    match compute.backend.computes_here() {
        true => Scheduler::on_this_machine(compute),
        false => connect_remotely(compute),
    }
}

#[cfg(feature = "cloud")]
fn connect_remotely(compute: &Compute) -> Result<Scheduler> {
    let root = store_of(&compute.remote)?;
    let runtime = osn_engine::schedule::runtime_for(compute.backend)?;
    let backend = runtime.block_on(osn_cloud::connect(compute, root))?;
    Ok(Scheduler::new(runtime, backend, compute))
}

#[cfg(not(feature = "cloud"))]
fn connect_remotely(compute: &Compute) -> Result<Scheduler> {
    Err(Error::without_cloud(format_args!("--backend {}", compute.backend)))
}

/// Lets a run on an imported data set do without `--store`.
pub(crate) fn default_store_from(remote: &mut Remote, data: &Path) {
    let imported = data.to_str().filter(|data| osn_store::is_imported(data));
    remote.store = remote.store.take().or(imported.map(String::from));
}

pub(crate) fn store_of(remote: &Remote) -> Result<Location> {
    let missing =
        "remote workers read the data from a store; give one with --store s3://BUCKET/PREFIX";
    Location::parse(remote.store.as_ref().ok_or_else(|| Error::Usage(missing.into()))?)
}
