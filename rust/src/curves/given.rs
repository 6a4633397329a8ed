//! Curves that the caller supplies.

use serde::{Deserialize, Serialize};

use super::{Predictor, Tile, inspect};
use crate::array::{Array, Shared};
use crate::control::Control;
use crate::crossfit::CrossFit;
use crate::data::Folds;
use crate::error::{Error, Result, require};
use crate::table::Table;

/// The caller's table is read in place, since a copy would cost more than the fit. It is inspected whenever it is taken
/// hold of again, so a change after the fit cannot go unnoticed.
#[derive(Clone, Serialize, Deserialize)]
pub struct GivenCurves {
    name: String,
    values: Table<Array<f64>>,
    checksum: u64,
    row_of_subject: Array<usize>,
    columns: Array<isize>,
    steps: Array<f64>,
    folds: Folds,
}

impl GivenCurves {
    /// `checksum` is what [`inspect`] gives for `values`. The curves step at `steps`, to the values in `columns`.
    pub fn new(
        name: &str,
        (values, checksum): (Table<Array<f64>>, u64),
        row_of_subject: Array<usize>,
        columns: Array<isize>,
        steps: Array<f64>,
    ) -> Result<GivenCurves> {
        require(
            steps.len() == columns.len() && steps.is_sorted_by(|a, b| a < b),
            "one ascending time is needed a column",
        )?;
        let folds = Folds::single(row_of_subject.len());
        let curves = GivenCurves { name: name.into(), values, checksum, row_of_subject, columns, steps, folds };
        curves.tile_of(curves.row_of_subject.clone()).validate().map(|()| curves)
    }

    fn tile_of(&self, rows: Array<usize>) -> Tile {
        let (values, width) = (self.values.clone().into_values(), self.values.columns());
        Tile::Dense { values, width, rows, columns: self.columns.clone() }
    }
}

impl Predictor for GivenCurves {
    fn folds(&self) -> &Folds {
        &self.folds
    }

    fn steps(&self, _: usize) -> &Array<f64> {
        &self.steps
    }

    fn cells_a_row(&self, _: usize) -> usize {
        0
    }

    fn predict(&self, _: &Control, _: usize, subjects: &[usize], arm: Option<usize>) -> Result<Tile> {
        require(arm.is_none(), "given curves cannot be predicted for another arm")?;
        Ok(self.tile_of(self.row_of_subject.take(subjects)))
    }

    fn models(&self) -> Vec<Shared<CrossFit>> {
        Vec::new()
    }

    fn check(&self, control: &Control) -> Result<()> {
        if inspect(control, self.values.values(), self.values.columns())?.1 == self.checksum {
            return Ok(());
        }
        Err(Error::Data(format!(
            "the {} curves have changed since fit_curves; pass it a copy, or fit again",
            self.name
        )))
    }
}
