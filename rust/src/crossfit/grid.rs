//! The times at which the working models' curves step. Observed times are never moved.

use serde::{Deserialize, Serialize};

use crate::array::Array;
use crate::sorted::{Side, after, distinct, passed, passed_by};

/// A curve steps at each of `at`, to the value that its model has at the matching time in `read`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Steps {
    /// Ascending.
    pub at: Array<f64>,
    /// Likewise.
    pub read: Array<f64>,
}

impl Steps {
    pub(crate) fn exact(times: Array<f64>) -> Steps {
        Steps { at: times.clone(), read: times }
    }

    /// For G, from some ascending times at which rows leave. They are those times, if there are few enough.
    pub(crate) fn of_censoring(exits: &[f64], knots: usize) -> Steps {
        let exact = || Steps::exact(distinct(exits.iter().copied()).into());
        Grid::thinned_to(Some(knots), exits).map_or_else(exact, |steps| steps.censoring)
    }

    /// The time at which the model is read for the value that holds at each of `times`.
    pub(crate) fn read_by(&self, times: &[f64]) -> Vec<f64> {
        passed_by(&self.at, times, Side::At)
            .into_iter()
            .zip(times)
            .map(|(steps, &time)| after(&self.read, steps, time))
            .collect()
    }
}

/// How far the steps are thinned. The default keeps them all.
#[derive(Clone, Copy, Debug, Default)]
pub struct Grid {
    /// The number of steps on the study's clock, if there are over twice as many distinct times.
    pub knots: Option<usize>,
    /// Likewise of a landmark model's own steps, on the time since a start.
    pub lags: Option<usize>,
}

/// Thinned steps for S and for G.
///
/// Follow-up is cut at twice as many marks as there are knots. S steps at every other mark, and G at the marks between.
/// Each steps to the value that its model has at the next mark, so it is too low for one cell and then too high for
/// one, and the errors of first order cancel:
///
/// ```text
/// mark       0    1    2    3    4
/// S steps         •         •           to S(2), then S(4)
/// G steps    •         •         •      to G(1), G(3), then G(5)
/// ```
pub struct Staggered {
    /// Those of S.
    pub failure: Steps,
    /// Those of G.
    pub censoring: Steps,
}

impl Grid {
    /// The steps on the study's clock for these ascending exits, unless all times are kept.
    pub fn staggered(&self, exits: &[f64]) -> Option<Staggered> {
        Grid::thinned_to(self.knots, exits)
    }

    pub(crate) fn thinned_to(knots: Option<usize>, exits: &[f64]) -> Option<Staggered> {
        let knots = knots?.max(1);
        // Progress through follow-up. Cells shrink with the root of the risk set, since each late row carries more of
        // the hazard.
        let mut have_left = 0;
        let with_progress = |tied: &[f64]| {
            have_left += tied.len();
            (tied[0], 1.0 - (1.0 - have_left as f64 / exits.len() as f64).sqrt())
        };
        let (times, progress): (Vec<f64>, Vec<f64>) = exits.chunk_by(|a, b| a == b).map(with_progress).unzip();
        (times.len() > 2 * knots).then(|| Staggered::new(&times, &progress, knots))
    }
}

impl Staggered {
    fn new(times: &[f64], progress: &[f64], knots: usize) -> Staggered {
        let last = times.len() - 1;
        let cell = progress[last - 1] / (2 * knots) as f64;

        // A time that fills a whole cell is an anchor, as are the first and the last. Both curves keep their exact jumps
        // there, for which the time just before it must be a mark too.
        let is_anchor = |place: usize| place == 0 || place == last || progress[place] - progress[place - 1] >= cell;
        let mut marks = Vec::from_iter((1..2 * knots).map(|cells| passed(progress, cell * cells as f64, Side::Before)));
        marks.extend((0..=last).filter(|&place| is_anchor(place)).flat_map(|place| [place.saturating_sub(1), place]));
        marks.sort();
        marks.dedup();

        // The marks alternate, starting afresh at each anchor. S steps at the odd ones and, exactly, at the anchors.
        // G steps at the even ones, anchors included.
        let (mut failure, mut censoring, mut is_odd) = (Vec::new(), Vec::new(), false);
        for (place, &mark) in marks.iter().enumerate() {
            is_odd = !is_odd && !is_anchor(mark);
            // A step reads its model at the next mark, but never reads ahead into an anchor's jump.
            let read_ahead = marks.get(place + 1).copied().filter(|&next| !is_anchor(next)).unwrap_or(mark);
            if is_anchor(mark) {
                failure.push((mark, mark));
            }
            if is_odd { &mut failure } else { &mut censoring }.push((mark, read_ahead));
        }
        let steps = |places: Vec<(usize, usize)>| Steps {
            at: places.iter().map(|&(at, _)| times[at]).collect(),
            read: places.iter().map(|&(_, read)| times[read]).collect(),
        };
        Staggered { failure: steps(failure), censoring: steps(censoring) }
    }
}
