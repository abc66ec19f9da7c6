//! Sketched runs on `osn serve` and an S3 emulator, through a proxy that loses calls.

use super::lasso::{TRAIN, Table};
use super::linear::polytope;
use crate::remote::proxy::{Answer, Proxy};
use crate::remote::s3::S3;
use crate::remote::workers::{Kind, Workers};
use crate::support::{Ran, Scratch};

/// `None` if the emulator is not installed.
fn run_with_losses(scratch: &Scratch, arguments: &str) -> Option<Ran> {
    let s3 = S3::shared()?;
    let (workers, store) = (Workers::start(Kind::Serve, &s3.origin)?, s3.fresh_store());
    let origin = workers.origin.clone();
    let proxy = Proxy::start(move |call| match call.number % 97 {
        8 => Answer::new(502, "the worker died"),
        _ => call.send_to(&origin),
    });
    let ran = workers.osn_via(&proxy.origin, scratch, &format!("{arguments} --store {store}"));
    let ran = ran.exits(0).says("any 4 of 5 blocks");
    assert!(proxy.calls() > 8, "no call was lost");
    assert_eq!(s3.list(&store), [""; 0]);
    Some(ran)
}

#[test]
fn a_sketched_tall_program_survives_lost_tasks() {
    let (scratch, plain) = (Scratch::new(), polytope(600, 4));
    scratch.write("tall.mps", plain.mps());
    let arguments = "solve tall.mps --sketch-size 200 --shards 2 --json -o out.json";
    let Some(_) = run_with_losses(&scratch, arguments) else { return };
    plain.check(&scratch.json("out.json"));
}

#[test]
fn a_sketched_wide_lasso_survives_lost_tasks() {
    let (scratch, table) = (Scratch::new(), Table::new(1.0, 0.0));
    scratch.write("wide.csv", table.csv());
    let arguments = format!("{TRAIN} --l1 0.02 --sketch-size 280 --shards 2");
    let Some(ran) = run_with_losses(&scratch, &arguments) else { return };
    assert!(table.check(ran, &scratch.json("model.json"), 0.02) > 0);
}
