//! The Parquet and Arrow libraries index by what a file says, so a damaged one can make them panic
//! as well as fail.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use osn_base::{Error, Result};

thread_local!(static IS_GUARDED: Cell<bool> = const { Cell::new(false) });

/// Whether a panic on this thread will become an error, so that a panic hook need not print it.
pub fn expects_panic() -> bool {
    IS_GUARDED.get()
}

pub(super) type Cause = Box<dyn std::error::Error>;

/// A file that a library reads.
#[derive(Clone)]
pub(super) struct Guard {
    pub file: Arc<str>,
    pub format: &'static str,
}

impl Guard {
    pub fn run<T>(&self, read: impl FnOnce() -> Result<T, Cause>) -> Result<T> {
        let was_guarded = IS_GUARDED.replace(true);
        let outcome = catch_unwind(AssertUnwindSafe(read));
        IS_GUARDED.set(was_guarded);
        outcome
            .unwrap_or_else(|_| Err("its data contradicts its headers".into()))
            .map_err(|cause| self.refusal(&cause))
    }

    fn refusal(&self, cause: &Cause) -> Error {
        let problem = format!(
            "the {} file is damaged, cut short or of an unsupported kind ({cause}); write it again",
            self.format
        );
        Error::input(&self.file, problem)
    }
}
