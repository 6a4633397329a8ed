//! A fitted model, and what it is asked.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::by_arm::ByArmModel;
use super::hazards::{HazardTable, Window};
use super::kaplan_meier::KaplanMeierModel;
use super::logistic::LogisticModel;
use super::{CoxModel, ForeignModel, ForestModel, SplineModel, StackModel};
use crate::array::Array;
use crate::control::Control;
use crate::curves::Tile;
use crate::error::{Result, require};
use crate::table::{Columns, Table};

/// The rows whose curves are wanted.
#[derive(Clone)]
pub struct Query {
    /// The columns that the model was fitted to.
    pub columns: Columns,
    /// If they are training rows: their units, which a forest then leaves out.
    pub units: Option<Array<u32>>,
}

impl Query {
    /// Rows that the model has not seen.
    pub fn new(columns: Columns) -> Query {
        Query { columns, units: None }
    }

    pub(crate) fn count(&self) -> usize {
        self.columns.rows()
    }

    pub(crate) fn take(&self, rows: &[usize]) -> Query {
        Query { columns: self.columns.take(rows), units: self.units.as_ref().map(|units| units.take(rows)) }
    }
}

/// What a [`Learner`](super::Learner) fits.
#[derive(Serialize, Deserialize)]
#[allow(missing_docs, reason = "each is the model of the learner of that name")]
pub enum Model {
    /// Every curve stays at 1.
    NoEvents,
    KaplanMeier(KaplanMeierModel),
    Cox(CoxModel),
    Spline(SplineModel),
    Forest(ForestModel),
    Logistic(LogisticModel),
    ByArm(ByArmModel),
    Stack(StackModel),
    Foreign(#[serde(with = "crate::stored::outsider")] Arc<dyn ForeignModel>),
}

impl Model {
    /// The only times at which the curves step; `None` if they are smooth, or if nothing is known of them.
    pub fn step_times(&self) -> Option<Array<f64>> {
        match self {
            Model::NoEvents => Some(Array::default()),
            Model::KaplanMeier(model) => Some(model.times.clone()),
            Model::Cox(model) => Some(model.times.clone()),
            Model::Spline(model) => model.step_times(),
            Model::Forest(model) => Some(model.times.clone()),
            Model::Logistic(model) => Some([model.time].into()),
            Model::ByArm(model) => model.step_times(),
            Model::Stack(model) => model.step_times(),
            Model::Foreign(model) => model.step_times(),
        }
    }

    /// P(event time > t) at ascending times of at least 0, as rows × times.
    pub fn curves(&self, control: &Control, query: &Query, times: &[f64]) -> Result<Table> {
        if query.count() == 0 || times.is_empty() {
            return Ok(Table::zeros(query.count(), times.len()));
        }
        match self {
            Model::NoEvents => Ok(Table::filled(query.count(), times.len(), 1.0)),
            Model::KaplanMeier(model) => Ok(model.curves(query, times)),
            Model::Cox(model) => Ok(model.curves(control, query, times)),
            Model::Spline(model) => model.curves(control, query, times),
            Model::Forest(model) => model.curves(control, query, times),
            Model::Logistic(model) => Ok(model.curves(query, times)),
            Model::ByArm(model) => model.curves(control, query, times),
            Model::Stack(model) => model.curves(control, query, times),
            Model::Foreign(model) => {
                let curves = model.curves(&query.columns, times)?;
                require(
                    (curves.rows(), curves.columns()) == (query.count(), times.len()),
                    "the curves are not rows × times",
                )?;
                require(!curves.values().iter().any(|value| value.is_nan()), "a curve has a missing value")?;
                Ok(curves)
            }
        }
    }

    /// The Cox model that this one comes to, if any.
    pub(crate) fn proportional(&self) -> Option<&CoxModel> {
        match self {
            Model::Cox(model) => Some(model),
            Model::Stack(model) => model.sole_member()?.proportional(),
            _ => None,
        }
    }

    /// Whether its tiles hold a value for each row and time.
    pub(crate) fn is_dense(&self) -> bool {
        self.proportional().is_none() && !matches!(self, Model::NoEvents | Model::KaplanMeier(_))
    }

    pub(crate) fn is_foreign(&self) -> bool {
        match self {
            Model::Foreign(_) => true,
            Model::ByArm(model) => model.models().any(Model::is_foreign),
            Model::Stack(model) => model.models().any(Model::is_foreign),
            _ => false,
        }
    }

    /// The curves in the form that costs least.
    pub(crate) fn tile(&self, control: &Control, query: &Query, times: &Array<f64>) -> Result<Tile> {
        Ok(match (self, self.proportional()) {
            (_, Some(model)) => Tile::Proportional {
                cumulative: model.cumulative_hazard(times),
                risk: model.risks(control, &query.columns).into(),
            },
            (Model::NoEvents, _) => Tile::ones(query.count(), times.len()),
            (Model::KaplanMeier(model), _) => model.tile(query, times),
            _ => Tile::dense(self.curves(control, query, times)?),
        })
    }

    /// Adds `weight` × each row's hazards to its own window of a table.
    pub(crate) fn add_hazards(
        &self,
        control: &Control,
        query: &Query,
        windows: &[Window],
        weight: f64,
        table: &mut HazardTable,
    ) -> Result<()> {
        match self {
            Model::NoEvents => Ok(()),
            Model::Cox(model) => {
                model.add_hazards(control, query, windows, weight, table);
                Ok(())
            }
            Model::ByArm(model) => model.add_hazards(control, query, windows, weight, table),
            Model::Forest(model) if model.is_of_rates() => model.add_hazards(control, query, windows, weight, table),
            Model::Stack(model) if model.averages_hazards() || self.proportional().is_some() => {
                model.add_hazards(control, query, windows, weight, table)
            }
            _ => table.add_from_curves(control, self, query, windows, weight),
        }
    }
}

/// The leading indicator columns as one number, which is distinct for each arm.
pub(super) fn arm_codes(columns: &Columns, arm_columns: usize) -> Vec<f64> {
    let mut codes = vec![0.0; columns.rows()];
    (0..arm_columns).for_each(|j| crate::table::add_multiple(&mut codes, (j + 1) as f64, columns.column(j)));
    codes
}

/// The few distinct values among some codes, ascending.
pub(super) fn distinct_codes(codes: &[f64]) -> Vec<f64> {
    let mut distinct: Vec<f64> = Vec::new();
    for &code in codes {
        let place = distinct.partition_point(|&other| other < code);
        if distinct.get(place) != Some(&code) {
            distinct.insert(place, code);
        }
    }
    distinct
}
