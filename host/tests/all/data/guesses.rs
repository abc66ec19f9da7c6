//! A guess that is probably wrong gets a warning, with the option that settles it.

use super::train_on;
use crate::support::{Scratch, assert_close};

/// What reading a table says, whether or not a model can be fitted to it.
fn notes(header: &str, rows: usize, row: impl FnMut(usize) -> String) -> String {
    let (scratch, rows) = (Scratch::new(), (0..rows).map(row).collect::<Vec<_>>().join("\n"));
    let path = scratch.write("in", format!("{header}{rows}")).path("in");
    let notes = osn::data::Dataset::open(&path, &Default::default()).unwrap().notes().join("\n");
    notes.replace(path.to_str().unwrap(), "in")
}

#[test]
fn a_sentinel_is_named_with_its_place() {
    let (_, ran) = train_on("x,y / 1,0 / 2,0 / 3,1 / 4,0 / 5,1 / 6,1 / 999999999,1", "");
    ran.says(
        r#"warning: in:8: column "x" holds 999999999, far beyond its ordinary values of up to 6;"#,
    )
    .says("clear the cell");
    let (_, ran) = train_on("0 1:1 7:2 / 1 2:3 / 0 7:1 / 1 1:2 / 1 7:-3e12 / 0 2:1", "");
    ran.says("warning: in:5: index 7 holds -3000000000000,");

    // Several chunks, with two codes for "unknown" in one column and a slip in another.
    let found = notes("age,size,y\n", 120_000, |row| {
        let age = match row {
            50_000 | 50_001 | 100_000 | 100_001 => 9999,
            70_000 => 999,
            _ => row % 90,
        };
        let size = if row == 100_000 { 2.5e7 } else { (row % 700) as f64 * 7.5 };
        format!("{age},{size},{}", if row == 7 { -1e9 } else { row as f64 / 1e5 })
    });
    for warning in [
        r#"in:50002: column "age" holds 9999 here and in 3 more rows,"#,
        r#"in:100002: column "size" holds 25000000,"#,
        "in:9: the target holds -1000000000,",
    ] {
        assert!(found.contains(warning), "{warning} is not in {found}");
    }
}

#[test]
fn heavy_tails_and_large_scales_are_no_sentinels() {
    let mut rng = fastrand::Rng::with_seed(3);
    for rows in [30, 1000, 50_000] {
        let found = notes("income,claim,rare,limit,time,y\n", rows, |row| {
            let normal: f64 = (0..12).map(|_| rng.f64()).sum::<f64>() - 6.0;
            let pareto = 1000.0 * (1.0 - rng.f64()).powf(-1.0 / 1.1);
            let claim = if rng.f64() < 0.8 { 0.0 } else { pareto };
            let (rare, limit) =
                (if row == 5 { 1e6 } else { 0.0 }, [500.0, 1e6][usize::from(row % 3 == 0)]);
            format!(
                "{},{claim},{rare},{limit},{},{pareto}",
                (10.0 + 2.5 * normal).exp(),
                1.7e12 + normal
            )
        });
        assert!(!found.contains("warning"), "{found}");
    }
}

#[test]
fn counts_with_an_offset_are_poisson() {
    let text = "x,e,y / 0,0,0 / 1,0,1 / 0,1,1 / 1,1,2 / 0,2,2 / 2,-1,0";
    let ran =
        train_on(text, "--offset e --tol 1e-13 --json").1.exits(0).says("loss poisson (inferred");
    assert_close(&ran.summary()["objective"], 0.177181843776, 1e-10);
    train_on(text, "--offset e --loss softmax").1.exits(0).says("warning: the offset does nothing");
    for (text, loss) in [
        ("x,e,y / 0,0,0 / 1,1,1 / 2,0,0", "logistic"),
        ("x,e,y / 0,4,70 / 1,5,150 / 2,2,9", "poisson"),
        ("x,e,y / 0,60,70 / 1,140,150 / 2,5,9", "squared"),
    ] {
        train_on(text, "--offset e").1.exits(0).says(&format!("loss {loss} (inferred"));
    }
}

#[test]
fn counts_taken_for_classes_get_a_warning() {
    let warns = |target: fn(usize) -> usize| {
        notes("x,y\n", 200, |row| format!("{},{}", row % 7, target(row)))
            .contains("pass --loss poisson")
    };
    assert!(warns(|row| (row + 1).trailing_zeros() as usize));
    assert!(!warns(|row| row % 5));
}

#[test]
fn an_identifier_that_is_kept_gets_a_warning() {
    let found = notes("IDpol,n,shuffled,price,zip_code,y\n", 500, |row| {
        let scattered = row * 7919 % 10_007;
        format!("{scattered},{},{},{scattered},{},{}", 3 * row, row * 7 % 500, row % 9, row % 2)
    });
    let names = ["IDpol", "n", "shuffled", "price", "zip_code"];
    let warned = names.map(|name| found.contains(&format!("pass --ignore {name}")));
    assert_eq!(warned, [true, true, true, false, false], "{found}");
}

#[test]
fn the_insurance_counts_and_their_policy_numbers_each_get_a_warning() {
    let Some(scratch) = Scratch::with_data() else { return };
    let notes = |file: &str, target: &str| {
        let mut options = osn::data::ReadOptions::default();
        options.target = Some(target.into());
        let data = osn::data::Dataset::open(scratch.path("data/insurance").join(file), &options);
        data.unwrap().notes().join("\n")
    };
    let found = notes("freMTPL2freq.parquet", "ClaimNb");
    assert!(found.contains("pass --loss poisson") && found.contains("pass --ignore IDpol"));
    assert_eq!(found.matches("warning").count(), 2, "{found}");
    let found = notes("freMTPL2sev_joined.parquet", "ClaimAmount");
    assert_eq!(found.matches("warning").count(), 1, "{found}");
}

#[test]
fn numbers_with_leading_zeros_get_a_warning() {
    let (_, ran) = train_on("x,zip,y / 0.5,94110,0 / 0,02134,1 / 1,94110,0", "");
    let ran = ran.exits(0).says(r#"warning: in:3: column "zip" holds "02134""#);
    assert_eq!(ran.says("pass --categorical zip").stderr.matches("warning").count(), 1);
    let (_, ran) = train_on("x,y / 1,01 / 2,02 / 3,10", "");
    ran.exits(0).says(r#"holds "01", with a leading zero"#).says("pass --loss softmax");
}

#[test]
fn an_onnx_graph_whose_inputs_need_more_digits_than_f32_gets_a_warning() {
    let rows =
        [0, 0, 1, 0, 1, 1].iter().zip(0..).map(|(y, k)| format!(" / 17000000{k}0,{},{y}", k % 3));
    let (scratch, _) = train_on(&format!("t,x,y{}", rows.collect::<String>()), "");
    let export =
        |more| scratch.osn(&format!("export model.json --format onnx -o out {more}")).exits(0);
    export("").says(r#"too few digits for the values of "t", so"#).says("pass --input-type double");
    assert!(!export("--input-type double").stderr.contains("warning"));
}
