//! Opening a data set that `osn import` has read already.

use std::path::Path;

use super::options::first_given;
use super::{Dataset, Missing, ReadOptions};
use crate::Loss;
use crate::error::{Error, Result};

/// The data set at `path`, if it is an imported one.
pub(super) fn open(path: &Path, options: &ReadOptions) -> Result<Option<Dataset>> {
    let Some(location) = path.to_str() else { return Ok(None) };
    let Some(mut data) = crate::store::open_imported(location)? else { return Ok(None) };
    let other_flag = first_given([
        ("--labels", options.labels.is_some()),
        ("--class-weight", options.balance_classes),
        ("--missing", options.missing != Missing::default()),
        ("--encoding", options.text.encoding.is_some()),
        ("--skip-lines", options.text.skip_lines.is_some()),
        ("--shards", options.shards.is_some_and(|shards| shards != data.shards.len())),
    ]);
    if let Some(flag) = options.column_flag().or(options.text.table_flag()).or(other_flag) {
        let problem = format!(
            "its rows were read and sharded when it was imported, so {flag} cannot apply; remove it here, or pass it to `osn import`"
        );
        return Err(Error::input(location, problem));
    }
    if let Some(loss) = options.loss.filter(|&loss| loss != data.loss) {
        let suits = match loss {
            Loss::Logistic | Loss::SquaredHinge => data.schema.class_count() == 2,
            Loss::Softmax => data.loss.is_classification(),
            Loss::Squared => !data.loss.is_classification(),
            // Nobody has checked that the targets are never negative.
            Loss::Poisson => false,
        };
        if !suits {
            let problem = format!(
                "its targets were read for the {} loss; import it again with --loss {loss}",
                data.loss
            );
            return Err(Error::input(location, problem));
        }
        data.notes
            .push(format!("loss {loss}, in place of the {} that it was imported for", data.loss));
        data.loss = loss;
    }
    Ok(Some(data))
}
