//! Checkpoints.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use super::number;
use crate::support::{Scratch, assert_close, repository};

/// Starts a run, and waits until it has shown `lines` iterations or has ended.
fn start(scratch: &Scratch, arguments: &str, lines: usize) -> Child {
    let mut child =
        scratch.command(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let progress = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    progress.filter(|line| line.starts_with("iteration")).take(lines).for_each(drop);
    child
}

#[test]
fn a_run_resumed_after_every_step_equals_the_unbroken_run() {
    let scratch = Scratch::new();
    scratch.osn("generate correlated --rows 12000 --features 500 --seed 2 -o big.npy --labels big-y.npy").exits(0);
    scratch.osn("generate cube --rows 1500 --features 8 --seed 2 -o t.csv").exits(0);
    let small = [
        "",
        "--sketch-size 40",
        "--scheme paper",
        "--l1 0.01",
        "--method giant",
        "--method nag --tol 1e-4",
        "--method sgd --tol 1e-4",
    ];
    let runs = small
        .map(|options| format!("t.csv {options}"))
        .into_iter()
        .chain(["big.npy --labels big-y.npy --tol 1e-6".into()]);
    for (index, run) in runs.enumerate() {
        let (summary, unbroken) = scratch.fit(&run);
        for limit in 1..number(&summary["iterations"]) as u64 {
            scratch
                .osn(&format!("train {run} --checkpoint saved-{index} --max-iter {limit}"))
                .exits(3);
        }
        let (resumed_summary, resumed) = scratch.fit(&format!("{run} --checkpoint saved-{index}"));
        assert_eq!(
            (resumed, &resumed_summary["iterations"]),
            (unbroken, &summary["iterations"]),
            "{run}"
        );
        assert!(number(&resumed_summary["rounds"]) < number(&summary["rounds"]), "{run}");
    }
}

#[test]
fn fifty_runs_killed_at_random_points_resume_to_the_unbroken_model() {
    let (scratch, mut random) = (Scratch::with_cube(3000, 20), fastrand::Rng::with_seed(8));
    let (_, unbroken) = scratch.fit("cube.csv --sketch-size 60");
    let mut killed = 0;
    for run in 0..50 {
        let arguments = format!("cube.csv --sketch-size 60 --checkpoint saved-{run}");
        let mut child =
            start(&scratch, &format!("train {arguments} -o killed-{run}.json"), random.usize(..20));
        std::thread::sleep(std::time::Duration::from_micros(random.u64(..3000)));
        child.kill().unwrap();
        killed += usize::from(!child.wait().unwrap().success());
        assert!(
            !scratch.path(&format!("killed-{run}.json")).exists()
                || scratch.json(&format!("killed-{run}.json")) == unbroken
        );
        assert_eq!(scratch.fit(&arguments).1, unbroken);
    }
    assert!(killed >= 10, "only {killed} runs were still going when they were killed");
}

#[test]
fn ctrl_c_writes_the_best_model_so_far() {
    let scratch = Scratch::new();
    scratch.osn("generate correlated --rows 20000 --features 100 --seed 2 -o t.csv").exits(0);
    let child = start(&scratch, "train t.csv --method gd --json -o model.json", 3);
    assert!(
        Command::new("kill").args(["-INT", &child.id().to_string()]).status().unwrap().success()
    );
    let output = child.wait_with_output().unwrap();
    let summary: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), summary["status"].as_str()), (Some(3), Some("interrupted")));
    assert!(number(&summary["objective"]) < 0.69);
    scratch.osn("predict model.json t.csv").exits(0);
}

#[test]
fn a_checkpoint_that_cannot_be_written_leaves_the_last_one_whole() {
    let scratch = Scratch::with_cube(1500, 40);
    let (_, unbroken) = scratch.fit("cube.csv");
    scratch.osn("train cube.csv --checkpoint saved --max-iter 1").exits(3);
    // A limit on file size fails a write part-way, as a full disk does.
    let mut limited = Command::new("sh");
    limited.args([
        "-c",
        "trap '' XFSZ; ulimit -f 1; exec \"$0\" train cube.csv --checkpoint saved",
        env!("CARGO_BIN_EXE_osn"),
    ]);
    crate::support::Ran::of(limited.current_dir(scratch.path("")))
        .exits(1)
        .says("cannot write")
        .says("checkpoint.json");
    assert_eq!(scratch.fit("cube.csv --checkpoint saved").1, unbroken);
}

#[test]
fn a_checkpoint_of_another_run_is_refused_with_the_reason() {
    let scratch = Scratch::with_cube(300, 3);
    scratch.osn("generate cube --rows 300 --features 3 --seed 2 -o other.csv").exits(0);
    scratch.fit("cube.csv --l2 0.5 --checkpoint saved");
    scratch.osn("train other.csv --l2 0.5 --checkpoint saved").exits(2).says("other data");
    scratch
        .osn("train cube.csv --l2 0.25 --checkpoint saved")
        .exits(2)
        .says("l2 = 0.5, and this run has 0.25");
    let whole = scratch.read("saved/checkpoint.json");
    for (text, reason) in
        [(&whole[..whole.len() / 2], "damaged"), ("{\"format_version\": 2}", "upgrade osn")]
    {
        scratch
            .write("saved/checkpoint.json", text)
            .osn("train cube.csv --l2 0.5 --checkpoint saved")
            .exits(2)
            .says(reason);
    }
}

/// The rows are sparse and fill four shards, so a change in how they are dealt or scaled shows here.
#[test]
fn a_checkpoint_of_version_one_resumes() {
    let (scratch, fixture) =
        (Scratch::new(), repository().join("host/tests/fixtures/checkpoint-v1"));
    for name in ["rows.svm", "checkpoint.json"] {
        std::fs::copy(fixture.join(name), scratch.path(name)).unwrap();
    }
    // With no step to take, the model must be the one that the interrupted run had.
    scratch
        .osn("train rows.svm --sketch-size 100 --checkpoint . --max-iter 2 -o saved.json")
        .exits(3);
    let saved: serde_json::Value = serde_json::from_str(&scratch.read("saved.json")).unwrap();
    assert_close(&saved["intercepts"][0], 0.10949094889006801, 1e-12);
    let ran = scratch
        .osn("train rows.svm --sketch-size 100 --checkpoint . --json")
        .exits(0)
        .says("after iteration 2");
    assert_close(
        &ran.summary()["objective"],
        number(&scratch.fit("rows.svm").0["objective"]),
        1e-8,
    );
}
