//! Linear programs of every shape, and every way for a run to end.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::{Value, json};

use super::plain::{INFINITY, Plain};
use super::{dot, number, solve};
use crate::support::{Scratch, assert_close};

#[track_caller]
fn solve_and_check(plain: &Plain, options: &str) -> Value {
    let solution =
        solve(Scratch::new().write("problem.mps", plain.mps()), &format!("problem.mps {options}"));
    plain.check(&solution);
    solution
}

/// Bounds of every kind around `centre`. Whole numbers make ties, and so degeneracy, common.
fn random_bounds(random: &mut Rng, centre: f64) -> (f64, f64) {
    let (below, above) = (centre - f64::from(random.u8(..3)), centre + f64::from(random.u8(..3)));
    random
        .choice([
            (below, INFINITY),
            (below, INFINITY),
            (-INFINITY, above),
            (below, above),
            (centre, centre),
            (-INFINITY, INFINITY),
        ])
        .unwrap()
}

/// A small program. It is feasible unless `shifted`, and some of its rows and columns are empty.
fn random_program(random: &mut Rng, shifted: bool) -> Plain {
    let mut plain = Plain {
        maximise: random.bool(),
        constant: f64::from(random.i8(-2..3)),
        ..Plain::default()
    };
    let x: Vec<f64> = (0..random.usize(1..12)).map(|_| f64::from(random.i8(-3..4))).collect();
    for &value in &x {
        let (lower, upper) = random_bounds(random, value);
        plain.add_variable(f64::from(random.i8(-3..4)), lower, upper);
    }
    let mut row = vec![0.0; x.len()];
    for _ in 0..random.usize(0..16) {
        // One row in five repeats the last, so that equalities depend on each other.
        if random.u8(..5) > 0 {
            row.fill_with(|| if random.bool() { f64::from(random.i8(-4..5)) } else { 0.0 });
        }
        let centre = dot(&row, &x) + if shifted { f64::from(random.i8(-2..3)) } else { 0.0 };
        let (lower, upper) = random_bounds(random, centre);
        plain.add_row(row.iter().copied().enumerate(), lower, upper);
    }
    plain
}

/// The best `c.x` over many random half-spaces that hold the unit ball.
pub fn polytope(rows: usize, variables: usize) -> Plain {
    let (mut plain, mut random) = (Plain::default(), Rng::with_seed(3));
    (0..variables).for_each(|_| plain.add_variable(random.f64() - 0.5, -INFINITY, INFINITY));
    for _ in 0..rows {
        let normal: Vec<f64> = (0..variables).map(|_| random.f64() - 0.5).collect();
        plain.add_row(normal.iter().copied().enumerate(), -INFINITY, dot(&normal, &normal).sqrt());
    }
    plain
}

#[test]
fn random_programs_end_with_a_proof_of_their_status() {
    let mut statuses = BTreeSet::new();
    for seed in 0..150 {
        let plain = random_program(&mut Rng::with_seed(seed), seed % 3 == 0);
        let status = solve_and_check(&plain, "--threads 1")["status"].to_string();
        statuses.insert(status);
    }
    assert_eq!(statuses.len(), 3, "{statuses:?}");
}

#[test]
fn the_units_of_rows_and_variables_do_not_change_the_optimum() {
    let (mut plain, mut random) = (polytope(60, 8), Rng::with_seed(5));
    let expected = number(&solve_and_check(&plain, "")["objective"]);
    let mut units =
        |count| (0..count).map(|_| 10.0_f64.powi(random.i32(-7..8))).collect::<Vec<_>>();
    let (rows, variables) = (units(60), units(8));
    plain
        .entries
        .iter_mut()
        .for_each(|(row, variable, value)| *value *= rows[*row] * variables[*variable]);
    plain.rows.iter_mut().zip(&rows).for_each(|(row, unit)| row.upper *= unit);
    for factor in [1e-12, 1e10] {
        let cost =
            plain.cost.iter().zip(&variables).map(|(cost, unit)| factor * cost * unit).collect();
        let solution = solve(
            Scratch::new().write("scaled.mps", Plain { cost, ..plain.clone() }.mps()),
            "scaled.mps",
        );
        assert_eq!(solution["status"], "converged");
        assert_close(&solution["objective"], factor * expected, 1e-7);
    }
}

#[test]
fn a_program_with_a_ray_but_no_feasible_point_is_infeasible() {
    let mut plain = Plain::default();
    (0..2).for_each(|_| plain.add_variable(-1.0, 0.0, INFINITY));
    plain.add_row([(0, 1.0), (1, -1.0)], 0.01, INFINITY);
    plain.add_row([(0, 1.0), (1, -1.0)], -INFINITY, 0.0);
    assert_eq!(solve_and_check(&plain, "")["status"], "infeasible");
}

#[test]
fn huge_variables_do_not_excuse_a_broken_constraint() {
    for size in [1e9, 1e12, 1e15] {
        let mut plain = Plain::default();
        plain.add_variable(0.0, size, INFINITY);
        plain.add_variable(1.0, 0.0, INFINITY);
        plain.add_row([(0, 1.0), (1, -1.0)], 1.0, INFINITY);
        plain.add_row([(0, 1.0), (1, -1.0)], -INFINITY, 0.999);
        let solution = solve(Scratch::new().write("far.mps", plain.mps()), "far.mps");
        assert_ne!(solution["status"], "converged", "{size:e}");
    }
}

#[test]
fn a_program_whose_sides_are_all_huge_converges() {
    let mut plain = polytope(60, 8);
    plain.add_row((0..8).map(|variable| (variable, 0.1 * variable as f64 - 0.33)), 0.0, 0.0);
    let expected = number(&solve_and_check(&plain, "")["objective"]);
    plain.rows.iter_mut().for_each(|row| row.upper *= 1e12);
    let solution = solve(Scratch::new().write("huge.mps", plain.mps()), "huge.mps");
    assert_eq!(solution["status"], "converged");
    assert_close(&solution["objective"], 1e12 * expected, 1e-7);
}

#[test]
fn crossed_bounds_are_named() {
    let mut plain = Plain::default();
    plain.add_variable(1.0, 3.0, 2.0);
    let solution = solve(Scratch::new().write("crossed.mps", plain.mps()), "crossed.mps");
    assert_eq!(solution["status"], "infeasible");
    assert_eq!(
        solution["certificate"],
        json!({"kind": "crossed-bounds", "variable": "x0", "lower": 3.0, "upper": 2.0})
    );
}

#[test]
fn dense_columns_do_not_fill_the_normal_matrix() {
    // A regression of least absolute errors: three weights, and two errors for each row.
    let (mut plain, mut random, scratch) = (Plain::default(), Rng::with_seed(1), Scratch::new());
    (0..3).for_each(|_| plain.add_variable(0.0, -INFINITY, INFINITY));
    for row in 0..3000 {
        (0..2).for_each(|_| plain.add_variable(1.0, 0.0, INFINITY));
        let (target, errors) = (random.f64(), [(3 + 2 * row, 1.0), (4 + 2 * row, -1.0)]);
        plain.add_row((0..3).map(|weight| (weight, random.f64())).chain(errors), target, target);
    }
    // The full matrix alone would take 72 MB.
    scratch
        .write("errors.mps", plain.mps())
        .osn("solve errors.mps --memory 20M -o out.json")
        .exits(0)
        .says("exact and sparse");
    plain.check(&scratch.json("out.json"));
}

#[test]
fn a_very_tall_program_is_solved_through_a_working_set() {
    let (scratch, mut plain) = (Scratch::new(), polytope(12_000, 6));
    let check = |plain: &Plain, status: &str| {
        scratch
            .write("tall.mps", plain.mps())
            .osn("solve tall.mps -o out.json")
            .says("working on 90 of the");
        assert_eq!(scratch.json("out.json")["status"], status);
        plain.check(&scratch.json("out.json"));
    };
    plain.add_row([(0, 1.0), (1, 1.0)], 0.25, 0.25);
    check(&plain, "converged");
    // Only one row stops the last variable, and the first sample lacks it.
    plain.entries.retain(|&(_, variable, _)| variable != 5);
    check(&plain, "unbounded");
    plain.add_row([(5, 1.0)], -7.0, 7.0);
    check(&plain, "converged");
    plain.add_row([(2, 1.0)], 5.0, INFINITY);
    check(&plain, "infeasible");
}

#[test]
fn a_sketch_reaches_the_exact_optimum_and_a_seed_repeats_it() {
    let plain = polytope(3000, 12);
    let exact = number(&solve_and_check(&plain, "")["objective"]);
    let sketched = ["--threads 1", "--threads 2"]
        .map(|threads| solve_and_check(&plain, &format!("--sketch-size 120 --shards 3 {threads}")));
    assert_close(&sketched[0]["objective"], exact, 1e-7);
    assert_eq!(sketched[0], sketched[1]);
}

#[test]
fn a_sketch_does_without_blocks_that_a_simulated_cloud_loses() {
    let (scratch, plain) = (Scratch::new(), polytope(2000, 10));
    let options = "--sketch-size 100 --block-size 25 --spare-blocks 2 --shards 3 --backend simulated --simulate heavy-tail,lost=0.05";
    let ran = scratch
        .write("tall.mps", plain.mps())
        .osn(&format!("solve tall.mps {options} --json -o out.json"));
    let summary = ran.exits(0).says("any 4 of 6 blocks of 25 rows").summary();
    assert!(summary["tasks"]["abandoned"].as_u64() > Some(0), "{summary}");
    plain.check(&scratch.json("out.json"));
}

#[test]
fn the_generated_chebyshev_regression_has_the_noise_as_its_error() {
    let scratch = Scratch::new();
    scratch.osn("generate chebyshev --rows 4001 --features 5 --seed 2 -o fit.mps").exits(0);
    let summary = scratch.osn("solve fit.mps --json").exits(0).summary();
    assert_eq!((&summary["rows"], &summary["features"]), (&json!(4001), &json!(6)));
    // The true weights have errors of at most 1, and five weights cannot do much better.
    assert!((0.98..1.0).contains(&number(&summary["objective"])), "{summary}");
}

#[test]
fn a_run_that_is_cut_short_keeps_its_best_point() {
    let scratch = Scratch::new();
    scratch.write("ball.mps", polytope(200, 5).mps());
    let whole = scratch.osn("solve ball.mps --backend simulated --json").exits(0).summary();
    let half =
        format!("--backend simulated --max-cost {}", number(&whole["cost"]["dollars"]) / 2.0);
    for (options, status) in [("--max-iter 2", "iteration-limit"), (half.as_str(), "budget-spent")]
    {
        let solution = solve(&scratch, &format!("ball.mps {options}"));
        assert_eq!(solution["status"], status);
        assert!(
            number(&solution["gap"]) > 1e-8 && solution["primal"]["x4"].is_number(),
            "{solution}"
        );
    }
}

#[test]
fn a_normal_matrix_that_does_not_fit_is_refused() {
    let scratch = Scratch::new();
    scratch.write("ball.mps", polytope(400, 200).mps());
    scratch
        .osn("solve ball.mps --memory 1M")
        .exits(2)
        .says("the 200 x 200 normal matrix needs about")
        .says("raise --memory");
}
