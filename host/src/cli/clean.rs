//! `osn clean`.

use std::process::ExitCode;
use std::time::Duration;

use indicatif::HumanBytes;
use osn_base::wording::counted;
use osn_base::{Error, Result, print_line};
use osn_store as store;
use osn_store::{Leftovers, Location};

use super::{print, values};

/// Remove what killed runs and unfinished imports left in a store
///
/// Imported data sets, runs that are still going, and whatever osn did not write are left alone.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// The store, as the runs named it: s3://BUCKET/PREFIX or a folder
    #[arg(long, value_name = "URL")]
    store: String,
    /// A run on another machine has ended once it has been silent this long
    #[arg(long, value_name = "DURATION", value_parser = values::duration, default_value = "10m")]
    older_than: Duration,
    /// List the leftovers, and remove nothing
    #[arg(long)]
    dry_run: bool,
}

const EXAMPLES: &str = "\
Examples:
  osn clean --store s3://my-bucket --dry-run
  osn clean --store s3://my-bucket";

pub(super) fn run(arguments: Arguments) -> Result<ExitCode> {
    let (root, runtime) = (Location::parse(&arguments.store)?, store::runtime()?);
    if matches!(&root, Location::Folder(path) if !path.is_dir()) {
        return Err(Error::input(&arguments.store, "there is no such folder; check --store"));
    }
    let leftovers = runtime.block_on(Leftovers::find(&root, arguments.older_than))?;
    if arguments.dry_run {
        leftovers.objects().try_for_each(|(location, _)| print(location))?;
    } else {
        runtime.block_on(leftovers.remove())?;
    }
    if leftovers.live_runs > 0 {
        print_line(&format!(
            "runs kept, as they may still be going: {}; --older-than 0 removes them too",
            leftovers.live_runs
        ));
    }
    let verb = if arguments.dry_run { "would remove" } else { "removed" };
    let objects = counted(leftovers.objects().count(), "object");
    let bytes = HumanBytes(leftovers.objects().map(|(_, bytes)| bytes).sum());
    print(format_args!("{verb} {objects} ({bytes}) from {root}"))?;
    Ok(ExitCode::SUCCESS)
}
