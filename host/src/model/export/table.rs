//! The coefficients as CSV: a row for each feature, then one for the intercept.

use std::io::{self, Write};

use crate::model::Model;
use crate::model::cell::{label_cell, text_cell};

pub(super) fn write(model: &Model, out: &mut impl Write) -> io::Result<()> {
    let columns: Vec<String> = match model.intercepts.len() {
        1 => vec!["coefficient".into()],
        _ => model.classes().iter().map(label_cell).collect(),
    };
    writeln!(out, "feature,{}", columns.join(","))?;
    let mut write_row = |name: &str, values: &mut dyn Iterator<Item = f64>| {
        out.write_all(text_cell(name).as_bytes())?;
        for value in values {
            write!(out, ",{value:?}")?;
        }
        writeln!(out)
    };
    for (feature, name) in model.listed_names().enumerate() {
        write_row(&name, &mut model.coefficients.iter().map(|row| row[feature]))?;
    }
    write_row("(intercept)", &mut model.intercepts.iter().copied())
}
