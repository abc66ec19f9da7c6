//! What becomes of each column, and of the target.

use serde_json::{Value, json};

use super::{assert_near, check_with_python, numbers, train_on, weights};

#[track_caller]
fn model(text: &str, arguments: &str) -> Value {
    let (scratch, ran) = train_on(text, &format!("--tol 1e-14 {arguments}"));
    ran.exits(0);
    scratch.json("model.json")
}

#[track_caller]
fn assert_same(left: &Value, right: &Value) {
    assert_near(&weights(left), &weights(right), 1e-6);
}

fn table(header: &str, rows: usize, row: impl Fn(usize) -> String) -> String {
    [header.to_string()].into_iter().chain((0..rows).map(row)).collect::<Vec<_>>().join("\n")
}

#[test]
fn text_is_one_hot_and_booleans_are_numbers() {
    let found =
        model("c,flag,y / red,TRUE,1.5 / ,false,2 / None,True,4 / red,False,3 / 7,true,1", "");
    assert_eq!(found["features"], json!(["c=(missing)", "c=7", "c=None", "c=red", "flag"]));
    assert_same(
        &found,
        &model("0,0,0,1,1,1.5 / 1,0,0,0,0,2 / 0,0,1,0,1,4 / 0,0,0,1,0,3 / 0,1,0,0,1,1", ""),
    );
    assert_eq!(model("c,y / true,1.5 / false,2 / unsure,4", "")["features"][2], "c=unsure");
    assert_eq!(
        model("c,y / 2,1.5 / 10,2 / 2,4", "--categorical c")["features"],
        json!(["c=2", "c=10"])
    );
}

#[test]
fn identifiers_dates_and_empty_columns_are_left_out_with_a_warning() {
    let text = table("user_id,name,day,blank,count,y", 30, |row| {
        format!("{},n{row},2024-01-0{},,{row},{}", 7 * row, 1 + row % 3, row % 2)
    });
    let (scratch, ran) = train_on(&text, "");
    ran.exits(0).says(r#"warning: left out "user_id" (an identifier), "name" (an identifier), "day" (dates or times), "blank" (empty)"#);
    assert_eq!(scratch.json("model.json")["features"], json!(["count"]));
}

#[test]
fn categories_that_differ_only_in_case_or_a_dot_get_a_warning() {
    let (_, ran) = train_on("c,d,y / Paris,u,1.5 / PARIS,v,2 / Rome,v.,4", "");
    ran.exits(0).says(r#""PARIS" and "Paris" in "c", "v" and "v." in "d" are separate categories"#);
    let (_, ran) = train_on("c,y / Paris,1.5 / Paris,2 / Rome,4", "");
    assert!(!ran.exits(0).stderr.contains("separate categories"));
}

#[test]
fn missing_values_are_filled_dropped_or_refused() {
    let text = "a,c,y / 1,u,1.5 / ,u,2 / 5,v,4 / 9,w, / 3,v,None / 3,v,3";
    train_on(text, "")
        .1
        .exits(0)
        .says("dropped 2 rows without a target")
        .says(r#"filled 1 missing value with the training mean: "a" (1)"#);
    let text = "a,c,y / 1,u,1.5 / ,u,2 / 5,v,4 / 9,w, / 3,v,3";
    assert_same(&model(text, ""), &model("a,c,y / 1,u,1.5 / 3,u,2 / 5,v,4 / 3,v,3", ""));
    assert_same(&model(text, "--missing drop"), &model("a,c,y / 1,u,1.5 / 5,v,4 / 3,v,3", ""));
    train_on(text, "--missing error").1.exits(2).says(r#"in:3: column "a" has a missing value"#);
}

#[test]
fn a_weight_of_two_equals_a_repeated_row_and_zero_an_absent_one() {
    let weighted = model("a,w,y / 1,2,0 / ,1,1 / 4,1,1 / 2,1,0 / 9,0,2 / 3,1,0", "--weights w");
    assert_same(&weighted, &model("a,y / 1,0 / 1,0 / ,1 / 4,1 / 2,0 / 3,0", ""));
}

#[test]
fn balanced_classes_weigh_the_same_in_total() {
    let balanced = model("a,y / 1,0 / 2,0 / 4,0 / 3,1", "--class-weight balanced --l2 0.1");
    assert_same(&balanced, &model("a,y / 1,0 / 2,0 / 4,0 / 3,1 / 3,1 / 3,1", "--l2 0.1"));
}

#[test]
fn an_offset_is_taken_from_the_target_of_a_regression() {
    let offset = model("a,y,o / 1,11.5,10 / 2,-2,-5 / 4,3,0", "--offset o");
    assert_same(&offset, &model("a,y / 1,1.5 / 2,3 / 4,3", ""));
}

#[test]
fn columns_are_picked_by_name_or_position() {
    let expected = model("b,y / 1,0 / 2,1 / 4,1", "");
    for arguments in ["--target y --ignore a,c", "--target 1 --ignore 2 --ignore C"] {
        assert_eq!(
            weights(&model("y,a,b,c / 0,x,1,5 / 1,12kg,2,6 / 1,3,4,1", arguments)),
            weights(&expected)
        );
    }
}

#[test]
fn the_loss_follows_from_the_targets() {
    type Target = fn(usize) -> String;
    let cases: [(Target, &str); 6] = [
        (|row| ["no", "yes"][row % 2].into(), "logistic"),
        (|row| ["None", "mild", "severe"][row % 3].into(), "softmax"),
        (|row| (row % 5).to_string(), "softmax"),
        (|row| (row % 26).to_string(), "softmax"),
        (|row| (row * row / 100).to_string(), "squared"),
        (|row| format!("{}.5", row % 3), "squared"),
    ];
    for (target, loss) in cases {
        let (scratch, ran) =
            train_on(&table("x,y", 260, |row| format!("{},{}", row % 7, target(row))), "");
        ran.exits(0).says(&format!("loss {loss} (inferred"));
        assert_eq!(scratch.json("model.json")["loss"], loss);
    }
}

#[test]
fn the_positive_class_depends_on_neither_order_nor_majority() {
    for text in [
        "x,y / 1,no / 2,no / 3,yes",
        "x,y / 3,yes / 4,yes / 1,no",
        "x,y / 3,10 / 1,9",
        "x,y / 3,True / 1,False",
    ] {
        assert!(numbers(&model(text, "")["coefficients"])[0] > 0.0, "{text}");
    }
}

#[test]
fn held_out_metrics_match_scikit_learn() {
    check_with_python("metrics", "sklearn");
}
