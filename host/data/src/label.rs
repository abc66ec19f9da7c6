//! The value of a class or a category.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::fmt;

use serde::{Deserialize, Serialize, Serializer};

/// A class, or a category of a text column. Numbers sort by value, before all text.
#[derive(Debug, Clone, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Label {
    /// A number, however it was spelled: `+1`, `1` and `1.0` are one label.
    Number(f64),
    /// Text, without the spaces around it.
    Text(String),
}

impl Label {
    /// The label as a message shows it.
    pub(super) fn quoted(&self) -> String {
        match self {
            Self::Number(_) => self.to_string(),
            Self::Text(text) => osn_base::wording::quoted(text),
        }
    }

    /// What is left when case, a trailing dot and the spelling of a boolean are set aside.
    pub(super) fn loosely(&self) -> String {
        match self.to_string().trim_end_matches('.').to_lowercase().as_str() {
            "false" => "0".into(),
            "true" => "1".into(),
            other => other.into(),
        }
    }

    fn as_integer(&self) -> Option<i64> {
        match *self {
            Self::Number(value) if value.fract() == 0.0 && value.abs() < 1e18 => Some(value as i64),
            _ => None,
        }
    }
}

/// The first two of `labels` that may be one value spelled in two ways, as a message shows them.
pub(super) fn lookalikes<'a>(labels: impl IntoIterator<Item = &'a Label>) -> Option<String> {
    let mut spellings = HashMap::new();
    labels.into_iter().find_map(|label| {
        let earlier = spellings.insert(label.loosely(), label)?;
        Some(format!("{} and {}", earlier.quoted(), label.quoted()))
    })
}

impl Ord for Label {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            // Adding zero turns -0 into 0.
            (Self::Number(left), Self::Number(right)) => (left + 0.0).total_cmp(&(right + 0.0)),
            (Self::Number(_), Self::Text(_)) => Ordering::Less,
            (Self::Text(_), Self::Number(_)) => Ordering::Greater,
            (Self::Text(left), Self::Text(right)) => left.cmp(right),
        }
    }
}

impl PartialOrd for Label {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Label {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Label {}

impl fmt::Display for Label {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self, self.as_integer()) {
            (_, Some(integer)) => integer.fmt(out),
            (Self::Number(value), _) => write!(out, "{value:?}"),
            (Self::Text(text), _) => out.write_str(text),
        }
    }
}

impl Serialize for Label {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (self, self.as_integer()) {
            (_, Some(integer)) => serializer.serialize_i64(integer),
            (Self::Number(value), _) => serializer.serialize_f64(*value),
            (Self::Text(text), _) => serializer.serialize_str(text),
        }
    }
}
