//! Public data sets, as their authors published them.

use serde_json::json;

use super::fit;
use crate::support::Scratch;

#[test]
fn the_census_model_scores_on_its_differently_spelled_test_file() {
    let Some(scratch) = Scratch::with_data() else { return };
    let ran =
        scratch.osn("train data/messy_csv/adult.data --test data/messy_csv/adult.test --json");
    let summary =
        ran.exits(0).says("adult.test:1: skipped 1 line").says(r#""<=50K." to "<=50K""#).summary();
    assert!(summary["test"]["accuracy"].as_f64().unwrap() >= 0.85);
}

#[test]
fn messy_tables_need_nothing_but_their_target() {
    let Some(scratch) = Scratch::with_data() else { return };
    let features = |arguments| fit(&scratch, arguments)["features"].clone();
    let titanic = [
        "Pclass",
        "Sex=female",
        "Sex=male",
        "Age",
        "SibSp",
        "Parch",
        "Fare",
        "Embarked=(missing)",
        "Embarked=C",
        "Embarked=Q",
        "Embarked=S",
    ];
    assert_eq!(features("data/messy_csv/titanic.csv --target Survived"), json!(titanic));
    assert_eq!(features("data/messy_csv/penguins.csv --target species")[3], "bill_length_mm");
    assert_eq!(
        features("data/regression/california_housing.csv --target median_house_value")[8],
        "ocean_proximity=<1H OCEAN"
    );
}

#[test]
fn every_file_is_read_or_refused_for_its_true_reason() {
    let Some(scratch) = Scratch::with_data() else { return };
    let refused = [
        ("float16_nonzeros_and_nans.parquet", "no column to learn from"),
        ("int32_decimal.parquet", "no column to learn from"),
        ("int32_with_null_pages.parquet", "no column to learn from"),
        ("nan_in_stats.parquet", "no column to learn from"),
        ("single_nan.parquet", "only one row"),
        ("svmlight_invalid.txt", r#"the label "python""#),
        ("svmlight_invalid_order.txt", "only one row"),
        ("svmlight_multilabel.txt", "several labels"),
    ];
    for folder in ["messy_csv", "regression", "parquet", "sklearn_svmlight"] {
        for file in scratch.path("data").join(folder).read_dir().unwrap() {
            let name = file.unwrap().file_name().into_string().unwrap();
            let ran = scratch.osn(&format!("train data/{folder}/{name}"));
            match refused.iter().find(|(file, _)| *file == name) {
                Some((_, reason)) => ran.exits(2).says(reason),
                None => ran.exits(0),
            };
        }
    }
}
