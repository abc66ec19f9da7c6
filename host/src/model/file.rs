//! The model file: one JSON object, with a line for each field.

use std::io::{self, Read, Write};
use std::path::Path;

use osn_base::files::write_file;
use osn_base::{Error, Result, version};
use osn_data::{Inputs, Schema};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize, Serializer};

use super::Model;
use crate::Loss;
use crate::data::Label;

const FORMAT_VERSION: u64 = 2;

#[derive(Deserialize)]
struct Stored {
    format_version: u64,
    loss: Loss,
    classes: Vec<Label>,
    /// The names follow from `inputs`, and are written for other programs.
    features: Vec<IgnoredAny>,
    /// Where those are among all features, if they are not all.
    #[serde(default)]
    positions: Option<Vec<usize>>,
    coefficients: Vec<Vec<f64>>,
    intercepts: Vec<f64>,
    inputs: Inputs,
}

/// Writes the names one at a time, since there may be millions.
struct FeatureNames<'a>(&'a Model);

impl Serialize for FeatureNames<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.listed_names())
    }
}

impl Model {
    /// Writes the model as JSON, by rename.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        fn field(file: &mut impl Write, name: &str, value: &impl Serialize) -> io::Result<()> {
            write!(file, ",\n  \"{name}\": ")?;
            Ok(serde_json::to_writer(file, value)?)
        }
        if !self
            .coefficients
            .iter()
            .flatten()
            .chain(&self.intercepts)
            .all(|value| value.is_finite())
        {
            return Err(Error::Numerical(
                "the model has a coefficient that is not finite, so it is not saved".into(),
            ));
        }
        write_file(path.as_ref(), |file| {
            write!(file, "{{\n  \"format_version\": {FORMAT_VERSION}")?;
            field(file, "loss", &self.loss)?;
            field(file, "classes", &self.schema.classes)?;
            field(file, "features", &FeatureNames(self))?;
            self.listed.iter().try_for_each(|listed| field(file, "positions", listed))?;
            field(file, "coefficients", &self.coefficients)?;
            field(file, "intercepts", &self.intercepts)?;
            field(file, "inputs", &self.schema.inputs)?;
            file.write_all(b"\n}\n")
        })
    }

    /// Reads a model that [`Self::save`] or `osn train` wrote.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let refuse = |problem: String| Error::input(path.as_ref().display(), problem);
        let not_a_model = |cause: &str| {
            refuse(format!(
                "this is not an osn model ({cause}); write one with `osn train DATA -o FILE`"
            ))
        };
        let unreadable = |error| refuse(format!("cannot be opened: {error}"));
        let (mut file, mut bytes) = (std::fs::File::open(&path).map_err(unreadable)?, Vec::new());
        // Data given in the model's place may be huge, so look before reading it all.
        Read::by_ref(&mut file).take(64).read_to_end(&mut bytes).map_err(unreadable)?;
        if bytes.starts_with(b"\xef\xbb\xbf") {
            bytes.drain(..3);
        }
        if !bytes.trim_ascii_start().starts_with(b"{") {
            return Err(not_a_model("it is not JSON"));
        }
        file.read_to_end(&mut bytes).map_err(unreadable)?;

        let stored = serde_json::from_slice::<Stored>(&bytes);
        let found = match &stored {
            Ok(stored) => stored.format_version,
            Err(_) => version::declared_in(&bytes).unwrap_or(0),
        };
        version::check(path.as_ref().display(), "model", found, FORMAT_VERSION)?;
        let Stored { loss, classes, features, positions, coefficients, intercepts, inputs, .. } =
            stored.map_err(|error| not_a_model(&error.to_string()))?;
        let (schema, spread) = (Schema { classes, inputs }, Default::default());
        let model = Self { schema, loss, listed: positions, coefficients, spread, intercepts };
        model.flaw(features.len()).map_or(Ok(model), |flaw| Err(not_a_model(flaw)))
    }

    fn flaw(&self, features: usize) -> Option<&'static str> {
        let Some(rows) = self.loss.family().targets().scores_for(self.schema.class_count()) else {
            return Some("its classes do not suit its loss");
        };
        let count = self.schema.feature_count();
        let are_in_place = self.listed.as_ref().map_or(features == count, |listed| {
            listed.len() == features
                && listed.is_sorted_by(|left, right| left < right)
                && listed.last().is_some_and(|&last| last < count)
                && matches!(self.schema.inputs, Inputs::Indexed { .. })
        });
        let is_whole = [self.coefficients.len(), self.intercepts.len()] == [rows; 2]
            && are_in_place
            && self.coefficients.iter().all(|row| row.len() == features);
        self.schema
            .flaw()
            .or((!is_whole).then_some("its coefficients do not match its features and classes"))
    }
}
