//! The ways in which osn fails.

use std::path::PathBuf;

use crate::Status;

/// A failure. Its message gives the place, the value and the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The options contradict each other or the data.
    #[error("{0}")]
    Usage(String),
    /// A file, or something in it, cannot be used.
    #[error("{place}: {problem}")]
    #[non_exhaustive]
    Input {
        /// The file or URL, with `:line` where there is one.
        place: String,
        /// What is wrong there, and what to do about it.
        problem: String,
    },
    /// A file could not be written.
    #[error("cannot write {}: {source}", path.display())]
    #[non_exhaustive]
    Write {
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: std::io::Error,
    },
    /// The backend or the store cannot be reached, or cannot be used as it is set up.
    #[error("{0}")]
    Backend(String),
    /// A task that the run needs did not succeed.
    #[error("task {task} failed: {cause}")]
    #[non_exhaustive]
    Task {
        /// The task's round, purpose and number.
        task: String,
        /// The last thing that went wrong with it.
        cause: String,
    },
    /// The problem needs more memory than there is.
    #[error("{0}")]
    TooLarge(String),
    /// The arithmetic broke down.
    #[error("{0}")]
    Numerical(String),
    /// The budget ran out, or the user interrupted, before there was any result to keep.
    #[error("stopped ({0}) before there was a result")]
    Stopped(Status),
}

impl Error {
    #[doc(hidden)]
    pub fn input(place: impl ToString, problem: impl ToString) -> Self {
        Self::Input { place: place.to_string(), problem: problem.to_string() }
    }

    #[doc(hidden)]
    pub fn write(path: impl Into<PathBuf>, source: std::io::Error) -> Self {
        Self::Write { path: path.into(), source }
    }

    #[doc(hidden)]
    pub fn task(task: String, cause: String) -> Self {
        Self::Task { task, cause }
    }

    /// `what` was asked of a build that cannot do it.
    #[doc(hidden)]
    pub fn without_cloud(what: impl std::fmt::Display) -> Self {
        Self::Usage(format!(
            "{what} needs the feature `cloud`, which this osn was built without; build or install it again without --no-default-features"
        ))
    }
}

// For `?` within osn. The kernels' types are no part of its interface.
#[doc(hidden)]
impl From<osn_kernels::BlockError> for Error {
    fn from(error: osn_kernels::BlockError) -> Self {
        Self::TooLarge(error.to_string())
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;
