//! The wide lasso, against its optimality conditions.

use fastrand::Rng;
use serde_json::Value;

use super::{dot, number};
use crate::support::{Ran, Scratch, assert_close};

const FEATURES: usize = 300;

/// Rows of features, with a target, a weight and an offset.
pub struct Table(Vec<(Vec<f64>, [f64; 3])>);

impl Table {
    /// Features are `shift` plus noise, and are present with probability `density`.
    pub fn new(density: f64, shift: f64) -> Self {
        let mut random = Rng::with_seed(7);
        let row = |_| {
            let mut x: Vec<f64> = (0..FEATURES)
                .map(|_| if random.f64() < density { random.f64() } else { 0.0 })
                .collect();
            let target = 5.0 + x[..20].iter().sum::<f64>() + 0.1 * random.f64();
            x.iter_mut().for_each(|value| *value += shift);
            (x, [target, 1.0, 0.0])
        };
        Self((0..30).map(row).collect())
    }

    pub fn csv(&self) -> String {
        let header: String = (1..=FEATURES).map(|index| format!(",f{index}")).collect();
        let line = |(x, labels): &(Vec<f64>, [f64; 3])| {
            labels.iter().chain(x).map(f64::to_string).collect::<Vec<_>>().join(",") + "\n"
        };
        format!("y,weight,offset{header}\n{}", self.0.iter().map(line).collect::<String>())
    }

    fn libsvm(&self) -> String {
        let line = |(x, [target, ..]): &(Vec<f64>, [f64; 3])| {
            let present =
                x.iter().zip(1..).filter(|&(&value, index)| value != 0.0 || index == FEATURES);
            format!(
                "{target}{}\n",
                present.map(|(value, index)| format!(" {index}:{value}")).collect::<String>()
            )
        };
        self.0.iter().map(line).collect()
    }

    /// Asserts that the run used the dual and that its model is optimal, and counts its nonzeros.
    /// A weight that is not exactly zero must have its gradient at the penalty.
    #[track_caller]
    pub fn check(&self, ran: Ran, model: &Value, l1: f64) -> usize {
        let summary = ran.exits(0).says("the lasso's dual").summary();
        let (weights, intercept): (Vec<f64>, _) = (
            serde_json::from_value(model["coefficients"][0].clone()).unwrap(),
            number(&model["intercepts"][0]),
        );
        let total: f64 = self.0.iter().map(|(_, [_, weight, _])| weight).sum();
        let (mut gradient, mut balance, mut objective) = (vec![0.0; FEATURES], 0.0, 0.0);
        for (x, [target, weight, offset]) in &self.0 {
            let (error, share) = (dot(x, &weights) + intercept + offset - target, weight / total);
            gradient.iter_mut().zip(x).for_each(|(sum, value)| *sum += share * error * value);
            balance += share * error;
            objective += 0.5 * share * error * error;
        }
        assert!(intercept == 0.0 || balance.abs() < 1e-9, "the errors add up to {balance}");
        // A gap of 1e-8 bounds the error in the fitted values by this.
        let fit_error = (2e-8 * number(&summary["objective"])).sqrt();
        for (&weight, slope) in weights.iter().zip(gradient) {
            let excess =
                if weight == 0.0 { slope.abs() - l1 } else { (slope + l1 * weight.signum()).abs() };
            assert!(excess < 1e-3 * l1 + fit_error, "the weight {weight} has the slope {slope}");
        }
        assert_close(
            &summary["objective"],
            objective + l1 * weights.iter().map(|weight| weight.abs()).sum::<f64>(),
            1e-8,
        );
        weights.iter().filter(|&&weight| weight != 0.0).count()
    }
}

pub const TRAIN: &str = "train wide.csv --target y --weights weight --offset offset --loss squared --method dual-barrier --json -o model.json";

#[track_caller]
fn fit(table: &Table, l1: f64, options: &str) -> usize {
    let scratch = Scratch::new();
    let ran = scratch.write("wide.csv", table.csv()).osn(&format!("{TRAIN} --l1 {l1} {options}"));
    table.check(ran, &scratch.json("model.json"), l1)
}

#[test]
fn leukemia_has_the_references_objective_and_38_nonzeros_with_or_without_a_sketch() {
    let Some(scratch) = Scratch::with_data() else { return };
    for options in ["", "--sketch-size 720"] {
        let ran = scratch.osn(&format!(
            "train data/wide/leukemia_golub.csv --target y --loss squared --l1 100 --method dual-barrier --json {options}"
        ));
        let summary = ran.exits(0).says("the lasso's dual").summary();
        assert_close(&summary["objective"], 0.0602311023182, 1e-8);
        assert_eq!(summary["nonzeros"], 38);
    }
}

#[test]
fn the_path_runs_from_no_weights_to_one_for_each_free_row() {
    let table = Table::new(1.0, 0.0);
    let counts = [1e6, 1.0, 0.1, 1e-6].map(|l1| fit(&table, l1, ""));
    assert!(matches!(counts, [0, 0, 1..29, 29]), "{counts:?}");
    assert_eq!(fit(&table, 1e-4, "--no-intercept"), 30);
}

#[test]
fn weights_offsets_and_features_far_from_zero_are_honoured() {
    let mut table = Table::new(1.0, 1000.0);
    for (index, (_, labels)) in table.0.iter_mut().enumerate() {
        (labels[1], labels[2]) = ((index % 4) as f64, (index % 3) as f64);
    }
    assert!(fit(&table, 0.02, "--shards 3") > 0);
}

#[test]
fn sparse_features_get_an_intercept_without_being_centred() {
    let (table, scratch) = (Table::new(0.08, 0.0), Scratch::new());
    let ran = scratch
        .write("wide.svm", table.libsvm())
        .osn("train wide.svm --loss squared --l1 0.005 --method dual-barrier --json -o model.json");
    assert!(table.check(ran.says("sparse"), &scratch.json("model.json"), 0.005) > 0);
}

#[test]
fn a_sketch_does_without_blocks_that_a_simulated_cloud_loses() {
    assert!(
        fit(
            &Table::new(1.0, 0.0),
            0.02,
            "--sketch-size 200 --shards 3 --backend simulated --simulate heavy-tail,lost=0.05"
        ) > 0
    );
}
