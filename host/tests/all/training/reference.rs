//! The optima that scikit-learn, LIBLINEAR and NIST give.

use super::{number, numbers};
use crate::support::{Scratch, assert_close};

struct Row {
    command: String,
    objective: f64,
    note: String,
}

/// The rows of `reference.tsv` that are chosen by their file and arguments.
fn rows(scratch: &Scratch, is_chosen: impl Fn(&str) -> bool) -> Vec<Row> {
    let parse = |line: &str| {
        let cells: Vec<&str> = line.split('\t').collect();
        let note = cells.get(4).unwrap_or(&"").to_string();
        Row {
            command: format!("data/{} {}", cells[0], cells[1]),
            objective: cells[2].parse().unwrap(),
            note,
        }
    };
    let rows: Vec<Row> = scratch
        .read("data/reference.tsv")
        .lines()
        .skip(1)
        .map(parse)
        .filter(|row| is_chosen(&row.command))
        .collect();
    assert!(!rows.is_empty());
    rows
}

fn is_wide(command: &str) -> bool {
    ["mnist", "news20", "leukemia"].iter().any(|name| command.contains(name))
}

/// Trains with `options`, checks all that the row records, and gives the summary.
fn assert_reaches(scratch: &Scratch, row: &Row, options: &str) -> serde_json::Value {
    let words: Vec<&str> = row.note.split(' ').collect();
    let folder = row.command.split(' ').next().unwrap().rsplit_once('/').unwrap().0;
    let test = match words[..] {
        ["accuracy", "on", file, _] if file.ends_with("_X.npy") => {
            format!("--test {folder}/{file} --test-labels {folder}/{}", file.replace("_X", "_y"))
        }
        ["accuracy", "on", file, _] => format!("--test {folder}/{file}"),
        _ => String::new(),
    };
    println!("{} {options}", row.command);
    let summary =
        scratch.osn(&format!("train {} {options} {test} --json", row.command)).exits(0).summary();
    assert_close(&summary["objective"], row.objective, 1e-7);
    match words[..] {
        ["accuracy", "on", _, accuracy] => {
            assert_close(&summary["test"]["accuracy"], accuracy.parse().unwrap(), 7e-4)
        }
        [count, "nonzero", _] => assert_eq!(summary["nonzeros"].to_string(), count),
        _ => {}
    }
    summary
}

#[test]
fn matches_reference_optima_with_the_plan_and_with_a_sketch_of_ten_d() {
    let Some(scratch) = Scratch::with_data() else { return };
    for row in rows(&scratch, |command| !is_wide(command)) {
        let features = number(&assert_reaches(&scratch, &row, "")["features"]);
        let classes = [("satimage", 6.0), ("optdigits", 10.0)]
            .into_iter()
            .find(|(name, _)| row.command.contains(name));
        assert_reaches(
            &scratch,
            &row,
            &format!("--sketch-size {}", 10.0 * features * classes.map_or(1.0, |(_, count)| count)),
        );
    }
}

#[test]
fn matches_reference_optima_on_wide_problems() {
    let Some(scratch) = Scratch::with_data() else { return };
    for row in rows(&scratch, is_wide) {
        let summary = assert_reaches(&scratch, &row, "");
        // Without its opening, news20 takes over 700.
        assert!(!row.command.contains("news20") || number(&summary["rounds"]) < 450.0, "{summary}");
    }
}

/// These problems take every shortcut: reused and thinned Hessians, the l2 bound, and the opening.
#[test]
fn a_converged_run_is_within_any_tolerance_of_the_reference() {
    let Some(scratch) = Scratch::with_data() else { return };
    for row in rows(&scratch, |command| command.contains("binary/") || command.contains("mnist")) {
        for tolerance in [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-9] {
            let (summary, _) = scratch.fit(&format!("{} --tol {tolerance}", row.command));
            let gap = number(&summary["objective"]) / row.objective - 1.0;
            assert!(gap <= tolerance, "{} at {tolerance}: {gap}", row.command);
        }
    }
}

#[test]
fn a_reused_hessian_does_not_understate_the_gap_of_nearly_separable_classes() {
    let Some(scratch) = Scratch::with_data() else { return };
    let objective = |options: &str| {
        number(&scratch.fit(&format!("data/binary/w8a -C 1e5 {options}")).0["objective"])
    };
    let optimum = objective("--method newton --tol 1e-12");
    for tolerance in [1e-5, 1e-6, 1e-7] {
        let gap = objective(&format!("--tol {tolerance}")) / optimum - 1.0;
        assert!(gap <= tolerance, "{gap} at {tolerance}");
    }
}

#[test]
fn a_sketch_of_ten_d_needs_at_most_fifteen_rounds() {
    let Some(scratch) = Scratch::with_data() else { return };
    for (file, rows) in [("a9a", 1230), ("w8a", 3000)] {
        let (summary, _) = scratch.fit(&format!(
            "data/binary/{file} -C 1 --no-intercept --tol 1e-6 --sketch-size {rows}"
        ));
        assert!(number(&summary["rounds"]) <= 15.0, "{summary}");
    }
}

#[test]
fn the_papers_scheme_and_its_second_order_rivals_reach_the_optimum() {
    let Some(scratch) = Scratch::with_data() else { return };
    for row in rows(&scratch, |command| command.ends_with("logistic -C 1 --no-intercept")) {
        for options in [
            "--scheme paper",
            "--scheme paper --sketch-gram host",
            "--method newton",
            "--method giant",
        ] {
            assert_reaches(&scratch, &row, options);
        }
    }
    for row in rows(&scratch, |command| {
        command.ends_with("softmax --l2 0") || command.ends_with("squared --l2 0.01")
    }) {
        assert_reaches(&scratch, &row, "--scheme paper");
    }
}

fn certified(scratch: &Scratch, name: &str) -> Vec<f64> {
    let table = scratch.read("data/nist/certified.tsv");
    table
        .lines()
        .filter(|line| line.starts_with(name))
        .map(|line| line.rsplit('\t').next().unwrap().parse().unwrap())
        .collect()
}

fn assert_digits(model: &serde_json::Value, certified: &[f64], digits: i32) {
    let fitted = [numbers(&model["intercepts"]), numbers(&model["coefficients"][0])].concat();
    assert_eq!(fitted.len(), certified.len());
    fitted
        .into_iter()
        .zip(certified)
        .for_each(|(fitted, &value)| assert_close(&fitted.into(), value, 0.1_f64.powi(digits)));
}

#[test]
fn norris_and_longley_match_nist_to_nine_digits() {
    let Some(scratch) = Scratch::with_data() else { return };
    for name in ["norris", "longley"] {
        let (_, model) =
            scratch.fit(&format!("data/nist/{name}.csv --target y --loss squared --l2 0 --tol 0"));
        assert_digits(&model, &certified(&scratch, name), 9);
    }
}

#[test]
fn filip_is_reported_as_too_ill_conditioned() {
    let Some(scratch) = Scratch::with_data() else { return };
    let with_powers = |line: &str| {
        let (y, x) = line.split_once(',').unwrap();
        (1..=10).fold(y.to_string(), |line, power| {
            format!("{line},{:e}", x.parse::<f64>().unwrap().powi(power))
        }) + "\n"
    };
    scratch.write(
        "filip.csv",
        scratch.read("data/nist/filip.csv").lines().skip(1).map(with_powers).collect::<String>(),
    );
    for tolerance in ["1e-6", "1e-8", "0"] {
        scratch
            .osn(&format!("train filip.csv --target 1 --loss squared --l2 0 --tol {tolerance}"))
            .exits(3)
            .says("too ill-conditioned");
    }
}

/// From scikit-learn 1.9.1, on the same file:
/// `PoissonRegressor(alpha=0.01, solver="newton-cholesky", tol=1e-14).fit(table[:, :-1], table[:, -1])`.
#[test]
fn poisson_matches_scikit_learn() {
    let Some(scratch) = Scratch::with_data() else { return };
    let (summary, model) =
        scratch.fit("data/messy_csv/winequality-red.csv --loss poisson --l2 0.01");
    assert_close(&summary["objective"], 3.78515349575e-02, 1e-9);
    let expected = [
        1.42030615e+00,
        3.10798327e-03,
        -1.95519156e-01,
        -3.43842243e-02,
        1.15624970e-03,
        -1.53586269e-01,
        8.60965590e-04,
        -5.94566666e-04,
        -1.35138323e-03,
        -6.34435839e-02,
        1.31297506e-01,
        5.19565630e-02,
    ];
    assert_digits(&model, &expected, 6);
}
