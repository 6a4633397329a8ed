//! The equation for numeric terms, among which may be arms as indicators.
//!
//! Each β needs a sweep, with a column for each of S⁽⁰⁾, S⁽¹⁾ and the lower triangle of S⁽²⁾. A time is left out when
//! its risk set, or the variance of one of the treatment's terms in it, is negative at β = 0 or at the root. For a term
//! that is 0 or 1 this is the rule for two arms. The terms that are adjusted for are exempt from it: the augmented
//! risk set of a rare level hovers about 0 once its subjects have left, and would cost half of all later times. In
//! small strata all terms take it, since there one negative subject can put the mean of any term far outside its range.

use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::banded::BandedSums;
use super::expected::{expected_failures, standardized};
use super::score::{RiskSums, SOLVER, Score};
use super::{Equation, Ties, Treatment, after_ties};
use crate::array::{Array, take};
use crate::control::{Control, locked};
use crate::error::{Error, Result, all_below, require, significant, thousands};
use crate::newton::{Evaluation, Newton};
use crate::process::Process;
use crate::table::{Table, View, inner_product};

const LARGEST_LOG_RISK: f64 = 300.0;
const MOST_ROUNDS: usize = 20;

const ONE_SHORT_STEP: Newton = Newton { iterations: 1, longest_step: 0.1, ..SOLVER };
const MOST_SHORT_STEPS: usize = 60;

/// A β, and its sweep.
type Swept = (Vec<f64>, Arc<BandedSums>);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Linear {
    /// Subjects × terms.
    x: Table<Array<f64>>,
    /// The events' sums of 1 and x.
    events: Table<Array<f64>>,
    /// The solver and its caller often ask for one β twice.
    #[serde(skip)]
    latest: Arc<Mutex<Option<Swept>>>,
}

/// Each subject's part in the equation, with all of its weights.
pub struct Counts {
    /// Its failures.
    pub observed: Vec<f64>,
    /// Those that the model expects.
    pub expected: Vec<f64>,
    /// Subjects × terms: x less the risk set's mean, averaged over the subject's expected failures.
    pub centred: Table,
    /// Subjects × terms.
    pub psi: Table,
}

/// Where a search ended.
struct Search {
    beta: Vec<f64>,
    equation: Equation,
    /// Why that is no root.
    failure: Option<String>,
}

impl Equation {
    pub(super) fn of_linear_terms(control: &Control, process: Process, ties: Ties) -> Result<Equation> {
        let (x, center, scale) = standardized(&process.subjects);
        let (zero, slots) = (vec![0.0; scale.len()], process.timeline.slot_count());
        let mut linear = Linear { x: x.shared(), events: Table::zeros(0, 0).shared(), latest: Arc::default() };
        let sums = linear.sweep(control, &process, &zero)?.sums.clone();
        linear.events = Table::from_fn(slots, 1 + zero.len(), |slot, column| sums.events()[[slot, column]]).shared();
        let everywhere = Equation {
            efron_steps: ties.steps(&process.timeline.failures),
            negative: vec![false; slots].into(),
            usable: vec![true; slots].into(),
            treatment: Treatment::Linear(linear),
            process,
            sums,
            center,
            scale,
            ties,
        };
        everywhere.proper_at(control, &zero)
    }

    fn linear(&self) -> Result<&Linear> {
        let Treatment::Linear(linear) = &self.treatment else { return Err(Error::Invalid("the terms are not linear")) };
        Ok(linear)
    }

    /// For linear terms: without the slots that have no proper risk set at `beta`, through all of Efron's steps.
    pub fn proper_at(&self, control: &Control, beta: &[f64]) -> Result<Equation> {
        let swept = self.linear()?.sweep(control, &self.process, beta)?;
        let subjects = &self.process.subjects;
        let of_treatment = subjects.linear_terms.as_ref().map_or(0, |terms| terms.of_treatment);
        let tested = if subjects.small_strata.is_some() { beta.len() } else { of_treatment };
        let (mut usable, mut negative) = (self.usable.to_vec(), self.negative.to_vec());
        for (slot, &tolerance) in swept.tolerance.iter().enumerate() {
            let (at_risk, events) = (swept.sums.at_risk().row(slot), swept.sums.events().row(slot));
            for steps in [1, self.efron_steps[slot]] {
                let moment = |column: usize| after_ties(at_risk[column], events[column], steps);
                let total = moment(0);
                let has_negative_variance = |term: usize| {
                    // The term's variance in the risk set, times S⁽⁰⁾ squared.
                    let variance = moment(1 + beta.len() + term * (term + 3) / 2) * total - moment(1 + term).powi(2);
                    variance < -1e-9 * total * total - tolerance * total.abs()
                };
                let is_improper =
                    self.process.is_augmented() && total > tolerance && (0..tested).any(has_negative_variance);
                negative[slot] |= total < -tolerance || is_improper;
                usable[slot] &= total > tolerance && !is_improper;
            }
        }
        Ok(Equation { usable: usable.into(), negative: negative.into(), ..self.clone() })
    }

    /// For linear terms: with just these slots.
    pub(crate) fn with_usable(&self, usable: Vec<bool>) -> Equation {
        Equation { usable: usable.into(), ..self.clone() }
    }

    /// The root in the `free` terms, with the others as in `start`; or else the last β that was tried.
    fn search(
        &self,
        control: &Control,
        solver: &Newton,
        free: &[usize],
        start: &[f64],
        time_weights: &[f64],
    ) -> Result<Search> {
        let mut beta = start.to_vec();
        let put = |beta: &mut [f64], part: &[f64]| free.iter().zip(part).for_each(|(&term, &value)| beta[term] = value);
        let evaluate = |part: &[f64]| {
            put(&mut beta, part);
            let Evaluation { value, score, information } = self.evaluate(control, &beta, time_weights)?;
            let information = free.iter().flat_map(|&term| take(&information[term * start.len()..], free)).collect();
            Ok(Evaluation { value, score: take(&score, free), information })
        };
        let found = if free.is_empty() {
            Ok(Vec::new())
        } else {
            solver.maximize(take(start, free), evaluate).map(|(root, _)| root)
        };
        let failure = match found {
            Ok(root) => {
                put(&mut beta, &root);
                None
            }
            Err(error) if error.is_about_convergence() => Some(error.to_string()),
            Err(error) => return Err(error),
        };
        Ok(Search { beta, equation: self.clone(), failure })
    }

    /// Searches, leaves out the times that are improper where the search ended, and repeats until there are none.
    fn rounds(&self, control: &Control, free: &[usize], start: &[f64], time_weights: &[f64]) -> Result<Search> {
        let mut search = self.search(control, &SOLVER, free, start, time_weights)?;
        for round in 1..=MOST_ROUNDS {
            let narrower = search.equation.proper_at(control, &search.beta)?;
            let is_lost =
                |slot: usize| search.equation.usable[slot] && !narrower.usable[slot] && time_weights[slot] != 0.0;
            if !(0..time_weights.len()).any(is_lost) {
                break;
            }
            search = if round < MOST_ROUNDS {
                narrower.search(control, &SOLVER, free, start, time_weights)?
            } else {
                Search { equation: narrower, failure: Some("risk sets keep turning negative".into()), ..search }
            };
        }
        Ok(search)
    }

    /// A second search, for when the first has failed.
    ///
    /// An outlier's negative process can take a risk set through 0, where the objective has a pole that draws the search.
    /// A variance turns negative before that, so this one takes short steps and leaves out the improper times after each.
    fn in_short_steps(&self, control: &Control, all: &[usize], time_weights: &[f64]) -> Result<Search> {
        let mut search = Search { beta: vec![0.0; all.len()], equation: self.clone(), failure: None };
        for _ in 0..MOST_SHORT_STEPS {
            let narrower = search.equation.proper_at(control, &search.beta)?;
            search = narrower.search(control, &ONE_SHORT_STEP, all, &search.beta, time_weights)?;
            if search.failure.is_none() {
                break;
            }
        }
        search.equation.rounds(control, all, &search.beta, time_weights)
    }

    /// For linear terms: the root in the `free` ones, with the others held as in `start`, and the equation that it
    /// solves. If a coefficient runs off to infinity, it is left far out.
    pub fn root_in(
        &self,
        control: &Control,
        free: &[usize],
        start: &[f64],
        time_weights: &[f64],
    ) -> Result<(Vec<f64>, Equation)> {
        require(start.len() == self.term_count() && all_below(free, start.len()), "a term is out of range")?;
        require(time_weights.len() == self.usable.len(), "one time weight is needed a slot")?;
        self.rounds(control, free, start, time_weights).map(|search| (search.beta, search.equation))
    }

    /// For linear terms. `centred` needs a process that is never negative.
    pub fn counts(&self, control: &Control, beta: &[f64], time_weights: &[f64]) -> Result<Counts> {
        let (linear, width) = (self.linear()?, 1 + beta.len());
        let projected = linear.projected(control, self, beta, Table::new(self.usable.len(), 1, time_weights)?)?;
        let expected = Vec::from_iter(projected.each_row().map(|row| -row[width]));
        let centred = |subject: usize, term: usize| {
            let mean = -projected[[subject, width + 1 + term]] / expected[subject];
            if expected[subject] > 0.0 { linear.x[[subject, term]] - mean } else { 0.0 }
        };
        let centred = Table::from_fn(expected.len(), beta.len(), centred);
        Ok(Counts { observed: projected.column(0), expected, centred, psi: linear.psi(&projected) })
    }
}

impl Linear {
    fn risk(&self, subject: usize, beta: &[f64]) -> f64 {
        inner_product(self.x.row(subject), beta).min(LARGEST_LOG_RISK).exp()
    }

    fn sweep(&self, control: &Control, process: &Process, beta: &[f64]) -> Result<Arc<BandedSums>> {
        require(beta.len() == self.x.columns(), "one coefficient is needed a term")?;
        if let Some((_, sums)) = locked(&self.latest).as_ref().filter(|(latest, _)| latest == beta) {
            return Ok(sums.clone());
        }
        let mut loadings = Vec::with_capacity(self.x.rows() * (beta.len() + 1) * (beta.len() + 2) / 2);
        for (subject, x) in self.x.each_row().enumerate() {
            let risk = self.risk(subject, beta);
            loadings.push(risk);
            loadings.extend(x.iter().map(|x| x * risk));
            (0..x.len()).for_each(|term| loadings.extend(x[..=term].iter().map(|other| x[term] * other * risk)));
        }
        let loadings = Table::new(self.x.rows(), loadings.len() / self.x.rows(), loadings)?;
        let sums = Arc::new(BandedSums::new(control, process, loadings)?);
        *locked(&self.latest) = Some((beta.to_vec(), sums.clone()));
        Ok(sums)
    }

    pub fn with_score<T>(
        &self,
        control: &Control,
        equation: &Equation,
        beta: &[f64],
        work: impl FnOnce(Score) -> Result<T>,
    ) -> Result<T> {
        let swept = self.sweep(control, &equation.process, beta)?;
        let mut at_risk = swept.sums.at_risk().clone();
        at_risk.scale_rows(|slot| f64::from(equation.usable[slot]));
        let (tilted_events, events) = (swept.sums.events().values(), self.events.values());
        work(Score {
            sums: RiskSums::Moments { at_risk: at_risk.values(), tilted_events, events },
            ties: &equation.efron_steps,
        })
    }

    pub fn root(&self, control: &Control, equation: &Equation, time_weights: &[f64]) -> Result<(Vec<f64>, Equation)> {
        let (terms, zero) = (Vec::from_iter(0..equation.term_count()), vec![0.0; equation.term_count()]);
        let mut search = equation.rounds(control, &terms, &zero, time_weights)?;
        if search.failure.is_some() && equation.process.is_augmented() {
            let second = equation.in_short_steps(control, &terms, time_weights)?;
            search = if second.failure.is_none() { second } else { search };
        }
        match search.failure {
            None => Ok((search.beta, search.equation)),
            Some(symptom) => Err(self.one_sided_term(&equation.process).unwrap_or(equation.without_estimate(&symptom))),
        }
    }

    /// Names the cause if all failures have a term at one end of its range, as when no carrier fails.
    fn one_sided_term(&self, process: &Process) -> Option<Error> {
        let (subjects, terms) = (&process.subjects, process.subjects.linear_terms.as_ref()?);
        let failed = Vec::from_iter((0..subjects.count()).filter(|&subject| subjects.has_event(subject)));
        terms.names.iter().zip(terms.values.each()).find_map(|(name, values)| {
            let value = values[*failed.first()?];
            let (is_least, is_most) = (values.iter().all(|&x| x >= value), values.iter().all(|&x| x <= value));
            if !(is_least || is_most) || failed.iter().any(|&subject| values[subject] != value) {
                return None;
            }
            let others = Vec::from_iter((0..values.len()).filter(|&subject| values[subject] != value));
            let expected = expected_failures(process, self.x.view(), &vec![0.0; self.x.columns()]).ok()?;
            let expected: f64 = others.iter().map(|&subject| expected[subject] / subjects.weights[subject]).sum();
            Some(Error::NoEstimate(format!(
                "no hazard ratio can be estimated: none of the {} subjects whose {name} is not {} had the event, where \
                 {} would with no effect, so its hazard ratio is {}; leave the term out, or merge it with another",
                thousands(others.len()),
                significant(value, 6),
                if expected < 10.0 { significant(expected, 2) } else { thousands(expected.round() as usize) },
                if is_least { "zero" } else { "infinite" },
            )))
        })
    }

    /// By subject: for each weighting, Σ (1, x̄) over its failures; and then for each, less that over its expected ones.
    fn projected(&self, control: &Control, equation: &Equation, beta: &[f64], time_weights: View) -> Result<Table> {
        let (tables, width) = (equation.residual_tables(control, beta)?, 1 + beta.len());
        // One projection gives both the part of ψ that stands alone, and the part that e^{βᵀx} multiplies.
        let half = time_weights.columns() * width;
        let (mut on_event, mut on_risk) =
            (Table::zeros(time_weights.rows(), 2 * half), Table::zeros(time_weights.rows(), 2 * half));
        for (slot, weights) in time_weights.each_row().enumerate() {
            for (weighting, weight) in weights.iter().enumerate() {
                for (column, place) in (weighting * width..).take(width).enumerate() {
                    on_event[[slot, place]] = weight * tables.mean[[slot, column]];
                    on_event[[slot, half + place]] = weight * tables.efron_correction[[slot, column]];
                    on_risk[[slot, half + place]] = -weight * tables.hazard[[slot, column]];
                }
            }
        }
        let process = &equation.process;
        let mut projected = self.sweep(control, process, beta)?.project(control, process, on_event, on_risk)?;
        for (subject, row) in projected.each_row_mut().enumerate() {
            let risk = self.risk(subject, beta);
            row[half..].iter_mut().for_each(|value| *value *= risk);
        }
        Ok(projected)
    }

    fn psi(&self, projected: &Table) -> Table {
        let (terms, half) = (self.x.columns(), projected.columns() / 2);
        let mut psi = Table::zeros(projected.rows(), half / (1 + terms) * terms);
        for ((x, projected), psi) in self.x.each_row().zip(projected.each_row()).zip(psi.each_row_mut()) {
            let total = |column: usize| projected[column] + projected[half + column];
            for (weighting, psi) in psi.chunks_exact_mut(terms).enumerate() {
                let first = weighting * (1 + terms);
                (0..terms).for_each(|term| psi[term] = x[term] * total(first) - total(first + 1 + term));
            }
        }
        psi
    }

    pub fn residuals(&self, control: &Control, equation: &Equation, beta: &[f64], time_weights: View) -> Result<Table> {
        Ok(self.psi(&self.projected(control, equation, beta, time_weights)?))
    }
}
