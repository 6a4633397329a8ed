//! Choosing the next term by its Rao statistic, knot search included.

use super::basis::{Factor, Term, admissible};
use super::{Model, likelihood};
use crate::control::Control;
use crate::error::Result;
use crate::learners::Sample;
use crate::linalg::Cholesky;

/// Knots lie at least this many order statistics from each other and from the ends.
const SPACING: usize = 5;
/// Places tried for a variable's next knot before bisection starts from the best.
const FIRST_TRIES: usize = 6;
const BISECTIONS: usize = 4;
/// Absent variables are tried in products with this many leading columns, where the treatment is.
const PARTNERS: usize = 2;

/// The places where one variable may have a knot.
pub struct Variable {
    /// `None` for time.
    column: Option<usize>,
    /// A covariate's values, or the event times, ascending.
    sorted: Vec<f64>,
}

pub fn variables(sample: Sample) -> Vec<Variable> {
    let times = sample.time.iter().zip(sample.event).filter(|(_, event)| **event).map(|(time, _)| *time);
    let covariates = (0..sample.width()).map(|j| {
        let mut sorted = sample.column(j).to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        Variable { column: Some(j), sorted }
    });
    covariates.chain([Variable { column: None, sorted: times.collect() }]).collect()
}

impl Variable {
    /// The term with a knot at order statistic `rank`, if there is room for it.
    fn term_at(&self, rank: usize, terms: &[Term]) -> Option<Term> {
        let count = self.sorted.len();
        let knot = *self.sorted.get(rank)?;
        let (below, above) = (self.sorted[rank.checked_sub(SPACING)?], self.sorted[(rank + SPACING).min(count - 1)]);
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
fn rao(control: &Control, sample: Sample, model: &Model, factor: &Cholesky, candidates: &[Term]) -> Result<Vec<f64>> {
    let mut probed = likelihood::probe(control, sample, &model.terms, &model.beta, Some(candidates))?;
    // The model's own score is not quite zero; its part is taken out of U.
    let mut slack = model.fit.score.clone();
    factor.forward(&mut slack);
    let crosses = probed.cross.chunks_exact_mut(model.terms.len());
    let statistics = crosses.zip(&probed.own).zip(&probed.score).map(|((cross, own), score)| {
        let left = own - factor.forward(cross);
        let score = score - cross.iter().zip(&slack).map(|(a, b)| a * b).sum::<f64>();
        if left > 1e-7 * own && left > 1e-9 { score * score / left } else { 0.0 }
    });
    let price = |term: &Term| if missing_parent(*term, model).is_some() { 2.0 } else { 1.0 };
    Ok(statistics.zip(candidates).map(|(statistic, term)| statistic / price(term)).collect())
}

fn missing_parent(term: Term, model: &Model) -> Option<Term> {
    term.parents().find(|parent| !model.terms.contains(parent))
}

fn best_of(statistics: &[f64]) -> Option<usize> {
    // Requiring a clear gain keeps rounding from choosing between equivalent terms.
    let better =
        |best: Option<usize>, i: usize| statistics[i] > best.map_or(0.0, |b| statistics[b]) * (1.0 + 1e-7) + 1e-9;
    (0..statistics.len()).fold(None, |best, i| if better(best, i) { Some(i) } else { best })
}

/// The admissible term with the largest Rao statistic, if there is one.
///
/// A U-shaped effect, or one of opposite signs in two arms, has no linear part that would let its
/// variable in. So knots and products of absent variables are scored too, at half their statistic
/// since they cost two terms; if one wins, its linear term is added first.
pub fn next_term(control: &Control, sample: Sample, variables: &[Variable], model: &Model) -> Result<Option<Term>> {
    let factor = Cholesky::new(&model.fit.information, model.terms.len());
    let mut candidates = admissible(&model.terms, sample.width());
    let (present, absent): (Vec<Factor>, Vec<Factor>) =
        (0..sample.width()).map(Factor::Linear).partition(|&linear| model.terms.contains(&Term::single(linear)));
    candidates.extend(present.iter().take(PARTNERS).flat_map(|&a| absent.iter().map(move |&b| Term::product(a, b))));
    let fixed = candidates.len();
    let mut places = Vec::new();
    for variable in variables {
        for rank in (0..FIRST_TRIES).map(|i| (2 * i + 1) * variable.sorted.len() / (2 * FIRST_TRIES)) {
            if let Some(term) = variable.term_at(rank, &model.terms).filter(|term| candidates.last() != Some(term)) {
                candidates.push(term);
                places.push((variable, rank));
            }
        }
    }
    let mut statistics = rao(control, sample, model, &factor, &candidates)?;
    if let Some(best) = best_of(&statistics[fixed..]) {
        let ((variable, mut rank), best) = (places[best], fixed + best);
        let mut reach = variable.sorted.len() / FIRST_TRIES;
        for _ in 0..BISECTIONS {
            reach /= 2;
            let sides = [rank.saturating_sub(reach), (rank + reach).min(variable.sorted.len() - 1)];
            let (ranks, terms): (Vec<usize>, Vec<Term>) =
                sides.into_iter().filter_map(|rank| Some((rank, variable.term_at(rank, &model.terms)?))).unzip();
            if reach == 0 || terms.is_empty() {
                continue;
            }
            let found = rao(control, sample, model, &factor, &terms)?;
            if let Some(side) = best_of(&found).filter(|&side| found[side] > statistics[best] * (1.0 + 1e-7)) {
                (rank, candidates[best], statistics[best]) = (ranks[side], terms[side], found[side]);
            }
        }
    }
    Ok(best_of(&statistics).map(|best| missing_parent(candidates[best], model).unwrap_or(candidates[best])))
}
