//! The reader of MPS files, fixed and free.
//!
//! A line is first split at blanks. If it makes no sense that way and fits the fixed columns, it is
//! cut at those instead, which allows blanks in names.

mod draft;
mod fields;

use draft::{Draft, Problem, Side};
use fields::Fields;
use osn_base::Result;

use super::LinearProgram;
use crate::lines::{Lines, quoted};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Section {
    Name,
    Sense,
    ObjectiveName,
    Rows,
    Columns,
    Sides(Side),
    Bounds,
    End,
}

/// Sections of other kinds of problem.
const UNSUPPORTED: [&str; 11] = [
    "QUADOBJ",
    "QMATRIX",
    "QSECTION",
    "QCMATRIX",
    "CSECTION",
    "SOS",
    "SETS",
    "INDICATORS",
    "GENCONS",
    "PWLOBJ",
    "LAZYCONS",
];

/// With `relax`, integer variables are taken as continuous. Warnings are added to `notes`.
pub(crate) fn read(
    lines: &mut Lines,
    relax: bool,
    notes: &mut Vec<String>,
) -> Result<LinearProgram> {
    let mut reader = Reader { draft: Draft::new(relax), section: None, is_fixed: false };
    while reader.section != Some(Section::End) {
        if !lines.advance()? {
            return Err(lines.error(match reader.section {
                None => "the file is empty; give a linear program in MPS format",
                Some(_) => "the file ends without ENDATA, so it may have been cut short; add that line if it is whole",
            }));
        }
        reader.line(lines.line()).map_err(|problem| lines.error(problem))?;
    }
    reader.draft.finish(notes).map_err(|problem| lines.error_at(0, problem))
}

struct Reader {
    draft: Draft,
    section: Option<Section>,
    /// Whether a name with a blank in it has shown that the columns are fixed.
    is_fixed: bool,
}

impl Reader {
    fn line(&mut self, line: &[u8]) -> Result<(), Problem> {
        let free = Fields::free(line);
        match line.first() {
            None => return Ok(()),
            Some(b'*') => {
                self.draft.comment(line);
                return Ok(());
            }
            Some(b' ' | b'\t') => {}
            Some(_) if self.header(&free)? => return Ok(()),
            Some(_) => {}
        }
        if let Some(fixed) = self.is_fixed.then(|| Fields::fixed(line)).flatten() {
            return self.entry(&fixed);
        }
        self.entry(&free).or_else(|problem| {
            if line.trim_ascii_start().starts_with(b"*") {
                return Ok(());
            }
            let fixed =
                Fields::fixed(line).filter(|fixed| self.entry(fixed).is_ok()).ok_or(problem)?;
            self.is_fixed = fixed.has_inner_blank();
            Ok(())
        })
    }

    /// Starts a section, unless the line is an entry that is not indented.
    fn header(&mut self, fields: &[&[u8]]) -> Result<bool, Problem> {
        let word = String::from_utf8_lossy(fields[0]).to_ascii_uppercase();
        let section = match (word.as_str(), fields.len()) {
            ("NAME", _) if self.section.is_none_or(|section| section == Section::Sense) => {
                Section::Name
            }
            ("OBJSENSE" | "OBJSENS", 1 | 2) => Section::Sense,
            ("OBJNAME", 1 | 2) => Section::ObjectiveName,
            ("ROWS", 1) => Section::Rows,
            ("COLUMNS", 1) => Section::Columns,
            ("RHS", 1) => Section::Sides(Side::Right),
            ("RANGES", 1) => Section::Sides(Side::Range),
            ("BOUNDS", 1) => Section::Bounds,
            ("ENDATA", 1) => Section::End,
            (word, 1 | 2) if UNSUPPORTED.contains(&word) => {
                return Err(format!(
                    "osn solves linear programs with continuous variables, and cannot honour a {word} section"
                ));
            }
            (_, 1)
                if !matches!(
                    self.section,
                    None | Some(Section::Sense | Section::ObjectiveName)
                ) =>
            {
                return Err(format!(
                    "{} is not a section of an MPS file; check its spelling",
                    quoted(fields[0])
                ));
            }
            _ => return Ok(false),
        };
        if section == Section::Rows && self.draft.has_columns() {
            return Err("ROWS comes after COLUMNS; list all rows first".into());
        }
        self.section = Some(section);
        if section != Section::Name && fields.len() > 1 {
            self.entry(&fields[1..])?;
        }
        Ok(true)
    }

    /// Takes one line of the current section. A line that is refused changes nothing.
    fn entry(&mut self, fields: &[&[u8]]) -> Result<(), Problem> {
        match self.section {
            Some(Section::Columns) => self.draft.column(fields),
            Some(Section::Rows) => self.draft.row(fields),
            Some(Section::Sides(side)) => self.draft.side(side, fields),
            Some(Section::Bounds) => self.draft.bound(fields),
            Some(Section::Sense) => self.draft.sense(fields),
            Some(Section::ObjectiveName) => self.draft.objective_name(fields),
            None | Some(Section::Name | Section::End) => Err(format!(
                "found {} where an MPS file has NAME or ROWS; osn solve reads MPS (.mps) and SDPA sparse (.dat-s) files",
                quoted(fields.first().copied().unwrap_or_default())
            )),
        }
    }
}
