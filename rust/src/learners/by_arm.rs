//! One model an arm.

use serde::{Deserialize, Serialize};

use super::model::{arm_codes, distinct_codes};
use super::{HazardTable, Learner, Model, Query, Sample, Window};
use crate::array::{Array, places_by_code, places_where, take};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::table::Table;

/// An arm that it has not seen gets the pooled Kaplan–Meier curve.
#[derive(Serialize, Deserialize)]
pub struct ByArmModel {
    arm_columns: usize,
    arms: Vec<f64>,
    /// That of each of those arms, and then the pooled one.
    models: Vec<Model>,
}

impl ByArmModel {
    pub(super) fn new(control: &Control, learner: &Learner, sample: &Sample) -> Result<ByArmModel> {
        let arm_columns = sample.arm_columns;
        if arm_columns == 0 {
            let message = "ByArm takes the first column of X as the arm, so it must hold at most 20 whole numbers";
            return Err(Error::Data(message.into()));
        }
        let codes = arm_codes(&sample.columns, arm_columns);
        let without_arm = Sample { columns: sample.columns.skip(arm_columns), arm_columns: 0, ..sample.clone() };
        let arms = distinct_codes(&codes);
        let mut models = control.try_map(&arms, learner.cost(sample), |control, &arm| {
            let own = without_arm.take(&places_where(codes.len(), |row| codes[row] == arm));
            learner.fit_valid(control, &own)
        })?;
        models.push(Learner::KaplanMeier { by_arm: false }.fit_valid(control, &without_arm)?);
        Ok(ByArmModel { arm_columns, arms, models })
    }

    pub(super) fn models(&self) -> impl Iterator<Item = &Model> {
        self.models.iter()
    }

    pub(super) fn step_times(&self) -> Option<Array<f64>> {
        self.models.iter().map(Model::step_times).collect::<Option<Vec<_>>>()?.pop()
    }

    /// Each model that has some of the rows, with their places and their own columns.
    fn parts(&self, query: &Query) -> impl Iterator<Item = (&Model, Vec<usize>, Query)> {
        let model_of = |code| self.arms.iter().position(|&arm| arm == code).unwrap_or(self.arms.len());
        let places =
            places_by_code(arm_codes(&query.columns, self.arm_columns).into_iter().map(model_of), self.models.len());
        let without_arm = Query { columns: query.columns.skip(self.arm_columns), units: query.units.clone() };
        let parts = self.models.iter().zip(places).filter(|(_, rows)| !rows.is_empty());
        parts.map(move |(model, rows)| {
            let own = without_arm.take(&rows);
            (model, rows, own)
        })
    }

    pub(super) fn curves(&self, control: &Control, query: &Query, times: &[f64]) -> Result<Table> {
        let mut curves = None;
        for (model, rows, own) in self.parts(query) {
            let found = model.curves(control, &own, times)?;
            if rows.len() == query.count() {
                return Ok(found);
            }
            curves.get_or_insert_with(|| Table::zeros(query.count(), times.len())).put_rows(&rows, &found);
        }
        Ok(curves.unwrap_or(Table::zeros(0, times.len())))
    }

    pub(super) fn add_hazards(
        &self,
        control: &Control,
        query: &Query,
        windows: &[Window],
        weight: f64,
        table: &mut HazardTable,
    ) -> Result<()> {
        self.parts(query)
            .try_for_each(|(model, rows, own)| model.add_hazards(control, &own, &take(windows, &rows), weight, table))
    }
}
