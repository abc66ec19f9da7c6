//! The targets: whether they are classes or quantities, and which loss suits them.

use std::collections::BTreeMap;

use osn_base::wording::{counted, listed, quoted};
use osn_base::{Error, Loss, Result};

use super::chunk::{Chunk, text_as_number, text_index};
use super::label::lookalikes;
use super::read::is_numeral;
use super::{Label, ReadOptions, limits};

/// Whole numbers with at most this many distinct values are taken for classes.
const FEW_CLASSES: usize = 20;

#[derive(Debug, Clone, Copy, Default)]
struct Share {
    rows: u64,
    weight: f64,
}

/// The targets of the rows that have any weight.
#[derive(Debug, Default)]
pub(super) struct TargetTally {
    /// Incomplete once it is past the limit on classes.
    distinct: BTreeMap<Label, Share>,
    pub empty: u64,
    pub weightless: u64,
    numbers: u64,
    /// Words such as `None`, which are empty cells among numbers and classes among text.
    vague: u64,
    texts: u64,
    /// The place and the value of the first text.
    first_text: Option<(String, String)>,
}

impl TargetTally {
    pub fn of(chunk: &Chunk) -> Self {
        let mut tally = Self::default();
        let mut shares: BTreeMap<u64, Share> = BTreeMap::new();
        for (row, &cell) in chunk.targets.iter().enumerate() {
            let weight = chunk.weight(row);
            match chunk.text(cell) {
                None if cell.is_nan() => tally.empty += 1,
                _ if weight == 0.0 => tally.weightless += 1,
                text => {
                    match text.map(|text| (text, text_as_number(text))) {
                        None => tally.numbers += 1,
                        Some((_, Some(value))) => tally.vague += u64::from(value.is_nan()),
                        Some((text, None)) => {
                            tally.texts += 1;
                            tally.first_text.get_or_insert_with(|| (chunk.place(row), text.into()));
                        }
                    }
                    if shares.len() <= limits::CLASSES + 1 {
                        shares.entry(cell.to_bits()).or_default().add(Share { rows: 1, weight });
                    }
                }
            }
        }
        for (bits, share) in shares {
            if let Some(label) = chunk.label(f64::from_bits(bits)) {
                tally.distinct.entry(label).or_default().add(share);
            }
        }
        tally
    }

    pub fn absorb(&mut self, next: Self) {
        if self.distinct.len() <= limits::CLASSES {
            next.distinct
                .into_iter()
                .for_each(|(label, share)| self.distinct.entry(label).or_default().add(share));
        }
        self.empty += next.empty;
        self.weightless += next.weightless;
        self.numbers += next.numbers;
        self.vague += next.vague;
        self.texts += next.texts;
        self.first_text = self.first_text.take().or(next.first_text);
    }

    /// Whether words such as `None` mark a missing target.
    pub fn is_numeric(&self) -> bool {
        self.texts == 0
    }

    /// The rows that cannot be trained on for want of a target.
    pub fn absent(&self) -> u64 {
        self.empty + if self.is_numeric() { self.vague } else { 0 }
    }

    /// Refuses text among numbers, unless the user has said that these are classes.
    pub fn check_text(&self, loss: Option<Loss>, name: &str) -> Result<()> {
        let Some((place, text)) = &self.first_text else { return Ok(()) };
        let (cell, is_outnumbered) = (quoted(text), self.numbers >= self.texts);
        let problem = match loss {
            _ if is_numeral(text) => format!(
                "the {name} is {cell}, whose decimal mark is unclear; pass --decimal point or --decimal comma"
            ),
            Some(loss) if !loss.is_classification() => format!(
                "the {name} is {cell}, but the {loss} loss needs a number; fix it, or choose another --target or --loss"
            ),
            None if is_outnumbered => format!(
                "the {name} holds numbers, but this cell is {cell}; fix it, or pass --loss softmax if these are classes"
            ),
            _ => return Ok(()),
        };
        Err(Error::input(place, problem))
    }

    fn inferred_loss(&self) -> Loss {
        let classification = if self.distinct.len() > 2 { Loss::Softmax } else { Loss::Logistic };
        let number =
            |label: &Label| if let Label::Number(value) = label { Some(*value) } else { None };
        let Some(values) = self.distinct.keys().map(number).collect::<Option<Vec<f64>>>() else {
            return classification;
        };
        let counts = || self.distinct.values().map(|share| share.rows);
        let (rarest, commonest) = (counts().min().unwrap_or(0), counts().max().unwrap_or(0));
        // Codes of many classes run from 0 or 1 without a gap, and have none of a count's thin tail.
        let are_codes = matches!(values.first(), Some(0.0 | 1.0))
            && values.windows(2).all(|pair| pair[1] == pair[0] + 1.0)
            && (rarest >= 5 && 10 * rarest >= commonest && values.len() <= 1000);
        let repeat = values.len() <= FEW_CLASSES && self.numbers >= 2 * values.len() as u64;
        let are_whole = values.iter().all(|value| value.fract() == 0.0);
        if values.len() == 1 || are_whole && (values.len() == 2 || repeat || are_codes) {
            classification
        } else {
            Loss::Squared
        }
    }
}

impl Share {
    fn add(&mut self, more: Self) {
        self.rows += more.rows;
        self.weight += more.weight;
    }
}

/// How the target cells become the targets and weights of shards.
pub(super) struct Targets {
    pub loss: Loss,
    /// Sorted; empty for a regression.
    pub classes: Vec<Label>,
    /// What each class's weights are multiplied by; empty if they are left alone.
    balance: Vec<f64>,
    /// What was understood.
    pub notes: Vec<String>,
}

impl Targets {
    /// `tally` is of rows that all have a target. `name` is as in `target "price"`.
    pub fn decide(
        tally: &TargetTally,
        options: &ReadOptions,
        file: &str,
        name: &str,
    ) -> Result<Self> {
        let loss = options.loss.unwrap_or_else(|| tally.inferred_loss());
        let chosen = if options.loss.is_some() { "" } else { " (inferred; --loss chooses)" };
        if !loss.is_classification() {
            if options.balance_classes {
                return Err(Error::Usage(format!(
                    "--class-weight needs classes, but the loss is {loss}{chosen}"
                )));
            }
            let notes = vec![format!("{name}: a quantity; loss {loss}{chosen}")];
            return Ok(Self { loss, classes: Vec::new(), balance: Vec::new(), notes });
        }
        let count = tally.distinct.len();
        let shown = listed(
            tally
                .distinct
                .iter()
                .map(|(class, share)| format!("{} ({})", class.quoted(), share.rows)),
        );
        let refusal = match count {
            0 | 1 => Some(format!(
                "the {name} has one class only, {shown}, so there is nothing to tell apart; check --target"
            )),
            _ if count > limits::CLASSES => Some(format!(
                "the {name} has more than the limit of {} classes; check --target, or pass --loss squared for a quantity",
                limits::CLASSES
            )),
            _ if loss.family().targets().scores_for(count).is_none() => Some(format!(
                "the {loss} loss needs two classes, but the {name} has {count}: {shown}; pass --loss softmax"
            )),
            _ if options.loss.is_none()
                && count > FEW_CLASSES
                && 2 * count as u64 > tally.texts + tally.numbers =>
            {
                Some(format!(
                    "the {name} has {count} different values, most of them in one row, so it looks like an identifier; choose the column with --target, or insist with --loss softmax"
                ))
            }
            _ => None,
        };
        if let Some(problem) = refusal {
            return Err(Error::input(file, problem));
        }
        let classes: Vec<Label> = tally.distinct.keys().cloned().collect();
        let mut notes =
            vec![format!("{name}: {}, {shown}; loss {loss}{chosen}", counted(count, "class"))];
        notes.extend(lookalikes(&classes).map(|pair| {
            format!("warning: {pair} are separate classes; if they are one, spell them alike")
        }));
        let total: f64 = tally.distinct.values().map(|share| share.weight).sum();
        let balance = tally.distinct.values().map(|share| total / (count as f64 * share.weight));
        Ok(Self {
            loss,
            classes,
            balance: balance.filter(|_| options.balance_classes).collect(),
            notes,
        })
    }

    /// The targets and the weights of a chunk whose rows all have a target.
    pub fn of(&self, chunk: &Chunk) -> Result<(Vec<f64>, Vec<f64>)> {
        let class = |label: Label| {
            self.classes.binary_search(&label).map_or(f64::NAN, |class| class as f64)
        };
        let mut of_texts = vec![None; chunk.texts.len()];
        let mut targets = Vec::with_capacity(chunk.rows());
        for (row, &cell) in chunk.targets.iter().enumerate() {
            let target = match text_index(cell).and_then(|index| of_texts.get_mut(index)) {
                _ if self.classes.is_empty() => chunk.number(cell).unwrap_or(f64::NAN),
                Some(known) => {
                    *known.get_or_insert_with(|| chunk.label(cell).map_or(f64::NAN, class))
                }
                None => class(Label::Number(cell)),
            };
            check_quantity(chunk, row, target, self.loss)?;
            targets.push(target);
        }
        let weights = match self.balance.is_empty() {
            true => chunk.weights.clone(),
            false => targets
                .iter()
                .enumerate()
                .map(|(row, &class)| chunk.weight(row) * self.balance[class as usize])
                .collect(),
        };
        Ok((targets, weights))
    }
}

/// Refuses a target that `loss` cannot fit.
pub(super) fn check_quantity(chunk: &Chunk, row: usize, target: f64, loss: Loss) -> Result<()> {
    if !target.is_finite() {
        let cell =
            chunk.label(chunk.targets[row]).map_or_else(|| "empty".into(), |label| label.quoted());
        return Err(chunk.error(
            row,
            format!("the target is {cell}, which is not a finite number; fix it or remove the row"),
        ));
    }
    if !loss.is_classification() && !loss.family().targets().allow(target, 1) {
        return Err(chunk.error(row, format!("the target is {target}, but the {loss} loss needs counts, which are never negative; fix it or pass --loss squared")));
    }
    Ok(())
}

/// Refuses weights and offsets that are not finite numbers, and negative weights.
pub(super) fn check_weights_and_offsets(chunk: &Chunk) -> Result<()> {
    for (cells, what, least, wanted) in [
        (&chunk.weights, "weight", 0.0, "a number, 0 or more"),
        (&chunk.offsets, "offset", f64::MIN, "a finite number"),
    ] {
        if let Some(row) = cells.iter().position(|cell| !(least..=f64::MAX).contains(cell)) {
            let cell =
                chunk.label(cells[row]).map_or_else(|| "empty".into(), |label| label.quoted());
            return Err(
                chunk.error(row, format!("this row's {what} is {cell}; it must be {wanted}"))
            );
        }
    }
    Ok(())
}
