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
use crate::array::{places_where, take};
use crate::control::Control;
use crate::error::Result;
use crate::learners::Observations;
use crate::learners::moments::{CHUNK, moments};
use crate::linalg::mirror;
use crate::newton::Evaluation;
use crate::simd::{Math, add_scaled, dot};
use crate::sorted::{Side, passed_by};

/// Running sums serve while the rows that have yet to enter outweigh a risk set by at most this, on average,
const MOST_CANCELLED: f64 = 1e3;
/// and while every sum of scores is within this factor of 1.
const LARGEST_TOTAL: f64 = 1e150;

/// The columns whose running sums are taken in one pass, since each addition waits for the one before.
const TOGETHER: usize = 4;

/// The failures that share one time.
struct Tie {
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
    /// For each Efron step: j / d, the mass, and 1 / S⁰.
    shares: Vec<f64>,
    pub masses: Vec<f64>,
    inverse_totals: Vec<f64>,
    /// For each Efron step: the steps up to and with those of its time.
    steps_by_then: Vec<u32>,
    /// For each row: the Efron steps up to its exit and, with starts, those that pass before it enters.
    steps_seen: Vec<u32>,
    steps_missed: Vec<u32>,
    /// Σ wδx.
    observed: Vec<f64>,
    risk: Vec<f64>,
    exposure: Vec<f64>,
    /// x̄ at each Efron step, one column after another.
    means: Vec<f64>,
    /// Room for sums of several columns at each Efron step, and one more: over the rows that have not left, and with
    /// starts over those that have not entered.
    not_left: Vec<f64>,
    not_entered: Vec<f64>,
    /// Where running sums do not serve at this β. S⁰ and the failures' `risk` are then in the unit of their step.
    tree: Option<RiskTree>,
}

impl<'a> Problem<'a> {
    pub fn new(sample: Observations<'a>) -> Self {
        let rows = sample.rows();
        let failures = places_where(rows, |row| sample.event[row]);
        let (steps, failure_times) = (failures.len(), take(sample.time, &failures));
        let mut ties = Vec::with_capacity(steps);
        let (mut shares, mut masses, mut steps_by_then) = (vec![0.0; steps], vec![0.0; steps], vec![0; steps]);
        let mut first = 0;
        for count in failure_times.chunk_by(|a, b| a == b).map(<[f64]>::len) {
            let steps = first..first + count;
            let mass = failures[steps.clone()].iter().map(|&row| sample.weights[row]).sum::<f64>() / count as f64;
            for (j, step) in steps.clone().enumerate() {
                (shares[step], masses[step], steps_by_then[step]) = (j as f64 / count as f64, mass, steps.end as u32);
            }
            ties.push(Tie { steps, mass });
            first += count;
        }
        let columns: Vec<&[f64]> = (0..sample.width()).map(|j| sample.column(j)).collect();
        let observed = columns.iter().map(|x| failures.iter().map(|&row| sample.weights[row] * x[row]).sum()).collect();
        let steps_up_to = |times: &[f64]| {
            Vec::from_iter(passed_by(&failure_times, times, Side::At).into_iter().map(|steps| steps as u32))
        };
        let room = || vec![0.0; TOGETHER * (steps + 1)];
        Problem {
            steps_seen: steps_seen(sample),
            steps_missed: sample.start.map_or(Vec::new(), steps_up_to),
            inverse_totals: vec![0.0; steps],
            means: vec![0.0; steps * columns.len()],
            risk: vec![0.0; rows],
            exposure: vec![0.0; rows],
            not_left: room(),
            not_entered: sample.start.map_or(Vec::new(), |_| room()),
            tree: None,
            sample,
            columns,
            ties,
            failures,
            shares,
            masses,
            steps_by_then,
            observed,
        }
    }

    pub fn keep(&mut self, kept: &[usize]) {
        self.columns = kept.iter().map(|&j| self.columns[j]).collect();
        self.observed = kept.iter().map(|&j| self.observed[j]).collect();
    }

    pub fn event_times(&self) -> Vec<f64> {
        self.ties.iter().map(|tie| self.sample.time[self.failures[tie.steps.start]]).collect()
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

    /// Takes Σ r x over the rows that have not left, and those that have not entered, for the `W` values x of a row.
    #[inline(always)]
    fn run_sums<const W: usize>(&mut self, x: impl Fn(usize) -> [f64; W]) {
        let add = |sums: &mut [f64; W], factor: f64, x: [f64; W]| (0..W).for_each(|j| sums[j] += factor * x[j]);
        // The rows that have seen equally many steps overwrite one place, and the first of them has the last word.
        let (mut total, not_left) = ([0.0; W], self.not_left.as_chunks_mut::<W>().0);
        for (row, (&seen, &risk)) in self.steps_seen.iter().zip(&self.risk).enumerate().rev() {
            add(&mut total, risk, x(row));
            not_left[seen as usize] = total;
        }
        not_left[0] = total;
        if self.steps_missed.is_empty() {
            return;
        }
        let not_entered = &mut self.not_entered.as_chunks_mut::<W>().0[..=self.failures.len()];
        not_entered.fill([0.0; W]);
        for (row, (&missed, &risk)) in self.steps_missed.iter().zip(&self.risk).enumerate() {
            add(&mut not_entered[missed as usize], risk, x(row));
        }
        let mut total = [0.0; W];
        for entering in not_entered.iter_mut().rev() {
            add(&mut total, 1.0, *entering);
            *entering = total;
        }
    }

    /// Σ r x over the risk set of each Efron step. Without a tree, it is read from place `j` of `width` running sums.
    #[inline(always)]
    fn risk_sums(&self, x: impl Fn(usize) -> f64, (j, width): (usize, usize), out: &mut [f64]) {
        if let Some(tree) = &self.tree {
            tree.risk_sums(&x, out);
        } else {
            out.iter_mut()
                .zip(&self.steps_by_then)
                .for_each(|(out, &seen)| *out = self.not_left[seen as usize * width + j]);
            out.iter_mut()
                .zip(self.not_entered.iter().skip(width + j).step_by(width))
                .for_each(|(out, later)| *out -= later);
        }
        if self.ties.len() < self.failures.len() {
            for tie in self.ties.iter().filter(|tie| tie.steps.len() > 1) {
                let tied: f64 = self.failures[tie.steps.clone()].iter().map(|&row| self.risk[row] * x(row)).sum();
                tie.steps.clone().for_each(|step| out[step] -= self.shares[step] * tied);
            }
        }
    }

    /// Whether the running sums of r, which gave `inverse_totals`, kept their digits. Those of r x and of the hazard
    /// then keep theirs, since Σ r × the hazard missed is Σ mass × the r that has yet to enter / S⁰.
    #[inline(always)]
    fn running_sums_serve(&self) -> bool {
        let is_in_range = |all: bool, &inverse: &f64| all & (inverse > 0.0) & (inverse < LARGEST_TOTAL);
        let cancelled = || {
            let not_yet_left = self.steps_by_then.iter().map(|&seen| self.not_left[seen as usize]);
            not_yet_left.zip(&self.inverse_totals).map(|(sum, inverse)| sum * inverse).sum::<f64>()
        };
        self.not_left[0] < LARGEST_TOTAL
            && self.inverse_totals.iter().fold(true, is_in_range)
            && (self.steps_missed.is_empty() || cancelled() <= MOST_CANCELLED * self.failures.len() as f64)
    }

    /// Hands the sums at `beta` to a tree.
    #[cold]
    fn use_tree(&mut self, beta: &[f64]) {
        let (sample, steps) = (self.sample, self.failures.len());
        let span =
            |row: usize| self.steps_missed.get(row).copied().unwrap_or(0) as usize..self.steps_seen[row] as usize;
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
        self.risk_sums(|_| 1.0, (0, 1), &mut totals);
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
        for first in (0..p).step_by(TOGETHER) {
            control.check()?;
            level.enable(
                #[inline(always)]
                || self.fill_means(first..p.min(first + TOGETHER), &mut means),
            );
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

    /// x̄ of some columns.
    #[inline(always)]
    fn fill_means(&mut self, chosen: Range<usize>, means: &mut [f64]) {
        let (steps, rows) = (self.failures.len(), self.risk.len());
        // Spare places repeat the last column.
        let columns: [&[f64]; TOGETHER] =
            std::array::from_fn(|j| &self.columns[(chosen.start + j).min(chosen.end - 1)][..rows]);
        if self.tree.is_none() {
            self.run_sums(
                #[inline(always)]
                |row| [columns[0][row], columns[1][row], columns[2][row], columns[3][row]],
            );
        }
        for (j, column) in chosen.enumerate() {
            let mean = &mut means[column * steps..][..steps];
            self.risk_sums(|row| columns[j][row], (j, TOGETHER), mean);
            mean.iter_mut().zip(&self.inverse_totals).for_each(|(mean, inverse)| *mean *= inverse);
        }
    }

    /// Sets `exposure` to rc. A tied failure is exposed to only 1 - j / d of step j.
    fn expose(&mut self) {
        let hazards = self.masses.iter().zip(&self.inverse_totals).map(|(mass, inverse)| mass * inverse);
        match &self.tree {
            Some(tree) => tree.exposures(hazards, &mut self.exposure),
            None => self.running_exposures(),
        }
        if self.ties.len() == self.failures.len() {
            return;
        }
        for tie in self.ties.iter().filter(|tie| tie.steps.len() > 1) {
            let correction: f64 = tie.steps.clone().map(|step| self.shares[step] * self.inverse_totals[step]).sum();
            for &row in &self.failures[tie.steps.clone()] {
                self.exposure[row] -= tie.mass * correction * self.risk[row];
            }
        }
    }

    /// Sets `exposure` to r × the hazard of all the Efron steps in a row's time at risk.
    fn running_exposures(&mut self) {
        // The hazard of the first so many steps.
        let (mut total, cumulative) = (0.0, &mut self.not_left[..=self.masses.len()]);
        cumulative[0] = 0.0;
        for ((cumulative, mass), inverse) in cumulative[1..].iter_mut().zip(&self.masses).zip(&self.inverse_totals) {
            total += mass * inverse;
            *cumulative = total;
        }
        for ((exposure, risk), &seen) in self.exposure.iter_mut().zip(&self.risk).zip(&self.steps_seen) {
            *exposure = cumulative[seen as usize] * risk;
        }
        for ((exposure, risk), &missed) in self.exposure.iter_mut().zip(&self.risk).zip(&self.steps_missed) {
            *exposure -= cumulative[missed as usize] * risk;
        }
    }
}

/// By row: the failures up to its time, those that are tied with it included.
fn steps_seen(sample: Observations) -> Vec<u32> {
    let mut failures = 0;
    let count = |&event: &bool| {
        failures += u32::from(event);
        failures
    };
    let mut seen = Vec::from_iter(sample.event.iter().map(count));
    let (mut later_seen, mut later_time) = (0, f64::NAN);
    for (seen, &time) in seen.iter_mut().zip(sample.time).rev() {
        *seen = std::hint::select_unpredictable(time == later_time, later_seen, *seen);
        (later_seen, later_time) = (*seen, time);
    }
    seen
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
    problem.run_sums(|_| [1.0]);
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
