//! The estimating equation over a process, its root and its variance.
//!
//! ```text
//! U(β) = Σ_t w_t Σ_i (x_i - x̄_t) dN_i(t)
//! ```
//!
//! The time weights w are given by slot. Inside, a linear term is centred and β is per standard deviation of it.

mod arms;
mod banded;
mod expected;
mod leverage;
mod linear;
mod repeats;
mod score;
mod solution;
mod subgroups;

use serde::{Deserialize, Serialize};

pub use expected::{centred_within, expected_failures, terms_of};
pub use leverage::Leverage;
pub use linear::Counts;
pub use repeats::{joint_median_of, median_of};
pub use score::ResidualTables;
pub use solution::{Solution, Variance};
pub use subgroups::Subgroup;

use crate::array::{Array, Shared};
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::newton::Evaluation;
use crate::process::{Process, Sums};
use crate::table::{Table, View};
use arms::Arms;
use linear::Linear;
use score::Score;

/// An augmented sum within this share of its value at time 0 is zero but for rounding.
const ROUNDING: f64 = 1e-11;

/// The rule for failures at one time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ties {
    /// x̄ is averaged over the risk sets from which they have left in part.
    Efron,
    /// They all meet the whole risk set.
    Breslow,
}

#[derive(Clone, Serialize, Deserialize)]
enum Treatment {
    Arms(Arms),
    Linear(Linear),
}

/// The equation, as a function of β and of the time weights. It is cheap to clone.
#[derive(Clone, Serialize, Deserialize)]
pub struct Equation {
    /// Whose sums it is made of.
    pub process: Process,
    /// From the sweep at β = 0.
    pub sums: Shared<Sums>,
    /// By term: what was taken from it.
    pub center: Vec<f64>,
    /// By term: what it was divided by.
    pub scale: Vec<f64>,
    /// By slot: whether a risk set, or an arm's part of it, was negative and so left out.
    pub negative: Array<bool>,
    /// By slot and then, unless the terms are linear, by arm: whether the risk set is used.
    pub usable: Array<bool>,
    /// By slot: the number of Efron steps.
    pub efron_steps: Array<usize>,
    ties: Ties,
    treatment: Treatment,
}

impl Ties {
    /// From the observed failures by slot.
    fn steps(self, failures: &[usize]) -> Array<usize> {
        failures.iter().map(|&count| if self == Ties::Efron { count.max(1) } else { 1 }).collect()
    }
}

/// The risk set at the last of Efron's steps.
#[inline(always)]
fn after_ties(at_risk: f64, events: f64, steps: usize) -> f64 {
    if steps == 1 { at_risk } else { at_risk - (1.0 - 1.0 / steps as f64) * events }
}

/// By stratum: how far from zero rounding can leave an empty risk set, given its first `columns` columns. Sums without
/// augmentation or entry are exact.
fn tolerances(process: &Process, at_risk: &Table, columns: usize) -> Vec<f64> {
    let has_entries = process.timeline.entry_slot.is_some();
    let of_stratum = |slots: std::ops::Range<usize>| {
        let counted = if has_entries { slots } else { slots.start..slots.start + usize::from(process.is_augmented()) };
        let largest = |column| counted.clone().fold(0.0, |most, slot| at_risk[[slot, column]].abs().max(most));
        ROUNDING * (0..columns).map(largest).sum::<f64>()
    };
    process.timeline.strata().map(of_stratum).collect()
}

/// By arm, if each has a cut-off of its own: when its follow-up ends. After that, only the failure model would speak
/// for it.
fn followed_until(process: &Process) -> Option<Vec<f64>> {
    process.curves.censoring.as_ref()?.source.group_by_arm().map(|_| process.subjects.last_times())
}

impl Equation {
    /// Sweeps the process once.
    pub fn new(control: &Control, process: Process, ties: Ties) -> Result<Equation> {
        if process.subjects.linear_terms.is_some() {
            return Equation::of_linear_terms(control, process, ties);
        }
        let sums = process.sums(control)?;
        Ok(Equation::of_every_arm(process, ties, sums))
    }

    /// The number of coefficients.
    pub fn term_count(&self) -> usize {
        self.scale.len()
    }

    fn with_score<T>(&self, control: &Control, beta: &[f64], work: impl FnOnce(Score) -> Result<T>) -> Result<T> {
        require(beta.len() == self.term_count(), "one coefficient is needed a term")?;
        match &self.treatment {
            Treatment::Arms(arms) => work(arms.score(self)),
            Treatment::Linear(linear) => linear.with_score(control, self, beta, work),
        }
    }

    /// The score, and the information, which is minus its derivative.
    pub fn evaluate(&self, control: &Control, beta: &[f64], time_weights: &[f64]) -> Result<Evaluation> {
        self.with_score(control, beta, |score| score.evaluate(control, beta, time_weights))
    }

    /// What the subjects' residuals are made of.
    pub fn residual_tables(&self, control: &Control, beta: &[f64]) -> Result<ResidualTables> {
        let mut tables = self.with_score(control, beta, |score| score.residual_tables(control, beta))?;
        for table in [&mut tables.mean, &mut tables.efron_correction, &mut tables.hazard] {
            self.process.timeline.final_slots().for_each(|slot| table.row_mut(slot).fill(0.0));
        }
        Ok(tables)
    }

    /// Each subject's ψ under each column of slots × m time weights, as subjects × (m × terms).
    pub fn residuals(&self, control: &Control, beta: &[f64], time_weights: View) -> Result<Table> {
        require(time_weights.rows() == self.efron_steps.len(), "one time weight is needed a slot")?;
        match &self.treatment {
            Treatment::Arms(arms) => arms.residuals(control, self, beta, time_weights),
            Treatment::Linear(linear) => linear.residuals(control, self, beta, time_weights),
        }
    }

    /// The root, and the equation that it solves, which may leave out more times than this one.
    pub fn root(&self, control: &Control, time_weights: &[f64]) -> Result<(Vec<f64>, Equation)> {
        let found = match &self.treatment {
            Treatment::Arms(arms) => arms.root(control, self, time_weights).map(|beta| (beta, self.clone())),
            Treatment::Linear(linear) => linear.root(control, self, time_weights),
        };
        found.map_err(|error| self.explained(error))
    }

    /// The share of the observed failures at times with a negative risk set.
    pub fn negative_share(&self) -> f64 {
        self.negative_share_of(&self.process.timeline.failures)
    }

    fn negative_share_of(&self, failures: &[usize]) -> f64 {
        let left_out: usize = failures.iter().zip(&*self.negative).map(|(count, &is)| count * usize::from(is)).sum();
        left_out as f64 / failures.iter().sum::<usize>().max(1) as f64
    }

    fn explained(&self, error: Error) -> Error {
        if !matches!(error, Error::Infinite | Error::NoRoot) {
            return error;
        }
        self.without_estimate(&error.to_string())
    }

    fn without_estimate(&self, symptom: &str) -> Error {
        let mut cause = String::from(
            "The treatment separates the failures (as when one arm's all come after another arm has left)",
        );
        let mut way_out = String::from("try fewer arms or strata");
        if self.process.subjects.linear_terms.as_ref().is_some_and(|terms| terms.of_treatment < terms.names.len()) {
            cause += ", or a term of adjust does";
            way_out += ", fewer terms in adjust with rare levels merged";
        }
        if self.process.curves.censoring.is_some() {
            cause += ", or a few censoring weights dominate";
            way_out += ", a smaller tau, or a higher censoring_floor";
        }
        if self.process.target.is_some() {
            way_out += "; with a propensity model, try a higher propensity_clip, or fewer covariates";
        }
        Error::NoEstimate(format!("no hazard ratio can be estimated: {symptom}. {cause}; {way_out}"))
    }
}
