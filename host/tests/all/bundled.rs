//! Optima on the real data sets that scikit-learn's package ships, against scikit-learn's own.
//! These need no folder of public data, so a fresh clone runs them.

use std::process::Command;

use crate::support::{Ran, Scratch, assert_close, has_tool, repository};

fn matches_scikit_learn(name: &str) {
    if !has_tool(Command::new("python3").args(["-c", "import sklearn"]), "scikit-learn") {
        return;
    }
    let (scratch, script) = (Scratch::new(), repository().join("host/tests/all/bundled.py"));
    let ran = Ran::of(Command::new("python3").arg(script).arg(name).current_dir(scratch.path("")));
    let optima: Vec<(String, f64)> = serde_json::from_value(ran.exits(0).summary()).unwrap();
    assert!(!optima.is_empty());
    for (options, optimum) in optima {
        let ran = scratch.osn(&format!("train data.csv {options} --tol 1e-11 --json"));
        assert_close(&ran.exits(0).summary()["objective"], optimum, 1e-9);
    }
}

#[test]
fn two_class_losses_reach_scikit_learns_optima_on_breast_cancer() {
    matches_scikit_learn("breast_cancer");
}

#[test]
fn regressions_reach_scikit_learns_optima_on_diabetes() {
    matches_scikit_learn("diabetes");
}

#[test]
fn softmax_reaches_scikit_learns_optimum_on_wine() {
    matches_scikit_learn("wine");
}

#[test]
fn softmax_reaches_scikit_learns_optimum_on_digits() {
    matches_scikit_learn("digits");
}
