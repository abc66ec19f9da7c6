//! What MPS files mean, and what is said of those that are wrong.

use std::io::Write;

use serde_json::Value;

use super::{number, solve};
use crate::support::{Ran, Scratch, assert_close};

const WORKSHOP: &str = include_str!("../../fixtures/programs/workshop.mps");

/// A file from lines that are separated by ` / `.
fn file(lines: &str) -> String {
    lines.replace(" / ", "\n") + "\n"
}

#[track_caller]
fn assert_optimum(text: &str, options: &str, expected: f64) {
    let solution = solve(Scratch::new().write("a.mps", text), &format!("a.mps {options}"));
    assert_eq!(solution["status"], "converged", "{text}");
    assert!(
        (number(&solution["objective"]) - expected).abs() < 1e-6,
        "{} for\n{text}",
        solution["objective"]
    );
}

/// Asserts the least and the greatest x, in a file with one row `r` that holds x alone.
#[track_caller]
fn assert_interval(kind: &str, rest: &str, options: &str, interval: [f64; 2]) {
    for (sense, end) in ["MIN", "MAX"].into_iter().zip(interval) {
        let lines = format!(
            "OBJSENSE {sense} / ROWS /  N c /  {kind} r / COLUMNS /  x c 1 r 1 / {rest} / ENDATA"
        );
        assert_optimum(&file(&lines), options, end);
    }
}

fn assert_same_fields(actual: &Value, expected: &Value) {
    match expected {
        Value::Object(fields) => {
            fields.iter().for_each(|(name, value)| assert_same_fields(&actual[name], value))
        }
        Value::Number(_) => {
            assert!((number(actual) - number(expected)).abs() < 1e-6, "{actual} is not {expected}")
        }
        _ => assert_eq!(actual, expected),
    }
}

#[test]
fn the_solution_file_has_all_that_version_1_has() {
    let expected =
        serde_json::from_str(include_str!("../../fixtures/programs/solution-v1.json")).unwrap();
    assert_same_fields(&solve(Scratch::new().write("a.mps", WORKSHOP), "a.mps"), &expected);
}

#[test]
fn a_range_widens_each_type_of_row() {
    let cases = [
        ("L", 2, [3.0, 5.0]),
        ("L", -2, [3.0, 5.0]),
        ("G", 2, [5.0, 7.0]),
        ("G", -2, [5.0, 7.0]),
        ("E", 2, [5.0, 7.0]),
        ("E", -2, [3.0, 5.0]),
        ("L", 0, [5.0, 5.0]),
    ];
    for (kind, range, interval) in cases {
        assert_interval(kind, &format!("RHS /  b r 5 / RANGES /  b r {range}"), "", interval);
    }
}

#[test]
fn every_type_of_bound_is_read() {
    let cases = [
        ("UP b x 4", [0.0, 4.0]),
        ("UP x 4", [0.0, 4.0]),
        ("UP b x -4", [-9.0, -4.0]),
        ("UP b x 0", [0.0, 0.0]),
        ("UP b x 1e30", [0.0, 9.0]),
        ("LO b x -2", [-2.0, 9.0]),
        ("LO b x -Inf", [-9.0, 9.0]),
        ("FX b x 1.5D0", [1.5, 1.5]),
        ("FR b x", [-9.0, 9.0]),
        ("FR x", [-9.0, 9.0]),
        ("MI b x 0", [-9.0, 9.0]),
        ("UP b x 1 /  PL b x", [0.0, 9.0]),
        ("BV b x", [0.0, 1.0]),
        ("LI b x 2 /  UI b x 3", [2.0, 3.0]),
        ("LO b x 2 /  SC b x 3", [0.0, 3.0]),
        ("UP first x 4 /  UP second x 2", [0.0, 4.0]),
    ];
    for (bounds, interval) in cases {
        assert_interval(
            "L",
            &format!("RHS /  r 9 / RANGES /  r 18 / BOUNDS /  {bounds}"),
            "--relax",
            interval,
        );
    }
}

#[test]
fn the_first_free_row_is_the_objective_with_its_constant_in_the_users_sign() {
    let rest = "ROWS /  N first /  N second /  L r / COLUMNS /  x first 2 second -7 /  x r 1 / RHS /  b r 4 first -10 /  b second 3 / ENDATA";
    for sense in [
        "OBJSENSE /     MAX",
        "OBJSENSE /  MAXIMIZE",
        "OBJSENSE MAXIMIZE",
        "OBJSENSE / MAX",
        "objsense max",
    ] {
        assert_optimum(&file(&format!("NAME a / {sense} / {rest}")), "", 18.0);
    }
    assert_optimum(&file(rest), "", 10.0);
    assert_optimum(&file(&format!("OBJNAME second / {rest}")), "", -31.0);
}

#[test]
fn fixed_columns_allow_blanks_in_names() {
    let text = "\
NAME          BLANKS
ROWS
 N  COST
 G  MY ROW
COLUMNS
    MY VAR    COST               2.0   MY ROW             1.0
RHS
              MY ROW             3.0
BOUNDS
 UP SET 1     MY VAR             5.0
ENDATA
";
    let solution = solve(Scratch::new().write("a.mps", text), "a.mps");
    assert_close(&solution["primal"]["MY VAR"], 3.0, 1e-7);
    assert_close(&solution["dual"]["MY ROW"], 2.0, 1e-7);
}

#[test]
fn the_way_a_file_was_saved_does_not_matter() {
    let unindented: String =
        WORKSHOP.lines().map(|line| format!("{}\n\n* note\n", line.trim())).collect();
    let texts = [
        WORKSHOP.replace('\n', "\r\n"),
        WORKSHOP.replace(' ', "\t"),
        format!("\u{feff}{}", WORKSHOP.trim()),
        unindented,
    ];
    texts.iter().for_each(|text| assert_optimum(text, "", 36.0));
}

#[test]
fn compressed_files_and_standard_input_are_read() {
    let (scratch, mut gzip) =
        (Scratch::new(), flate2::write::GzEncoder::new(Vec::new(), Default::default()));
    gzip.write_all(WORKSHOP.as_bytes()).unwrap();
    scratch
        .write("a.mps.gz", gzip.finish().unwrap())
        .write("a.zst", zstd::encode_all(WORKSHOP.as_bytes(), 0).unwrap());
    for name in ["a.mps.gz", "a.zst"] {
        assert_close(&solve(&scratch, name)["objective"], 36.0, 1e-7);
    }
    let piped = Ran::of(
        scratch
            .command("solve - --json")
            .stdin(std::fs::File::open(scratch.path("a.mps.gz")).unwrap()),
    );
    assert_close(&piped.exits(0).summary()["objective"], 36.0, 1e-7);
}

#[test]
fn integers_are_refused_unless_the_relaxation_is_asked_for() {
    let text = WORKSHOP
        .replace(" tables profit", " M 'MARKER' 'INTORG'\n tables profit")
        .replace("RHS", " M 'MARKER' 'INTEND'\nRHS");
    Scratch::new()
        .write("a.mps", &text)
        .osn("solve a.mps")
        .exits(2)
        .says("a.mps:11: variable \"tables\" is an integer")
        .says("--relax");
    // Without a bound of its own, an integer variable is binary.
    assert_optimum(&text, "--relax", 21.0);
    assert_optimum(&text.replace("ENDATA", "BOUNDS\n UP b tables 99\nENDATA"), "--relax", 36.0);
}

#[test]
fn a_faulty_file_is_refused_with_the_line_and_the_value() {
    let cases = [
        ("chairs hours 3", "chairs hours 3x", "9: found \"3x\" where a number"),
        ("chairs hours 3", "chairs hours nan", "9: found \"nan\" where a number"),
        (
            "chairs hours 3",
            "chairs hours 1e300",
            "9: the entry for variable \"chairs\" in row \"hours\" is 1e300",
        ),
        ("chairs hours 3", "chairs days 3", "9: there is no row \"days\""),
        (
            "chairs hours 3",
            "chairs wood 3",
            "9: there are two entries for variable \"chairs\" in row \"wood\"",
        ),
        ("chairs hours 3", "chairs hours 3 hours 4", "9: row \"hours\" is on this line twice"),
        ("chairs hours 3", "chairs hours", "9: found \"chairs hours\" where this section has"),
        (
            "tables hours 2",
            "chairs hours 2",
            "11: the entries of variable \"chairs\" are not together",
        ),
        ("L hours", "L wood", "6: row \"wood\" is declared twice"),
        ("L hours", "X hours", "6: \"X\" is not a type of row"),
        ("MAX", "MOST", "2: \"MOST\" is not a sense"),
        ("RHS", "RSH", "12: \"RSH\" is not a section"),
        ("ENDATA", " stock wood 15", "14: row \"wood\" has another value"),
        ("ENDATA\n", "", "13: the file ends without ENDATA"),
        ("ENDATA", "QUADOBJ", "14: osn solves linear programs"),
        ("ENDATA", "BOUNDS\n UP b stools 1", "15: there is no variable \"stools\""),
        ("ENDATA", "BOUNDS\n XX b chairs 1", "15: \"XX\" is not a type of bound"),
        ("ENDATA", "BOUNDS\n LO b chairs 1e30", "15: no number meets this bound"),
        ("ENDATA", "BOUNDS\n BV b chairs", "15: variable \"chairs\" is an integer"),
        ("wood 14", "wood -1e30", " no number meets row \"wood\""),
        (WORKSHOP, "", " the file is empty"),
        (WORKSHOP, "ROWS\nENDATA", " there are no variables"),
        (WORKSHOP, "a,b\n1,2", "1: found \"a,b\" where an MPS file has NAME or ROWS"),
    ];
    for (right, wrong, message) in cases {
        Scratch::new()
            .write("a.mps", WORKSHOP.replace(right, wrong))
            .osn("solve a.mps")
            .exits(2)
            .says(&format!("a.mps:{message}"));
    }
}
