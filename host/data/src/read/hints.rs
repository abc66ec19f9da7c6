//! What is known before a file is opened.

use std::path::Path;

use super::source::OpenUrl;
use crate::{Decimal, TextOptions};

/// The user's options bind; the rest only breaks ties.
pub(crate) struct Hints<'a> {
    pub text: &'a TextOptions,
    pub open_url: OpenUrl,
    /// The file with the targets of a matrix.
    pub labels: Option<&'a Path>,
    /// Names that a header would have.
    pub names: Vec<&'a str>,
    pub is_headerless: bool,
    /// Whether LIBSVM is expected.
    pub is_indexed: bool,
    pub decimal: Option<Decimal>,
}

impl<'a> Hints<'a> {
    pub fn new(text: &'a TextOptions, open_url: OpenUrl) -> Self {
        Self {
            text,
            open_url,
            labels: None,
            names: Vec::new(),
            is_headerless: false,
            is_indexed: false,
            decimal: None,
        }
    }
}
