//! Compiled kernels, kept between runs.
//!
//! An entry is machine code that this process will run. So it is read only from a folder that
//! nobody else can write to, and only if its checksum holds.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use wasmtime::Engine;
use wasmtime::component::Component;

use crate::COMPONENT;

pub(crate) struct Cache {
    folder: PathBuf,
}

impl Cache {
    /// `OSN_CACHE_DIR`, or `osn` in the user's cache folder.
    pub fn for_user() -> Option<Self> {
        let variable =
            |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let user_cache = || {
            let base = variable("XDG_CACHE_HOME").or_else(|| variable("LOCALAPPDATA"));
            Some(base.or_else(|| Some(variable("HOME")?.join(".cache")))?.join("osn"))
        };
        Self::at(&variable("OSN_CACHE_DIR").or_else(user_cache)?.join("kernels"))
    }

    /// Creates the folder if need be. `None` if it cannot be had, or is not private.
    fn at(folder: &Path) -> Option<Self> {
        let mut builder = std::fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(folder).ok()?;
        is_private(&folder.metadata().ok()?).then(|| Self { folder: folder.into() })
    }

    /// The cached component, unless it is absent or damaged.
    pub fn load(&self, engine: &Engine) -> Option<Component> {
        let mut file = std::fs::File::open(self.entry(engine)).ok()?;
        let mut entry = Vec::new();
        io::Read::read_to_end(&mut file, &mut entry).ok()?;
        let (checksum, code) = entry.split_at_checked(blake3::OUT_LEN)?;
        if !is_private(&file.metadata().ok()?) || blake3::hash(code) != *checksum {
            return None;
        }
        // SAFETY: only this user can have written the file, and the checksum shows that it is what
        // `store` wrote. wasmtime itself refuses code from another version or configuration.
        unsafe { Component::deserialize(engine, code) }.ok()
    }

    pub fn store(&self, component: &Component) -> io::Result<()> {
        let code = component.serialize().map_err(io::Error::other)?;
        let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
        file.write_all(blake3::hash(&code).as_bytes())?;
        file.write_all(&code)?;
        file.persist(self.entry(component.engine()))?;
        Ok(())
    }

    fn entry(&self, engine: &Engine) -> PathBuf {
        let mut settings = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut settings);
        self.folder.join(format!(
            "{}-{:016x}",
            &blake3::hash(COMPONENT).to_hex()[..32],
            settings.finish()
        ))
    }
}

#[cfg(unix)]
fn is_private(metadata: &std::fs::Metadata) -> bool {
    use std::os::unix::fs::MetadataExt;
    metadata.uid() == rustix::process::geteuid().as_raw() && metadata.mode() & 0o022 == 0
}

/// A Windows profile is private to its user already.
#[cfg(not(unix))]
fn is_private(_: &std::fs::Metadata) -> bool {
    true
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;
    use crate::Compiled;

    #[test]
    fn a_damaged_entry_is_rebuilt() {
        let scratch = tempfile::tempdir().unwrap();
        let cache = Cache::at(&scratch.path().join("kernels")).unwrap();
        assert_eq!(cache.folder.metadata().unwrap().permissions().mode() & 0o777, 0o700);
        let compiled = Compiled::through(Some(&cache)).unwrap();
        let (engine, entry) = (compiled.0.engine(), cache.entry(compiled.0.engine()));
        assert!(cache.load(engine).is_some());

        let mut bytes = std::fs::read(&entry).unwrap();
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
        std::fs::write(&entry, bytes).unwrap();
        assert!(cache.load(engine).is_none());

        Compiled::through(Some(&cache)).unwrap();
        assert!(cache.load(engine).is_some());
    }

    #[test]
    fn a_folder_that_others_can_write_is_not_used() {
        let scratch = tempfile::tempdir().unwrap();
        std::fs::set_permissions(scratch.path(), std::fs::Permissions::from_mode(0o777)).unwrap();
        assert!(Cache::at(scratch.path()).is_none());
    }
}
