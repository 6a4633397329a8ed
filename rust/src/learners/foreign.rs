//! Learners from outside the crate.

use std::any::Any;
use std::sync::Arc;

use super::Sample;
use crate::array::Array;
use crate::error::Result;
use crate::table::{Columns, Table};

/// A learner of the caller's own.
pub trait ForeignLearner: Send + Sync {
    /// The sample has at least one event.
    fn fit(&self, sample: &Sample) -> Result<Arc<dyn ForeignModel>>;
}

/// What that fits.
pub trait ForeignModel: Any + Send + Sync {
    /// The only times at which the curves step, if there are such.
    fn step_times(&self) -> Option<Array<f64>>;

    /// P(event time > t) at ascending times, as rows × times. It is asked a tile of rows at a time, and again for later
    /// outputs, and must give the same answer each time.
    fn curves(&self, columns: &Columns, times: &[f64]) -> Result<Table>;
}
