//! The equation on each of many subgroups' own subjects, from one sweep each way.

use super::{Equation, Solution};
use crate::control::Control;
use crate::curves::Use;
use crate::error::{Result, require};
use crate::process::{Integrand, Summing, Sums};
use crate::table::{Table, View};

/// The estimate within a subgroup.
pub struct Subgroup {
    /// Those with events there. The first is the reference, and each other has a coefficient.
    pub arms: Vec<usize>,
    /// The log hazard ratios.
    pub beta: Vec<f64>,
    /// Their model-based covariance.
    pub inverse_information: Table,
    /// Subjects × coefficients. Others than its members act on it through the failure model alone.
    pub influence: Table,
    /// The share of its events that met a negative risk set.
    pub negative_share: f64,
}

/// A subgroup whose influences are yet to be found.
struct Root {
    column: usize,
    equation: Equation,
    integrands: Vec<Integrand>,
    subgroup: Subgroup,
}

impl Solution {
    /// For each column of a subjects × subgroups table of ones and zeros; `None` where the equation has no root.
    pub fn subgroups(&self, control: &Control, members: View) -> Result<Vec<Option<Subgroup>>> {
        let (process, subjects) = (self.process(), &self.process().subjects);
        require(members.rows() == subjects.count() && subjects.linear_terms.is_none(), "subgroups need arms")?;
        let _hold = process.hold(control, Use::ManySweeps)?;
        let by_arm = (0..subjects.arm_count).map(|arm| process.sums_of(control, Summing::Loadings(&[arm], members)));
        let by_arm = by_arm.collect::<Result<Vec<Sums>>>()?;
        let roots = (0..members.columns()).map(|column| self.subgroup_root(control, &by_arm, members, column));
        let roots: Vec<Root> = roots.filter_map(Result::transpose).collect::<Result<_>>()?;

        // Every subject is projected on every subgroup's tables, and keeps the columns of its own.
        let mut psi = Table::zeros(subjects.count(), roots.iter().map(|root| root.subgroup.beta.len()).sum());
        let of_arm = |arm| Integrand::side_by_side(&Vec::from_iter(roots.iter().map(|root| &root.integrands[arm])));
        let uncalibrated = (0..subjects.arm_count).filter(|_| !roots.is_empty()).map(|arm| (of_arm(arm), &[][..]));
        process.project_with(control, &self.equation.sums.inverse, uncalibrated, &mut psi.view_mut())?;

        let (mut found, mut first) = (Vec::from_iter((0..members.columns()).map(|_| None)), 0);
        for Root { column, equation, integrands, subgroup } in roots {
            let terms = subgroup.beta.len();
            let mut own = Table::from_fn(psi.rows(), terms, |subject, term| {
                psi[[subject, first + term]] * members[[subject, column]]
            });
            for calibration in &equation.sums.calibrations {
                integrands.iter().for_each(|integrand| calibration.add_to(&mut own.view_mut(), subjects, integrand));
            }
            found[column] = Some(Subgroup { influence: own.times(&subgroup.inverse_information), ..subgroup });
            first += terms;
        }
        Ok(found)
    }

    /// `by_arm` are each arm's sums, with a column a subgroup.
    fn subgroup_root(&self, control: &Control, by_arm: &[Sums], members: View, column: usize) -> Result<Option<Root>> {
        let (process, subjects, ties) = (self.process(), &self.process().subjects, self.equation.ties);
        let is_member = |subject: usize| members[[subject, column]] != 0.0;
        // An arm with no events would have a hazard ratio of 0, and so no part in the risk sets.
        let events = subjects.total_by_arm(|subject| f64::from(subjects.has_event(subject) & is_member(subject)));
        let arms = Vec::from_iter((0..events.len()).filter(|&arm| events[arm] > 0.0));
        if arms.len() < 2 || arms[0] != 0 {
            return Ok(None);
        }

        let mut sums = (*self.equation.sums).clone();
        by_arm.iter().enumerate().for_each(|(arm, own)| sums.copy_column(arm, own, column));
        let failures = process.timeline.count_events(subjects, is_member);
        let equation = Equation::of_arms(process.clone(), ties, sums, ties.steps(&failures), arms.clone());
        let (beta, _, [_, inverse_information]) = match equation.root_with_information(control, &self.time_weights) {
            Err(error) if error.is_about_convergence() => return Ok(None),
            found => found?,
        };
        let integrands = equation.integrands(control, &beta, Table::new(failures.len(), 1, &self.time_weights[..])?)?;
        let negative_share = equation.negative_share_of(&failures);
        let subgroup = Subgroup { arms, beta, inverse_information, influence: Table::zeros(0, 0), negative_share };
        Ok(Some(Root { column, equation, integrands, subgroup }))
    }
}
