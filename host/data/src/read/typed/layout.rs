//! From a typed file's fields to a table's columns.

use std::collections::HashMap;
use std::ops::Range;

use arrow_array::Array;
use arrow_schema::{DataType, Schema};
use osn_base::Result;
use serde::Deserialize;

use super::batches::Batches;
use super::values::is_number;
use super::vectors::{Vectors, is_vector};
use crate::read::heading::{Heading, Holds, Kind, Standing, check_width};

/// The rows of a column of vectors that their length is taken from.
const MEASURED_ROWS: usize = 256;

/// The columns that one field of the file makes.
pub(super) struct Spread {
    pub name: String,
    pub columns: Range<usize>,
    /// For vectors, the most values that one of the first rows stores.
    pub stored: Option<usize>,
}

/// A column that the table had, but that went into the names of its partitions.
pub(crate) struct Absent {
    pub name: String,
    /// The file's columns that stood before it.
    pub before: usize,
    pub is_categorical: bool,
    /// For a duration, the units in a second.
    pub ticks: Option<f64>,
}

/// What pandas adds to a schema.
#[derive(Default, Deserialize)]
struct Pandas {
    /// A name, or the description of a range that is not stored.
    index_columns: Vec<serde_json::Value>,
    columns: Vec<PandasColumn>,
}

#[derive(Deserialize)]
struct PandasColumn {
    field_name: String,
    pandas_type: String,
    #[serde(default)]
    numpy_type: Option<String>,
}

impl PandasColumn {
    fn ticks(&self) -> Option<f64> {
        let unit = self.numpy_type.as_deref()?.strip_prefix("timedelta64")?;
        let thousands = ["[s]", "[ms]", "[us]", "[ns]"].iter().position(|known| *known == unit)?;
        Some(1000_f64.powi(thousands as i32))
    }
}

impl Pandas {
    fn of(schema: &Schema) -> Self {
        schema
            .metadata()
            .get("pandas")
            .and_then(|json| serde_json::from_str(json).ok())
            .unwrap_or_default()
    }

    fn is_index(&self, name: &str) -> bool {
        self.index_columns.iter().any(|index| index == name)
    }
}

pub(super) fn lay_out(
    batches: &mut dyn Batches,
    file: &str,
) -> Result<(Heading, Vec<Spread>, Vec<Absent>)> {
    let (fields, pandas) = (batches.schema().fields().clone(), Pandas::of(batches.schema()));
    let is_categorical = |column: &PandasColumn| column.pandas_type == "categorical";
    let declared: HashMap<&str, bool> = pandas
        .columns
        .iter()
        .map(|column| (column.field_name.as_str(), is_categorical(column)))
        .collect();
    let (mut names, mut kinds, mut spreads) = (Vec::new(), Vec::new(), Vec::new());
    for (index, field) in fields.iter().enumerate() {
        let (name, first) = (field.name().trim(), names.len());
        let size = match is_vector(field.data_type()) {
            true => batches.peek(index)?.map_or(Err("empty"), |rows| measure(&rows)).map(Some),
            false => Ok(None),
        };
        if let Ok(Some((length, _))) = size {
            check_width(first.saturating_add(length), file)?;
            names.extend((0..length).map(|position| format!("{name}[{position}]")));
            kinds.resize(names.len(), Kind { holds: Holds::Numbers, standing: Standing::Element });
        } else {
            let holds = match size.map_or_else(Holds::Unreadable, |_| holds(field.data_type())) {
                // Parquet keeps no dictionary of numbers in its types.
                Holds::Numbers if declared.get(field.name().as_str()) == Some(&true) => {
                    Holds::Categories
                }
                _ if field.extension_type_name() == Some("pandas.period") => {
                    Holds::Unreadable("dates or times")
                }
                _ if field.extension_type_name() == Some("pandas.interval") => {
                    Holds::Unreadable("intervals, which .astype(str) would make categories")
                }
                holds => holds,
            };
            let is_index = pandas.is_index(field.name());
            names.push(name.to_string());
            kinds.push(Kind {
                holds,
                standing: if is_index { Standing::Appended } else { Standing::Data },
            });
        }
        let stored = size.ok().flatten().map(|(_, stored)| stored);
        spreads.push(Spread { name: name.into(), columns: first..names.len(), stored });
    }
    check_width(names.len(), file)?;

    let ends: HashMap<&str, usize> = fields
        .iter()
        .zip(&spreads)
        .map(|(field, spread)| (field.name().as_str(), spread.columns.end))
        .collect();
    let (mut absent, mut before) = (Vec::new(), 0);
    for column in pandas.columns.iter().filter(|column| !pandas.is_index(&column.field_name)) {
        match ends.get(column.field_name.as_str()) {
            Some(&end) => before = end,
            None => {
                let name = column.field_name.trim().into();
                absent.push(Absent {
                    name,
                    before,
                    is_categorical: is_categorical(column),
                    ticks: column.ticks(),
                });
            }
        }
    }
    Ok((Heading::named(names, kinds), spreads, absent))
}

fn holds(kind: &DataType) -> Holds {
    use DataType::{Binary, BinaryView, LargeBinary, LargeUtf8, Utf8, Utf8View};
    match kind {
        DataType::Null => Holds::Nothing,
        _ if is_number(kind) => Holds::Numbers,
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => Holds::Strings,
        DataType::Dictionary(_, values) => match holds(values) {
            Holds::Numbers | Holds::Strings => Holds::Categories,
            other => other,
        },
        _ if kind.is_temporal() => Holds::Unreadable("dates or times"),
        DataType::FixedSizeBinary(_) => Holds::Unreadable("binary data"),
        DataType::RunEndEncoded(..) => Holds::Unreadable("run-end encoded values"),
        _ => Holds::Unreadable("lists or records"),
    }
}

/// The length of the vectors and the most values that one stores, or why they are no features.
fn measure(array: &dyn Array) -> Result<(usize, usize), &'static str> {
    let first = (0..array.len()).find(|&row| array.is_valid(row)).unwrap_or(0);
    let top = array.slice(first, MEASURED_ROWS.min(array.len() - first));
    let vectors = Vectors::of(&top);
    let rows = || (0..top.len()).filter_map(|row| vectors.row(row));
    match rows().map(|vector| vector.length).max().unwrap_or(0) {
        0 => Err("empty"),
        length if rows().any(|vector| vector.length != length) => Err("lists of uneven length"),
        length => Ok((length, rows().map(|vector| vector.values.len()).max().unwrap_or(0))),
    }
}
