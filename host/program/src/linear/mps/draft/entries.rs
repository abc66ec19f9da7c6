//! What a line of each section adds to the draft. A line that is refused changes nothing.

use super::{Draft, INFINITE, Problem, Row, Side, Variable, widened};
use crate::lines::{number, quoted};

/// The place of BOUNDS among the draft's sets, after the two of [`Side`].
const BOUNDS: usize = 2;

/// Up to two (row, value) pairs of one line.
type Pairs = [Option<(usize, f64)>; 2];

impl Draft {
    pub fn comment(&mut self, line: &[u8]) {
        self.hints_at_maximum |= line.starts_with(b"*SENSE:Max");
    }

    pub fn sense(&mut self, fields: &[&[u8]]) -> Result<(), Problem> {
        self.maximise = Some(match &fields.join(&b' ').to_ascii_uppercase()[..] {
            b"MAX" | b"MAXIMIZE" | b"MAXIMISE" => true,
            b"MIN" | b"MINIMIZE" | b"MINIMISE" => false,
            other => return Err(format!("{} is not a sense; give MAX or MIN", quoted(other))),
        });
        Ok(())
    }

    pub fn objective_name(&mut self, fields: &[&[u8]]) -> Result<(), Problem> {
        match fields {
            [name] if self.rows.is_empty() => self.objective_name = Some((*name).into()),
            _ => return Err("OBJNAME takes the name of one row, and comes before ROWS".into()),
        }
        Ok(())
    }

    pub fn row(&mut self, fields: &[&[u8]]) -> Result<(), Problem> {
        let &[kind, name] = fields else { return Err(miscount(fields, "a type and a row's name")) };
        let &[kind @ (b'N' | b'E' | b'L' | b'G')] = &kind.to_ascii_uppercase()[..] else {
            return Err(format!("{} is not a type of row; give N, E, L or G", quoted(kind)));
        };
        self.row_names
            .add(name)
            .ok_or_else(|| format!("row {} is declared twice; rename one", quoted(name)))?;
        if kind == b'N' && self.objective_name.as_deref().is_none_or(|wanted| wanted == name) {
            self.objective.get_or_insert(self.rows.len());
        }
        self.rows.push(Row {
            kind,
            constraint: self.matrix.columns,
            last_variable: 0,
            sides: [None; 2],
        });
        self.matrix.columns += usize::from(kind != b'N');
        Ok(())
    }

    pub fn column(&mut self, fields: &[&[u8]]) -> Result<(), Problem> {
        let (name, entries) = match fields {
            [_, b"'MARKER'", marker] => return self.marker(marker),
            [name, entries @ ..] if matches!(entries.len(), 2 | 4) => (*name, entries),
            _ => {
                return Err(miscount(
                    fields,
                    "a variable, then one or two pairs of a row and a value",
                ));
            }
        };
        let pairs = self.pairs(entries)?;
        let is_new = self.variable_names.list.last().is_none_or(|current| **current != *name);
        for &(row, value) in pairs.iter().flatten() {
            let names = || {
                format!("variable {} in row {}", quoted(name), quoted(&self.row_names.list[row]))
            };
            if !is_new && self.rows[row].last_variable == self.variables.len() {
                return Err(format!("there are two entries for {}; keep one", names()));
            }
            if value.abs() >= INFINITE {
                return Err(format!(
                    "the entry for {} is {value:e}; rescale it to below {INFINITE:e}",
                    names()
                ));
            }
        }
        if is_new {
            self.start_variable(name)?;
        }
        let count = self.variables.len();
        for &(row, value) in pairs.iter().flatten() {
            self.rows[row].last_variable = count;
            if Some(row) == self.objective {
                self.variables[count - 1].cost = value;
            } else if self.rows[row].kind != b'N' && value != 0.0 {
                self.matrix.push(self.rows[row].constraint, value);
            }
        }
        Ok(())
    }

    fn start_variable(&mut self, name: &[u8]) -> Result<(), Problem> {
        if self.in_integer_block {
            self.check_relaxed(name)?;
        }
        let scattered = || {
            format!(
                "the entries of variable {} are not together; move this one up to the others",
                quoted(name)
            )
        };
        self.variable_names.add(name).ok_or_else(scattered)?;
        if self.has_columns() {
            self.matrix.end_unsorted_row();
        }
        self.variables.push(Variable { is_integer: self.in_integer_block, ..Variable::default() });
        Ok(())
    }

    fn marker(&mut self, marker: &[u8]) -> Result<(), Problem> {
        self.in_integer_block = match marker {
            b"'INTORG'" => true,
            b"'INTEND'" => false,
            other => {
                return Err(format!(
                    "osn cannot honour the marker {}; it knows 'INTORG' and 'INTEND'",
                    quoted(other)
                ));
            }
        };
        Ok(())
    }

    fn check_relaxed(&self, name: &[u8]) -> Result<(), Problem> {
        let remedy =
            "osn does not solve integer programs; pass --relax to solve the linear relaxation";
        self.relax
            .then_some(())
            .ok_or_else(|| format!("variable {} is an integer, and {remedy}", quoted(name)))
    }

    fn pairs(&mut self, fields: &[&[u8]]) -> Result<Pairs, Problem> {
        let mut pairs = Pairs::default();
        for (pair, &[name, value]) in pairs.iter_mut().zip(fields.as_chunks().0) {
            let row = match self.row_names.list.get(self.likely_row) {
                Some(likely) if **likely == *name => self.likely_row,
                _ => *self.row_names.positions.get(name).ok_or_else(|| {
                    format!("there is no row {}; declare it under ROWS", quoted(name))
                })?,
            };
            self.likely_row = row + 1;
            *pair = Some((row, value_of(value)?));
        }
        match pairs {
            [Some((first, _)), Some((second, _))] if first == second => {
                Err(format!("row {} is on this line twice; keep one", quoted(fields[0])))
            }
            _ => Ok(pairs),
        }
    }

    /// Whether an entry belongs to the set that is used. One that does not is counted.
    fn is_in_use(&mut self, section: usize, set: Option<&[u8]>) -> bool {
        let is_in_use =
            set.is_none_or(|set| **self.sets[section].get_or_insert_with(|| set.into()) == *set);
        self.skipped_entries += u64::from(!is_in_use);
        is_in_use
    }

    pub fn side(&mut self, side: Side, fields: &[&[u8]]) -> Result<(), Problem> {
        if !(2..=5).contains(&fields.len()) {
            return Err(miscount(
                fields,
                "a set's name, then one or two pairs of a row and a value",
            ));
        }
        let (set, entries) = fields.split_at(fields.len() % 2);
        let pairs = self.pairs(entries)?;
        if !self.is_in_use(side as usize, set.first().copied()) {
            return Ok(());
        }
        let conflicts = |&&(row, value): &&(usize, f64)| {
            self.rows[row].sides[side as usize].is_some_and(|earlier| earlier != value)
        };
        if let Some(&(row, _)) = pairs.iter().flatten().find(conflicts) {
            return Err(format!(
                "row {} has another value earlier in this section; keep one",
                quoted(&self.row_names.list[row])
            ));
        }
        pairs
            .into_iter()
            .flatten()
            .for_each(|(row, value)| self.rows[row].sides[side as usize] = Some(value));
        Ok(())
    }

    pub fn bound(&mut self, fields: &[&[u8]]) -> Result<(), Problem> {
        let kind = fields.first().map(|kind| kind.to_ascii_uppercase()).unwrap_or_default();
        let needs_value = matches!(&kind[..], b"UP" | b"LO" | b"FX" | b"LI" | b"UI" | b"SC");
        let is_variable = |name: &[u8]| self.variable_names.positions.contains_key(name);
        let (set, name, value) = match *fields {
            [_, set, name, value] => (Some(set), name, value_of(value)?),
            [_, set, name] if !needs_value && (is_variable(name) || !is_variable(set)) => {
                (Some(set), name, 0.0)
            }
            [_, name, value] => (None, name, value_of(value)?),
            [_, name] if !needs_value => (None, name, 0.0),
            _ => {
                return Err(miscount(
                    fields,
                    "a type of bound, a set's name, a variable and a value",
                ));
            }
        };
        let unknown = || format!("there is no variable {}; list it under COLUMNS", quoted(name));
        let index = *self.variable_names.positions.get(name).ok_or_else(unknown)?;
        let value = widened(value);
        let (lower, upper) = match &kind[..] {
            b"UP" | b"UI" => (None, Some(value)),
            b"LO" | b"LI" => (Some(value), None),
            b"FX" => (Some(value), Some(value)),
            b"FR" => (Some(f64::NEG_INFINITY), Some(f64::INFINITY)),
            b"MI" => (Some(f64::NEG_INFINITY), None),
            b"PL" => (None, Some(f64::INFINITY)),
            b"BV" => (Some(0.0), Some(1.0)),
            // Zero or within its bounds. The relaxation fills the gap between the two.
            b"SC" => (
                self.variables[index].lower.map(|lower| lower.min(0.0)),
                Some(if value > 0.0 { value } else { f64::INFINITY }),
            ),
            _ => {
                return Err(format!(
                    "{} is not a type of bound; give UP, LO, FX, FR, MI, PL, BV, LI, UI or SC",
                    quoted(&kind)
                ));
            }
        };
        if lower == Some(f64::INFINITY) || upper == Some(f64::NEG_INFINITY) {
            return Err(format!(
                "no number meets this bound on {}, since {INFINITE:e} counts as infinite",
                quoted(name)
            ));
        }
        if self.is_in_use(BOUNDS, set) {
            let is_integer = matches!(&kind[..], b"UI" | b"LI" | b"BV" | b"SC");
            if is_integer {
                self.check_relaxed(name)?;
            }
            let variable = &mut self.variables[index];
            (variable.lower, variable.upper) = (lower.or(variable.lower), upper.or(variable.upper));
            variable.is_integer |= is_integer;
        }
        Ok(())
    }
}

fn value_of(field: &[u8]) -> Result<f64, Problem> {
    number(field).ok_or_else(|| format!("found {} where a number should be; fix it", quoted(field)))
}

fn miscount(fields: &[&[u8]], expected: &str) -> Problem {
    format!("found {} where this section has {expected}", quoted(&fields.join(&b' ')))
}
