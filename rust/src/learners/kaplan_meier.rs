//! The product-limit estimate as a working model.

use serde::{Deserialize, Serialize};

use super::model::{arm_codes, distinct_codes};
use super::{Query, Sample};
use crate::array::Array;
use crate::curves::Tile;
use crate::sorted::{Side, passed_by};
use crate::table::Table;

/// One curve an arm, and the pooled curve for an arm that it has not seen.
#[derive(Serialize, Deserialize)]
pub struct KaplanMeierModel {
    pub(super) times: Array<f64>,
    arm_columns: usize,
    arms: Vec<f64>,
    /// The curve of each of those arms and then the pooled one, at `times`.
    curves: Array<f64>,
}

impl KaplanMeierModel {
    pub(super) fn new(sample: &Sample, by_arm: bool) -> KaplanMeierModel {
        let arm_columns = if by_arm { sample.arm_columns } else { 0 };
        let codes = arm_codes(&sample.columns, arm_columns);
        let arms = if arm_columns == 0 { Vec::new() } else { distinct_codes(&codes) };
        let pooled = sample.risk_table(|_| true).curve();
        let by_arm = arms.iter().map(|&arm| sample.risk_table(|row| codes[row] == arm).curve());
        let curves = by_arm.chain([pooled.clone()]).flat_map(|curve| curve.read(pooled.times(), Side::At)).collect();
        KaplanMeierModel { times: pooled.times().to_vec().into(), arm_columns, arms, curves }
    }

    /// The rows of an arm all point to its one curve.
    pub(super) fn tile(&self, query: &Query, times: &[f64]) -> Tile {
        let curve_of = |code| self.arms.iter().position(|&arm| arm == code).unwrap_or(self.arms.len());
        Tile::Dense {
            values: self.curves.clone(),
            width: self.times.len(),
            rows: arm_codes(&query.columns, self.arm_columns).into_iter().map(curve_of).collect(),
            columns: passed_by(&self.times, times, Side::At).into_iter().map(|steps| steps as isize - 1).collect(),
        }
    }

    pub(super) fn curves(&self, query: &Query, times: &[f64]) -> Table {
        let tile = self.tile(query, times);
        Table::from_fn(query.count(), times.len(), |row, step| tile.after(row, step + 1))
    }
}
