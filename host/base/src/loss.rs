//! The losses that a model can be fitted with.

use serde::{Deserialize, Serialize};

/// The loss of one row with target y and score z.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Loss {
    /// Two classes: log(1 + exp(-y z))
    Logistic,
    /// Any number of classes, with one weight vector each
    Softmax,
    /// Least squares, ridge and lasso: (y - z)^2 / 2
    Squared,
    /// A linear SVM for two classes: max(0, 1 - y z)^2
    SquaredHinge,
    /// Counts: half the Poisson deviance, with a log link
    Poisson,
}

impl Loss {
    /// Whether the target is a class rather than a quantity.
    #[doc(hidden)]
    pub fn is_classification(self) -> bool {
        self.family().targets().are_classes()
    }

    #[doc(hidden)]
    pub fn family(self) -> &'static dyn osn_kernels::Family {
        self.for_kernels().family()
    }

    #[doc(hidden)]
    pub fn for_kernels(self) -> osn_kernels::Loss {
        match self {
            Self::Logistic => osn_kernels::Loss::Logistic,
            Self::Softmax => osn_kernels::Loss::Softmax,
            Self::Squared => osn_kernels::Loss::Squared,
            Self::SquaredHinge => osn_kernels::Loss::SquaredHinge,
            Self::Poisson => osn_kernels::Loss::Poisson,
        }
    }
}

impl std::fmt::Display for Loss {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}
