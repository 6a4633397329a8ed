//! The rows of a block, and the working models' curves for each of them.

use std::cmp::Reverse;

use super::Process;
use super::parts::Part;
use super::sweep::{LANES, Uncensored};
use crate::array::take;
use crate::censoring::DiscreteCensoring;
use crate::control::Control;
use crate::curves::{Curves, Floor, Floored, Tile};
use crate::data::{Episodes, Moment};
use crate::error::Result;
use crate::sorted::{Side, after, passed_by};

/// The rows of a block.
pub(super) struct Rows<'a> {
    /// The place of each one's subject in the part.
    owner: Vec<usize>,
    pub subjects: Vec<usize>,
    /// If they are episodes: those, and which each row is.
    pub episodes: Option<(&'a Episodes, Vec<usize>)>,
}

impl<'a> Rows<'a> {
    pub fn new(process: &'a Process, part: &Part) -> Rows<'a> {
        let episodes = process.curves.failure.first().and_then(|failure| failure.source.episodes());
        let Some(episodes) = episodes.filter(|_| !part.is_predicted) else {
            return Rows {
                owner: (0..part.subjects.len()).collect(),
                subjects: part.subjects.to_vec(),
                episodes: None,
            };
        };
        let stratum_of = |&owner: &usize| process.subjects.stratum[part.subjects[owner]];
        let of = |owner: usize| episodes.of(part.subjects[owner]);
        let mut rows: Vec<(usize, usize)> = Vec::new();
        for owners in Vec::from_iter(0..part.subjects.len()).chunk_by_mut(|a, b| stratum_of(a) == stratum_of(b)) {
            let first_row = rows.len();
            if process.shift_of(part).is_none() {
                // Episodes that start together skip the same knots.
                rows.extend(owners.iter().flat_map(|&owner| of(owner).map(move |episode| (owner, episode))));
                rows[first_row..].sort_by_key(|&(_, episode)| episodes.start(episode).time.to_bits());
                continue;
            }
            // Each episode follows the one before it by a strip, in the same lane. With the longest histories first,
            // the subjects who go on fill the leading lanes.
            owners.sort_by_key(|&owner| Reverse(of(owner).len()));
            for strip in owners.chunks(LANES) {
                for rank in 0..of(strip[0]).len() {
                    rows.extend(strip.iter().filter_map(|&owner| Some((owner, of(owner).nth(rank)?))));
                }
            }
        }
        let (owner, chosen): (Vec<usize>, Vec<usize>) = rows.into_iter().unzip();
        Rows { subjects: take(&part.subjects, &owner), owner, episodes: Some((episodes, chosen)) }
    }

    pub fn count(&self) -> usize {
        self.subjects.len()
    }

    /// When a row starts, if it is an episode.
    pub fn start(&self, row: usize) -> Option<Moment> {
        self.episodes.as_ref().map(|(episodes, chosen)| episodes.start(chosen[row]))
    }

    /// When it hands over to its subject's next episode, unless it ends with the follow-up.
    pub fn hand_over(&self, row: usize) -> Option<Moment> {
        self.episodes.as_ref().and_then(|(episodes, chosen)| episodes.hand_over(self.subjects[row], chosen[row]))
    }

    /// A tile of the part's subjects, with a row for each of these.
    fn spread(&self, tile: Tile) -> Tile {
        if self.episodes.is_some() { tile.take(&self.owner) } else { tile }
    }
}

/// A censoring curve for each row of a block, on its own steps.
pub(super) struct CensoringCurves<'a> {
    pub tile: Tile,
    floor: Floor,
    pub steps: &'a [f64],
    common: Option<&'a [f64]>,
    pub discrete: Option<&'a DiscreteCensoring>,
}

impl<'a> CensoringCurves<'a> {
    pub fn new(control: &Control, floored: &'a Floored, part: &Part, rows: &Rows) -> Result<Self> {
        let source = &floored.source;
        let tile = source.tile(control, part.fold, &part.subjects, part.is_predicted.then_some(part.arm))?;
        tile.validate()?;
        let (steps, common) = (source.steps(part.fold), source.common(part.fold, part.arm));
        Ok(CensoringCurves {
            tile: rows.spread(tile),
            floor: floored.floor,
            steps,
            common,
            discrete: source.discrete(),
        })
    }

    pub fn ones(rows: &Rows) -> Self {
        CensoringCurves {
            tile: Tile::ones(rows.count(), 0),
            floor: Floor::NONE,
            steps: &[],
            common: None,
            discrete: None,
        }
    }

    /// A row's own value at a moment by which that many steps have passed.
    pub fn own(&self, rows: &Rows, row: usize, steps: usize, moment: Moment) -> f64 {
        let discrete = self.discrete.map_or(1.0, |discrete| discrete.by(rows.subjects[row], moment.time, moment.side));
        self.tile.after(row, steps) * discrete
    }

    pub fn common_after(&self, steps: usize) -> f64 {
        self.common.map_or(1.0, |common| after(common, steps, 1.0))
    }

    /// 1 / G with the floor, from a row's own value after that many steps.
    pub fn inverse(&self, own: f64, steps: usize) -> f64 {
        1.0 / (self.floor.of(own) * self.common_after(steps))
    }

    pub fn at_knots(&self, knots: &[f64], side: Side) -> Uncensored<'a> {
        let passed = passed_by(self.steps, knots, side);
        Uncensored {
            curves: Curves { tile: self.tile.at(&passed), floor: self.floor, lag: None },
            discrete: self.discrete,
            common_inverse: self.common.map(|_| passed.iter().map(|&steps| 1.0 / self.common_after(steps)).collect()),
        }
    }
}

/// Each cause's curves for the rows, and then any weight of left truncation.
pub(super) fn failure_curves(control: &Control, process: &Process, part: &Part, rows: &Rows) -> Result<Vec<Curves>> {
    let curves_of = |(cause, Floored { source, floor }): (usize, Floored)| {
        let is_weight = cause == process.curves.failure.len();
        let arm = (part.is_predicted && !is_weight).then_some(part.arm);
        let (tile, lag) = match (source.episodes(), &rows.episodes) {
            (None, _) => (rows.spread(source.tile(control, part.fold, &part.subjects, arm)?), None),
            (Some(_), Some((_, chosen))) => {
                (source.tile(control, part.fold, chosen, arm)?, source.lag(part.fold, chosen))
            }
            (Some(episodes), None) => {
                // The prediction is the one made at baseline.
                let first = Vec::from_iter(part.subjects.iter().map(|&subject| episodes.of(subject).start));
                (source.tile(control, part.fold, &first, arm)?, source.lag(part.fold, &first))
            }
        };
        tile.validate().map(|()| Curves { tile, floor, lag })
    };
    process.curves.dropping().into_iter().enumerate().map(curves_of).collect()
}
