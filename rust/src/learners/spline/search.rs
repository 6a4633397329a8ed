//! Choosing the next term by its Rao statistic, knot search included.

use super::basis::{Factor, Term, admissible};
use super::{Model, likelihood};
use crate::control::Control;
use crate::error::Result;
use crate::learners::Observations;
use crate::linalg::Cholesky;

/// Knots lie at least this many order statistics from each other and from the ends.
const SPACING: usize = 5;
/// Places tried for a variable's next knot before bisection starts from the best.
const FIRST_TRIES: usize = 6;
const BISECTIONS: usize = 4;
/// Absent variables are tried in products with this many of the first columns that are in the model.
const PARTNERS: usize = 2;

/// The places where one variable may have a knot.
pub struct Variable {
    /// `None` for time.
    column: Option<usize>,
    /// A covariate's values, or the event times, ascending.
    sorted: Vec<f64>,
}

pub fn variables(sample: Observations) -> Vec<Variable> {
    let times = sample.time.iter().zip(sample.event).filter(|(_, event)| **event).map(|(time, _)| *time);
    let covariates = (0..sample.width()).map(|j| {
        let mut sorted = sample.column(j).to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        Variable { column: Some(j), sorted }
    });
    covariates.chain([Variable { column: None, sorted: times.collect() }]).collect()
}

impl Variable {
    /// The term with a knot at order statistic `rank`, if there is scratch for it.
    fn term_at(&self, rank: usize, terms: &[Term]) -> Option<Term> {
        let count = self.sorted.len();
        let knot = *self.sorted.get(rank)?;
        let below = self.sorted[rank.checked_sub(SPACING)?];
        let above = self.sorted[(rank + SPACING).min(count - 1)];
        let factor = match self.column {
            Some(j) if knot > self.sorted[0] && knot < self.sorted[count - 1] && rank + SPACING < count => {
                Factor::Hinge(j, knot)
            }
            None if knot > 0.0 => Factor::Time(knot),
            _ => return None,
        };
        let crowded = terms.iter().any(|term| match term.1 {
            Factor::Hinge(_, other) | Factor::Time(other) if term.1.column() == self.column => {
                other == knot || (below < other && other < above)
            }
            _ => false,
        });
        (!crowded).then_some(Term::single(factor))
    }
}

/// U² / (I_cc - I_cm I_mm⁻¹ I_mc) for each candidate c; 0 for one that the model nearly spans.
fn rao(
    control: &Control,
    sample: Observations,
    model: &Model,
    factor: &Cholesky,
    candidates: &[Term],
) -> Result<Vec<f64>> {
    let mut probed = likelihood::probe(control, sample, &model.terms, &model.beta, Some(candidates))?;
    // With L Lᵀ = I_mm, each product a I_mm⁻¹ b is that of L⁻¹ a and L⁻¹ b.
    let mut model_score = model.fit.score.clone();
    factor.forward(&mut model_score);
    let mut statistics = Vec::with_capacity(candidates.len());
    for (c, cross) in probed.cross.chunks_exact_mut(model.terms.len()).enumerate() {
        let information_left = probed.own[c] - factor.forward(cross);
        // The model's own score is not quite zero; its part is taken out of U.
        let score = probed.score[c] - cross.iter().zip(&model_score).map(|(a, b)| a * b).sum::<f64>();
        let is_spanned = !(information_left > 1e-7 * probed.own[c] && information_left > 1e-9);
        let terms_added = if missing_parent(candidates[c], model).is_some() { 2.0 } else { 1.0 };
        statistics.push(if is_spanned { 0.0 } else { score * score / information_left / terms_added });
    }
    Ok(statistics)
}

fn missing_parent(term: Term, model: &Model) -> Option<Term> {
    term.parents().find(|parent| !model.terms.contains(parent))
}

fn best_of(statistics: &[f64]) -> Option<usize> {
    let mut best = None;
    let mut highest = 0.0;
    for (place, &statistic) in statistics.iter().enumerate() {
        // Requiring a clear gain keeps rounding from choosing between equivalent terms.
        if statistic > highest * (1.0 + 1e-7) + 1e-9 {
            best = Some(place);
            highest = statistic;
        }
    }
    best
}

/// A candidate with a new knot.
#[derive(Clone, Copy)]
struct Knot<'a> {
    variable: &'a Variable,
    rank: usize,
    term: Term,
}

impl<'a> Knot<'a> {
    fn at(variable: &'a Variable, rank: usize, model: &Model) -> Option<Knot<'a>> {
        Some(Knot { variable, rank, term: variable.term_at(rank, &model.terms)? })
    }

    /// Moves it by ever shorter steps while its statistic rises. `rao` gives the statistics of some terms.
    fn refined(
        mut self,
        mut statistic: f64,
        model: &Model,
        rao: impl Fn(&[Term]) -> Result<Vec<f64>>,
    ) -> Result<(Term, f64)> {
        let count = self.variable.sorted.len();
        let mut reach = count / FIRST_TRIES;
        for _ in 0..BISECTIONS {
            reach /= 2;
            let ranks = [self.rank.saturating_sub(reach), (self.rank + reach).min(count - 1)];
            let sides: Vec<Knot> = ranks.into_iter().filter_map(|rank| Knot::at(self.variable, rank, model)).collect();
            if reach == 0 || sides.is_empty() {
                continue;
            }
            let found = rao(&sides.iter().map(|side| side.term).collect::<Vec<_>>())?;
            if let Some(side) = best_of(&found).filter(|&side| found[side] > statistic * (1.0 + 1e-7)) {
                self = sides[side];
                statistic = found[side];
            }
        }
        Ok((self.term, statistic))
    }
}

/// The first places to try for each variable's next knot.
fn first_knots<'a>(variables: &'a [Variable], model: &Model) -> Vec<Knot<'a>> {
    let mut knots = Vec::new();
    for variable in variables {
        let ranks = (0..FIRST_TRIES).map(|i| (2 * i + 1) * variable.sorted.len() / (2 * FIRST_TRIES));
        knots.extend(ranks.filter_map(|rank| Knot::at(variable, rank, model)));
    }
    knots.dedup_by_key(|knot| knot.term);
    knots
}

/// The candidates with no new knot: linear terms and products.
fn without_new_knots(model: &Model, columns: usize) -> Vec<Term> {
    let is_present = |linear: &Factor| model.terms.contains(&Term::single(*linear));
    let (present, absent): (Vec<Factor>, Vec<Factor>) = (0..columns).map(Factor::Linear).partition(is_present);
    let mut candidates = admissible(&model.terms, columns);
    for &partner in present.iter().take(PARTNERS) {
        candidates.extend(absent.iter().map(|&other| Term::product(partner, other)));
    }
    candidates
}

/// The admissible term with the largest Rao statistic, if there is one.
///
/// A U-shaped effect, or one of opposite signs in two arms, has no linear part that would let its
/// variable in. So knots and products of absent variables are scored too, at half their statistic
/// since they cost two terms; if one wins, its linear term is added first.
pub fn next_term(
    control: &Control,
    sample: Observations,
    variables: &[Variable],
    model: &Model,
) -> Result<Option<Term>> {
    let factor = Cholesky::new(&model.fit.information, model.terms.len());
    let rao = |candidates: &[Term]| rao(control, sample, model, &factor, candidates);
    let knots = first_knots(variables, model);
    let mut candidates = without_new_knots(model, sample.width());
    let first_knot = candidates.len();
    candidates.extend(knots.iter().map(|knot| knot.term));
    let mut statistics = rao(&candidates)?;
    if let Some(best_knot) = best_of(&statistics[first_knot..]) {
        let place = first_knot + best_knot;
        (candidates[place], statistics[place]) = knots[best_knot].refined(statistics[place], model, rao)?;
    }
    Ok(best_of(&statistics).map(|best| missing_parent(candidates[best], model).unwrap_or(candidates[best])))
}
