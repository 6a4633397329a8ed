//! The hot loops of the built-in working models.

pub mod cox;
pub mod forest;
pub mod scaling;
pub mod spline;

use crate::error::{Result, require};

/// Training rows, sorted by time.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub time: &'a [f64],
    pub event: &'a [bool],
    pub weights: &'a [f64],
    /// Covariates, one column after another. The spline needs them standardized.
    pub columns: &'a [f64],
}

impl<'a> Sample<'a> {
    pub fn rows(&self) -> usize {
        self.time.len()
    }

    pub fn width(&self) -> usize {
        self.columns.len() / self.rows()
    }

    pub fn column(&self, j: usize) -> &'a [f64] {
        &self.columns[j * self.rows()..][..self.rows()]
    }

    fn validate(&self) -> Result<()> {
        let rows = self.rows();
        let aligned = self.event.len() == rows && self.weights.len() == rows;
        require(rows > 0 && aligned && self.columns.len().is_multiple_of(rows), "training arrays differ in length")?;
        require(self.time.is_sorted(), "training rows must be sorted by time")
    }
}
