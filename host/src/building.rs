//! Building options that are `#[non_exhaustive]` in another of osn's crates, where a struct
//! expression is not allowed.

/// `options`, after `change`.
pub(crate) fn with<T>(mut options: T, change: impl FnOnce(&mut T)) -> T {
    change(&mut options);
    options
}
