//! Where shards and results are kept for remote workers.
