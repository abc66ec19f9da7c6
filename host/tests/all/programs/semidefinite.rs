//! Semidefinite programs, against SDPLIB's optima and their own optimality conditions.

use serde_json::Value;

use super::{dot, number, solve, table};
use crate::support::{Scratch, assert_close};

/// The largest eigenvalue of [[2, 1], [1, 2]] is 3, and a diagonal block keeps x within [1, 9].
const EIGENVALUE: &str = "\
\"the largest eigenvalue
1 = mDIM
2 = nBLOCK
(2, -2) = bLOCKsTRUCT
{1.0}
0 1 1 1 2
0 1 2 1 1
0 1 2 2 2
1 1 1 1 1
1 1 2 2 1
0 2 1 1 1
1 2 1 1 1
0 2 2 2 -9
1 2 2 2 -1
";

type Matrix = Vec<Vec<f64>>;

/// The costs, and the blocks of F0, F1, and so on, from an SDPLIB file.
fn read(text: &str) -> (Vec<f64>, Vec<Vec<Matrix>>) {
    let lines = text.lines().filter(|line| !line.starts_with(['"', '*']));
    let tokens = lines
        .flat_map(|line| line.split([' ', '\t', ',', '{', '}']))
        .filter(|token| !token.is_empty());
    let numbers: Vec<f64> = tokens.map(|token| token.parse().unwrap()).collect();
    let (orders, rest) = numbers[2..].split_at(numbers[1] as usize);
    let (cost, entries) = rest.split_at(numbers[0] as usize);
    let zeros: Vec<Matrix> =
        orders.iter().map(|&order| vec![vec![0.0; order as usize]; order as usize]).collect();
    let mut matrices = vec![zeros; cost.len() + 1];
    for &[matrix, block, row, column, value] in entries.as_chunks().0 {
        let (block, row, column) = (
            &mut matrices[matrix as usize][block as usize - 1],
            row as usize - 1,
            column as usize - 1,
        );
        (block[row][column], block[column][row]) = (value, value);
    }
    (cost.to_vec(), matrices)
}

fn blocks(value: &Value) -> Vec<Matrix> {
    serde_json::from_value(value.clone()).unwrap()
}

fn variables(named: &Value) -> Vec<f64> {
    named.as_object().unwrap().values().map(number).collect()
}

fn trace(left: &[Matrix], right: &[Matrix]) -> f64 {
    left.iter().flatten().zip(right.iter().flatten()).map(|(left, right)| dot(left, right)).sum()
}

/// `F1 x1 + ... + Fm xm - constant F0`.
fn combination(matrices: &[Vec<Matrix>], constant: f64, x: &[f64]) -> Vec<Matrix> {
    let mut sum = matrices[0].clone();
    sum.iter_mut().flatten().flatten().for_each(|entry| *entry *= -constant);
    for (matrix, x) in matrices[1..].iter().zip(x) {
        sum.iter_mut()
            .flatten()
            .flatten()
            .zip(matrix.iter().flatten().flatten())
            .for_each(|(sum, entry)| *sum += x * entry);
    }
    sum
}

/// Asserts that Gaussian elimination, after a shift of `slack`, meets only positive pivots.
#[track_caller]
fn assert_semidefinite(blocks: Vec<Matrix>, slack: f64) {
    for mut block in blocks {
        for step in 0..block.len() {
            let (pivot_row, pivot) = (block[step].clone(), block[step][step] + slack);
            assert!(pivot > 0.0, "pivot {pivot}");
            for row in &mut block[step + 1..] {
                let factor = row[step] / pivot;
                row.iter_mut().zip(&pivot_row).for_each(|(entry, above)| *entry -= factor * above);
            }
        }
    }
}

#[test]
fn sdplib_optima_match_and_their_duals_prove_them() {
    let Some(scratch) = Scratch::with_data() else { return };
    let optima = table(&scratch, "data/sdplib/optima.tsv");
    for name in ["truss1", "truss3", "control1", "theta1", "mcp100"] {
        let (file, published) = (
            format!("data/sdplib/{name}.dat-s"),
            &optima.iter().find(|row| row[0] == name).unwrap()[3],
        );
        let (solution, (cost, matrices)) = (solve(&scratch, &file), read(&scratch.read(&file)));
        assert_eq!(solution["status"], "converged", "{name}");
        assert_close(&solution["objective"], published.parse().unwrap(), 1e-6);
        let (x, y) = (variables(&solution["primal"]), blocks(&solution["dual"]));
        assert_close(&solution["objective"], dot(&cost, &x), 1e-12);
        assert_close(&solution["objective"], trace(&matrices[0], &y), 1e-6);
        assert!(
            cost.iter()
                .zip(&matrices[1..])
                .all(|(cost, matrix)| (trace(matrix, &y) - cost).abs() < 1e-6),
            "{name}"
        );
        assert_semidefinite(combination(&matrices, 1.0, &x), 1e-5);
        assert_semidefinite(y, 1e-10);
    }
}

#[test]
fn an_ill_posed_program_is_solved_or_said_to_stall() {
    let Some(scratch) = Scratch::with_data() else { return };
    let solution = solve(&scratch, "data/sdplib/hinf1.dat-s");
    let error =
        [&solution["gap"], &solution["residuals"]["primal"], &solution["residuals"]["dual"]]
            .map(number)
            .into_iter()
            .fold(0.0, f64::max);
    assert_eq!(solution["status"], if error <= 1e-7 { "converged" } else { "stalled" });
    assert_close(&solution["objective"], 2.0326, 1e-4);
}

#[test]
fn huge_variables_do_not_excuse_an_indefinite_block() {
    // x1 >= 1e12, and [[x1 - x2 - 1, 0], [0, 0.999 - x1 + x2]] is semidefinite for no x.
    let text = "2\n2\n1 2\n0 1\n0 1 1 1 1e12\n1 1 1 1 1\n\
        0 2 1 1 1\n1 2 1 1 1\n2 2 1 1 -1\n0 2 2 2 -0.999\n1 2 2 2 -1\n2 2 2 2 1\n";
    let solution = solve(Scratch::new().write("far.dat-s", text), "far.dat-s");
    assert_ne!(solution["status"], "converged");
}

#[test]
fn an_infeasible_primal_has_a_dual_ray() {
    let Some(scratch) = Scratch::with_data() else { return };
    let (solution, (_, matrices)) = (
        solve(&scratch, "data/sdplib/infp1.dat-s"),
        read(&scratch.read("data/sdplib/infp1.dat-s")),
    );
    assert_eq!([&solution["status"], &solution["certificate"]["kind"]], ["infeasible", "dual-ray"]);
    let y = blocks(&solution["certificate"]["blocks"]);
    assert!((trace(&matrices[0], &y) - 1.0).abs() < 1e-9);
    assert!(matrices[1..].iter().all(|matrix| trace(matrix, &y).abs() < 1e-8));
    assert_semidefinite(y, 1e-12);
}

#[test]
fn an_infeasible_dual_has_a_primal_ray() {
    let Some(scratch) = Scratch::with_data() else { return };
    let (solution, (cost, matrices)) = (
        solve(&scratch, "data/sdplib/infd1.dat-s"),
        read(&scratch.read("data/sdplib/infd1.dat-s")),
    );
    assert_eq!([&solution["status"], &solution["certificate"]["kind"]], ["infeasible", "ray"]);
    let x = variables(&solution["certificate"]["variables"]);
    assert!((dot(&cost, &x) + 1.0).abs() < 1e-9);
    assert_semidefinite(combination(&matrices, 0.0, &x), 1e-8);
}

#[test]
fn diagonal_blocks_are_inequalities_on_any_backend() {
    let scratch = Scratch::new();
    scratch
        .write("free", EIGENVALUE)
        .write("bound.dat-s", EIGENVALUE.replace("0 2 1 1 1", "0 2 1 1 4"));
    let solution = solve(&scratch, "free --shards 3 --backend simulated");
    assert_close(&solution["objective"], 3.0, 1e-6);
    assert_close(&solution["dual"][0][1][0], 0.5, 1e-6);
    assert_close(&solution["slack"][1][1], 6.0, 1e-6);
    let solution = solve(&scratch, "bound.dat-s");
    assert_close(&solution["objective"], 4.0, 1e-6);
    assert_close(&solution["dual"][1][0], 1.0, 1e-6);
}

#[test]
fn a_faulty_file_is_refused_with_the_line_and_the_value() {
    let cases = [
        (
            "1 = mDIM",
            "one",
            "a.dat-s:2: found \"one\" where an SDPA sparse file has the number of variables",
        ),
        ("(2, -2)", "(2, 0)", "a.dat-s:4: found \"0\" where"),
        ("{1.0}", "1 2", "a.dat-s:5: this line has more numbers"),
        ("0 1 1 1 2", "2 1 1 1 2", "a.dat-s:6: there is no matrix \"2\""),
        ("0 1 1 1 2", "0 3 1 1 2", "a.dat-s:6: there is no block \"3\""),
        ("0 1 1 1 2", "0 1 0 1 2", "a.dat-s:6: there is no row \"0\""),
        ("0 1 1 1 2", "0 1 1 1 inf", "a.dat-s:6: found \"inf\""),
        ("0 1 1 1 2", "0 1 1 1", "a.dat-s:6: found \"0 1 1 1\" where an entry has"),
        ("0 1 1 1 2", "0 2 1 2 2", "a.dat-s:6: block 2 is diagonal"),
        ("0 1 1 1 2", "0 1 1 2 2", "a.dat-s:7: this entry is on line 6 too"),
        (EIGENVALUE, "2000000000\n1\n1\n", "a.dat-s:3: the file ends where"),
        ("(2, -2)", "(2000000000, -2)", "this semidefinite program needs about"),
    ];
    for (right, wrong, message) in cases {
        Scratch::new()
            .write("a.dat-s", EIGENVALUE.replace(right, wrong))
            .osn("solve a.dat-s")
            .exits(2)
            .says(message);
    }
}
