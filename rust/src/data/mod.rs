//! The observed data, as plain arrays.

mod episodes;
mod folds;
mod groups;
mod moved;
mod subjects;

pub use episodes::Episodes;
pub(crate) use episodes::Moment;
pub use folds::Folds;
pub use groups::CensoringGroups;
pub use moved::Moved;
pub use subjects::{LinearTerms, SmallStrata, Subjects};

/// Times that differ by less than this share are equal but for rounding.
pub(crate) const ROUNDING: f64 = 1e-10;
