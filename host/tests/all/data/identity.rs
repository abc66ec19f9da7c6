//! Categories and classes are known by their spelling.

use serde_json::{Value, json};

use super::{fit, fixture, lines, predicted, train_on};
use crate::support::{Ran, Scratch, assert_close};

fn model(text: &str, arguments: &str) -> Value {
    let (scratch, ran) = train_on(text, arguments);
    ran.exits(0);
    scratch.json("model.json")
}

fn predict(scratch: &Scratch, text: &str) -> Ran {
    scratch.write("new", lines(text)).osn("predict model.json new")
}

#[test]
fn codes_that_are_equal_as_numbers_are_two_categories() {
    for (one, other) in [
        ("0389", "389"),
        ("1.1", "1.10"),
        ("1000", "1e3"),
        ("1234567890123456781", "1234567890123456782"),
    ] {
        let text = format!("dx,y / {one},1 / {one},1 / {other},0 / {other},0");
        let (scratch, ran) = train_on(&text, "--categorical dx --tol 1e-13 --json");
        assert_close(&ran.exits(0).summary()["objective"], 0.525457072610, 1e-10);
        let features = json!([format!("dx={one}"), format!("dx={other}")]);
        assert_eq!(scratch.json("model.json")["features"], features);
        assert_eq!(predicted(predict(&scratch, &text)), [1.0, 1.0, 0.0, 0.0]);
    }
}

#[test]
fn classes_are_predicted_as_they_were_spelled_and_sorted_by_value() {
    for [low, high] in [
        ["1.1", "1.10"],
        ["09", "10"],
        ["-9.50", "-1.50"],
        ["1234567890123456781", "1234567890123456782"],
    ] {
        let text = format!("x,y / 9,{high} / -9,{low}");
        let (scratch, ran) = train_on(&text, "--loss logistic --test in --json");
        assert_eq!(ran.exits(0).summary()["test"]["accuracy"], 1.0);
        assert_eq!(scratch.json("model.json")["classes"], json!([low, high]));
        assert_eq!(predict(&scratch, &text).stdout, lines(&format!("prediction / {high} / {low}")));
    }
    assert_eq!(model("x,y / 1,1.1 / 2,1.10", "")["classes"], json!(["1.1", "1.10"]));
}

#[test]
fn whole_classes_that_a_program_printed_as_floats_stay_numbers() {
    assert_eq!(model("x,y / 1,0.0 / 2,1.0", "")["classes"], json!([0, 1]));
    assert_eq!(model("x,y / 1,-1 / 2,+1", "")["classes"], json!([-1, 1]));
    let (_, ran) = train_on("x,y / 1,0 / 2,1 / 3,1.0", "");
    ran.exits(0).says(r#""1" and "1.0" are separate classes"#);
}

#[test]
fn in_prediction_the_spelling_wins_and_then_the_one_equal_number() {
    let scratch = Scratch::new();
    scratch.write("model.json", std::fs::read(fixture("model-v2.json")).unwrap());
    // The fixture scores 007 as 1, 0389 as 2, 389 as 4 and 1234567890123456781 as 8.
    let cells = "code / 0389 / 389 / 7.0 / 389.0 / 01234567890123456781 / 1234567890123456782";
    let ran = predict(&scratch, cells).says(r#"in 2 cells"#).says(r#""389.0""#);
    assert_eq!(predicted(ran), [2.0, 4.0, 1.0, 0.0, 8.0, 0.0]);
}

#[test]
fn a_model_of_format_one_still_knows_a_number_by_its_value() {
    let (scratch, old) =
        (Scratch::new(), std::fs::read_to_string(fixture("model-v1.json")).unwrap());
    let old = old.replace(r#"["blue","red"]"#, "[389,1.2345678901234568e18]");
    let cells = "size,colour,shift / 0,0389,0 / 0,389.0,0 / 0,1234567890123456782,0";
    assert_eq!(predicted(predict(scratch.write("model.json", old), cells)), [-0.5, -0.5, 3.5]);

    let path = scratch.path("model.json");
    osn::model::Model::load(&path).unwrap().save(&path).unwrap();
    assert_eq!(predicted(predict(&scratch, cells)), [-0.5, -0.5, 3.5]);
}

#[test]
fn codes_keep_their_spelling_when_text_starts_far_down_the_file() {
    let row = |row: usize| {
        let code =
            if row < 400 { ["0389", "389"][row % 2].into() } else { format!("V{}", row % 2) };
        format!("{code},{}\n", row % 2)
    };
    let scratch = Scratch::new();
    scratch.write("in", format!("dx,y\n{}", (0..1000).map(row).collect::<String>()));
    assert_eq!(fit(&scratch, "in")["features"], json!(["dx=0389", "dx=389", "dx=V0", "dx=V1"]));
    let piped = |arguments| {
        Ran::of(scratch.command(arguments).stdin(std::fs::File::open(scratch.path("in")).unwrap()))
    };
    piped("train -").exits(2).says("pass --categorical dx");

    let row =
        |row: usize| format!("{},{}\n", if row < 400 { "" } else { ["u", "v"][row % 2] }, row % 2);
    scratch.write("in", format!("c,y\n{}", (0..500).map(row).collect::<String>()));
    piped("train - -o model.json").exits(0);
    assert_eq!(scratch.json("model.json")["features"], json!(["c=(missing)", "c=u", "c=v"]));
}

#[test]
fn an_imported_set_of_version_two_keeps_its_codes() {
    let scratch = Scratch::new();
    std::os::unix::fs::symlink(fixture("imported-v2"), scratch.path("set")).unwrap();
    let ran = scratch.osn("train set --tol 1e-13 --json -o model.json");
    assert_close(&ran.exits(0).summary()["objective"], 0.525457072610, 1e-10);
    assert_eq!(predicted(predict(&scratch, "dx / 0389 / 389")), [1.0, 0.0]);
}

#[test]
fn a_wide_model_of_mostly_zeros_lists_the_others() {
    let scratch = Scratch::new();
    let model = osn::model::Model::load(fixture("model-v2-wide.json")).unwrap();
    model.save(scratch.path("model.json")).unwrap();
    assert_eq!(
        scratch.read("model.json"),
        std::fs::read_to_string(fixture("model-v2-wide.json")).unwrap()
    );
    // The fixture scores the indices 1, 5 and 67108864 as 1, 2 and 4, and adds 0.5.
    assert_eq!(
        predicted(predict(&scratch, "0 1:1 4:9 67108864:2 / 0 5:1 / 0 6:1")),
        [9.5, 2.5, 0.5]
    );
    let row = &model.coefficients()[0];
    assert_eq!((row.len(), row[3], row[4], row[(1 << 26) - 1]), (1 << 26, 0.0, 2.0, 4.0));
    scratch.osn("export model.json --format csv -o out.csv").exits(0);
    let table = "feature,coefficient / 1,1.0 / 5,2.0 / 67108864,4.0 / (intercept),0.5";
    assert_eq!(scratch.read("out.csv"), lines(table));
    let misplaced = scratch.read("model.json").replace("67108863", "67108864");
    predict(scratch.write("model.json", misplaced), "0 1:1").exits(2).says("do not match");
}
