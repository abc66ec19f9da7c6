//! The Netlib problems, against the optima that HiGHS found.

use super::plain::Plain;
use super::{solve, table};
use crate::support::{Scratch, assert_close};

/// Solves and checks each problem that is feasible, or each that is not, and counts them.
fn check_all(scratch: &Scratch, feasible: bool) -> usize {
    let mut rows = table(scratch, "data/netlib/optima.tsv");
    rows.retain(|row| (row[5] != "Infeasible") == feasible);
    for row in &rows {
        let file = format!("data/{}", row[1]);
        let solution = solve(scratch, &file);
        assert_eq!(solution["status"], if feasible { "converged" } else { "infeasible" }, "{file}");
        if feasible {
            assert_close(&solution["objective"], row[5].parse().unwrap(), 1e-7);
        }
        Plain::from_netlib(&scratch.read(&file)).check(&solution);
    }
    rows.len()
}

#[test]
fn every_optimum_matches_highs_and_its_duals_prove_it() {
    let Some(scratch) = Scratch::with_data() else { return };
    assert!(check_all(&scratch, true) >= 20);
}

#[test]
fn every_infeasible_problem_has_a_certificate_that_holds() {
    let Some(scratch) = Scratch::with_data() else { return };
    assert!(check_all(&scratch, false) >= 3);
}

#[test]
fn a_tolerance_beyond_double_precision_stalls_at_the_best_point() {
    let Some(scratch) = Scratch::with_data() else { return };
    let solution = solve(&scratch, "data/netlib/adlittle.mps --tol 1e-30");
    assert_eq!(solution["status"], "stalled");
    assert_close(&solution["objective"], 225494.963162, 1e-10);
}

#[test]
fn shards_and_threads_do_not_change_the_optimum() {
    let Some(scratch) = Scratch::with_data() else { return };
    let [one, three] = ["1", "3"].map(|threads| {
        solve(&scratch, &format!("data/netlib/boeing2.mps --shards 7 --threads {threads}"))
    });
    assert_eq!(one, three);
    assert_close(&one["objective"], -315.018728015, 1e-7);
}
