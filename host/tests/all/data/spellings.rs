//! Tables as people save them.

use serde_json::json;

use super::{fit, lines, train_on, weights};
use crate::support::Scratch;

const CLEAN: &str = "size,città,price,y / 1200.5,Zürich,-3,no / 2,New York,0.25,yes / 31,Zürich,,no / 4.75,Oslo,7,yes / 5,Oslo,1,no";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_ordinary_variant_gives_the_clean_model() {
    let (scratch, clean) = (Scratch::new(), lines(CLEAN));
    let expected = fit(scratch.write("in", &clean), "in");
    assert_eq!(
        expected["features"],
        json!(["size", "città=New York", "città=Oslo", "città=Zürich", "price"])
    );
    let european = clean.replace(',', ";").replace('.', ",");
    let each_line = |change: &dyn Fn(&str) -> String| {
        clean.lines().map(|line| change(line) + "\n").collect::<String>()
    };
    let texts = [
        format!("\u{feff}{clean}"),
        clean.replace('\n', "\r\n") + "\x1a",
        clean.replace('\n', "\r"),
        clean.trim_end().into(),
        clean.replace(',', "\t"),
        clean.replace(',', "|"),
        clean.replace(',', " ,  "),
        clean.replace(",,", ",NA,").replace("New York", "\"New York\"").replace(',', "   "),
        european.replace("1200,5", "1.200,5"),
        format!("sep=;\n{european}"),
        clean.replace("1200.5", "\"$1,200.50\"").replace("-3", "(3)").replace("0.25", "25%"),
        clean.replace("1200.5", "1.2005E+03").replace("-3", "\u{2212}3").replace("0.25", "+.25"),
        each_line(&|line| format!("\"{}\"", line.replace(',', "\",\""))),
        each_line(&|line| format!("{line},")),
        each_line(&|line| format!("{line}\n\n,,,\n  ")),
        format!("Sales report\nExported 2024-01-31, by region\n\n{clean}"),
        format!("Sales report,,,\n,,,\n{clean}"),
        format!("# one, two, three, four\n# {clean}# the end\n"),
    ];
    let gaps = ["NA", "n/a", "NaN", "NULL", "None", "?", "-", "#N/A", "\\N", " "]
        .map(|gap| clean.replace(",,", &format!(",{gap},")));
    let encoded = [
        utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{clean}"), u16::to_be_bytes),
        utf16(&clean, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(&clean).0.into(),
    ];
    for variant in texts.into_iter().chain(gaps).map(String::into_bytes).chain(encoded) {
        let model = fit(scratch.write("in", &variant), "in");
        let shown = String::from_utf8_lossy(&variant);
        assert_eq!(
            (&model["features"], weights(&model)),
            (&expected["features"], weights(&expected)),
            "{shown}"
        );
    }
}

#[test]
fn a_guessed_code_page_is_announced_and_can_be_named() {
    let (scratch, text) = (Scratch::new(), lines("x,y / 1,да / 2,нет / 3,да"));
    scratch
        .write("in", encoding_rs::WINDOWS_1251.encode(&text).0)
        .osn("train in")
        .exits(0)
        .says("pass --encoding");
    assert_eq!(fit(&scratch, "in --encoding cp1251")["classes"], json!(["да", "нет"]));
    scratch.osn("train in --encoding klingon").exits(2).says("--encoding \"klingon\" is not known");
}

#[test]
fn a_mark_that_could_be_either_is_not_guessed_in_silence() {
    let text = "x;y / 1,250;1 / 2,500;2 / 4,000;3.0e0";
    train_on(&text.replace(".0e0", ""), "")
        .1
        .exits(2)
        .says("in:2: column \"x\" holds \"1,250\"")
        .says("--decimal");
    let fill = |text: &str, arguments| {
        train_on(text, arguments).0.json("model.json")["inputs"]["columns"][0]["fill"].clone()
    };
    assert_eq!(fill(text, ""), json!(7750.0 / 3.0));
    assert_eq!(fill(&text.replace(".0e0", ""), "--decimal comma"), json!(7.75 / 3.0));
    train_on("x;y / 1.250;1 / 2.500;2 / 4.000;3", "").1.exits(0).says("pass --decimal comma");
}

#[test]
fn a_first_row_of_numbers_is_data() {
    for (text, rows) in [
        ("1,2e-7 / 0,4", 2),
        ("0,1,2 / 1,5,3 / 0,2,2", 3),
        ("a,NA,1 / b,2,0 / a,3,1", 3),
        ("1,5 2,5 / 3,5 1,5", 2),
    ] {
        assert_eq!(train_on(text, "--json").1.exits(0).summary()["rows"], rows, "{text}");
    }
}

#[test]
fn headers_of_numbers_and_of_row_names_are_recognised() {
    let features =
        |text, arguments| train_on(text, arguments).0.json("model.json")["features"].clone();
    assert_eq!(features("0,1,2 / 0.5,3,0 / 1.5,4,1 / 2.5,7,0", ""), json!(["0", "1"]));
    assert_eq!(features("2020,2021,y / 5,3,0 / 1,4,1", ""), json!(["2020", "2021"]));
    assert_eq!(features("a,y / \"1\",5,0 / \"2\",3,1 / \"3\",9,0", ""), json!(["a"]));
    assert_eq!(features(",a,a,y / 0,5,1,0 / 1,3,2,1 / 2,9,2,0", ""), json!(["a", "a_2"]));
    assert_eq!(features("7,5,3 / 5,3,0 / 1,4,1", "--header yes"), json!(["7", "5"]));
    assert_eq!(features("1 2 / 3 / a:y / 5:0 / 1:1", "--skip-lines 2 --delimiter :"), json!(["a"]));
    train_on("4,abc,1 / 5,3,0 / 1,4,1", "")
        .1
        .exits(2)
        .says("in:1:")
        .says("--header yes or --header no");
    train_on("colour,y / red,no / blue,yes / red,yes", "").1.exits(0).says("taken for a header");
}
