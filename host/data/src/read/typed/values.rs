//! The values of Arrow arrays, as numbers, as text, or as the keys of a dictionary.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::types::{self, Int32Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType};
use arrow_schema::{DataType, TimeUnit};

use crate::chunk::EMPTY;
use crate::read::builder::INEXACT;

/// The key of a null among a dictionary's.
const NULL_KEY: u32 = u32::MAX;

/// Whether [`numbers`] takes this type.
pub(super) fn is_number(kind: &DataType) -> bool {
    kind.is_numeric() || matches!(kind, DataType::Boolean | DataType::Duration(_) | DataType::Null)
}

/// An array of numbers, with [`EMPTY`] for a null. Durations are in seconds, if `knows_units`.
pub(super) fn numbers(array: &dyn Array, knows_units: bool) -> Vec<f64> {
    fn each<T: ArrowPrimitiveType>(
        array: &dyn Array,
        convert: impl Fn(T::Native) -> f64,
    ) -> Vec<f64> {
        array.as_primitive::<T>().values().iter().map(|&value| convert(value)).collect()
    }
    // Any other NaN could pass for a cell of text.
    let float = |value: f64| if value.is_nan() { EMPTY } else { value };
    let unit = match *array.data_type() {
        DataType::Duration(unit) if knows_units => match unit {
            TimeUnit::Second => 1.0,
            TimeUnit::Millisecond => 1e3,
            TimeUnit::Microsecond => 1e6,
            TimeUnit::Nanosecond => 1e9,
        },
        DataType::Decimal32(_, scale)
        | DataType::Decimal64(_, scale)
        | DataType::Decimal128(_, scale)
        | DataType::Decimal256(_, scale) => 10_f64.powi(scale.into()),
        _ => 1.0,
    };
    let scaled = |value: i64| value as f64 / unit;
    let mut values = match array.data_type() {
        DataType::Boolean => array.as_boolean().values().iter().map(f64::from).collect(),
        DataType::Int8 => each::<types::Int8Type>(array, f64::from),
        DataType::Int16 => each::<types::Int16Type>(array, f64::from),
        DataType::Int32 => each::<Int32Type>(array, f64::from),
        DataType::Int64 => each::<types::Int64Type>(array, |value| value as f64),
        DataType::UInt8 => each::<types::UInt8Type>(array, f64::from),
        DataType::UInt16 => each::<types::UInt16Type>(array, f64::from),
        DataType::UInt32 => each::<types::UInt32Type>(array, f64::from),
        DataType::UInt64 => each::<types::UInt64Type>(array, |value| value as f64),
        DataType::Float16 => each::<types::Float16Type>(array, |value| float(value.into())),
        DataType::Float32 => each::<types::Float32Type>(array, |value| float(value.into())),
        DataType::Float64 => each::<types::Float64Type>(array, float),
        DataType::Decimal32(..) => {
            each::<types::Decimal32Type>(array, |value| scaled(value.into()))
        }
        DataType::Decimal64(..) => each::<types::Decimal64Type>(array, scaled),
        DataType::Decimal128(..) => {
            each::<types::Decimal128Type>(array, |value| value as f64 / unit)
        }
        DataType::Decimal256(..) => each::<types::Decimal256Type>(array, |value| {
            let (low, high) = value.to_parts();
            let wide = || high as f64 * 2_f64.powi(128) + low as f64;
            value.to_i128().map_or_else(wide, |value| value as f64) / unit
        }),
        DataType::Duration(TimeUnit::Second) => each::<types::DurationSecondType>(array, scaled),
        DataType::Duration(TimeUnit::Millisecond) => {
            each::<types::DurationMillisecondType>(array, scaled)
        }
        DataType::Duration(TimeUnit::Microsecond) => {
            each::<types::DurationMicrosecondType>(array, scaled)
        }
        DataType::Duration(TimeUnit::Nanosecond) => {
            each::<types::DurationNanosecondType>(array, scaled)
        }
        _ => vec![EMPTY; array.len()],
    };
    blank_nulls(array, &mut values, EMPTY);
    values
}

fn blank_nulls<T: Copy>(array: &dyn Array, cells: &mut [T], blank: T) {
    if let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) {
        (!nulls.inner()).set_indices().for_each(|row| cells[row] = blank);
    }
}

/// Every digit of a whole number that `value`, its f64, does not hold.
pub(super) fn digits(array: &dyn Array, row: usize, value: f64) -> Option<String> {
    (value.abs() >= INEXACT).then_some(())?;
    match array.data_type() {
        DataType::Int64 => Some(array.as_primitive::<types::Int64Type>().value(row).to_string()),
        DataType::UInt64 => Some(array.as_primitive::<types::UInt64Type>().value(row).to_string()),
        DataType::Decimal64(_, 0) => {
            Some(array.as_primitive::<types::Decimal64Type>().value(row).to_string())
        }
        DataType::Decimal128(_, 0) => {
            Some(array.as_primitive::<types::Decimal128Type>().value(row).to_string())
        }
        _ => None,
    }
}

/// The text of a row, or `None` for a null.
pub(super) type Spell<'a> = Box<dyn Fn(usize) -> Option<&'a [u8]> + 'a>;

/// `None` unless the array holds strings or booleans.
pub(super) fn texts(array: &dyn Array) -> Option<Spell<'_>> {
    macro_rules! spell {
        ($typed:expr, $as_bytes:expr) => {{
            let typed = $typed;
            Some(Box::new(move |row| {
                typed.is_valid(row).then(|| $as_bytes(typed.value(row)).trim_ascii())
            }))
        }};
    }
    match array.data_type() {
        DataType::Utf8 => spell!(array.as_string::<i32>(), str::as_bytes),
        DataType::LargeUtf8 => spell!(array.as_string::<i64>(), str::as_bytes),
        DataType::Utf8View => spell!(array.as_string_view(), str::as_bytes),
        DataType::Binary => spell!(array.as_binary::<i32>(), std::convert::identity),
        DataType::LargeBinary => spell!(array.as_binary::<i64>(), std::convert::identity),
        DataType::BinaryView => spell!(array.as_binary_view(), std::convert::identity),
        DataType::Boolean => {
            spell!(array.as_boolean(), |is_so| if is_so { &b"true"[..] } else { b"false" })
        }
        _ => None,
    }
}

/// A dictionary's key for each row, or [`NULL_KEY`], and its values.
pub(super) fn keys(array: &dyn Array) -> Option<(Cow<'_, [u32]>, &ArrayRef)> {
    let dictionary = array.as_any_dictionary_opt()?;
    let mut keys = match dictionary.keys().as_primitive_opt::<Int32Type>() {
        Some(keys) => Cow::Borrowed(bytemuck::cast_slice(keys.values())),
        None if dictionary.values().is_empty() => vec![NULL_KEY; array.len()].into(),
        None => dictionary.normalized_keys().iter().map(|&key| key as u32).collect(),
    };
    if array.null_count() > 0 {
        blank_nulls(array, keys.to_mut(), NULL_KEY);
    }
    Some((keys, dictionary.values()))
}
