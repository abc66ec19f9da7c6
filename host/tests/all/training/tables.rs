//! Tables, against the same rows written out one-hot as LIBSVM, which plain kernels take.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::{number, numbers};
use crate::support::{Scratch, assert_close, repository};

/// The columns of `t.csv` and `t.svm`.
#[derive(Clone, Copy)]
struct Design {
    rows: usize,
    /// The k-th level of a factor has a frequency like 1 / k.
    levels: &'static [usize],
    /// Each level of the first factor lies within one of a factor with this many.
    groups: usize,
    /// Numbers that most rows lack, beside a count and a real number that follows the first factor.
    rare_numbers: usize,
}

const SMALL: Design = Design { rows: 1500, levels: &[30, 4, 1], groups: 3, rare_numbers: 0 };

impl Design {
    fn write(self) -> Scratch {
        let mut random = fastrand::Rng::with_seed(3);
        let mut row = |_| {
            let mut draw = |levels: usize| (levels as f64 + 1.0).powf(random.f64()) as usize - 1;
            let mut codes: Vec<usize> = self.levels.iter().map(|&levels| draw(levels)).collect();
            codes.push(codes[0] % self.groups);
            let mut values = vec![draw(9) as f64, 100.0 + codes[0] as f64 / 7.0 + random.f64()];
            values.extend((0..self.rare_numbers).map(|_| f64::from(random.u8(..10) == 0) * 0.3));
            let effects: f64 = codes.iter().map(|&code| (code as f64).sin()).sum();
            let score = effects / 2.0 + values[0] / 9.0 + 4.0 * random.f64() - 2.5;
            (codes, values, usize::from(score > 0.0))
        };
        let rows: Vec<_> = (0..self.rows).map(&mut row).collect();
        let seen = |factor| rows.iter().map(|row| row.0[factor]).collect::<BTreeSet<usize>>();
        let seen: Vec<_> = (0..=self.levels.len()).map(|at| Vec::from_iter(seen(at))).collect();

        let names = (0..seen.len() + rows[0].1.len()).map(|column| format!("c{column},"));
        let (mut csv, mut svm) = (names.collect::<String>() + "y\n", String::new());
        for (codes, values, target) in &rows {
            write!(svm, "{target}").unwrap();
            let mut first = 1;
            for (code, seen) in codes.iter().zip(&seen) {
                write!(csv, "v{code:06},").unwrap();
                write!(svm, " {}:1", first + seen.binary_search(code).unwrap()).unwrap();
                first += seen.len();
            }
            for (index, value) in (first..).zip(values) {
                write!(csv, "{value},").unwrap();
                write!(svm, " {index}:{value}").unwrap();
            }
            writeln!(csv, "{target}").unwrap();
            svm.push('\n');
        }
        let scratch = Scratch::new();
        scratch.write("t.csv", csv).write("t.svm", svm);
        scratch
    }
}

/// Gives the rounds that the table took.
#[track_caller]
fn assert_as_one_hot(scratch: &Scratch, options: &str, of_one_hot: &str) -> f64 {
    let (expected, _) = scratch.fit(&format!("t.svm {of_one_hot}"));
    let (found, _) = scratch.fit(&format!("t.csv {options}"));
    assert_close(&found["objective"], number(&expected["objective"]), 1e-7);
    number(&found["rounds"])
}

#[test]
fn every_loss_scheme_and_method_fits_a_table_as_it_fits_one_hot_rows() {
    for scratch in [SMALL, Design { rare_numbers: 12, ..SMALL }].map(Design::write) {
        scratch.osn("train t.csv").exits(0).says("held as a table");
        for loss in ["logistic", "softmax", "squared", "squared-hinge", "poisson"] {
            let options = format!("--loss {loss} --l2 0.01");
            assert_as_one_hot(&scratch, &options, &options);
        }
        for penalty in ["--l1 0.003", "--no-intercept", "--l2 0 --loss squared"] {
            assert_as_one_hot(&scratch, penalty, penalty);
        }
        for way in ["--scheme paper", "--sketch-size 500", "--method giant", "--backend simulated"]
        {
            assert_as_one_hot(&scratch, &format!("--l2 0.01 {way}"), "--l2 0.01");
        }
    }
}

#[test]
fn each_coefficient_of_a_table_is_that_of_its_one_hot_column() {
    let scratch = Design { rare_numbers: 12, ..SMALL }.write();
    let [found, expected] = ["t.csv", "t.svm"]
        .map(|file| numbers(&scratch.fit(&format!("{file} --loss squared")).1["coefficients"][0]));
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-8));
}

#[test]
fn a_factor_of_thousands_of_levels_takes_few_rounds() {
    let scratch = Design { rows: 20_000, levels: &[4000, 12, 1], groups: 40, ..SMALL }.write();
    for (options, most_rounds) in [
        ("--loss squared", 10.0),
        ("--loss squared --l2 0", 10.0),
        ("--loss logistic", 25.0),
        ("--loss poisson --no-intercept", 30.0),
        ("--loss logistic --backend simulated", 25.0),
    ] {
        let locally = options.trim_end_matches("--backend simulated");
        let rounds = assert_as_one_hot(&scratch, options, locally);
        assert!(rounds <= most_rounds, "{options}: {rounds}");
    }
}

#[test]
fn several_large_factors_take_few_rounds_and_resume_exactly() {
    let levels = &[5000, 9000, 3000, 200, 10];
    let scratch = Design { rows: 30_000, levels, groups: 5, rare_numbers: 12 }.write();
    let rounds = assert_as_one_hot(&scratch, "-C 0.1", "-C 0.1");
    assert!(rounds <= 45.0, "{rounds}");
    let unbroken = scratch.json("model.json");
    scratch.osn("train t.csv -C 0.1 --checkpoint saved --max-iter 2").exits(3);
    assert_eq!(scratch.fit("t.csv -C 0.1 --checkpoint saved").1, unbroken);
}

fn imported_bytes(scratch: &Scratch, set: &str) -> u64 {
    let shards = scratch.path(set).join("osn-shards").read_dir().unwrap();
    shards.map(|shard| shard.unwrap().metadata().unwrap().len()).sum()
}

#[test]
fn a_row_takes_a_byte_for_each_small_factor_or_count() {
    let scratch = Design { rows: 20_000, ..SMALL }.write();
    scratch.osn("import t.csv --store set").exits(0);
    // The target, four factors, a count and a real number.
    assert_eq!(imported_bytes(&scratch, "set") / 20_000, 8 + 4 + 1 + 8);
    assert_eq!(scratch.fit("set").1, scratch.fit("t.csv").1);
}

#[test]
fn the_insurance_data_takes_under_thirty_bytes_a_row() {
    let Some(scratch) = Scratch::with_data() else { return };
    let columns = "--target ClaimNb --loss poisson --ignore IDpol --weights Exposure";
    scratch
        .osn(&format!("import data/insurance/freMTPL2freq.parquet {columns} --store set"))
        .exits(0);
    let rows = scratch.fit("set").0["rows"].as_u64().unwrap();
    assert!(imported_bytes(&scratch, "set") <= 30 * rows);
}

#[test]
fn an_imported_table_of_version_two_opens() {
    let fixture = repository().join("host/tests/fixtures/imported-v2-table");
    let (_, model) = Scratch::new().fit(&format!("{} --l2 1e-9", fixture.display()));
    // y = 2 x + 1, and 3 more where the colour is red rather than blue.
    let coefficients = numbers(&model["coefficients"][0]);
    assert_eq!(model["features"], serde_json::json!(["colour=blue", "colour=red", "x"]));
    assert!((coefficients[1] - coefficients[0] - 3.0).abs() < 1e-6, "{coefficients:?}");
    assert!((coefficients[2] - 2.0).abs() < 1e-6, "{coefficients:?}");
}

#[test]
fn a_checkpoint_of_a_table_in_plain_blocks_resumes() {
    let (scratch, fixture) =
        (Scratch::new(), repository().join("host/tests/fixtures/checkpoint-v1-table"));
    for name in ["rows.csv", "checkpoint.json"] {
        std::fs::copy(fixture.join(name), scratch.path(name)).unwrap();
    }
    scratch.osn("train rows.csv --checkpoint . --max-iter 2").exits(3).says("after iteration 1");
    let ran =
        scratch.osn("train rows.csv --checkpoint . --json").exits(0).says("after iteration 2");
    let unbroken = scratch.fit("rows.csv").0;
    assert_close(&ran.summary()["objective"], number(&unbroken["objective"]), 1e-9);
}
