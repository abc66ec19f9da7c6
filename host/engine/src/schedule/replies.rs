//! Reading the results out of a reply.

use osn_base::{Error, Result};
use osn_kernels::Block;
use osn_task::{Reply, Value};

/// A reply's outputs, taken in order and checked against what the task asked for.
pub struct Outputs(std::vec::IntoIter<Value>);

impl From<Reply> for Outputs {
    fn from(reply: Reply) -> Self {
        Self(reply.outputs.into_iter())
    }
}

impl Outputs {
    pub fn is_empty(&self) -> bool {
        self.0.len() == 0
    }

    /// The next output, inline or stored.
    pub fn value(&mut self) -> Result<Value> {
        self.0.next().ok_or_else(|| unexpected("too few results".into()))
    }

    /// The next output, which came inline.
    pub fn block(&mut self) -> Result<Block> {
        match self.value()? {
            Value::Inline(block) => Ok(block),
            Value::Stored(_) => {
                Err(unexpected("a stored result where an inline one was asked for".into()))
            }
        }
    }

    /// The next output, which is `length` dense f64 values.
    pub fn dense(&mut self, length: usize) -> Result<Dense> {
        let block = self.block()?;
        if block.as_dense().is_some_and(|values| values.len() == length) {
            return Ok(Dense(block));
        }
        Err(unexpected(format!("{:?} where {length} f64 values were expected", block.shape())))
    }
}

/// Dense f64 values in row order.
#[derive(Debug, Clone)]
pub struct Dense(pub Block);

impl std::ops::Deref for Dense {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        self.0.as_dense().unwrap_or_default()
    }
}

fn unexpected(what: String) -> Error {
    Error::Backend(format!("a worker answered with {what}; check it with `osn doctor`"))
}
