//! Each subject's curve from a working model, handed to the sweep a tile of subjects at a time.
//!
//! Curves need not be held as subjects × times. A proportional model hands over a baseline and a score a subject, and
//! any other is asked for a tile at a time.

mod floor;
mod given;
mod inspect;
mod reading;
mod source;
mod tile;

pub use floor::{Floor, FloorRule, Floored};
pub use given::GivenCurves;
pub use inspect::inspect;
pub use source::{Hold, Predictor, Source, Use};
pub(crate) use source::{Kind, subjects_in_a_tile};
pub(crate) use tile::{Curves, Lag, Tile};

/// Stands for 0 in a curve that is divided by.
pub const LEAST_CURVE: f64 = 1e-50;
