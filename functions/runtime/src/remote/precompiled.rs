//! Machine code made when a function is packaged, so that a cold start compiles nothing.

use std::path::Path;

use wasmtime::Engine;
use wasmtime::component::Component;

use crate::{COMPONENT, Compiled, RuntimeError};

/// x86-64-v3, which every x86 Lambda has. Without FMA, a relaxed multiply-add is two instructions.
const X86_FEATURES: [&str; 11] =
    ["sse3", "ssse3", "sse41", "sse42", "popcnt", "avx", "avx2", "fma", "bmi1", "bmi2", "lzcnt"];

/// Compiles the component for Linux on `architecture`, whatever this machine's processor can do.
pub fn precompile(architecture: &str) -> Result<Vec<u8>, RuntimeError> {
    let mut config = Compiled::config();
    config.target(&format!("{architecture}-unknown-linux-gnu"))?;
    for feature in X86_FEATURES.iter().filter(|_| architecture == "x86_64") {
        // SAFETY: this engine only compiles. The one that loads the code checks the processor.
        unsafe { config.cranelift_flag_enable(&format!("has_{feature}")) };
    }
    Ok(Engine::new(&config)?.precompile_component(COMPONENT)?)
}

/// Maps what [`precompile`] made.
///
/// # Safety
/// The file is machine code that this process will run. It must be as trusted as the executable,
/// and must not change while the process lives.
pub unsafe fn load_precompiled(path: &Path) -> Result<Compiled, RuntimeError> {
    let engine = Engine::new(&Compiled::config())?;
    // SAFETY: the caller vouches for the file, and wasmtime refuses one made for other settings.
    Ok(Compiled::from_component(unsafe { Component::deserialize_file(&engine, path) }?))
}
