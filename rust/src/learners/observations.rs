//! A sample as the likelihoods read it.

use crate::error::{Result, require};

/// Rows sorted by time, with weights whose mean is 1.
#[derive(Clone, Copy)]
pub struct Observations<'a> {
    /// A row is at risk on (start, time]. Without this, or with a negative start, it is at risk from the beginning.
    pub start: Option<&'a [f64]>,
    pub time: &'a [f64],
    pub event: &'a [bool],
    pub weights: &'a [f64],
    /// Covariates, one column after another. The spline needs them standardized.
    pub columns: &'a [f64],
}

impl<'a> Observations<'a> {
    pub fn rows(&self) -> usize {
        self.time.len()
    }

    pub fn width(&self) -> usize {
        self.columns.len() / self.rows()
    }

    pub fn column(&self, j: usize) -> &'a [f64] {
        &self.columns[j * self.rows()..][..self.rows()]
    }

    /// The time for which a row is at risk.
    pub fn length(&self, row: usize) -> f64 {
        self.time[row] - self.start.map_or(0.0, |start| start[row].max(0.0))
    }

    pub fn validate(&self) -> Result<()> {
        let rows = self.rows();
        let aligned = self.event.len() == rows
            && self.weights.len() == rows
            && self.start.is_none_or(|start| start.len() == rows);
        require(rows > 0 && aligned && self.columns.len().is_multiple_of(rows), "training arrays differ in length")?;
        require(self.time.is_sorted(), "training rows must be sorted by time")
    }
}
