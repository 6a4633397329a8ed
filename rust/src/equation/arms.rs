//! The equation for a categorical treatment. One sweep gives sums by arm, and those serve every β.
//!
//! An arm whose augmented risk set is negative is left out at that time. With two arms that gives the time weight zero;
//! with more, the other arms are still compared there. So too is an arm once a cut-off of its own has ended its
//! follow-up, since only the failure model would speak for it.

use serde::{Deserialize, Serialize};

use super::score::{RiskSums, SOLVER, Score};
use super::{Equation, ResidualTables, Ties, Treatment, after_ties, followed_until, tolerances};
use crate::array::Array;
use crate::control::Control;
use crate::error::Result;
use crate::process::{Integrand, Process, Sums};
use crate::table::{Table, View};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Arms {
    /// Those that are compared, the reference first. A subgroup may lack some.
    compared: Vec<usize>,
    /// Their sums, with 0 where a risk set is left out.
    at_risk: Table<Array<f64>>,
    events: Table<Array<f64>>,
}

impl Equation {
    pub(super) fn of_every_arm(process: Process, ties: Ties, sums: Sums) -> Equation {
        let (steps, arms) = (ties.steps(&process.timeline.failures), (0..process.subjects.arm_count).collect());
        Equation::of_arms(process, ties, sums, steps, arms)
    }

    pub(super) fn of_arms(
        process: Process,
        ties: Ties,
        sums: Sums,
        efron_steps: Array<usize>,
        compared: Vec<usize>,
    ) -> Equation {
        let (timeline, arm_count) = (&process.timeline, process.subjects.arm_count);
        let followed_until = followed_until(&process).unwrap_or_else(|| vec![f64::INFINITY; arm_count]);
        let (at_risk, events) = (sums.at_risk(), sums.events());

        let mut usable = vec![false; timeline.slot_count() * arm_count];
        let mut negative = vec![false; timeline.slot_count()];
        for (slots, tolerance) in timeline.strata().zip(tolerances(&process, at_risk, arm_count)) {
            for (slot, arm) in slots.flat_map(|slot| (0..arm_count).map(move |arm| (slot, arm))) {
                let whole = at_risk[[slot, arm]];
                let least = whole.min(after_ties(whole, events[[slot, arm]], efron_steps[slot]));
                let is_followed = timeline.time[slot] <= followed_until[arm];
                usable[slot * arm_count + arm] = is_followed & (least > tolerance);
                negative[slot] |= is_followed & (least < -tolerance);
            }
        }
        let where_usable = |table: &Table| {
            let value = |slot: usize, arm: usize| table[[slot, arm]] * f64::from(usable[slot * arm_count + arm]);
            Table::from_fn(table.rows(), compared.len(), |slot, place| value(slot, compared[place])).shared()
        };
        let (terms, at_risk, events) = (compared.len() - 1, where_usable(at_risk), where_usable(events));
        Equation {
            process,
            sums: sums.into(),
            center: vec![0.0; terms],
            scale: vec![1.0; terms],
            negative: negative.into(),
            usable: usable.into(),
            efron_steps,
            ties,
            treatment: Treatment::Arms(Arms { compared, at_risk, events }),
        }
    }

    /// Each arm's part of ψ, as slots × (weightings × terms); none for linear terms.
    pub(super) fn integrands(&self, control: &Control, beta: &[f64], time_weights: View) -> Result<Vec<Integrand>> {
        let Treatment::Arms(arms) = &self.treatment else { return Ok(Vec::new()) };
        let tables = self.residual_tables(control, beta)?;
        Ok(arms.integrands(self, &tables, beta, time_weights).collect())
    }
}

impl Arms {
    pub fn score<'a>(&'a self, equation: &'a Equation) -> Score<'a> {
        Score {
            sums: RiskSums::Arms { at_risk: self.at_risk.values(), events: self.events.values() },
            ties: &equation.efron_steps,
        }
    }

    pub fn root(&self, control: &Control, equation: &Equation, time_weights: &[f64]) -> Result<Vec<f64>> {
        let (score, start) = (self.score(equation), vec![0.0; equation.term_count()]);
        Ok(SOLVER.maximize(start, |beta| score.evaluate(control, beta, time_weights))?.0)
    }

    /// By arm: what ψ gains for an event and for being at risk.
    fn integrands(
        &self,
        equation: &Equation,
        tables: &ResidualTables,
        beta: &[f64],
        time_weights: View,
    ) -> impl Iterator<Item = Integrand> {
        let (terms, arm_count) = (beta.len(), equation.process.subjects.arm_count);
        (0..arm_count).map(move |arm| {
            let zeros = || Table::zeros(time_weights.rows(), time_weights.columns() * terms);
            let (mut on_event, mut on_risk) = (zeros(), zeros());
            if let Some(place) = self.compared.iter().position(|&own| own == arm) {
                let hazard_ratio = place.checked_sub(1).map_or(1.0, |term| beta[term].exp());
                for slot in (0..time_weights.rows()).filter(|slot| equation.usable[slot * arm_count + arm]) {
                    for term in 0..terms {
                        // ⟨table⟩, for the x of this arm: an indicator of it, or 0 for the reference.
                        let centred =
                            |table: &Table| f64::from(place == 1 + term) * table[[slot, 0]] - table[[slot, 1 + term]];
                        let per_event = centred(&tables.mean) + hazard_ratio * centred(&tables.efron_correction);
                        let per_at_risk = -hazard_ratio * centred(&tables.hazard);
                        for (weighting, weight) in time_weights.row(slot).iter().enumerate() {
                            on_event[[slot, weighting * terms + term]] = weight * per_event;
                            on_risk[[slot, weighting * terms + term]] = weight * per_at_risk;
                        }
                    }
                }
            }
            equation.process.integrand(arm, on_event, Some(on_risk))
        })
    }

    pub fn residuals(&self, control: &Control, equation: &Equation, beta: &[f64], time_weights: View) -> Result<Table> {
        let mut psi = Table::zeros(equation.process.subjects.count(), time_weights.columns() * beta.len());
        let tables = equation.residual_tables(control, beta)?;
        let integrands = self.integrands(equation, &tables, beta, time_weights);
        equation.process.project(control, &equation.sums, integrands, &mut psi.view_mut())?;
        Ok(psi)
    }
}
