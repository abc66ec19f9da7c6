//! Softmax with too many parameters for a Hessian.

use serde_json::Value;

use super::{number, numbers};
use crate::support::{Scratch, assert_close};

const PLAN: &str = "Kronecker";
const CLASSES: usize = 32;
const WIDTH: usize = 48;

/// Rows with their class last. Columns are strongly correlated, and classes unbalanced.
fn clusters(count: usize, separation: f64) -> Vec<Vec<f64>> {
    let mut random = fastrand::Rng::with_seed(1);
    let centres: Vec<f64> = (0..CLASSES * WIDTH).map(|_| separation * random.f64()).collect();
    let row = |at: usize| {
        let class = (at % CLASSES).min(random.usize(..2 * CLASSES));
        let mut walk = 0.0;
        let step = |centre: &f64| {
            walk += centre + random.f64() - 0.5;
            walk
        };
        centres[class * WIDTH..][..WIDTH].iter().map(step).chain([class as f64]).collect()
    };
    (0..count).map(row).collect()
}

fn scratch_with(rows: &[Vec<f64>]) -> Scratch {
    let line = |row: &Vec<f64>| row.iter().map(f64::to_string).collect::<Vec<_>>().join(",") + "\n";
    let scratch = Scratch::new();
    scratch.write("t.csv", rows.iter().map(line).collect::<String>());
    scratch
}

/// The summary and the model, under the plan that these tests are about.
#[track_caller]
fn fit(scratch: &Scratch, options: &str) -> (Value, Value) {
    let ran = scratch.osn(&format!("train t.csv --loss softmax {options} --json -o model.json"));
    (ran.exits(0).says(PLAN).summary(), scratch.json("model.json"))
}

#[test]
fn a_plain_loops_gradient_proves_the_optimum() {
    let (rows, l2) = (clusters(2000, 0.3), 0.01);
    let (summary, model) = fit(&scratch_with(&rows), "--l2 0.01 --no-intercept");
    let weights: Vec<_> = model["coefficients"].as_array().unwrap().iter().map(numbers).collect();
    let mut gradient: Vec<f64> = weights.concat().iter().map(|weight| l2 * weight).collect();
    let mut objective = gradient.iter().map(|slope| slope * slope / (2.0 * l2)).sum::<f64>();
    for row in &rows {
        let odds =
            |weights: &Vec<f64>| weights.iter().zip(row).map(|(w, x)| w * x).sum::<f64>().exp();
        let (odds, own): (Vec<f64>, _) = (weights.iter().map(odds).collect(), row[WIDTH] as usize);
        let total: f64 = odds.iter().sum();
        objective -= (odds[own] / total).ln() / rows.len() as f64;
        for (at, slope) in gradient.iter_mut().enumerate() {
            let error = odds[at / WIDTH] / total - f64::from(at / WIDTH == own);
            *slope += error * row[at % WIDTH] / rows.len() as f64;
        }
    }
    assert_close(&summary["objective"], objective, 1e-12);
    let bound = gradient.iter().map(|slope| slope * slope / (2.0 * l2)).sum::<f64>();
    assert!(bound <= 1e-8 * objective, "{bound}");
}

#[test]
fn it_reaches_newtons_optimum_in_far_fewer_rounds() {
    let scratch = scratch_with(&clusters(3000, 0.12));
    for penalty in ["-C 1", "--l2 0"] {
        let (ours, _) = fit(&scratch, penalty);
        let (newtons, _) = scratch.fit(&format!("t.csv --loss softmax {penalty} --method newton"));
        assert_close(&ours["objective"], number(&newtons["objective"]), 1e-8);
        assert!(3.0 * number(&ours["rounds"]) < number(&newtons["rounds"]), "{ours} {newtons}");
    }
}

/// Such a cell costs nothing where its column favours the row's class, so the row's loss vanishes.
#[test]
fn a_sentinel_does_not_end_the_run_early() {
    let mut rows = clusters(1500, 0.3);
    let (clean, model) = fit(&scratch_with(&rows), "--l2 0.01");
    let first = |class: &usize| number(&model["coefficients"][*class][0]);
    let favoured = (0..CLASSES).max_by(|a, b| first(a).total_cmp(&first(b))).unwrap();
    // One more row lowers the mean by that share, and the penalty must keep up.
    let share = 1500.0 / 1501.0;
    let expected = share * number(&clean["objective"]);
    rows.push([vec![1e9], vec![0.0; WIDTH - 1], vec![favoured as f64]].concat());
    let (summary, _) = fit(&scratch_with(&rows), &format!("--l2 {}", 0.01 * share));
    assert_close(&summary["objective"], expected, 2e-8);
}

#[test]
fn separable_classes_without_a_penalty_are_unbounded() {
    let ran = scratch_with(&clusters(1000, 3.0)).osn("train t.csv --loss softmax --l2 0 --json");
    assert_eq!(ran.exits(3).says(PLAN).summary()["status"], "unbounded");
}

#[test]
fn neither_threads_nor_a_resumed_run_change_the_model() {
    let scratch = scratch_with(&clusters(3000, 0.12));
    let (summary, unbroken) = fit(&scratch, "--l2 0 --tol 1e-6");
    assert_eq!(fit(&scratch, "--l2 0 --tol 1e-6 --threads 1").1, unbroken);
    let run = "train t.csv --loss softmax --l2 0 --tol 1e-6 --checkpoint saved";
    for limit in [1, 3, number(&summary["iterations"]) as u64 - 1] {
        scratch.osn(&format!("{run} --max-iter {limit}")).exits(3);
    }
    assert_eq!(fit(&scratch, "--l2 0 --tol 1e-6 --checkpoint saved").1, unbroken);
}
