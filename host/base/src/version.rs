//! The `format_version` that every stored JSON format carries.

use serde::Deserialize;

use crate::{Error, Result};

/// The version that a JSON object declares, whatever else it holds.
pub fn declared_in(json: &[u8]) -> serde_json::Result<u64> {
    #[derive(Deserialize)]
    struct Versioned {
        format_version: u64,
    }
    serde_json::from_slice(json).map(|Versioned { format_version }| format_version)
}

/// Refuses a file from a later osn. `what` is its kind, as in "model".
pub fn check(place: impl ToString, what: &str, found: u64, newest: u64) -> Result<()> {
    if found > newest {
        let problem = format!(
            "the {what} has format version {found}, and this osn reads up to {newest}; upgrade osn"
        );
        return Err(Error::input(place, problem));
    }
    Ok(())
}
