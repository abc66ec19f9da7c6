//! Writing files so that a crash or a full disk never leaves half of one.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::{Error, Result};

/// A file that takes its name only when it is complete. Dropped, it leaves nothing behind.
pub struct PendingFile {
    path: PathBuf,
    writer: BufWriter<File>,
    /// `None` for a device or a pipe, which a rename would replace rather than write to.
    temporary: Option<tempfile::TempPath>,
}

impl PendingFile {
    pub fn create(path: &Path) -> Result<Self> {
        Self::open(path).map_err(|source| Error::write(path, source))
    }

    fn open(path: &Path) -> io::Result<Self> {
        let existing = path.metadata().ok();
        // These lead to whatever a stream is redirected to, which the shell has opened already.
        let is_stream =
            ["/dev/stdout", "/dev/stderr", "/dev/fd"].iter().any(|stream| path.starts_with(stream));
        if is_stream || existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            let writer = BufWriter::new(File::options().append(true).open(path)?);
            return Ok(Self { path: path.into(), writer, temporary: None });
        }
        // Write through a symbolic link, not over it.
        let path = path.canonicalize().unwrap_or_else(|_| path.into());
        let (file, temporary) = beside(&path)?.into_parts();
        if let Some(metadata) = existing {
            file.set_permissions(metadata.permissions())?;
        }
        Ok(Self {
            path,
            writer: BufWriter::with_capacity(1 << 16, file),
            temporary: Some(temporary),
        })
    }

    /// Flushes the file to disk and gives it its name.
    pub fn commit(mut self) -> Result<()> {
        let mut finish = || {
            self.writer.flush()?;
            let Some(temporary) = self.temporary.take() else { return Ok(()) };
            self.writer.get_ref().sync_data()?;
            temporary.persist(&self.path).map_err(|failure| failure.error)
        };
        finish().map_err(|source| Error::write(&self.path, source))
    }
}

impl Write for PendingFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.writer.write_all(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// A temporary file in the same folder, since a rename cannot cross file systems.
fn beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let create = |path: &Path| File::options().write(true).create_new(true).open(path);
    tempfile::Builder::new()
        .prefix(".osn-")
        .suffix(".tmp")
        .make_in(folder.unwrap_or(Path::new(".")), create)
}

/// Writes a whole file by rename.
pub fn write_file(
    path: &Path,
    fill: impl FnOnce(&mut PendingFile) -> io::Result<()>,
) -> Result<()> {
    let mut file = PendingFile::create(path)?;
    fill(&mut file).map_err(|source| Error::write(path, source))?;
    file.commit()
}

/// Fails now, rather than after an hour's work, if `path` cannot be written.
pub fn check_writable(path: &Path) -> Result<()> {
    match path.metadata() {
        // Opening a pipe and closing it again would end its reader.
        Ok(metadata) if !metadata.is_file() && !metadata.is_dir() => Ok(()),
        _ => PendingFile::create(path).map(drop),
    }
}
