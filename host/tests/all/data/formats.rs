//! The same rows give the same model, whatever holds them.

use std::io::Write;

use serde_json::json;

use super::{check_with_python, fit, lines, train_on, weights};
use crate::support::{Ran, Scratch};

/// Several chunks of rows, as `x.csv`, and the weights that they give.
fn sample() -> (Scratch, Vec<f64>) {
    let scratch = Scratch::new();
    scratch.osn("generate cube --rows 6000 --features 12 -o x.csv").exits(0);
    let expected = weights(&fit(&scratch, "x.csv"));
    (scratch, expected)
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn csv_libsvm_and_npy_give_the_same_model_on_any_threads() {
    let (scratch, expected) = sample();
    for (output, input) in [
        ("x.svm", "x.svm --threads 1"),
        ("x.npy --labels y.npy", "x.npy --labels y.npy --threads 3"),
    ] {
        scratch.osn(&format!("generate cube --rows 6000 --features 12 -o {output}")).exits(0);
        assert_eq!(weights(&fit(&scratch, input)), expected, "{input}");
    }
}

#[test]
fn a_table_with_zeros_equals_libsvm_without_them() {
    let fitted = |text, arguments| weights(&train_on(text, arguments).0.json("model.json"));
    assert_eq!(fitted("y,a,b / 1,0,2 / 0,3,0", "--target y"), fitted("1 2:2 / 0 1:3", ""));
    assert_eq!(
        fitted("y,a,b,c,d / 1,0,0,0,2 / 0,3,0,0,0", "--target y"),
        fitted("1 3:2 / 0 0:3 1:0", "")
    );
}

#[test]
fn npy_is_read_in_every_numeric_type_and_either_order() {
    check_with_python("npy_types", "numpy");
}

#[test]
fn parquet_equals_csv_for_every_column_type_and_codec() {
    check_with_python("parquet_types", "pyarrow");
}

#[test]
fn compression_is_recognised_by_content_and_read_past_the_first_stream() {
    let (scratch, expected) = sample();
    let bzip2 = |bytes: &[u8]| {
        let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    };
    type Packer = fn(&[u8]) -> Vec<u8>;
    let packers: [Packer; 4] = [
        gzip,
        bzip2,
        |bytes| liblzma::encode_all(bytes, 0).unwrap(),
        |bytes| zstd::encode_all(bytes, 1).unwrap(),
    ];
    let text = scratch.read("x.csv");
    for pack in packers {
        let (first, second) = text.as_bytes().split_at(1001);
        let packed = [pack(first), pack(second)].concat();
        assert_eq!(weights(&fit(scratch.write("packed", &packed), "packed")), expected);
        scratch
            .write("packed", &packed[..packed.len() - 100])
            .osn("train packed")
            .exits(2)
            .says("damaged or cut short");
    }
}

#[test]
fn standard_input_is_read_like_a_file() {
    let (scratch, expected) = sample();
    scratch.osn("generate cube --rows 6000 --features 12 -o x.npy --labels y.npy").exits(0);
    for (file, arguments) in [("x.csv", ""), ("x.npy", "--labels y.npy")] {
        let input = std::fs::File::open(scratch.path(file)).unwrap();
        Ran::of(scratch.command(&format!("train - {arguments} -o piped.json")).stdin(input))
            .exits(0);
        assert_eq!(weights(&scratch.json("piped.json")), expected);
    }
}

#[test]
fn a_folder_of_parts_is_matched_by_name_and_its_markers_are_passed_over() {
    let (scratch, ran) = train_on("a,b,y / 1,5,0 / 2,3,1 / 3,4,0 / 4,1,1 / 5,2,1", "");
    ran.exits(0);
    let expected = scratch.json("model.json");
    std::fs::create_dir(scratch.path("parts")).unwrap();
    scratch.write("parts/_SUCCESS", "done").write("parts/.0.crc", "\0").write("parts/3", "");
    scratch.write("parts/0", lines("a,b,y / 1,5,0 / 2,3,1")).write("parts/2", lines("5,2,1"));
    scratch.write("parts/1", gzip(lines("y;b;a / 0;4;3 / 1;1;4").as_bytes()));
    assert_eq!(fit(&scratch, "parts"), expected);
    scratch
        .write("parts/4", lines("a,c,y / 1,2,0"))
        .osn("train parts")
        .exits(2)
        .says("parts/4: it lacks 1 column");
}

#[test]
fn the_keys_of_partitions_are_columns_but_never_the_default_target() {
    let scratch = Scratch::new();
    for (folder, text) in [
        ("parts/town=New%20York/year=2020", "x,y / 1,0 / 2,1"),
        ("parts/town=__HIVE_DEFAULT_PARTITION__/year=2021", "x,y / 3,0 / 4,1"),
    ] {
        std::fs::create_dir_all(scratch.path(folder)).unwrap();
        scratch.write(&format!("{folder}/0.csv"), lines(text));
    }
    let flat = "x,town,year,y / 1,New York,2020,0 / 2,New York,2020,1 / 3,,2021,0 / 4,,2021,1";
    let (expected, found) =
        (fit(scratch.write("flat", lines(flat)), "flat"), fit(&scratch, "parts"));
    assert_eq!((&found["features"], weights(&found)), (&expected["features"], weights(&expected)));
    assert_eq!(fit(&scratch, "parts --target year")["classes"], json!([2020, 2021]));
    std::fs::create_dir(scratch.path("parts/_delta_log")).unwrap();
    scratch.osn("train parts").exits(0).says("warning: parts is a Delta table");
    std::fs::create_dir(scratch.path("parts/old")).unwrap();
    scratch.osn("train parts").exits(2).says("parts/old: a folder of parts can hold only files");
}

#[test]
fn libsvm_takes_queries_comments_bare_labels_and_any_order() {
    let (scratch, ran) =
        train_on("# made by hand / +1 qid:9007199254740993 2:3 1:1 # note /  / -1 / 1.0\t2:1", "");
    ran.exits(0);
    let model = scratch.json("model.json");
    assert_eq!((&model["classes"], &model["features"]), (&json!([-1, 1]), &json!(["1", "2"])));
    assert_eq!(model, train_on("1 1:1 2:3 / -1 / 1 2:1", "").0.json("model.json"));
}

#[test]
fn quoted_line_breaks_survive_the_cut_between_chunks_and_lines_are_still_counted() {
    let row = |row: usize| {
        format!("\"note\r\n\"\"{}\"\",\r\n\",5'{}\",{row},{}\r\n", row % 3, row % 2, row % 2)
    };
    let text = format!("note,height,x,y\r\n{}", (0..60_000).map(row).collect::<String>());
    let scratch = Scratch::new();
    let features = json!(["note=note\n\"0\",", "note=note\n\"1\",", "note=note\n\"2\",", "x"]);
    assert_eq!(fit(scratch.write("in", &text), "in --ignore height")["features"], features);
    scratch
        .write("in", text + "a,b,1\r\n")
        .osn("train in")
        .exits(2)
        .says("in:180002: this row has 3 cells");
}
