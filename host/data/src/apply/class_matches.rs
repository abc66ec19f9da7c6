//! Matching the labels of a held-out file to a model's classes.

use osn_base::wording::{counted, listed};
use osn_base::{Error, Loss, Result};

use crate::Label;
use crate::chunk::Chunk;
use crate::label::Lookup;
use crate::schema::Schema;
use crate::target::check_quantity;

/// How the labels of a held-out file met the model's classes.
#[derive(Default)]
pub(super) struct ClassMatches {
    known: u64,
    /// A label that matched only loosely, and its class.
    loose: Option<(Label, usize)>,
    unknown: u64,
    /// The place and the value of the first label that is no class.
    first_unknown: Option<(String, Label)>,
}

impl ClassMatches {
    /// A row's quantity or class number, or NaN for a class that the model lacks.
    pub fn target(
        &mut self,
        chunk: &Chunk,
        row: usize,
        (schema, classes): (&Schema, &Lookup),
        loss: Loss,
    ) -> Result<f64> {
        let cell = chunk.targets[row];
        let Some(label) = chunk.label(cell).filter(|_| loss.is_classification()) else {
            let quantity = chunk.number(cell).unwrap_or(f64::NAN);
            return check_quantity(chunk, row, quantity, loss).map(|()| quantity);
        };
        let number = chunk.text(cell).map_or(Some(cell), |text| text.number);
        let class = classes.find(&label.to_string(), number).or_else(|| {
            let spelling = label.loosely();
            let mut alike = (0..schema.class_count())
                .filter(|&class| schema.classes[class].loosely() == spelling);
            let class = alike.next().filter(|_| alike.next().is_none())?;
            self.loose.get_or_insert_with(|| (label.clone(), class));
            Some(class)
        });
        *if class.is_some() { &mut self.known } else { &mut self.unknown } += 1;
        if class.is_none() {
            self.first_unknown.get_or_insert_with(|| (chunk.place(row), label));
        }
        Ok(class.map_or(f64::NAN, |class| class as f64))
    }

    pub fn absorb(&mut self, next: Self) {
        self.known += next.known;
        self.unknown += next.unknown;
        self.loose = self.loose.take().or(next.loose);
        self.first_unknown = self.first_unknown.take().or(next.first_unknown);
    }

    /// Refuses a file whose labels are mostly not the model's, since its score would mean nothing.
    pub fn notes(self, schema: &Schema) -> Result<Vec<String>> {
        let loose = self.loose.map(|(label, class)| {
            format!(
                "labels are matched despite their spelling, such as {} to {}",
                label.quoted(),
                schema.classes[class].quoted()
            )
        });
        let Some((place, label)) = self.first_unknown else {
            return Ok(loose.into_iter().collect());
        };
        let (rows, label, classes) = (
            counted(self.unknown, "row"),
            label.quoted(),
            listed(schema.classes.iter().map(Label::quoted)),
        );
        if self.unknown >= self.known {
            return Err(Error::input(
                place,
                format!(
                    "the label {label} is not among the model's classes, {classes}, nor are those of {rows} in all; spell them as in the training data"
                ),
            ));
        }
        let unknown = format!(
            "warning: labels such as {label} are not among the model's classes, {classes}; {rows} with them count as wrong, and are left out of log_loss and auc"
        );
        Ok(loose.into_iter().chain([unknown]).collect())
    }
}
