//! Bad input is refused with its place, its value and a remedy.

use super::formats::gzip;
use super::train_on;
use crate::support::Scratch;

#[track_caller]
fn assert_refused(cases: &[(&str, &str, &str)]) {
    for (text, arguments, message) in cases {
        let (scratch, ran) = train_on(text, arguments);
        ran.says(message).exits(2);
        assert!(!scratch.path("model.json").exists());
    }
}

pub fn npy(description: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header =
        format!("{{'descr': '{description}', 'fortran_order': False, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

#[test]
fn a_bad_libsvm_token_is_named_with_its_line() {
    assert_refused(&[
        ("0 1:1 / 1 1:nan 2:3", "", r#"in:2: "1:nan" has a value that is not a finite number"#),
        ("1 1:red", "", r#"in:1: "1:red" has a value"#),
        ("1 1:1e999", "", r#"in:1: "1:1e999" has a value"#),
        ("1 1:0,5 / 0 1:1,5", "", r#"in:1: "1:0,5" has a value"#),
        ("1 4294967297:1", "", r#"in:1: "4294967297:1" has an index over the limit of 67108864"#),
        ("1 -3:1", "", r#"in:1: "-3:1" has an index that is not a whole number"#),
        ("1 1:1 7", "", r#"in:1: "7" is not of the form index:value"#),
        ("1 2:1 2:3", "", "in:1: the index 2 comes twice"),
        ("1,0 2:1", "", r#"in:1: the row has several labels, "1,0""#),
        ("cat 2:1", "", r#"in:1: the label "cat" is not a finite number"#),
        ("1 1:1 / 0 1:2", "--target 1", "remove --target"),
    ]);
}

#[test]
fn a_bad_cell_is_named_and_never_becomes_a_category() {
    assert_refused(&[
        (
            "weight,y / 1,0 /  / 12.5kg,1 / 3,0",
            "",
            r#"in:4: column "weight" holds numbers, but this cell is "12.5kg"; fix it, or pass --ignore weight"#,
        ),
        (
            "7,12.5kg,1 / 1,2,0 / 3,4,1",
            "",
            r#"in:1: column "column_2" holds numbers, but this cell is "12.5kg""#,
        ),
        ("w,y / 1.5kg,0 / 2kg,1 / 3kg,0", "", r#"in:2: column "w" holds numbers with units"#),
        (
            "x,y / 1,0 / inf,1 / 3,0",
            "",
            r#"in:3: column "x" holds numbers, but this cell is "inf""#,
        ),
        ("x,y / 1,0 / x,y / 3,1 / 4,1", "", "in:3: the target"),
        ("x,y / 1,a / 2,b", "--loss squared", "in:2: the target"),
        (
            "x,y / 1,2 / 2,-1",
            "--loss poisson",
            "in:3: the target is -1, but the poisson loss needs counts",
        ),
        ("x,w,y / 1,1,0 / 2,-1,1", "--weights w", "in:3: this row's weight is -1"),
        ("x,o,y / 1,,0 / 2,1,1", "--offset o", "in:2: this row's offset is empty"),
    ]);
}

#[test]
fn a_row_that_does_not_fit_is_refused() {
    assert_refused(&[
        (
            "a,b,y / 1,2,0 / 1,1 / 3,4,1",
            "",
            "in:3: this row has 2 cells, but the table has 3 columns",
        ),
        ("1,1 / 1,2,0 / 3,4,1", "", "in:1: this row has 2 cells"),
        (
            "a,y / 1,5,0 / 2,5,1 / 7,5,1",
            "",
            "in:2: this row has 3 cells, but the table has 2 columns",
        ),
        ("a,y / u,0 / \"v,1 / w,0", "", "in:3: a quote in this row is never closed"),
        ("a,y / u,0 / \"v,1 / \"w\",0", "", "in:3: a quote in this row is never closed"),
    ]);
}

#[test]
fn too_little_to_learn_from_is_refused_by_its_cause() {
    assert_refused(&[
        ("", "", "the file is empty"),
        ("a,y", "", "there are no rows of data"),
        ("1 1:1", "", "only one row"),
        ("1 1:1 / 1 1:2", "", "one class only"),
        (
            "a,y / 1,0 / ,1",
            "--missing drop",
            "only one row of data left (dropped 1 row with missing values)",
        ),
        ("y / 0 / 1", "", "no column to learn from"),
        ("a,y / 1,0 / 2,1 / 3,2", "--loss logistic", "needs two classes"),
    ]);
}

#[test]
fn options_that_do_not_suit_the_table_are_refused() {
    assert_refused(&[
        (
            "a,y / 1,0 / 2,1",
            "--target z",
            r#"--target names the column "z", which is not there; its columns are "a", "y""#,
        ),
        ("1,0 / 2,1", "--target 3", "give a position from 1 to 2"),
        ("a,y / 1,0 / 2,1", "--target y --ignore y", "named by both --target and --ignore"),
        ("a,y / 1,0.5 / 2,1", "--class-weight balanced", "--class-weight needs classes"),
        ("a,y / 1,0 / 2,1", "--labels in", "goes with an NPY matrix"),
        ("a,y / 1,0 / 2,1", "--test absent", "absent: cannot be opened"),
    ]);
}

#[test]
fn files_of_other_kinds_are_named() {
    let scratch = Scratch::new();
    scratch.write("y", npy("|u1", "2,", &[0, 1]));
    let infinite = [1.0, f32::INFINITY].map(f32::to_le_bytes).concat();
    for (bytes, arguments, message) in [
        (b"PK\x03\x04".to_vec(), "", "an Excel workbook"),
        (b"{\"a\": 1, \"y\": 0}\n".to_vec(), "", "this is JSON"),
        (vec![7, 0, 0, 0, 0, 9], "", "binary data"),
        (b"PAR1 and no more".to_vec(), "", "the Parquet file is damaged"),
        (npy("|O", "2, 1", &[]), "--labels y", "values of type \"|O\""),
        (npy("<f8", "99999999999, 9", &[]), "--labels y", "but the file has 0"),
        (npy("|u1", "2, 1", &[1, 2]), "", "pass --labels FILE"),
        (npy("|u1", "3, 1", &[1, 2, 3]), "--labels y", "y: it has 2 labels, but in has 3 rows"),
        (npy("<f4", "2, 1", &infinite), "--labels y", "in, row 2: column \"column_1\" holds inf"),
    ] {
        scratch.write("in", bytes).osn(&format!("train in {arguments}")).says(message).exits(2);
    }
}

#[test]
fn input_past_a_limit_is_refused_by_that_limit() {
    let scratch = Scratch::new();
    let refused = |bytes: Vec<u8>, arguments: &str, message| {
        scratch.write("in", bytes).osn(&format!("train in {arguments}")).says(message).exits(2)
    };
    refused(
        gzip(&vec![b'7'; 1 << 20]).repeat(100),
        "",
        "in:1: this line is longer than the limit of 64 MiB",
    );
    let long = [&b"1 1:1\n0 1:2 #"[..], &vec![b'7'; 80 << 20], b"\n1 1:3\n"].concat();
    refused(long, "", "in:2: this line is longer than the limit of 64 MiB");
    refused(b"1,".repeat(2_000_001), "", "the limit of 2000000 columns");
    let classes: String = (0..10_001).map(|class| format!("{class} 1:1\n")).collect();
    refused(classes.into(), "--loss softmax", "the limit of 10000 classes");
    let comment = [&b"#"[..], &vec![b'7'; 400_000], b"\n"].concat();
    let bomb = [
        zstd::encode_all(&b"1 1:1\n"[..], 1).unwrap(),
        zstd::encode_all(&comment[..], 1).unwrap().repeat(2000),
    ];
    refused(bomb.concat(), "", "over 500 times its size");
}
