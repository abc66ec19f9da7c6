//! `osn import`.

use std::process::ExitCode;

use indicatif::HumanBytes;
use osn_base::{Result, print_line};
use osn_store as store;
use osn_store::Location;

use super::input::InputArguments;
use super::signals::interrupt_on_signal;
use super::{print, values};
use crate::Loss;
use crate::building::with;
use crate::data::ReadOptions;

/// Shard a data set and upload it once, for many runs
///
/// Prints the URL to give `osn train` as its DATA. Remote workers then read the shards straight from
/// the store, and the rows never come back to this machine.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// Where the data set goes: s3://BUCKET/PREFIX or a folder
    #[arg(long, value_name = "URL")]
    store: String,
    /// Replace another data set that is there
    #[arg(long)]
    replace: bool,
    /// The loss that the targets are read for [default: inferred from them]
    #[arg(long, value_enum)]
    loss: Option<Loss>,
    /// The number of shards [default: from the size of the data]
    #[arg(long, value_name = "N", value_parser = values::count)]
    shards: Option<usize>,
    /// The largest shard; give 8M for workers with 128 MiB
    #[arg(long, value_name = "SIZE", value_parser = values::size, default_value = "200M")]
    shard_size: u64,
    /// Seeds the shuffle that deals rows to shards
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Threads that parse [default: all cores]
    #[arg(long, value_name = "N", value_parser = values::count)]
    threads: Option<usize>,
    /// Memory to stay within; larger data waits on disk [default: what is free]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    memory: Option<u64>,
    #[command(flatten)]
    input: InputArguments,
}

const EXAMPLES: &str = "\
Examples:
  osn import clicks.parquet --target clicked --store s3://my-bucket/clicks
  osn train s3://my-bucket/clicks --backend lambda --function osn -o model.json";

pub(super) fn run(arguments: Arguments) -> Result<ExitCode> {
    let (root, runtime) = (Location::parse(&arguments.store)?, store::runtime()?);
    // Reading may take an hour, so a store that cannot be written should say so first.
    runtime.block_on(store::check(&root))?;
    let machine = with(crate::Compute::default(), |compute| {
        compute.memory_bytes = arguments.memory;
    });
    let data = arguments
        .input
        .open(with(ReadOptions::default(), |read| {
            read.loss = arguments.loss;
            read.seed = arguments.seed;
            read.shards = arguments.shards;
            read.max_shard_bytes = Some(arguments.shard_size);
            read.memory_bytes = Some(machine.memory_limit());
            read.threads = arguments.threads;
        }))?
        .0;
    data.notes.iter().for_each(|note| print_line(note));
    let bytes = HumanBytes(data.bytes());
    print_line(&format!("uploading {bytes} (shards: {})", data.shards.len()));
    runtime.block_on(crate::data::imported::import(
        &data,
        &root,
        arguments.replace,
        &interrupt_on_signal(),
    ))?;
    print(root).map(|()| ExitCode::SUCCESS)
}
