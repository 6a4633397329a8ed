//! Score tests of many exposures, from one fit that has none of them.
//!
//! With W the terms of that fit, each subject has expected failures e and a residual r:
//!
//! ```text
//! e_i = Σ_k w_k Ŷ_ik exp(γᵀW_i) dΛ_k        r_i = Σ_k w_k dN̂_ik - e_i
//! ```
//!
//! An exposure x has the score U = Σ x̃_i r_i, where x̃ is x less its fit on the strata and W, weighted by e. A subject
//! whose x is missing has no part in that fit, and x̃ = 0. The residuals are taken as r_i = s_i R_i, with R drawn from
//! the standardized residuals of similar subjects, and the tails of U come from a saddlepoint approximation.

mod drift;
mod exposures;
mod projection;
mod residuals;
mod saddlepoint;
mod score;
mod spread;

pub use exposures::{Exposures, Value};
pub use score::{ScoreTest, Untested};

use crate::array::take;
use crate::control::Control;
use crate::equation::Solution;
use crate::error::{Result, all_below, require};
use crate::simd::Math;
use crate::table::{Columns, Table};
use projection::Projection;
use residuals::{Residuals, slope_in_small_strata};
use score::{Observed, Scratch};
use spread::Spread;

/// So many exposures are read together, which suits a matrix that is stored a subject at a time.
const STRIP: usize = 32;

/// Subjects who are not independent.
struct Groups {
    of_subject: Vec<usize>,
    count: usize,
    are_strata: bool,
}

/// The fit without any exposure, ready to test them. Its lists are by subject, in the order of `spread`.
pub struct Screen {
    /// r.
    residual: Vec<f64>,
    /// e.
    expected: Vec<f64>,
    /// Under left truncation: moments × subjects.
    moments: Option<Table>,
    /// The subjects who had the event.
    with_event: Vec<usize>,
    spread: Spread,
    /// W.
    terms: Columns,
    stratum: Vec<usize>,
    stratum_count: usize,
    groups: Option<Groups>,
    /// The slope of U over Σ e x̃².
    slope: f64,
}

impl Screen {
    /// From the solution of each split, whose terms must be linear.
    ///
    /// `predictors` are what the variance of a residual may depend on, besides the terms. Subjects share a code in
    /// `duplicates` if nothing tells them apart but their folds.
    pub fn new(
        control: &Control,
        solutions: &[&Solution],
        predictors: &Columns,
        duplicates: &[usize],
    ) -> Result<Screen> {
        require(!solutions.is_empty(), "a screen needs a fit")?;
        let (first, subjects) = (solutions[0], &solutions[0].process().subjects);
        let count = subjects.count();
        require(solutions.iter().all(|own| own.process().subjects.count() == count), "the fits are of other subjects")?;
        require(
            predictors.rows() == count && duplicates.len() == count && all_below(duplicates, count),
            "a subject is amiss",
        )?;

        let residuals = Residuals::new(control, solutions, duplicates)?;
        let spread = Spread::new(control, first, &residuals, predictors)?;
        let order = &spread.order;
        let groups = subjects.independent_groups().map(|codes| Groups {
            of_subject: take(codes, order),
            count: codes.iter().max().map_or(0, |last| last + 1),
            are_strata: subjects.small_strata.is_some(),
        });
        let terms = subjects.linear_terms.as_ref().expect("the residuals are of linear terms").values.take(order);
        Ok(Screen {
            residual: take(&residuals.residual, order),
            expected: take(&residuals.expected, order),
            moments: residuals
                .moments
                .map(|all| Table::from_fn(all.columns(), count, |row, own| all[[order[own], row]])),
            with_event: (0..count).filter(|&place| subjects.has_event(order[place])).collect(),
            stratum: take(&subjects.stratum, order),
            stratum_count: subjects.stratum_count,
            slope: if subjects.small_strata.is_some() { slope_in_small_strata(first)? } else { 1.0 },
            terms,
            groups,
            spread,
        })
    }

    /// The largest share of Σ r² that one subject holds.
    pub fn largest_share(&self) -> f64 {
        let squares = self.residual.iter().map(|residual| residual * residual);
        squares.clone().fold(0.0, f64::max) / squares.sum::<f64>()
    }

    /// Tests each exposure. `rows` has each subject's row among them, if it has one.
    pub fn test<T: Value>(
        &self,
        control: &Control,
        exposures: &Exposures<T>,
        rows: &[Option<usize>],
    ) -> Result<Vec<ScoreTest>> {
        require(rows.len() == self.residual.len(), "one row is needed a subject")?;
        require(rows.iter().flatten().all(|&row| row < exposures.rows()), "a row is out of range")?;
        let rows = take(rows, &self.spread.order);
        let with_a_row = dispatch!(control.level, observed(self, &Vec::from_iter(rows.iter().map(Option::is_some))));

        let strips = (0..exposures.count()).step_by(STRIP).map(|first| first..exposures.count().min(first + STRIP));
        let by_strip = control.try_map(strips, 20 * rows.len() * exposures.count(), |control, columns| {
            let (mut strip, mut scratch) = (exposures.strip(&rows, columns), Scratch::new(self));
            let test = |x: &mut [f64]| dispatch!(control.level, test_one(self, &with_a_row, x, &mut scratch));
            Ok(Vec::from_iter(strip.each_row_mut().map(test)))
        })?;
        Ok(by_strip.concat())
    }

    #[inline(always)]
    fn projection<M: Math>(&self, weights: Vec<f64>) -> Projection<'_> {
        Projection::new::<M>(weights, &self.stratum, self.stratum_count, self.terms.each())
    }
}

#[inline(always)]
fn observed<'a, M: Math>(screen: &'a Screen, is_observed: &[bool]) -> Observed<'a> {
    Observed::new::<M>(screen, is_observed)
}

#[inline(always)]
fn test_one<M: Math>(screen: &Screen, with_a_row: &Observed, x: &mut [f64], scratch: &mut Scratch) -> ScoreTest {
    ScoreTest::new::<M>(screen, with_a_row, x, scratch)
}
