//! The options that size sketches and shards.

use super::values;

#[derive(Debug, Clone, Copy, clap::Args)]
#[command(next_help_heading = "Method")]
pub(super) struct SketchArguments {
    /// Rows of the sketch, m; giving it forces sketching [default: planned]
    #[arg(long, value_name = "M", value_parser = values::count)]
    pub sketch_size: Option<usize>,
    /// Rows and columns of a block of the sketch, b [default: planned]
    #[arg(long, value_name = "B", value_parser = values::count)]
    pub block_size: Option<usize>,
    /// Sketch blocks that may be late without being waited for, e [default: planned]
    #[arg(long, value_name = "E")]
    pub spare_blocks: Option<usize>,
    /// The number of shards that rows are dealt to [default: planned]
    #[arg(long, value_name = "N", value_parser = values::count)]
    pub shards: Option<usize>,
}
