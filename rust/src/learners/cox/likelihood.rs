//! Efron's partial likelihood, with its score and information.
//!
//! With r = w e^η and c_i the baseline hazard that row i was exposed to, the score is Xᵀ(wδ - rc)
//! and the information Xᵀ diag(rc) X - Σ m x̄ x̄ᵀ, the sum running over Efron steps of mass m. Both
//! are inner products of whole columns, so no matrix is carried along the risk sets.
//!
//! With starts, a risk set is the rows that have not yet left, less those that have not yet entered. Where that
//! difference would lose its digits, or the scores would overflow, a [`RiskTree`] takes the sums instead.

use std::ops::Range;

use super::risk_tree::RiskTree;
use crate::control::Control;
use crate::error::Result;
use crate::learners::Observations;
use crate::learners::moments::{CHUNK, moments};
use crate::linalg::mirror;
use crate::newton::Evaluation;
use crate::simd::{Math, add_scaled, dot};

/// Running sums serve while the rows that have yet to enter outweigh a risk set by at most this, on average,
const MOST_CANCELLED: f64 = 1e3;
/// and while every sum of scores is within this factor of 1.
const LARGEST_TOTAL: f64 = 1e150;

/// The rows that share one event time.
struct Tie {
    rows: Range<usize>,
    /// Their Efron steps, which are also their positions in `Problem::failures`.
    steps: Range<usize>,
    /// The mean weight of the failures.
    mass: f64,
}

pub struct Problem<'a> {
    sample: Observations<'a>,
    pub columns: Vec<&'a [f64]>,
    ties: Vec<Tie>,
    failures: Vec<usize>,
    /// For each Efron step: the first row at risk, j / d, the mass, and 1 / S⁰.
    first_at_risk: Vec<usize>,
    shares: Vec<f64>,
    pub masses: Vec<f64>,
    inverse_totals: Vec<f64>,
    /// With starts, for each row: the Efron steps that pass before it enters.
    steps_missed: Vec<usize>,
    /// Σ wδx.
    observed: Vec<f64>,
    risk: Vec<f64>,
    exposure: Vec<f64>,
    /// x̄ at each Efron step, one column after another.
    means: Vec<f64>,
    running: Vec<f64>,
    /// Room for a value at each Efron step, and one more.
    by_step: Vec<f64>,
    /// Where running sums do not serve at this β. S⁰ and the failures' `risk` are then in the unit of their step.
    tree: Option<RiskTree>,
}

impl<'a> Problem<'a> {
    pub fn new(sample: Observations<'a>) -> Self {
        let rows = sample.rows();
        let failures: Vec<usize> = (0..rows).filter(|&row| sample.event[row]).collect();
        let steps = failures.len();
        let mut ties = Vec::with_capacity(steps);
        let (mut first_at_risk, mut shares, mut masses) = (Vec::with_capacity(steps), Vec::new(), Vec::new());
        for tied in failures.chunk_by(|&a, &b| sample.time[a] == sample.time[b]) {
            let time = sample.time[tied[0]];
            let start = tied[0] - sample.time[..tied[0]].iter().rev().take_while(|&&t| t == time).count();
            let end = start + sample.time[start..].iter().take_while(|&&t| t == time).count();
            let count = tied.len() as f64;
            let mass = tied.iter().map(|&row| sample.weights[row]).sum::<f64>() / count;
            ties.push(Tie { rows: start..end, steps: shares.len()..shares.len() + tied.len(), mass });
            for j in 0..tied.len() {
                first_at_risk.push(start);
                shares.push(j as f64 / count);
                masses.push(mass);
            }
        }
        let columns: Vec<&[f64]> = (0..sample.width()).map(|j| sample.column(j)).collect();
        let observed = columns.iter().map(|x| failures.iter().map(|&row| sample.weights[row] * x[row]).sum()).collect();
        let means = vec![0.0; steps * columns.len()];
        let (risk, exposure, running) = (vec![0.0; rows], vec![0.0; rows], vec![0.0; rows]);
        let inverse_totals = vec![0.0; steps];
        let steps_up_to = |&start: &f64| failures.partition_point(|&row| sample.time[row] <= start);
        let steps_missed: Vec<usize> = sample.start.unwrap_or_default().iter().map(steps_up_to).collect();
        let by_step = vec![0.0; if steps_missed.is_empty() { 0 } else { steps + 1 }];
        Problem {
            sample,
            columns,
            ties,
            failures,
            first_at_risk,
            shares,
            masses,
            inverse_totals,
            observed,
            risk,
            exposure,
            means,
            running,
            steps_missed,
            by_step,
            tree: None,
        }
    }

    pub fn keep(&mut self, kept: &[usize]) {
        self.columns = kept.iter().map(|&j| self.columns[j]).collect();
        self.observed = kept.iter().map(|&j| self.observed[j]).collect();
    }

    pub fn event_times(&self) -> Vec<f64> {
        self.ties.iter().map(|tie| self.sample.time[tie.rows.start]).collect()
    }

    /// The baseline hazard at each event time, for the β that was last weighed.
    pub fn jumps(&self) -> Vec<f64> {
        let jump = |tie: &Tie| {
            let per_unit = self.tree.as_ref().map_or(1.0, |tree| (-tree.log_units()[tie.steps.start]).exp());
            per_unit * tie.mass * self.inverse_totals[tie.steps.clone()].iter().sum::<f64>()
        };
        self.ties.iter().map(jump).collect()
    }

    pub fn has_finite_baseline(&self) -> bool {
        self.tree.is_none() || self.jumps().iter().sum::<f64>().is_finite()
    }

    /// Σ r x over the risk set of each Efron step.
    #[inline(always)]
    fn risk_sums(&mut self, x: impl Fn(usize) -> f64, out: &mut [f64]) {
        match &self.tree {
            Some(tree) => tree.risk_sums(&x, out),
            None => self.running_sums(&x, out),
        }
        if self.ties.len() < self.failures.len() {
            for tie in self.ties.iter().filter(|tie| tie.steps.len() > 1) {
                let tied: f64 = self.failures[tie.steps.clone()].iter().map(|&row| self.risk[row] * x(row)).sum();
                tie.steps.clone().for_each(|step| out[step] -= self.shares[step] * tied);
            }
        }
    }

    /// Σ r x over the rows at risk at the time of each Efron step.
    #[inline(always)]
    fn running_sums(&mut self, x: impl Fn(usize) -> f64, out: &mut [f64]) {
        let mut total = 0.0;
        for (row, (running, risk)) in self.running.iter_mut().zip(&self.risk).enumerate().rev() {
            total += risk * x(row);
            *running = total;
        }
        out.iter_mut().zip(&self.first_at_risk).for_each(|(out, &row)| *out = self.running[row]);
        if !self.steps_missed.is_empty() {
            self.by_step.fill(0.0);
            for (row, &missed) in self.steps_missed.iter().enumerate() {
                self.by_step[missed] += self.risk[row] * x(row);
            }
            let mut not_yet_entered = 0.0;
            for (out, entering_after) in out.iter_mut().zip(&self.by_step[1..]).rev() {
                not_yet_entered += entering_after;
                *out -= not_yet_entered;
            }
        }
    }

    /// Whether the running sums of r, which gave `inverse_totals`, kept their digits. Those of r x and of the hazard
    /// then keep theirs, since Σ r × the hazard missed is Σ mass × the r that has yet to enter / S⁰.
    #[inline(always)]
    fn running_sums_serve(&self) -> bool {
        let is_in_range = |all: bool, &inverse: &f64| all & (inverse > 0.0) & (inverse < LARGEST_TOTAL);
        let cancelled = || {
            let not_yet_left = self.first_at_risk.iter().map(|&row| self.running[row]);
            not_yet_left.zip(&self.inverse_totals).map(|(sum, inverse)| sum * inverse).sum::<f64>()
        };
        self.running[0] < LARGEST_TOTAL
            && self.inverse_totals.iter().fold(true, is_in_range)
            && (self.steps_missed.is_empty() || cancelled() <= MOST_CANCELLED * self.failures.len() as f64)
    }

    /// Hands the sums at `beta` to a tree.
    #[cold]
    fn use_tree(&mut self, beta: &[f64]) {
        let (sample, steps) = (self.sample, self.failures.len());
        let span = |row: usize| {
            let missed = self.steps_missed.get(row).copied().unwrap_or(0);
            missed..self.first_at_risk.partition_point(|&first| first <= row)
        };
        let log_risk = |row: usize| {
            sample.weights[row].ln() + self.columns.iter().zip(beta).map(|(x, beta)| beta * x[row]).sum::<f64>()
        };
        let rows = 0..sample.rows();
        let tree = RiskTree::new(steps, rows.clone().map(span).collect(), rows.map(log_risk).collect());
        self.failures.iter().enumerate().for_each(|(step, &row)| self.risk[row] = tree.risk_at(row, step));
        self.tree = Some(tree);
    }

    #[inline(always)]
    fn invert_totals(&mut self) {
        let mut totals = std::mem::take(&mut self.inverse_totals);
        self.risk_sums(|_| 1.0, &mut totals);
        for total in &mut totals {
            *total = 1.0 / *total;
        }
        self.inverse_totals = totals;
    }

    pub fn evaluate(&mut self, control: &Control, beta: &[f64]) -> Result<Evaluation> {
        let (level, p, steps) = (control.level, beta.len(), self.failures.len());
        dispatch!(level, weigh(self, beta));
        let mut out = Evaluation::zeros(p);
        out.value = beta.iter().zip(&self.observed).map(|(b, x)| b * x).sum();
        out.value += dispatch!(level, sum_of_logarithms(&self.masses, &self.inverse_totals));
        if let Some(tree) = &self.tree {
            out.value -= self.masses.iter().zip(tree.log_units()).map(|(mass, unit)| mass * unit).sum::<f64>();
        }
        self.expose();
        let mut means = std::mem::take(&mut self.means);
        for j in 0..p {
            control.check()?;
            let (column, mean) = (self.columns[j], &mut means[j * steps..][..steps]);
            self.risk_sums(|row| column[row], mean);
            mean.iter_mut().zip(&self.inverse_totals).for_each(|(mean, inverse)| *mean *= inverse);
        }
        let mean_columns: Vec<&[f64]> = (0..p).map(|j| &means[j * steps..][..steps]).collect();
        let (expected, second) = moments(control, &self.columns, &self.exposure)?;
        let (_, centre) = moments(control, &mean_columns, &self.masses)?;
        self.means = means;
        out.score = self.observed.iter().zip(expected).map(|(observed, expected)| observed - expected).collect();
        out.information = second.iter().zip(centre).map(|(second, centre)| second - centre).collect();
        mirror(&mut out.information, p);
        Ok(out)
    }

    /// Sets `exposure` to rc. A tied failure is exposed to only 1 - j / d of step j.
    fn expose(&mut self) {
        let hazards = self.masses.iter().zip(&self.inverse_totals).map(|(mass, inverse)| mass * inverse);
        match &self.tree {
            Some(tree) => tree.exposures(hazards, &mut self.exposure),
            None => self.running_exposures(),
        }
        for tie in self.ties.iter().filter(|tie| tie.steps.len() > 1) {
            let spared: f64 = tie.steps.clone().map(|step| self.shares[step] * self.inverse_totals[step]).sum();
            for &row in &self.failures[tie.steps.clone()] {
                self.exposure[row] -= tie.mass * spared * self.risk[row];
            }
        }
    }

    /// Sets `exposure` to r × the hazard of all the Efron steps in a row's time at risk.
    fn running_exposures(&mut self) {
        self.exposure.fill(0.0);
        for ((&row, mass), inverse) in self.first_at_risk.iter().zip(&self.masses).zip(&self.inverse_totals) {
            self.exposure[row] += mass * inverse;
        }
        let mut hazard = 0.0;
        for (exposure, risk) in self.exposure.iter_mut().zip(&self.risk) {
            hazard += *exposure;
            *exposure = hazard * risk;
        }
        if !self.steps_missed.is_empty() {
            // The hazard of the steps that a row missed.
            self.by_step[0] = 0.0;
            for step in 0..self.masses.len() {
                self.by_step[step + 1] = self.by_step[step] + self.masses[step] * self.inverse_totals[step];
            }
            for (row, &missed) in self.steps_missed.iter().enumerate() {
                self.exposure[row] -= self.by_step[missed] * self.risk[row];
            }
        }
    }
}

/// Sets the risk scores and 1 / S⁰ for `beta`.
#[inline(always)]
pub fn weigh<M: Math>(problem: &mut Problem, beta: &[f64]) {
    for (index, risk) in problem.risk.chunks_mut(CHUNK).enumerate() {
        risk.fill(0.0);
        for (column, &beta) in problem.columns.iter().zip(beta) {
            add_scaled::<M>(risk, beta, &column[index * CHUNK..]);
        }
        for (risk, weight) in risk.iter_mut().zip(&problem.sample.weights[index * CHUNK..]) {
            *risk = weight * M::exp(*risk);
        }
    }
    problem.tree = None;
    problem.invert_totals();
    if !problem.running_sums_serve() {
        problem.use_tree(beta);
        problem.invert_totals();
    }
}

/// Σ mass × log value. It is not finite if any value is not a positive number.
#[inline(always)]
fn sum_of_logarithms<M: Math>(masses: &[f64], values: &[f64]) -> f64 {
    let (mut total, mut logarithms) = (0.0, [0.0; CHUNK]);
    for (masses, values) in masses.chunks(CHUNK).zip(values.chunks(CHUNK)) {
        for (logarithm, &value) in logarithms.iter_mut().zip(values) {
            let is_usable = (f64::MIN_POSITIVE..f64::INFINITY).contains(&value);
            *logarithm = if is_usable { M::ln(value) } else { f64::NAN };
        }
        total += dot::<M>(masses, &logarithms);
    }
    total
}
