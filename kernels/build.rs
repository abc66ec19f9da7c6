//! Digests the sources, so that a stale component and a mismatched worker can be told.

use std::path::{Path, PathBuf};
use std::{fs, io};

fn main() -> io::Result<()> {
    let mut files = Vec::new();
    for folder in ["src", "wit"] {
        println!("cargo::rerun-if-changed={folder}");
        list_sources(Path::new(folder), &mut files)?;
    }
    files.sort();
    let mut hasher = blake3::Hasher::new();
    for file in files {
        // A checkout may have changed the line ends.
        hasher.update(fs::read_to_string(file)?.replace('\r', "").as_bytes());
    }
    println!("cargo::rustc-env=OSN_SOURCE_DIGEST={}", &hasher.finalize().to_hex()[..32]);
    Ok(())
}

fn list_sources(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            list_sources(&path, files)?;
        } else if path.extension().is_some_and(|extension| extension == "rs" || extension == "wit")
        {
            files.push(path);
        }
    }
    Ok(())
}
