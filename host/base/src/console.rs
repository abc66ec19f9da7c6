//! Lines for the user, on standard error.

use std::io::Write;

/// Prints a line to standard error, with control characters from users' text made harmless.
pub fn print_line(text: &str) {
    let is_harmful = |character: char| character.is_control() && character != '\n';
    let line = text.replace(is_harmful, "\u{fffd}") + "\n";
    // A closed standard error is no reason to lose the run.
    let _ = std::io::stderr().write_all(line.as_bytes());
}
