//! Small problems that trip other tools.

use super::{number, numbers};
use crate::support::{Scratch, assert_close};

#[test]
fn a_column_in_the_billions_does_not_hide_a_small_one() {
    let scratch = Scratch::new();
    scratch.table(
        "t.csv",
        "y,a,b / 0,1e9,0 / 0,3e9,0 / 0,2e9,0 / 1,1e9,1 / 1,3e9,1 / 1,2e9,1 / 1,2e9,0 / 0,2e9,1",
    );
    let (_, model) = scratch.fit("t.csv --target y -C 1");
    assert_close(&model["coefficients"][0][1], 0.66872, 1e-5);
    assert_close(&model["intercepts"][0], -0.33436, 1e-5);
}

#[test]
fn a_tiny_spread_far_from_zero_gives_its_steep_slope() {
    let rows = "0,1000.01 / 0,1000.01 / 0,1000.01 / 1,1000.01 / 0,1000.02 / 1,1000.02 / 1,1000.02 / 1,1000.02";
    let (_, model) =
        Scratch::new().table("t.csv", &format!("y,x / {rows}")).fit("t.csv --target y --l2 0");
    assert_close(&model["coefficients"][0][0], 200.0 * 3_f64.ln(), 1e-7);
}

#[test]
fn softmax_gives_a_constant_column_no_weight() {
    let scratch = Scratch::new();
    scratch.table("t.csv", "y,a,b / 0,0,7 / 1,1,7 / 2,2,7 / 0,0,7 / 1,1,7 / 2,2,7");
    let (_, model) = scratch.fit("t.csv --target y --loss softmax -C 1");
    for (class, slope) in [-0.96137, 0.0, 0.96137].into_iter().enumerate() {
        let weights = numbers(&model["coefficients"][class]);
        assert!((weights[0] - slope).abs() < 1e-5 && weights[1].abs() < 1e-12, "{weights:?}");
    }
}

#[test]
fn a_huge_constant_column_changes_nothing() {
    let scratch = Scratch::new();
    let rows = ["0,1.3", "1,2.1", "0,2.7", "1,3.9", "1,0.7"]
        .map(|row| format!("{row},6374628540732951412"));
    scratch.table("t.csv", &format!("y,a,c / {}", rows.join(" / ")));
    for options in ["-C 1", "--l2 0", "--l1 0.01", "--loss squared", "--method giant"] {
        let [with, without] = ["", "--ignore c"]
            .map(|ignore| scratch.fit(&format!("t.csv --target y {options} {ignore}")).1);
        assert_close(&with["coefficients"][0][0], number(&without["coefficients"][0][0]), 1e-6);
        assert_eq!(with["coefficients"][0][1], 0.0);
    }
}

#[test]
fn equal_columns_share_their_weight_with_one_note() {
    let scratch = Scratch::new();
    scratch.table("t.csv", "y,a,b / 0,1,1 / 1,2,2 / 0,3,3 / 1,4,4");
    let ran = scratch
        .osn("train t.csv --target y --l2 0 -o both.json")
        .exits(0)
        .says("\"a\", \"b\" are collinear");
    assert_eq!(ran.stderr.matches("collinear").count(), 1);
    let (_, alone) = scratch.fit("t.csv --target y --l2 0 --ignore b");
    for weight in scratch.json("both.json")["coefficients"][0].as_array().unwrap() {
        assert_close(weight, number(&alone["coefficients"][0][0]) / 2.0, 1e-7);
    }
}

#[test]
fn the_minimum_norm_is_in_the_users_units() {
    let scratch = Scratch::new();
    scratch.table("t.csv", "y,a,b / 5.5,1,2 / 10.5,2,4 / 15.5,3,6 / 20.5,4,8");
    let (_, model) = scratch.fit("t.csv --target y --loss squared --l2 0");
    assert_close(&model["coefficients"][0][0], 1.0, 1e-10);
    assert_close(&model["coefficients"][0][1], 2.0, 1e-10);
    assert_close(&model["intercepts"][0], 0.5, 1e-10);
}

#[test]
fn separable_classes_have_no_finite_optimum() {
    let scratch = Scratch::new();
    scratch
        .table("two.csv", "y,a / 0,1 / 0,2 / 1,3 / 1,4")
        .table("three.csv", "y,a / 0,1 / 0,2 / 1,3 / 1,4 / 2,5 / 2,6");
    for arguments in
        ["two.csv", "two.csv --method gd", "two.csv --scheme paper", "three.csv --loss softmax"]
    {
        let ran = scratch
            .osn(&format!("train {arguments} --target y --l2 0 --json"))
            .exits(3)
            .says("no finite optimum")
            .says("-C 1");
        assert_eq!(ran.summary()["status"], "unbounded");
    }
}

#[test]
fn a_column_that_settles_some_rows_alone_is_named() {
    let scratch = Scratch::new();
    scratch.table("t.csv", "y,a,rare / 0,1,0 / 1,1,0 / 0,2,0 / 1,2,0 / 1,2,0 / 1,1,1");
    scratch
        .osn("train t.csv --target y --l2 0")
        .exits(0)
        .says("of \"rare\" may have no finite optimum");
}

#[test]
fn extreme_magnitudes_are_solved_or_refused_by_column() {
    let scratch = Scratch::new();
    scratch
        .table("tiny", "1 1:1e-190 / -1")
        .table("huge", "1 1:5e120 / -1 1:1")
        .table("large", "1 1:5e60 / -1 1:1");
    assert_close(&scratch.fit("tiny").0["objective"], 2_f64.ln(), 1e-12);
    scratch.osn("train tiny --l2 0").exits(2).says("column \"1\"").says("1e-190");
    scratch.osn("train huge").exits(2).says("column \"1\"").says("5e120");
    assert!(number(&scratch.fit("large").0["objective"]) < 1e-12);
}

#[test]
fn three_million_columns_need_no_square_matrix() {
    let scratch = Scratch::new();
    scratch.table("wide", "1 1:1 3000000:1 / -1 2:1").table("narrow", "1 1:1 3:1 / -1 2:1");
    let wide = scratch.osn("train wide --json").exits(0).says("3 in use").summary();
    assert_close(&wide["objective"], number(&scratch.fit("narrow").0["objective"]), 1e-8);
}

#[test]
fn a_constant_target_and_a_perfect_fit_converge() {
    let scratch = Scratch::new();
    scratch
        .table("flat.csv", "y,a / 2.5,1 / 2.5,2 / 2.5,4")
        .table("line.csv", "y,a / -0.3,-1 / 0.1,0.3333333333333333 / 0.2,0.6666666666666666");
    assert_close(&scratch.fit("flat.csv --target y --loss squared").1["intercepts"][0], 2.5, 1e-14);
    assert_close(
        &scratch.fit("line.csv --target y --loss squared --l2 0").1["coefficients"][0][0],
        0.3,
        1e-12,
    );
}

/// Raw expression levels make `-C 1` all but a hard margin.
#[test]
fn a_nearly_hard_margin_converges() {
    let Some(scratch) = Scratch::with_data() else { return };
    let (summary, _) =
        scratch.fit("data/wide/leukemia_golub.csv --target y --loss squared-hinge --max-iter 300");
    assert!(number(&summary["objective"]) < 1e-9);
}

#[test]
fn a_far_start_or_a_far_target_does_not_loosen_the_tolerance() {
    let scratch = Scratch::new();
    let rows = [(1, 1), (2, 2), (4, 3), (4, 4), (5, 5)]
        .map(|(y, a)| format!("{y},{a},50,{}", 1_700_000_000_000_u64 + y));
    scratch.table("t.csv", &format!("y,a,o,far / {}", rows.join(" / ")));
    let objective = |options: &str| {
        scratch.fit(&format!("t.csv --backend simulated {options}")).0["objective"].clone()
    };
    let plain =
        |loss: &str| number(&objective(&format!("--target y --loss {loss} --ignore o,far")));
    assert_close(
        &objective("--target y --loss poisson --offset o --ignore far"),
        plain("poisson"),
        1e-8,
    );
    // f64 holds that target to about 1e-4.
    assert_close(&objective("--target far --loss squared --ignore y,o"), plain("squared"), 1e-3);
}

#[test]
fn an_offset_is_an_exposure_for_poisson() {
    let scratch = Scratch::new();
    let rows = [(3, 0, 10.0), (5, 0, 30.0), (9, 1, 5.0), (1, 1, 5.0)]
        .map(|(y, a, exposure)| format!("{y},{a},{}", f64::ln(exposure)));
    let (_, model) = scratch
        .table("t.csv", &format!("y,a,log / {}", rows.join(" / ")))
        .fit("t.csv --target y --offset log --loss poisson --l2 0");
    assert_close(&model["intercepts"][0], (8.0_f64 / 40.0).ln(), 1e-8);
    assert_close(&model["coefficients"][0][0], 5_f64.ln(), 1e-8);
}

/// Each column is a multiple of one of eight orthogonal ones. Under an l2 penalty its multiples act
/// as one column, whose squared scale is the sum of theirs, and those eight are well conditioned.
#[test]
fn few_rows_of_many_columns_on_scales_ten_decades_apart_converge() {
    let sign = |row: usize, column: usize| 1.0 - 2.0 * f64::from((row & column).count_ones() % 2);
    let scale = |column: usize| 10_f64.powf(-4.0 + (column * 7 % 41) as f64 / 4.0);
    let joint = |first: usize| (first..40).step_by(8).map(|j| scale(j).powi(2)).sum::<f64>().sqrt();
    let (wide, narrow): (Vec<f64>, Vec<f64>) =
        ((0..40).map(scale).collect(), (0..8).map(joint).collect());
    let scratch = Scratch::new();
    for (loss, targets) in [
        ("squared", [3, -1, 4, 1, -5, 9, 2, 6]),
        ("poisson", [3, 0, 4, 1, 0, 9, 2, 6]),
        ("squared-hinge", [1, 0, 1, 1, 0, 0, 1, 0]),
    ] {
        let [wide, narrow] = [&wide, &narrow].map(|scales| {
            let line = |row: usize| {
                let cell = |(j, scale): (usize, &f64)| {
                    format!(" {}:{:e}", j + 1, sign(row, j % 8) * scale)
                };
                format!(
                    "{}{}\n",
                    targets[row],
                    scales.iter().enumerate().map(cell).collect::<String>()
                )
            };
            scratch.write("t.svm", (0..8).map(line).collect::<String>());
            scratch.fit(&format!("t.svm --loss {loss} --l2 1e-3 --no-intercept")).0
        });
        assert_close(&wide["objective"], number(&narrow["objective"]), 2e-8);
    }
}

#[test]
fn a_singular_sketch_does_not_pass_for_convergence_under_l1() {
    for (rows, features) in [(22, 20), (90, 20), (30, 60)] {
        let scratch = Scratch::with_cube(rows, features);
        let objective = |options: &str| {
            scratch.fit(&format!("cube.csv --loss squared --l1 0.001 {options}")).0["objective"]
                .clone()
        };
        let optimum = number(&objective("--tol 1e-12"));
        for sketch in ["--sketch-size 18", "--sketch-size 100", "--block-size 20"] {
            assert_close(&objective(sketch), optimum, 1e-8);
        }
    }
}

/// A column holds the signal in its tiny difference from another.
#[test]
fn a_singular_sketch_does_not_pass_for_convergence_under_a_weak_l2_term() {
    let (scratch, mut random) = (Scratch::new(), fastrand::Rng::with_seed(1));
    let line = |_| {
        let mut cells: Vec<f64> = (0..21).map(|_| random.f64() - 0.5).collect();
        cells[20] += cells[1..20].iter().sum::<f64>();
        cells[1] = cells[0] + 1e-4 * cells[1];
        cells.iter().map(f64::to_string).collect::<Vec<_>>().join(",") + "\n"
    };
    scratch.write("t.csv", (0..600).map(line).collect::<String>());
    let objective = |options: &str| {
        scratch.fit(&format!("t.csv --loss squared --l2 1e-10 {options}")).0["objective"].clone()
    };
    let optimum = number(&objective("--method newton"));
    for sketch in ["--sketch-size 4", "--sketch-size 22", "--block-size 5"] {
        let ran = scratch.osn(&format!("train t.csv --loss squared --l2 1e-10 {sketch} --json"));
        let summary = ran.summary();
        let is_at_optimum = number(&summary["objective"]) <= optimum * (1.0 + 1e-8);
        assert!(is_at_optimum || summary["status"] != "converged", "{sketch}: {summary}");
    }
}

/// The last row holds a + b at zero. The others are then fitted by a - b = 2 t, for the objective
/// 4/10 (2 t - 1)^2 + 2 l1 t, which is least at 2 t = 1 - 5/4 l1.
#[test]
fn two_huge_cells_in_one_row_do_not_hide_their_columns_difference_under_l1() {
    let scratch = Scratch::new();
    for cell in ["1e7", "1e9", "1e10", "9e10", "1e12"] {
        let rows = format!("1,-1,1 / -1,1,-1 / 1,-1,1 / -1,1,-1 / {cell},{cell},0");
        scratch.table("t.csv", &format!("a,b,y / {rows}"));
        let (summary, _) = scratch.fit("t.csv --loss squared --l1 0.1 --no-intercept");
        assert_close(&summary["objective"], 0.4 * 0.125 * 0.125 + 0.1 * 0.875, 1e-8);
    }
}
