//! A huge cell holds nearly all of its column's curvature, and must not pass for convergence.

use super::number;
use crate::support::{Scratch, assert_close};

const PLANS: [&str; 7] = [
    "",
    "--method newton",
    "--sketch-size 40",
    "--scheme paper",
    "--backend simulated",
    "--backend simulated --scheme paper",
    "--method giant",
];

#[test]
fn a_sentinel_does_not_flatten_the_slope() {
    for sentinel in ["99999999", "999999999", "1e15"] {
        let scratch = Scratch::new();
        scratch.table("t.csv", &format!("x,y / 1,0 / 2,0 / 3,1 / 4,0 / 5,1 / 6,1 / {sentinel},1"));
        for plan in PLANS {
            println!("{sentinel} {plan}");
            let (summary, model) = scratch.fit(&format!("t.csv {plan}"));
            assert_close(&summary["objective"], 0.417808391944, 1e-8);
            assert_close(&model["coefficients"][0][0], 0.767054, 5e-4);
            assert_close(&model["intercepts"][0], -2.684688, 5e-4);
        }
    }
}

#[test]
fn a_first_order_method_reaches_the_optimum_or_says_that_it_has_not() {
    let scratch = Scratch::new();
    scratch.table("t.csv", "x,y / 1,0 / 2,0 / 3,1 / 4,0 / 5,1 / 6,1 / 999999999,1");
    for method in ["gd", "nag", "sgd"] {
        let arguments = format!("train t.csv --method {method} --tol 1e-4 --max-iter 300 --json");
        let summary = scratch.osn(&arguments).summary();
        let is_there = number(&summary["objective"]) <= 0.417808391944 * (1.0 + 1e-4);
        assert_eq!(summary["status"] == "converged", is_there, "{method}: {summary}");
    }
}

/// At the optimum such a row has no loss, so the fit is that of the other rows, which are ordinary.
#[test]
fn a_row_that_is_fitted_perfectly_far_away_changes_only_the_rows_shares() {
    let counts = "1,0.3,5 / 2,-1,3 / 3,0.8,4 / 4,0.1,1 / 5,-0.4,2 / 6,0.9,0";
    let two = "1,0.3,0 / 2,-1,0 / 3,0.8,1 / 4,0.1,0 / 5,-0.4,1 / 6,0.9,1";
    let three = "1,0.3,0 / 2,-1,1 / 3,0.8,0 / 4,0.1,1 / 5,-0.4,2 / 6,0.9,2";
    let losses = [
        ("logistic", two, 1),
        ("squared-hinge", two, 1),
        ("softmax", three, 2),
        ("poisson", counts, 0),
    ];
    let scratch = Scratch::new();
    for (loss, rows, target) in losses {
        for (l1, l2) in [(0.0, 0.05), (0.01, 0.0), (0.01, 0.05)] {
            let fit = |rows: &str, share: f64| {
                let options = format!("--loss {loss} --l1 {} --l2 {}", l1 / share, l2 / share);
                scratch.table("t.csv", &format!("a,b,y / {rows}"));
                share * number(&scratch.fit(&format!("t.csv {options}")).0["objective"])
            };
            let optimum = fit(rows, 6.0 / 7.0);
            for sentinel in [1e6, 1e9, 1e12, 1e15] {
                println!("{loss} {l1} {l2} {sentinel}");
                let objective = fit(&format!("{rows} / {sentinel},0,{target}"), 1.0);
                assert_close(&objective.into(), optimum, 2e-8);
            }
        }
    }
}

/// Here the far row is on the wrong side, and holds the slope just under zero.
#[test]
fn a_sentinel_that_the_optimum_rests_on_is_not_left_out() {
    let scratch = Scratch::new();
    scratch.table("t.csv", "x,y / 1,0 / 2,0 / 3,1 / 4,0 / 5,1 / 6,1 / 1e15,0");
    for plan in ["", "--method newton", "--backend simulated", "--scheme paper"] {
        let (summary, _) = scratch.fit(&format!("t.csv {plan}"));
        assert_close(&summary["objective"], 6.0 / 7.0 * 2_f64.ln(), 1e-8);
    }
}

/// Two rows of other classes share the cell, which ties those classes' slopes together. The same
/// tie holds at any size of cell, and at 1e6 it costs a Gram matrix few digits.
#[test]
fn sentinels_that_tie_two_classes_are_solved_as_smaller_ones_are() {
    let rows = "1,0 / 2,1 / 3,0 / 4,2 / 5,1 / 6,2 / 3,1 / 2,2 / 1,0";
    let objective = |cell: f64| {
        let scratch = Scratch::new();
        scratch.table("t.csv", &format!("x,y / {rows} / {cell},1 / {cell},2"));
        scratch.fit("t.csv --loss softmax --l2 0.01").0["objective"].clone()
    };
    assert_close(&objective(1e10), number(&objective(1e6)), 1e-6);
}
