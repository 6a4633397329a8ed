//! The failure model's own share of the variance.
//!
//! Where G is floored or wrong, H leans on S, so the error in S reaches the estimate at first order. The sandwich
//! leaves that out. For a general learner the whole error is out of reach, but one part is not: a sensible learner makes
//! expected and observed failures agree in each arm, so it inherits the sampling error of that agreement.
//!
//! Let ε scale the failure model's hazard in one arm. The equation Σ w (δ - (1 + ε) Λ(X)) = 0 gives each subject's
//! influence on ε, and another sweep gives the slope of the sums in ε. Their product is added to every influence. If G
//! is right the slope has mean zero, and the variance tends to the sandwich.
//!
//! For a landmark model the sum runs over its training rows, the episodes. Each competing cause has its own ε.

use serde::{Deserialize, Serialize};

use super::{Integrand, Process};
use crate::array::Array;
use crate::curves::Curves;
use crate::data::Subjects;
use crate::sorted::{Counter, Side};
use crate::table::{Table, add_multiple};

/// For the slope, the hazard is shrunk by this share, in which the sums are linear to about five digits.
pub(super) const EPSILON: f64 = 1e-5;

/// Keeps a failure that the model thought impossible from having an infinite residual.
const LEAST_SURVIVAL: f64 = 1e-3;

/// Of one cause's failure model.
#[derive(Clone, Serialize, Deserialize)]
pub struct Calibration {
    /// ∂/∂ε of the sum of H, as slots × arms.
    pub at_risk_slope: Table,
    /// Likewise of each cause's failures.
    pub failure_slope: Vec<Table>,
    /// Each subject's influence on its own arm's ε.
    pub influence: Array<f64>,
}

impl Calibration {
    /// Adds each subject's influence on ε, times ∂/∂ε of the projection's total over the subjects.
    pub(crate) fn add_to(&self, out: &mut Table<&mut [f64]>, subjects: &Subjects, integrand: &Integrand) {
        let mut slope = vec![0.0; out.columns()];
        let on_risk = integrand.on_risk.iter().map(|values| (values, &self.at_risk_slope));
        for (values, slopes) in integrand.on_failure.iter().zip(&self.failure_slope).chain(on_risk) {
            for (values, slopes) in values.each_row().zip(slopes.each_row()) {
                add_multiple(&mut slope, slopes[integrand.arm], values);
            }
        }
        for (subject, row) in out.each_row_mut().enumerate() {
            add_multiple(row, self.influence[subject] * f64::from(subjects.arm[subject] == integrand.arm), &slope);
        }
    }
}

/// Λ = -log S over the follow-up of each row. `owners` are the rows' subjects, and `steps` those of the curves.
pub(super) fn cumulative_hazards(subjects: &Subjects, owners: &[usize], curves: &Curves, steps: &[f64]) -> Vec<f64> {
    let own_steps = curves.lag.as_ref().map_or(steps, |lag| lag.lags.steps());
    let (mut to_exit, mut to_entry) = (Counter::new(own_steps), Counter::new(own_steps));
    let expected = |(row, &subject): (usize, &usize)| {
        let origin = curves.lag.as_ref().map_or(0.0, |lag| lag.start[row]);
        let mut survival = curves.tile.after(row, to_exit.passed(subjects.time[subject] - origin, Side::At));
        if curves.lag.is_none() && subjects.start(subject) > 0.0 {
            survival /= curves.tile.after(row, to_entry.passed(subjects.start(subject), Side::At)).max(1e-300);
        }
        -survival.clamp(LEAST_SURVIVAL, 1.0).ln()
    };
    owners.iter().enumerate().map(expected).collect()
}

/// A subject's share of its arm's observed failures, less its share of the expected ones.
pub(super) fn influence_on_epsilon(process: &Process, cause: usize, expected_failures: &[f64]) -> Array<f64> {
    let (subjects, episodes) = (&process.subjects, process.curves.failure[cause].source.episodes());
    let observed = |subject: usize| {
        let rows = episodes.map_or(1, |episodes| episodes.of(subject).len());
        subjects.weight_as_observed(subject) * f64::from(subjects.failed_of(cause, subject)) * rows as f64
    };
    let expected = |subject: usize| subjects.weight_as_observed(subject) * expected_failures[subject];
    let (observed_in_arm, expected_in_arm) = (subjects.total_by_arm(observed), subjects.total_by_arm(expected));
    let influence = |(subject, &arm): (usize, &usize)| {
        // With no failure, or none expected, there is no hazard to scale.
        let has_both = observed_in_arm[arm] > 0.0 && expected_in_arm[arm] > 0.0;
        if has_both { observed(subject) / observed_in_arm[arm] - expected(subject) / expected_in_arm[arm] } else { 0.0 }
    };
    subjects.arm.iter().enumerate().map(influence).collect()
}
