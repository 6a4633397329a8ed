//! A fitted stack: a weighted mean of its members' curves or, for rows with a start, of their hazards.

use serde::{Deserialize, Serialize};

use super::mixture::{Proportional, blend};
use crate::array::Array;
use crate::control::Control;
use crate::error::Result;
use crate::learners::{HazardTable, Model, Query, Sample, Window};
use crate::sorted::union;
use crate::table::Table;

/// The 1st and 99th percentile of each column; for the arm, indicators and rare counts, the whole range.
///
/// One wild member can swamp a mean of hazards, as a Cox model does at a far outlier of a laboratory value. So the
/// members of such a mean see each column cut to this range.
#[derive(Serialize, Deserialize)]
pub(super) struct Winsorizing(Vec<(f64, f64)>);

impl Winsorizing {
    /// The sample as the members see it.
    pub fn for_members(sample: Sample) -> (Sample, Option<Winsorizing>) {
        if sample.start.is_none() || sample.count() == 0 {
            return (sample, None);
        }
        let range_of = |(j, (column, (least, most))): (usize, (&[f64], (f64, f64)))| {
            if j < sample.arm_columns || column.iter().all(|&value| value == least || value == most) {
                return (least, most);
            }
            let mut values = column.to_vec();
            let mut quantile = |share: f64| {
                let rank = (share * (column.len() - 1) as f64).round_ties_even() as usize;
                *values.select_nth_unstable_by(rank, f64::total_cmp).1
            };
            Some((quantile(0.01), quantile(0.99))).filter(|(low, high)| low != high).unwrap_or((least, most))
        };
        let own =
            Some(Winsorizing(sample.columns.each().zip(sample.columns.ranges()).enumerate().map(range_of).collect()));
        let columns = Winsorizing::applied(&own, &Query::new(sample.columns.clone())).columns;
        (Sample { columns, ..sample }, own)
    }

    pub fn applied(winsorizing: &Option<Winsorizing>, query: &Query) -> Query {
        let Some(Winsorizing(ranges)) = winsorizing else { return query.clone() };
        let columns = query.columns.map(|j, value| value.max(ranges[j].0).min(ranges[j].1));
        Query { columns, units: query.units.clone() }
    }
}

/// A fitted stack.
#[derive(Serialize, Deserialize)]
pub struct StackModel {
    /// Each learner's weight. They sum to 1.
    pub weights: Vec<f64>,
    /// Those that have some, with it.
    members: Vec<(f64, Model)>,
    /// Present for rows with starts, whose hazards are averaged. A mean of curves would then not be the mean over a later span too.
    winsorizing: Option<Winsorizing>,
}

impl StackModel {
    pub(super) fn new(models: Vec<Model>, weights: Vec<f64>, winsorizing: Option<Winsorizing>) -> StackModel {
        let members = weights.iter().copied().zip(models).filter(|&(weight, _)| weight > 0.0).collect();
        StackModel { weights, members, winsorizing }
    }

    pub(in crate::learners) fn models(&self) -> impl Iterator<Item = &Model> {
        self.members.iter().map(|(_, model)| model)
    }

    pub(in crate::learners) fn averages_hazards(&self) -> bool {
        self.winsorizing.is_some()
    }

    /// If the stack's curves are just those of one member.
    pub(in crate::learners) fn sole_member(&self) -> Option<&Model> {
        self.models().next().filter(|_| self.members.len() == 1 && !self.averages_hazards())
    }

    pub(in crate::learners) fn step_times(&self) -> Option<Array<f64>> {
        let mut by_member = self.models().map(Model::step_times).collect::<Option<Vec<_>>>()?;
        if by_member.len() == 1 {
            by_member.pop()
        } else {
            Some(union(by_member.iter().map(|times| &times[..])).into())
        }
    }

    pub(in crate::learners) fn curves(&self, control: &Control, query: &Query, times: &[f64]) -> Result<Table> {
        if self.averages_hazards() {
            return self.geometric_mean(control, &Winsorizing::applied(&self.winsorizing, query), times);
        }
        // The sum is kept as `scale` × `mixed`. A proportional member is added in the same pass that scales it.
        let mut members = Vec::from_iter(&self.members);
        members.sort_by_key(|(_, model)| model.proportional().is_some());
        let (mut scale, mut mixed) = (members[0].0, members[0].1.curves(control, query, times)?);
        for &(weight, ref model) in members[1..].iter().copied() {
            if let Some(model) = model.proportional() {
                let (cumulative, risk) = (&model.cumulative_hazard(times), &model.risks(control, &query.columns));
                blend(control, mixed.values_mut(), scale, &Proportional { weight, cumulative, risk })?;
            } else {
                let curves = model.curves(control, query, times)?;
                let by_cell = mixed.values_mut().iter_mut().zip(curves.values());
                by_cell.for_each(|(mixed, value)| *mixed = (scale * *mixed + weight * value).min(1.0));
            }
            scale = 1.0;
        }
        Ok(mixed)
    }

    fn geometric_mean(&self, control: &Control, query: &Query, times: &[f64]) -> Result<Table> {
        let mut mixed = Table::filled(query.count(), times.len(), 1.0);
        for (weight, model) in &self.members {
            let curves = model.curves(control, query, times)?;
            mixed.values_mut().iter_mut().zip(curves.values()).for_each(|(mixed, value)| *mixed *= value.powf(*weight));
        }
        Ok(mixed)
    }

    /// For a mean of hazards, or a sole member.
    pub(in crate::learners) fn add_hazards(
        &self,
        control: &Control,
        query: &Query,
        windows: &[Window],
        weight: f64,
        table: &mut HazardTable,
    ) -> Result<()> {
        let query = Winsorizing::applied(&self.winsorizing, query);
        self.members
            .iter()
            .try_for_each(|(own, model)| model.add_hazards(control, &query, windows, weight * own, table))
    }
}
