//! Synthetic data.

use serde_json::json;

use super::{check_with_python, fit};
use crate::support::Scratch;

#[test]
fn correlated_rows_have_the_stated_variance_condition_and_signal() {
    check_with_python("generated", "numpy");
}

#[test]
fn a_seed_fixes_the_rows_whatever_their_number() {
    let scratch = Scratch::new();
    let rows = |arguments| {
        scratch.osn(&format!("generate cube --features 3 -o x.csv {arguments}")).exits(0);
        scratch.read("x.csv")
    };
    assert!(rows("--rows 50 --seed 1").starts_with(&rows("--rows 20 --seed 1")));
    assert_ne!(rows("--rows 20 --seed 1"), rows("--rows 20 --seed 2"));
}

#[test]
fn several_classes_can_be_learnt() {
    let scratch = Scratch::new();
    scratch.osn("generate cube --rows 2000 --features 30 --classes 4 -o x.svm").exits(0);
    assert_eq!(fit(&scratch, "x.svm")["classes"], json!([0, 1, 2, 3]));
    assert!(
        scratch.osn("train x.svm --test x.svm --json").summary()["test"]["accuracy"]
            .as_f64()
            .unwrap()
            > 0.7
    );
}

#[test]
fn an_output_that_names_no_format_is_refused() {
    let refused = |arguments, message| {
        Scratch::new()
            .osn(&format!("generate --rows 5 --features 2 {arguments}"))
            .exits(2)
            .says(message)
    };
    refused("cube -o x.txt", "end it with .npy");
    refused("cube -o x.npy", "pass --labels");
    refused("cube -o x.npy --labels x.npy", "named twice");
    refused("chebyshev -o x.csv", ".mps");
}
