//! How many threads a routine may use.

use faer::Par;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Threads(pub usize);

impl Threads {
    pub const ONE: Self = Self(1);

    /// One thread, for work that is too small to be worth handing to others.
    pub fn only_if(self, is_large: bool) -> Self {
        if is_large { self } else { Self::ONE }
    }

    pub(crate) fn for_faer(self) -> Par {
        if self.0 > 1 { Par::rayon(self.0) } else { Par::Seq }
    }
}
