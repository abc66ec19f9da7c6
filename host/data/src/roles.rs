//! Which column of a file plays which part: as the options say, or as a schema remembers.

use std::collections::HashMap;

use osn_base::wording::{counted, listed, quoted};
use osn_base::{Error, Result};

use super::ReadOptions;
use super::read::{Heading, Plan, Slot};
use super::schema::{Column, Role};

/// The position of the column that `flag` names. A name wins over a position.
fn find(heading: &Heading, wanted: &str, flag: &str, file: &str) -> Result<usize> {
    let (names, wanted) = (&heading.names, wanted.trim());
    let by_position =
        || wanted.parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < names.len());
    let by_any_case = || {
        let mut alike =
            (0..names.len()).filter(|&index| names[index].to_lowercase() == wanted.to_lowercase());
        alike.next().filter(|_| alike.next().is_none())
    };
    names
        .iter()
        .position(|name| name == wanted)
        .or_else(by_position)
        .or_else(by_any_case)
        .ok_or_else(|| {
            let choices = match heading.is_named {
                true => {
                    format!("its columns are {}", listed(names.iter().map(|name| quoted(name))))
                }
                false => format!("it has no header, so give a position from 1 to {}", names.len()),
            };
            Error::input(
                file,
                format!(
                    "{flag} names the column {}, which is not there; {choices}",
                    quoted(wanted)
                ),
            )
        })
}

/// The columns of a training file before their cells are known.
pub(super) struct Assigned {
    /// Those that may become features are numbers for now.
    pub columns: Vec<Column>,
    /// Positions that the user wants as categories.
    pub categorical: Vec<usize>,
}

/// `has_labels` says that the targets come from elsewhere.
pub(super) fn assign(
    heading: &Heading,
    options: &ReadOptions,
    has_labels: bool,
    file: &str,
) -> Result<Assigned> {
    let undecided = |name: &String| Column { name: name.clone(), role: Role::Number { fill: 0.0 } };
    let mut columns: Vec<Column> = heading.names.iter().map(undecided).collect();
    if has_labels && options.target.is_some() {
        return Err(Error::Usage(
            "--target and --labels both give the targets; pass one of them".into(),
        ));
    }
    let mut flags: HashMap<usize, &str> = HashMap::new();
    let mut categorical = Vec::new();
    let wishes = [
        ("--target", options.target.as_slice(), Some(Role::Target)),
        ("--weights", options.weights.as_slice(), Some(Role::Weights)),
        ("--offset", options.offset.as_slice(), Some(Role::Offset)),
        ("--ignore", &options.ignore, Some(Role::Ignored)),
        ("--categorical", &options.categorical, None),
    ];
    for (flag, names, role) in wishes {
        for name in names {
            let index = find(heading, name, flag, file)?;
            if let Some(other) = flags.insert(index, flag).filter(|other| *other != flag) {
                return Err(Error::Usage(format!(
                    "column {} is named by both {other} and {flag}; keep one",
                    quoted(&columns[index].name)
                )));
            }
            match &role {
                Some(role) => columns[index].role = role.clone(),
                None => categorical.push(index),
            }
        }
    }
    for &(index, what) in &heading.unreadable {
        if let Some(flag) = flags.insert(index, "--ignore").filter(|flag| *flag != "--ignore") {
            return Err(Error::input(
                file,
                format!(
                    "column {} holds {what}, which {flag} cannot use; choose another column",
                    quoted(&columns[index].name)
                ),
            ));
        }
        columns[index].role = Role::Ignored;
    }
    if !has_labels && options.target.is_none() {
        let last = (0..columns.len()).rfind(|index| !flags.contains_key(index));
        let last = last.ok_or_else(|| Error::input(file, "no column is left to be the target"))?;
        columns[last].role = Role::Target;
    }
    Ok(Assigned { columns, categorical })
}

/// Where each column of a file goes, so that its cells line up with the inputs among `columns`.
pub(super) struct Matcher<'a> {
    pub columns: &'a [Column],
    /// Whether `columns` have names of their own.
    pub is_named: bool,
    /// Whose columns they are, for messages.
    pub owner: &'a str,
    /// Whether the file has to supply a target column.
    pub needs_target: bool,
    /// Whether weights are read where the file has them.
    pub takes_weights: bool,
}

impl Matcher<'_> {
    /// Matches by name where both sides have names, and otherwise by position.
    pub fn plan(&self, heading: &Heading, file: &str) -> Result<Plan> {
        let positions = if self.is_named && heading.is_named {
            self.by_name(heading, file)?
        } else {
            self.by_position(heading, file)?
        };
        let mut plan = Plan { slots: vec![Slot::Skip; heading.names.len()], width: 0 };
        for (column, position) in self.columns.iter().zip(positions) {
            let slot = match column.role {
                Role::Number { .. } | Role::Category { .. } => Slot::Cell(plan.width),
                Role::Target if self.needs_target => Slot::Target,
                Role::Weights if self.takes_weights => Slot::Weight,
                Role::Offset => Slot::Offset,
                _ => continue,
            };
            plan.width += usize::from(column.role.is_input());
            if let Some(position) = position {
                if let Some((_, what)) =
                    heading.unreadable.iter().find(|(index, _)| *index == position)
                {
                    return Err(Error::input(
                        file,
                        format!(
                            "column {} holds {what}, unlike in {}; convert it",
                            quoted(&column.name),
                            self.owner
                        ),
                    ));
                }
                plan.slots[position] = slot;
            }
        }
        Ok(plan)
    }

    fn is_needed(&self, role: &Role) -> bool {
        role.is_input() || *role == Role::Offset || (*role == Role::Target && self.needs_target)
    }

    fn by_name(&self, heading: &Heading, file: &str) -> Result<Vec<Option<usize>>> {
        let known: HashMap<&str, usize> =
            heading.names.iter().map(String::as_str).zip(0..).collect();
        let position = |column: &Column| known.get(column.name.as_str()).copied();
        let is_lacking =
            |column: &&Column| self.is_needed(&column.role) && position(column).is_none();
        let lacking: Vec<String> =
            self.columns.iter().filter(is_lacking).map(|column| quoted(&column.name)).collect();
        if !lacking.is_empty() {
            let (count, found) = (
                counted(lacking.len(), "column"),
                listed(heading.names.iter().map(|name| quoted(name))),
            );
            return Err(Error::input(
                file,
                format!(
                    "it lacks {count} of {}: {}; its header has {found}",
                    self.owner,
                    listed(lacking)
                ),
            ));
        }
        Ok(self.columns.iter().map(position).collect())
    }

    /// The file may have every column, all but the target, or only those that are needed.
    fn by_position(&self, heading: &Heading, file: &str) -> Result<Vec<Option<usize>>> {
        let layouts: [&dyn Fn(&Role) -> bool; 3] =
            [&|_| true, &|role| *role != Role::Target || self.needs_target, &|role| {
                self.is_needed(role)
            }];
        let width = |has: &dyn Fn(&Role) -> bool| {
            self.columns.iter().filter(|column| has(&column.role)).count()
        };
        let Some(has) = layouts.iter().find(|has| width(has) == heading.names.len()) else {
            let mut widths: Vec<String> =
                layouts.iter().map(|has| width(has).to_string()).collect();
            widths.dedup();
            let (found, widths) = (counted(heading.names.len(), "column"), widths.join(" or "));
            return Err(Error::input(
                file,
                format!("it has {found}, but matching {} by position takes {widths}", self.owner),
            ));
        };
        let mut next = 0..;
        Ok(self
            .columns
            .iter()
            .map(|column| if has(&column.role) { next.next() } else { None })
            .collect())
    }
}
