//! Each subject's residual and expected failures, under the fit that has no exposure.

use super::drift::{MOMENTS, moments};
use crate::control::Control;
use crate::equation::{Equation, Solution, expected_failures, terms_of};
use crate::error::Result;
use crate::table::{Table, add_multiple, inner_product};

/// In small strata, an augmented risk set counts only if it holds this share of one subject's weight.
const LEAST_RISK_SET: f64 = 0.25;

/// Once a small stratum's subjects have left, their processes are remnants of either sign. Each one's share of their sum
/// has no bound, and a single stratum would decide every test.
fn without_remnants(equation: &Equation) -> Equation {
    let (process, subjects) = (&equation.process, &equation.process.subjects);
    if subjects.small_strata.is_none() || !process.is_augmented() {
        return equation.clone();
    }
    let ones_and_weights = Table::from_fn(subjects.count(), 2, |own, column| [1.0, subjects.weights[own]][column]);
    let totals = ones_and_weights.summed_within(&subjects.stratum, subjects.stratum_count);
    let mut usable = equation.usable.to_vec();
    for (slots, total) in process.timeline.strata().zip(totals.each_row()) {
        let least = LEAST_RISK_SET * total[1] / total[0];
        slots.for_each(|slot| usable[slot] &= equation.sums.at_risk()[[slot, 0]] >= least);
    }
    equation.with_usable(usable)
}

/// By subject. Both have its case weight in them.
pub(super) struct Residuals {
    /// r.
    pub residual: Vec<f64>,
    /// e. Augmentation can leave one below 0, which is no weight; that is raised to 0, and the total is kept.
    pub expected: Vec<f64>,
    /// Under left truncation: subjects × the moments in time of both.
    pub moments: Option<Table>,
}

impl Residuals {
    /// The means over the splits, and among duplicates, whose folds follow from the order of their rows.
    pub fn new(control: &Control, solutions: &[&Solution], duplicates: &[usize]) -> Result<Residuals> {
        let subjects = &solutions[0].process().subjects;
        let has_drift = subjects.entry.is_some() && subjects.small_strata.is_none();
        let mut sums = Table::zeros(duplicates.len(), 3 + usize::from(has_drift) * MOMENTS);
        for solution in solutions {
            let equation = without_remnants(&solution.equation);
            let counts = equation.counts(control, &solution.beta, &solution.time_weights)?;
            let in_time =
                if has_drift { moments(control, solution, &equation)? } else { Table::zeros(duplicates.len(), 0) };
            for (own, &group) in duplicates.iter().enumerate() {
                let (observed, expected) = (counts.observed[own], counts.expected[own]);
                add_multiple(sums.row_mut(group), 1.0, &[1.0, observed - expected, expected]);
                add_multiple(&mut sums.row_mut(group)[3..], 1.0, in_time.row(own));
            }
        }
        let moment = |own: usize, column: usize| sums[[duplicates[own], 3 + column]] / sums[[duplicates[own], 0]];
        let moments = has_drift.then(|| Table::from_fn(duplicates.len(), MOMENTS, moment));
        let means =
            |column: usize| Vec::from_iter(duplicates.iter().map(|&group| sums[[group, column]] / sums[[group, 0]]));
        let (residual, expected) = (means(1), means(2));
        let positive_total: f64 = expected.iter().map(|own| own.max(0.0)).sum();
        let factor = expected.iter().sum::<f64>().max(0.0) / positive_total.max(f64::MIN_POSITIVE);
        Ok(Residuals { residual, expected: expected.iter().map(|own| factor * own.max(0.0)).collect(), moments })
    }
}

/// The information over Σ e x̃², for an exposure that is mere noise, under the ordinary Cox model.
///
/// A risk set of a few subjects has less variance than its stratum, and a failure with nobody else at risk has none.
/// With p the shares of a risk set, and q those of a stratum's expected failures, this is
///
/// ```text
/// Σ_failures (1 - Σ p²) / Σ_strata (Σ e) (1 - Σ q²)
/// ```
pub(super) fn slope_in_small_strata(solution: &Solution) -> Result<f64> {
    let process = solution.process();
    let (subjects, timeline) = (&process.subjects, &process.timeline);
    let x = terms_of(subjects);
    let risk =
        |own: usize| subjects.weights[own] * inner_product(x.row(own), &solution.beta).clamp(-100.0, 100.0).exp();
    let totals = timeline.observed_at_risk(1, |subject| (0, risk(subject)));
    let squares = timeline.observed_at_risk(1, |subject| (0, risk(subject).powi(2)));
    let in_risk_set = |subject: usize| {
        let slot = timeline.exit_slot[subject];
        subjects.weights[subject] * (1.0 - squares[[slot, 0]] / totals[[slot, 0]].powi(2))
    };
    let information: f64 = (0..subjects.count()).filter(|&own| subjects.has_event(own)).map(in_risk_set).sum();

    let expected = expected_failures(process, x.view(), &solution.beta)?;
    let powers = Table::from_fn(expected.len(), 2, |subject, column| expected[subject].powi(1 + column as i32));
    let by_stratum = powers.summed_within(&subjects.stratum, subjects.stratum_count);
    let in_strata: f64 = by_stratum.each_row().filter(|row| row[0] > 0.0).map(|row| row[0] - row[1] / row[0]).sum();
    Ok(if information > 0.0 && in_strata > 0.0 { information / in_strata } else { 1.0 })
}
