//! The failures that an ordinary Cox model expects of each subject, which show where a term's information lies.
//!
//! They need no working model, and so no sweep.

use crate::data::Subjects;
use crate::error::{Result, require};
use crate::process::Process;
use crate::table::{Table, View, add_multiple, inner_product};

const LEAST_LOG_RISK: f64 = -300.0;

/// Subjects × terms in the equation's units, with what was taken from each term and what it was divided by.
pub(super) fn standardized(subjects: &Subjects) -> (Table, Vec<f64>, Vec<f64>) {
    let (count, terms) = (subjects.count(), subjects.term_count());
    let Some(linear) = &subjects.linear_terms else {
        let indicators = Table::from_fn(count, terms, |subject, term| f64::from(subjects.arm[subject] == 1 + term));
        return (indicators, vec![0.0; terms], vec![1.0; terms]);
    };
    let mean = |values: &mut dyn Iterator<Item = f64>| values.sum::<f64>() / count as f64;
    let center = Vec::from_iter(linear.values.each().map(|x| mean(&mut x.iter().copied())));
    let spread = |(x, center): (&[f64], &f64)| mean(&mut x.iter().map(|x| (x - center).powi(2))).sqrt();
    let scale = Vec::from_iter(linear.values.each().zip(&center).map(spread));
    let x = Table::from_fn(count, terms, |subject, term| {
        (linear.values.column(term)[subject] - center[term]) / scale[term]
    });
    (x, center, scale)
}

/// Subjects × terms, in the equation's units.
pub fn terms_of(subjects: &Subjects) -> Table {
    standardized(subjects).0
}

/// Each subject's weight times e^{βᵀx} Λ₀(X), with Breslow's Λ₀.
pub fn expected_failures(process: &Process, x: View, beta: &[f64]) -> Result<Vec<f64>> {
    let (subjects, timeline) = (&process.subjects, &process.timeline);
    require((x.rows(), x.columns()) == (subjects.count(), beta.len()), "the terms do not match the subjects")?;
    // This is an ordinary model of the observed follow-up, in which moved clones have no part.
    let weights = if process.odds.is_some() { &process.population } else { &process.weights };
    let log_risk = Vec::from_iter(x.each_row().map(|x| inner_product(x, beta)));
    let largest = log_risk.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let weighted = |(log_risk, weight): (f64, &f64)| weight * (log_risk - largest).max(LEAST_LOG_RISK).exp();
    let risk = Vec::from_iter(log_risk.into_iter().zip(&**weights).map(weighted));

    let at_risk = timeline.observed_at_risk(1, |subject| (0, risk[subject]));
    let mut hazard = Table::zeros(timeline.slot_count(), 1);
    for subject in (0..subjects.count()).filter(|&subject| subjects.has_event(subject)) {
        let slot = timeline.exit_slot[subject];
        hazard[[slot, 0]] += weights[subject] / at_risk[[slot, 0]].max(f64::MIN_POSITIVE);
    }
    timeline.sum_to(&mut hazard);
    let before_entry = |subject: usize| timeline.entry_slot.as_ref().map_or(0.0, |slot| hazard[[slot[subject], 0]]);
    let expected = |subject: usize| risk[subject] * (hazard[[timeline.exit_slot[subject], 0]] - before_entry(subject));
    Ok((0..subjects.count()).map(expected).collect())
}

/// Each column of subjects × columns, less its weighted mean in the subject's stratum.
pub fn centred_within(stratum: &[usize], x: View, weights: &[f64]) -> Result<Table> {
    require(stratum.len() == x.rows() && weights.len() == x.rows(), "one stratum and weight are needed a subject")?;
    let strata = stratum.iter().max().map_or(0, |last| last + 1);
    let (mut totals, mut means) = (vec![0.0; strata], Table::zeros(strata, x.columns()));
    for ((x, &own), &weight) in x.each_row().zip(stratum).zip(weights) {
        totals[own] += weight;
        add_multiple(means.row_mut(own), weight, x);
    }
    let centred = |subject: usize, column| {
        x[[subject, column]] - means[[stratum[subject], column]] / totals[stratum[subject]].max(1e-300)
    };
    Ok(Table::from_fn(x.rows(), x.columns(), centred))
}
