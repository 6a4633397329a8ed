//! A censoring curve, read at the knots of the sweep instead of at its own steps.

use super::block::Supplied;
use super::chances::Chances;
use super::counter::Counter;
use super::curves::{Curves, Floor, Source};
use super::input::Uncensored;

enum Own<'a> {
    Proportional {
        cumulative: Vec<f64>,
        risk: &'a [f64],
    },
    Dense {
        values: &'a [f64],
        width: usize,
        rows: &'a [i64],
        columns: Vec<i64>,
    },
    /// No censoring model: a hazard of 0 at each knot and for each row.
    Ones {
        zeros: Vec<f64>,
        knots: usize,
        rows: usize,
    },
}

pub struct AtKnots<'a> {
    own: Own<'a>,
    floor: Floor,
    chances: Option<Chances<'a>>,
    common_inverse: Option<Vec<f64>>,
}

impl<'a> AtKnots<'a> {
    pub fn ones(rows: usize, knots: usize) -> Self {
        let own = Own::Ones { zeros: vec![0.0; rows.max(knots)], knots, rows };
        AtKnots { own, floor: Floor::NONE, chances: None, common_inverse: None }
    }

    /// The curves just before each knot or, if `inclusive`, at it.
    pub fn new(supplied: Supplied<'a>, chances: Option<Chances<'a>>, knots: &[f64], inclusive: bool) -> Self {
        let mut counter = Counter::new(supplied.steps);
        let steps_passed: Vec<usize> = knots.iter().map(|&knot| counter.before(knot, inclusive)).collect();
        let last_steps = steps_passed.iter().map(|steps| steps.checked_sub(1));
        let own = match supplied.curves.source {
            Source::Proportional { cumulative, risk } => {
                let cumulative = last_steps.map(|last| last.map_or(0.0, |step| cumulative[step])).collect();
                Own::Proportional { cumulative, risk }
            }
            Source::Dense { values, width, rows, columns } => {
                let columns = last_steps.map(|last| last.map_or(-1, |step| columns[step])).collect();
                Own::Dense { values, width, rows, columns }
            }
        };
        let inverses = |_| steps_passed.iter().map(|&steps| 1.0 / supplied.common_after(steps)).collect();
        AtKnots { own, floor: supplied.curves.floor, chances, common_inverse: supplied.common.map(inverses) }
    }

    pub fn uncensored(&self) -> Uncensored<'_> {
        let source = match &self.own {
            Own::Proportional { cumulative, risk } => Source::Proportional { cumulative, risk },
            Own::Dense { values, width, rows, columns } => Source::Dense { values, width: *width, rows, columns },
            Own::Ones { zeros, knots, rows } => {
                Source::Proportional { cumulative: &zeros[..*knots], risk: &zeros[..*rows] }
            }
        };
        let curves = Curves::new(source, self.floor);
        Uncensored { curves, chances: self.chances, common_inverse: self.common_inverse.as_deref() }
    }
}
