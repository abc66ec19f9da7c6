//! Columns with a vector of numbers a row: lists, and Spark's vectors.

use std::ops::Range;

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_schema::DataType;

use super::values::{is_number, numbers};

/// Spark's `VectorUDT`. Its `type` is 0 for a sparse vector, and only that has a size and indices.
const SPARK_FIELDS: [&str; 4] = ["type", "size", "indices", "values"];

/// Whether [`Vectors`] takes this type.
pub(super) fn is_vector(kind: &DataType) -> bool {
    match kind {
        DataType::Struct(fields) => {
            fields.iter().map(|field| field.name()).eq(SPARK_FIELDS)
                && fields[..2].iter().all(|field| field.data_type().is_integer())
                && fields[2..].iter().all(|field| is_list(field.data_type()))
        }
        other => is_list(other),
    }
}

fn is_list(kind: &DataType) -> bool {
    use DataType::{FixedSizeList, LargeList, List};
    matches!(kind, List(item) | LargeList(item) | FixedSizeList(item, _) if is_number(item.data_type()))
}

struct Lists {
    /// Where each row starts among the values, then where the last ends.
    starts: Vec<usize>,
    values: Vec<f64>,
}

impl Lists {
    fn of(array: &dyn Array) -> Self {
        let (mut starts, values): (Vec<usize>, _) = if let Some(lists) = array.as_list_opt::<i32>()
        {
            (lists.value_offsets().iter().map(|&start| start as usize).collect(), lists.values())
        } else if let Some(lists) = array.as_list_opt::<i64>() {
            (lists.value_offsets().iter().map(|&start| start as usize).collect(), lists.values())
        } else {
            let lists = array.as_fixed_size_list();
            (
                (0..=lists.len()).map(|row| row * lists.value_length() as usize).collect(),
                lists.values(),
            )
        };
        let first = starts[0];
        starts.iter_mut().for_each(|start| *start -= first);
        Self { values: numbers(&values.slice(first, starts[array.len()]), true), starts }
    }

    fn range(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }
}

pub(super) struct Vectors<'a> {
    array: &'a dyn Array,
    values: Lists,
    /// For Spark's: each row's type, size and indices.
    sparse: Option<(Vec<f64>, Vec<f64>, Lists)>,
}

/// One row's vector.
pub(super) struct Vector<'a> {
    pub length: usize,
    pub values: &'a [f64],
    /// The position of each value; `None` if they are all there.
    pub positions: Option<&'a [f64]>,
}

impl<'a> Vectors<'a> {
    pub fn of(array: &'a dyn Array) -> Self {
        match array.as_struct_opt().map(|parts| parts.columns()) {
            Some([types, sizes, indices, values]) => {
                let sparse = (numbers(types, true), numbers(sizes, true), Lists::of(indices));
                Self { array, values: Lists::of(values), sparse: Some(sparse) }
            }
            _ => Self { array, values: Lists::of(array), sparse: None },
        }
    }

    /// `None` for a null.
    pub fn row(&self, row: usize) -> Option<Vector<'_>> {
        let values = &self.values.values[self.values.range(row)];
        self.array.is_valid(row).then(|| match &self.sparse {
            Some((types, sizes, indices)) if types[row] == 0.0 => {
                let positions = Some(&indices.values[indices.range(row)]);
                Vector { length: sizes[row] as usize, values, positions }
            }
            _ => Vector { length: values.len(), values, positions: None },
        })
    }
}

impl Vector<'_> {
    /// Whether its positions ascend within its length, one for each value.
    pub fn is_sound(&self) -> bool {
        self.positions.is_none_or(|positions| {
            positions.len() == self.values.len()
                && positions.is_sorted_by(|left, right| left < right)
                && positions.iter().all(|position| (0.0..self.length as f64).contains(position))
        })
    }
}
