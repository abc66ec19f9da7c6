//! Models in other tools' formats.

use super::{check_with_python, fixture, lines, train_on};
use crate::support::Scratch;

#[test]
fn liblinear_predicts_what_osn_does() {
    check_with_python("liblinear", "liblinear.liblinearutil");
}

#[test]
fn onnxruntime_predicts_what_osn_does() {
    check_with_python("onnx", "onnxruntime");
}

#[test]
fn the_table_names_each_coefficient_and_defuses_formulas() {
    let scratch = Scratch::new();
    scratch.write(
        "model.json",
        std::fs::read_to_string(fixture("model-v1.json")).unwrap().replace("size", "=size"),
    );
    scratch.osn("export model.json --format csv -o out.csv").exits(0);
    let expected =
        "feature,coefficient / '=size,2.0 / colour=blue,-1.0 / colour=red,3.0 / (intercept),0.5";
    assert_eq!(scratch.read("out.csv"), lines(expected));
}

#[test]
fn what_liblinear_cannot_express_is_refused_with_the_reason() {
    for (text, arguments, reason) in [
        ("x,y / 1,no / 2,yes", "", "its classes must be whole numbers"),
        ("x,y / 1,0 / 2,3 / 3,1", "--loss poisson", "it has no Poisson loss"),
        ("c,y / u,0 / v,1", "", r#"categories, as in column "c""#),
        ("x,o,y / 1,0,0 / 2,1,1", "--offset o", r#"an offset, as in column "o""#),
    ] {
        let (scratch, _) = train_on(text, arguments);
        scratch.osn("export model.json --format liblinear -o out").exits(2).says(reason);
        assert!(!scratch.path("out").exists());
    }
}
