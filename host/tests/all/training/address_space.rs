//! Runs under `ulimit -v`, as on shared clusters.

use std::process::Command;

use crate::support::{Ran, Scratch, assert_close, repository};

fn limited(scratch: &Scratch, kilobytes: u64, arguments: &str) -> Ran {
    let script = format!("ulimit -v {kilobytes} && exec \"$0\" {arguments}");
    let mut shell = Command::new("sh");
    Ran::of(shell.args(["-c", &script, env!("CARGO_BIN_EXE_osn")]).current_dir(scratch.path("")))
}

#[test]
fn four_gigabytes_of_address_space_give_the_same_model_on_many_threads() {
    let scratch = Scratch::new();
    scratch.write("sample.csv", std::fs::read(repository().join("examples/sample.csv")).unwrap());
    let free = scratch.osn("train sample.csv --json").exits(0).summary();
    for threads in [1, 64] {
        let arguments = format!("train sample.csv --test sample.csv --threads {threads} --json");
        let summary = limited(&scratch, 4_000_000, &arguments).exits(0).summary();
        assert_close(&summary["objective"], free["objective"].as_f64().unwrap(), 1e-12);
    }
}

#[test]
fn shards_stay_whole_as_their_instances_grow_and_move() {
    let scratch = Scratch::new();
    scratch.osn("generate cube --rows 60000 --features 100 -o x.npy --labels y.npy").exits(0);
    let arguments = "train x.npy --labels y.npy --threads 1 --json";
    let free = scratch.osn(arguments).exits(0).summary();
    let summary = limited(&scratch, 4_000_000, arguments).exits(0).summary();
    assert_close(&summary["objective"], free["objective"].as_f64().unwrap(), 1e-12);
}
