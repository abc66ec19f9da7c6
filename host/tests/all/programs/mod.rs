//! `osn solve`, and the wide lasso. Answers are checked by plain loops over the problem's own data.

mod lasso;
mod linear;
mod mps;
mod netlib;
mod plain;
#[cfg(feature = "cloud")]
mod remote;
mod semidefinite;

use serde_json::Value;

use crate::support::Scratch;

/// The solution file of `osn solve` with these arguments, whose exit status must suit its status.
#[track_caller]
fn solve(scratch: &Scratch, arguments: &str) -> Value {
    let ran = scratch.osn(&format!("solve {arguments} --json -o solution.json"));
    let (summary, solution) = (ran.summary(), scratch.json("solution.json"));
    ran.exits(if solution["status"] == "converged" { 0 } else { 3 });
    assert_eq!(
        (&summary["status"], &summary["objective"]),
        (&solution["status"], &solution["objective"])
    );
    solution
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// The rows of a table of optima, without its header.
fn table(scratch: &Scratch, name: &str) -> Vec<Vec<String>> {
    scratch
        .read(name)
        .lines()
        .skip(1)
        .map(|line| line.split('\t').map(String::from).collect())
        .collect()
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    assert_eq!(left.len(), right.len());
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}
