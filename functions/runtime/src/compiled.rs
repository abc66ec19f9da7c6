//! The kernel component, compiled for this machine.

use std::sync::OnceLock;

use wasmtime::component::Component;
use wasmtime::{Config, Engine};

use crate::cache::Cache;

/// The built kernel component. `tools/build-kernels.sh` makes it.
pub const COMPONENT: &[u8] = include_bytes!("../component/kernels.wasm");

/// wasmtime could not compile or start the component.
#[derive(Debug, Clone, thiserror::Error)]
#[error("cannot start the WebAssembly kernels: {0}")]
pub struct RuntimeError(pub(crate) String);

impl From<wasmtime::Error> for RuntimeError {
    fn from(error: wasmtime::Error) -> Self {
        Self(format!("{error:#}"))
    }
}

/// Machine code for the component. Clones share it.
#[derive(Clone)]
pub struct Compiled(pub(crate) Component);

impl Compiled {
    /// The process's one compilation, from the user's cache if it is there and intact.
    pub fn shared() -> Result<Self, RuntimeError> {
        static SHARED: OnceLock<Result<Compiled, RuntimeError>> = OnceLock::new();
        SHARED.get_or_init(|| Self::through(Cache::for_user().as_ref())).clone()
    }

    /// The engine settings that the kernels are tuned for. Epoch interruption stays off, since it
    /// costs the GEMM a third of its speed; a task is bounded by its size instead.
    pub fn config() -> Config {
        let mut config = Config::new();
        config.wasm_relaxed_simd(true).wasm_component_model(true);
        #[cfg(all(target_os = "linux", target_pointer_width = "64"))]
        config
            .with_host_memory(std::sync::Arc::new(crate::memory::HugePages))
            .memory_init_cow(false);
        config
    }

    /// [`Self::config`], unless address space is scarce. The cache tells the two apart, since it
    /// names an entry by the engine's settings.
    fn config_here() -> Config {
        let mut config = Self::config();
        if crate::address_space::is_scarce() {
            config
                .memory_reservation(0)
                .memory_guard_size(0)
                .memory_reservation_for_growth(0)
                .memory_may_move(true);
        }
        config
    }

    /// Wraps a component that the caller compiled or loaded.
    pub fn from_component(component: Component) -> Self {
        Self(component)
    }

    pub(crate) fn through(cache: Option<&Cache>) -> Result<Self, RuntimeError> {
        let engine = Engine::new(&Self::config_here())?;
        if let Some(component) = cache.and_then(|cache| cache.load(&engine)) {
            return Ok(Self(component));
        }
        let component = Component::new(&engine, COMPONENT)?;
        if let Some(cache) = cache {
            // A cache that cannot be written costs the next run some time, and nothing else.
            let _ = cache.store(&component);
        }
        Ok(Self(component))
    }
}
