//! What a table says of its columns before any row is read.

use std::collections::HashMap;

use osn_base::{Error, Result};

use crate::limits;

/// The columns of a table.
#[derive(Debug, Clone)]
pub(crate) struct Heading {
    /// Distinct, and none empty.
    pub names: Vec<String>,
    /// Whether the names are the file's own rather than made from positions.
    pub is_named: bool,
    /// One for each name.
    pub kinds: Vec<Kind>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Kind {
    pub holds: Holds,
    pub standing: Standing,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Holds {
    /// By its type, or as far as the top of a text file shows.
    #[default]
    Numbers,
    /// Only nulls, which a writer could give no type.
    Nothing,
    /// The top of a text file shows some text.
    Text,
    /// A typed file's strings.
    Strings,
    /// The value in the name of a partition's folder.
    Key,
    /// As the file or the user declares.
    Categories,
    /// What can be no feature, in words.
    Unreadable(&'static str),
}

/// Only [`Self::Data`] is ever the target by default.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Standing {
    #[default]
    Data,
    /// Last only because a program put it there: a named index, or a partition's key.
    Appended,
    /// One position of a column of lists, named `column[position]`.
    Element,
    /// A saved index without a name, which is no feature either.
    Index,
}

impl Heading {
    pub fn positional(width: usize) -> Self {
        Self {
            names: (1..=width).map(|position| format!("column_{position}")).collect(),
            is_named: false,
            kinds: vec![Kind::default(); width],
        }
    }

    /// Gives a name to columns that have none, and numbers the repeats of one.
    pub fn named(names: Vec<String>, mut kinds: Vec<Kind>) -> Self {
        kinds.resize(names.len(), Kind::default());
        // Pandas and R write their index first, under no name. Pandas makes one up on reading.
        let leading = names.iter().position(|name| !name.is_empty()).unwrap_or(0);
        for (index, (name, kind)) in names.iter().zip(&mut kinds).enumerate() {
            if index < leading
                || name.starts_with("__index_level_")
                || name.starts_with("Unnamed: 0")
            {
                kind.standing = Standing::Index;
            }
        }
        let mut uses = HashMap::<String, usize>::new();
        let distinct = |(index, name): (usize, String)| {
            let mut name = if name.is_empty() { format!("unnamed_{}", index + 1) } else { name };
            while let Some(count) = uses.get_mut(&name) {
                *count += 1;
                name = format!("{name}_{count}");
            }
            uses.insert(name.clone(), 1);
            name
        };
        Self { names: names.into_iter().enumerate().map(distinct).collect(), is_named: true, kinds }
    }

    /// The name of the column of lists that a column is an element of.
    pub fn list_of(&self, column: usize) -> Option<&str> {
        let (list, _) = self.names[column].rsplit_once('[')?;
        (self.kinds[column].standing == Standing::Element).then_some(list)
    }

    /// Its columns, but for a saved index.
    pub fn data_width(&self) -> usize {
        self.kinds.iter().filter(|kind| kind.standing != Standing::Index).count()
    }
}

pub(super) fn check_width(width: usize, file: &str) -> Result<()> {
    if width > limits::COLUMNS {
        return Err(Error::input(
            file,
            format!(
                "it has more than the limit of {} columns; write data this wide as LIBSVM",
                limits::COLUMNS
            ),
        ));
    }
    Ok(())
}
