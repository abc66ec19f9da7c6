//! Every method, scheme and form of curvature arrives at the same optimum.

use super::number;
use crate::support::{Scratch, assert_close};

#[test]
fn every_method_and_straggler_rule_converges_on_cube() {
    let scratch = Scratch::with_cube(4000, 20);
    let optimum = number(&scratch.fit("cube.csv --method newton --tol 1e-13").0["objective"]);
    let choices = [
        "osn --sketch-size 200 --spare-blocks 3",
        "osn --stragglers coded --block-size 8 --sketch-size 200",
        "osn --scheme paper --stragglers speculate",
        "newton --stragglers coded",
        "giant --stragglers wait",
        "giant --stragglers gradient-code",
        "giant --stragglers ignore",
        "gd",
        "gd --stragglers ignore",
        "gd --stragglers coded",
        "nag --stragglers gradient-code",
        "sgd",
    ];
    for choice in choices {
        println!("{choice}");
        let (summary, _) = scratch.fit(&format!(
            "cube.csv --method {choice} --backend simulated --simulate heavy-tail,lost=0.01"
        ));
        assert_close(&summary["objective"], optimum, 1e-8);
    }
}

#[test]
fn ignoring_stragglers_still_ends_at_the_optimum() {
    let scratch = Scratch::with_cube(400, 4);
    let optimum = number(&scratch.fit("cube.csv").0["objective"]);
    for method in ["gd", "giant"] {
        let (summary, _) =
            scratch.fit(&format!("cube.csv --shards 6 --method {method} --stragglers ignore"));
        assert_close(&summary["objective"], optimum, 1e-8);
    }
}

#[test]
fn a_seed_gives_the_same_model_on_one_and_two_threads() {
    let scratch = Scratch::with_cube(6000, 150);
    for options in
        ["", "--sketch-size 1500", "--scheme paper", "--l1 0.01", "--loss softmax --l2 0.001"]
    {
        let [one, two] = [1, 2].map(|threads| {
            scratch.fit(&format!("cube.csv --seed 5 --threads {threads} {options}")).1
        });
        assert_eq!(one, two, "{options}");
    }
}

#[test]
fn reused_curvature_and_f32_passes_reach_the_exact_optimum() {
    let scratch = Scratch::new();
    for kind in ["cube", "correlated"] {
        scratch
            .osn(&format!(
                "generate {kind} --rows 20000 --features 500 --seed 2 -o x.npy --labels y.npy"
            ))
            .exits(0);
        let optimum =
            number(&scratch.fit("x.npy --labels y.npy --method newton --tol 1e-13").0["objective"]);
        for tolerance in [1e-4, 1e-6, 1e-10] {
            let ran = scratch
                .osn(&format!("train x.npy --labels y.npy --tol {tolerance} --json"))
                .exits(0);
            assert_close(
                &ran.says("sketched").says("reused").summary()["objective"],
                optimum,
                tolerance,
            );
        }
    }
}

#[test]
fn data_larger_than_memory_gives_the_same_model() {
    let scratch = Scratch::new();
    scratch
        .osn("generate cube --rows 400000 --features 40 --seed 2 -o x.npy --labels y.npy")
        .exits(0);
    let [held, streamed] =
        ["", "--memory 16M"].map(|memory| scratch.fit(&format!("x.npy --labels y.npy {memory}")).1);
    assert_eq!(held, streamed);
}

#[test]
fn hessian_vector_products_reach_the_optimum_that_the_matrix_does() {
    let scratch = Scratch::new();
    scratch
        .osn("generate correlated --rows 900 --features 60 --classes 3 --seed 1 -o t.svm")
        .exits(0);
    // One far index makes the problem wide, and an explicit zero there changes nothing else.
    scratch.write("wide.svm", scratch.read("t.svm").replacen('\n', " 20000:0\n", 1));
    for (options, solver) in [
        ("-C 1", "conjugate"),
        ("--l2 0 --loss squared", "MINRES"),
        ("--l1 0.01", "working sets"),
        ("--l1 0.01 --l2 0.01", "working sets"),
    ] {
        let direct = scratch.fit(&format!("t.svm {options} --tol 1e-12")).0;
        let wide = scratch
            .osn(&format!("train wide.svm {options} --json"))
            .exits(0)
            .says(solver)
            .summary();
        assert_close(&wide["objective"], number(&direct["objective"]), 1e-7);
    }
}

#[test]
fn the_sketch_grows_when_progress_slows() {
    let Some(scratch) = Scratch::with_data() else { return };
    scratch
        .osn("train data/binary/w8a -C 1000 --scheme paper --sketch-gram host")
        .exits(0)
        .says("the sketch grows");
}

#[test]
fn combinations_that_make_no_sense_are_refused_with_the_reason() {
    let scratch = Scratch::with_cube(100, 3);
    let refusals = [
        ("--method giant --l2 0", "strong convexity"),
        ("--method nag --l1 0.1", "not smooth"),
        ("--method newton --sketch-size 30", "makes no sketch"),
        ("--stragglers ignore", "cannot leave shards out"),
        ("--stragglers gradient-code", "does not cover"),
        ("--scheme fused --stragglers coded", "paper's scheme"),
        ("--scheme paper --method sgd", "product code"),
        ("--simulate calm", "--backend simulated"),
        ("--backend simulated --simulate lost=2", "lost must be a number from 0.0 to 1.0"),
        ("--sketch-size 4000000000", "--sketch-size"),
        ("--scheme paper --spare-blocks 18446744073709551615", "lower --sketch-size"),
        ("--l2 -1", "0 or more"),
    ];
    for (options, reason) in refusals {
        scratch.osn(&format!("train cube.csv {options}")).exits(2).says(reason);
    }
}

#[test]
fn compare_takes_every_method_to_the_same_gap() {
    let scratch = Scratch::with_cube(2000, 10);
    let results = scratch
        .osn("compare cube.csv --backend simulated --json --trace-dir runs")
        .exits(0)
        .summary();
    let rows = results["methods"].as_array().unwrap();
    assert_eq!(rows.len(), 9);
    for row in rows {
        assert_close(&row["objective"], number(&results["optimum"]), 1e-6);
        assert!(
            number(&row["seconds"]["simulated"]) > 0.0 && number(&row["cost"]["dollars"]) > 0.0
        );
    }
    assert!(
        scratch.read("runs/giant-wait.jsonl").lines().count() as f64
            > number(&rows[3]["tasks"]["launched"])
    );
    let table =
        scratch.osn("compare cube.csv --backend simulated --methods osn,nag").exits(0).stdout;
    assert!(table.contains("Times are simulated") && table.lines().count() == 4, "{table}");
}

#[test]
fn a_simulation_gives_the_same_times_every_time() {
    let scratch = Scratch::with_cube(2000, 10);
    let run = |seed: u32| {
        scratch
            .fit(&format!(
                "cube.csv --scheme paper --backend simulated --simulate heavy-tail,seed={seed}"
            ))
            .0["seconds"]["simulated"]
            .clone()
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}
