//! Line ends, whichever system wrote them.

use memchr::memchr_iter;

/// Line ends of any kind: LF, CR LF or CR.
pub(super) fn count_lines(bytes: &[u8]) -> usize {
    memchr_iter(b'\n', bytes).count()
        + memchr_iter(b'\r', bytes).filter(|at| bytes.get(at + 1) != Some(&b'\n')).count()
}

/// The position after the line end that starts at `at`.
#[inline]
pub(super) fn after_line_end(bytes: &[u8], at: usize) -> usize {
    bytes.len().min(at + if bytes[at..].starts_with(b"\r\n") { 2 } else { 1 })
}
