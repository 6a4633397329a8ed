//! The test of one exposure.

use super::Screen;
use super::drift::{Drift, drifts};
use super::projection::{COLLINEAR_BELOW, Projection, multiply};
use super::saddlepoint::{normal_p_value, p_value};
use crate::simd::{Math, add_scaled, dot};

/// Under this |z|, the normal distribution gives the p-value.
const SADDLEPOINT_FROM: f64 = 1.5;

/// Before any is seen, the variance of U is thought to be within about this share of Σ x̃² s².
const PRIOR_ERROR: f64 = 0.25;

/// In correcting that variance, no subject's x̃² s² counts for more than so many times their mean.
const MOST_WEIGHT: f64 = 8.0;

/// The correction fades out where fewer than about so many subjects hold that variance. Their residuals are then the
/// score itself, and the saddlepoint allows for how large they can be.
const FEWEST_TO_CORRECT: f64 = 6.0;

/// Missing values must leave so many events, or else all of them.
const FEWEST_EVENTS: usize = 5;

/// The correction leaves at least this share of it.
const LEAST_CORRECTION: f64 = 0.25;

/// Values that span less than this are one.
const LEAST_RANGE: f64 = 1e-300;

/// Why an exposure has no test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Untested {
    /// Every value is missing.
    Missing,
    /// Some value is infinite.
    Infinite,
    /// All values are the same.
    Constant,
    /// Among those at risk, it is a combination of the terms and the strata.
    Collinear,
    /// Too few of those who have a value failed.
    NoEvents,
}

/// What is found of one exposure. The figures are NaN if it has no test.
#[derive(Clone, Copy, Debug)]
pub struct ScoreTest {
    /// The subjects who have a value.
    pub count: usize,
    /// U over its slope, which is one Newton step from 0.
    pub coef: f64,
    /// Its standard error.
    pub se: f64,
    /// Two-sided.
    pub p_value: f64,
    /// The largest |coef × x̃|. One step is far from the root if this is large.
    pub reach: f64,
    /// If there is no test.
    pub untested: Option<Untested>,
}

/// The fit to the subjects who have a value.
pub(super) struct Observed<'a> {
    count: usize,
    projection: Projection<'a>,
    /// 1 for those subjects, and 0 for the others.
    mask: Vec<f64>,
    /// r, once the terms and strata are fitted to those subjects.
    residual: Vec<f64>,
    drifts: Vec<Drift>,
    /// Their failures over those expected, by which their own baseline hazard differs from that of all.
    relative_hazard: f64,
    /// s, scaled to fit those residuals.
    spread: Vec<f64>,
    /// R² less its regression on R, which is what an effect of the exposure would move. Its mean is 1.
    squares: Vec<f64>,
    variance_of_squares: f64,
    /// The subjects who have a value and a spread.
    counted: f64,
}

impl<'a> Observed<'a> {
    #[inline(always)]
    pub fn new<M: Math>(screen: &'a Screen, is_observed: &[bool]) -> Observed<'a> {
        let mask = Vec::from_iter(is_observed.iter().map(|&is| f64::from(is)));
        let masked = |values: &[f64]| Vec::from_iter(values.iter().zip(&mask).map(|(value, mask)| value * mask));
        let projection = screen.projection::<M>(masked(&screen.expected));
        let (mut residual, mut spread) = (masked(&screen.residual), masked(&screen.spread.spread));
        let relative_hazard = 1.0 + dot::<M>(&residual, &mask) / dot::<M>(&projection.weights, &mask);
        let drifts = screen.moments.as_ref().map_or(Vec::new(), |own| drifts::<M>(own, &projection, &mask, &residual));
        projection.remove_trend::<M>(&mut residual);

        let events = screen.with_event.iter().filter(|&&subject| is_observed[subject]).count();
        // With no more subjects than terms, only rounding is left.
        let is_rounding =
            dot::<M>(&residual, &residual) <= COLLINEAR_BELOW * dot::<M>(&screen.residual, &screen.residual);
        if is_rounding || relative_hazard <= 0.0 || events < FEWEST_EVENTS.min(screen.with_event.len()) {
            spread.fill(0.0);
        }

        let counted = spread.iter().filter(|&&own| own > 0.0).count().max(1) as f64;
        let mut draws = Vec::from_iter(residual.iter().zip(&spread).map(|(r, &s)| if s > 0.0 { r / s } else { 0.0 }));
        let root_mean_square = (dot::<M>(&draws, &draws) / counted).sqrt();
        spread.iter_mut().for_each(|own| *own *= root_mean_square);
        draws.iter_mut().for_each(|own| *own /= root_mean_square.max(f64::MIN_POSITIVE));

        let mut squares = Vec::from_iter(draws.iter().map(|draw| draw * draw));
        for class in &screen.spread.classes {
            let (draws, mask) = (&mut draws[class.subjects.clone()], &mask[class.subjects.clone()]);
            let mean = dot::<M>(draws, mask) / dot::<M>(mask, mask).max(1.0);
            add_scaled::<M>(draws, -mean, mask);
            let squares = &mut squares[class.subjects.clone()];
            let slope = dot::<M>(squares, draws) / dot::<M>(draws, draws).max(f64::MIN_POSITIVE);
            add_scaled::<M>(squares, -slope, draws);
        }
        let mean = (dot::<M>(&squares, &mask) / counted).max(f64::MIN_POSITIVE);
        squares.iter_mut().for_each(|own| *own /= mean);
        let variance_of_squares = (dot::<M>(&squares, &squares) / counted - 1.0).max(0.0);
        let count = is_observed.iter().filter(|&&is| is).count();
        Observed {
            count,
            projection,
            mask,
            residual,
            drifts,
            relative_hazard,
            spread,
            squares,
            variance_of_squares,
            counted,
        }
    }

    /// What Σ a² is multiplied by, where Σ a² = 1.
    ///
    /// The exposure may vary most where the residuals do, as in a batch that was followed for longer. The ratio of the
    /// sandwich to Σ a² shows that, and is believed as far as it is precise.
    #[inline(always)]
    fn correction<M: Math>(&self, a: &[f64], weights: &mut [f64]) -> f64 {
        let most = MOST_WEIGHT / self.counted;
        weights.iter_mut().zip(a).for_each(|(weight, a)| *weight = if a * a < most { a * a } else { most });
        let total = dot::<M>(weights, &self.mask);
        let excess = dot::<M>(weights, &self.squares) / total - 1.0;
        let unevenness = (dot::<M>(weights, weights) / (total * total) - 1.0 / self.counted).max(0.0);
        let noise = self.variance_of_squares * unevenness;
        // An excess that noise cannot explain widens the prior.
        let prior = PRIOR_ERROR.powi(2).max(excess.max(0.0).powi(2) - noise);
        let belief = prior / (prior + noise) / (1.0 + (FEWEST_TO_CORRECT * unevenness).powi(4));
        (1.0 + belief * excess).max(LEAST_CORRECTION)
    }
}

/// Room for one thread's work.
pub(super) struct Scratch {
    by_subject: Vec<f64>,
    by_group: Vec<f64>,
}

impl Scratch {
    pub fn new(screen: &Screen) -> Scratch {
        let groups = screen.groups.as_ref().map_or(0, |groups| groups.count);
        Scratch { by_subject: vec![0.0; screen.residual.len()], by_group: vec![0.0; groups] }
    }
}

/// The least and the largest value, and how many are not missing.
#[inline(always)]
fn extent(x: &[f64]) -> (f64, f64, usize) {
    const LANES: usize = 16;
    let (mut least, mut most, mut counts) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES], [0; LANES]);
    let (chunks, rest) = x.as_chunks::<LANES>();
    let mut last = [f64::NAN; LANES];
    last[..rest.len()].copy_from_slice(rest);
    for chunk in chunks.iter().chain([&last]) {
        for lane in 0..LANES {
            least[lane] = if chunk[lane] < least[lane] { chunk[lane] } else { least[lane] };
            most[lane] = if chunk[lane] > most[lane] { chunk[lane] } else { most[lane] };
            counts[lane] += usize::from(!chunk[lane].is_nan());
        }
    }
    let (least, most) =
        (least.into_iter().fold(f64::INFINITY, f64::min), most.into_iter().fold(f64::NEG_INFINITY, f64::max));
    (least, most, counts.iter().sum())
}

impl ScoreTest {
    fn untested(count: usize, cause: Untested) -> ScoreTest {
        ScoreTest { count, coef: f64::NAN, se: f64::NAN, p_value: f64::NAN, reach: f64::NAN, untested: Some(cause) }
    }

    /// `x` is by subject, and is used up. `with_a_row` serves unless it has further missing values.
    #[inline(always)]
    pub(super) fn new<M: Math>(screen: &Screen, with_a_row: &Observed, x: &mut [f64], scratch: &mut Scratch) -> Self {
        let (least, most, count) = extent(x);
        let half_range = most / 2.0 - least / 2.0;
        if count == 0 {
            return ScoreTest::untested(count, Untested::Missing);
        } else if least.is_infinite() || most.is_infinite() {
            return ScoreTest::untested(count, Untested::Infinite);
        } else if half_range < LEAST_RANGE {
            return ScoreTest::untested(count, Untested::Constant);
        }
        let own;
        let observed = if count == with_a_row.count {
            with_a_row
        } else {
            own = Observed::new::<M>(screen, &Vec::from_iter(x.iter().map(|x| !x.is_nan())));
            &own
        };

        // No square can then overflow, and the smallest value, which is often the commonest, is exactly 0.
        let factor = 1.0 / half_range;
        x.iter_mut().for_each(|x| *x = if x.is_nan() { 0.0 } else { (*x / 2.0 - least / 2.0) * factor });
        match ScoreTest::of_scaled::<M>(screen, observed, x, scratch) {
            Ok(test) => ScoreTest { coef: test.coef * factor / 2.0, se: test.se * factor / 2.0, ..test },
            Err(cause) => ScoreTest::untested(count, cause),
        }
    }

    #[inline(always)]
    fn of_scaled<M: Math>(
        screen: &Screen,
        observed: &Observed,
        x: &mut [f64],
        Scratch { by_subject, by_group }: &mut Scratch,
    ) -> Result<ScoreTest, Untested> {
        let expected = &observed.projection.weights;
        multiply(by_subject, x, expected);
        let whole = dot::<M>(by_subject, x);
        observed.projection.remove_fit::<M>(x);
        multiply(by_subject, x, expected);
        let without_drift = dot::<M>(by_subject, x);
        let (mut score, mut information) = (dot::<M>(x, &observed.residual), without_drift);
        for drift in &observed.drifts {
            let coefficient = dot::<M>(x, &drift.expected);
            score -= coefficient * drift.score;
            information -= coefficient * coefficient;
        }
        if information <= COLLINEAR_BELOW * whole {
            return Err(Untested::Collinear);
        }
        multiply(by_subject, x, &observed.mask);
        let (least, most, _) = extent(by_subject);

        // The sandwich by group, and its ratio to the one by subject.
        let (mut by_groups, mut design_effect) = (0.0, 1.0);
        if let Some(groups) = &screen.groups {
            multiply(by_subject, x, &observed.residual);
            by_group.fill(0.0);
            groups.of_subject.iter().zip(&*by_subject).for_each(|(&group, part)| by_group[group] += part);
            by_groups = dot::<M>(by_group, by_group);
            design_effect = by_groups / dot::<M>(by_subject, by_subject);
        }

        let a = x;
        a.iter_mut().zip(&observed.spread).for_each(|(a, spread)| *a *= spread);
        let modelled = dot::<M>(a, a);
        if !(modelled > 0.0 && design_effect > 0.0) {
            return Err(Untested::NoEvents);
        }
        let norm = 1.0 / modelled.sqrt();
        a.iter_mut().for_each(|a| *a *= norm);

        // Within a small stratum x̃ follows the outcomes, so there each of two tests must hold.
        let are_strata = screen.groups.as_ref().is_some_and(|groups| groups.are_strata);
        let design_effect = if are_strata { design_effect.max(1.0) } else { design_effect };
        let mut variance = modelled * observed.correction::<M>(a, by_subject) * design_effect;
        variance *= information / without_drift;
        let z = score / variance.sqrt();
        let mut p = if z.abs() < SADDLEPOINT_FROM { normal_p_value(z) } else { p_value(&screen.spread.classes, a, z) };
        if are_strata {
            p = p.max(normal_p_value(score / by_groups.sqrt()));
            variance = variance.max(by_groups);
        }

        let slope = screen.slope * observed.relative_hazard * information;
        let (coef, se) = (score / slope, variance.sqrt() / slope);
        let reach = coef.abs() * most.max(-least);
        Ok(ScoreTest { count: observed.count, coef, se, p_value: p, reach, untested: None })
    }
}
