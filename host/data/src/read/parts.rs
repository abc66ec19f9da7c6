//! The files of a folder, which may be partitioned into folders named `key=value`.

use std::path::{Path, PathBuf};

use osn_base::{Error, Result};
use percent_encoding::percent_decode_str;

use super::source::cannot_open;

/// How Hive and all that follow it spell a null in a folder's name.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// One file of a data set.
#[derive(Clone)]
pub(crate) struct Part {
    pub path: PathBuf,
    /// The columns that its folders stand for, and their values.
    pub keys: Vec<(String, Option<String>)>,
}

/// The files under a folder in the order of their names, or else `path` alone. Never none.
pub(crate) fn parts(path: &Path, labels: Option<&Path>) -> Result<Vec<Part>> {
    let whole = Part { path: path.into(), keys: Vec::new() };
    if !path.is_dir() {
        return Ok(vec![whole]);
    }
    if labels.is_some() {
        return Err(Error::input(
            path.display(),
            "a separate file of labels goes with one NPY matrix, not with a folder",
        ));
    }
    let mut parts = Vec::new();
    gather(&whole, &mut parts)?;
    if parts.is_empty() {
        Err(Error::input(path.display(), "the folder is empty"))
    } else {
        Ok(parts)
    }
}

/// A Delta table keeps the files of its earlier versions, and only its log says which they are.
pub(crate) fn warning_of_log(folder: &Path) -> Option<String> {
    folder.join("_delta_log").is_dir().then(|| {
        format!(
            "warning: {} is a Delta table, whose files are all read, even any of rows since deleted or replaced; if it has such rows, save it as plain Parquet",
            folder.display()
        )
    })
}

fn gather(folder: &Part, parts: &mut Vec<Part>) -> Result<()> {
    let paths =
        folder.path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = paths.map_err(|error| cannot_open(&folder.path, &error))?;
    paths.sort();
    for path in paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let key = name.split_once('=').filter(|(key, _)| !key.is_empty() && path.is_dir());
        // Spark and its kin leave markers, checksums and empty parts beside the data.
        if name.starts_with('.') || name.starts_with('_') && key.is_none() {
            continue;
        }
        let metadata = path.metadata().map_err(|error| cannot_open(&path, &error))?;
        let mut part = Part { path, keys: folder.keys.clone() };
        if !metadata.is_dir() {
            parts.extend((metadata.len() > 0).then_some(part));
            continue;
        }
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().trim().to_string();
        // A key that comes again also ends a loop of links.
        let is_new = |(key, _): &(String, _)| part.keys.iter().all(|(known, _)| known != key);
        let key = key.map(|(key, value)| (decoded(key), (value != NULL).then(|| decoded(value))));
        let Some(key) = key.filter(is_new) else {
            return Err(Error::input(
                part.path.display(),
                "a folder of parts can hold only files, and partitions named key=value; move this folder away, or give it alone",
            ));
        };
        part.keys.push(key);
        gather(&part, parts)?;
    }
    Ok(())
}
