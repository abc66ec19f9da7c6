//! The body of a table block, in which each column is stored in the type that suits it.
//!
//! A *number* is one feature, with a value in every row. A *factor* is a run of indicator features,
//! its *levels*, with a code in every row: the level that is one, or the count of levels for none.
//! Features that are mostly zero lie in a sparse part.
//!
//! The body is a directory (three `u32` a column: its first feature, its kind, and its count of
//! levels or listed values), each column's cells, and then the sparse part as a plain block, if there
//! is one. Each is padded to eight bytes. Columns ascend, and no feature is in two places.

mod columns;
mod kind;
mod packing;
mod parsing;

pub use columns::{Cells, Codes, Factor, Number, Table};
pub use packing::TableColumn;
pub(super) use packing::{shape_of, write_body};
pub(super) use parsing::{check, parse};
