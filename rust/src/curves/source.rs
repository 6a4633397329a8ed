//! Where curves come from, and keeping them between sweeps.

use std::ops::Deref;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::{GivenCurves, Lag, Tile};
use crate::array::{Array, Shared, take};
use crate::censoring::{DiscreteCensoring, EntryWeight, MovedCurves, Product, SinceEntry};
use crate::control::{Control, ON_THIS_THREAD, locked};
use crate::crossfit::{CrossFit, FailureCurves};
use crate::data::{Episodes, Folds};
use crate::error::{Result, require};
use crate::process::LANES;

/// Counts against the room for predictions. It is high, since making them again costs little in a large fit.
const CELLS_OF_A_SCORE: usize = 20;

/// Predicts out-of-fold curves for the subjects of one data set.
pub trait Predictor: Send + Sync {
    /// By subject.
    fn folds(&self) -> &Folds;

    /// The ascending times, up to tau, at which a fold's curves step.
    fn steps(&self, fold: usize) -> &Array<f64>;

    /// The values that a tile holds for each of its rows; 0 if they are computed as the sweep goes.
    fn cells_a_row(&self, fold: usize) -> usize;

    /// Curves for rows of one fold, as if they were in `arm`. The rows are subjects, unless there are `episodes`.
    fn predict(&self, control: &Control, fold: usize, rows: &[usize], arm: Option<usize>) -> Result<Tile>;

    /// The cross-fitted models behind it.
    fn models(&self) -> Vec<Shared<CrossFit>>;

    /// Whether it runs code from outside, which must stay on the caller's thread.
    fn is_foreign(&self) -> bool {
        self.models().iter().any(|model| model.is_foreign())
    }

    /// For S: if each episode has a curve of its own, on the time since its start.
    fn episodes(&self) -> Option<&Episodes> {
        None
    }

    /// How the curves of these episodes are read at the steps.
    fn lag(&self, _fold: usize, _episodes: &[usize]) -> Option<Lag> {
        None
    }

    /// For G: its factors at discrete censoring times, which the tiles leave out.
    fn discrete(&self) -> Option<&DiscreteCensoring> {
        None
    }

    /// For G: a curve at the same steps that multiplies those of an arm's subjects, after the floor.
    fn common(&self, _fold: usize, _arm: usize) -> Option<&[f64]> {
        None
    }

    /// For G: the group of censorings that ends the arms' follow-up at different times, by design.
    fn group_by_arm(&self) -> Option<usize> {
        None
    }

    /// For G under left truncation: the curves W that each process is multiplied by. These curves are then G / W.
    fn entry_weight(&self) -> Option<&Shared<Source>> {
        None
    }

    /// Whether the curves are ratios of survival curves, and so need not be lowest at their ends.
    fn can_rise(&self) -> bool {
        false
    }

    /// Whether a curve is known only while its subject is followed, since it rests on later values.
    fn ends_at_exit(&self) -> bool {
        false
    }

    /// How many times the usual room its predictions may be kept in, since they are costly.
    fn worth_keeping(&self) -> usize {
        1
    }

    /// Fails if the curves have changed since the fit.
    fn check(&self, _control: &Control) -> Result<()> {
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Kind {
    Failure(FailureCurves),
    Product(Product),
    SinceEntry(SinceEntry),
    EntryWeight(EntryWeight),
    Moved(MovedCurves),
    Given(GivenCurves),
}

/// A working model's out-of-fold curves.
#[derive(Serialize, Deserialize)]
pub struct Source {
    kind: Kind,
    #[serde(skip)]
    kept: Mutex<Kept>,
    /// Taken while the predictions are made that are to be kept, so that other threads wait for them.
    #[serde(skip)]
    predicting: Mutex<()>,
}

#[derive(Default)]
struct Kept {
    holds: usize,
    most_cells: usize,
    predictions: Option<Arc<Predictions>>,
}

/// Those of every row.
struct Predictions {
    /// `None` for a fold with no rows.
    by_fold: Vec<Option<Tile>>,
    /// Each row's place in its fold's tile.
    place: Vec<usize>,
}

impl Deref for Source {
    type Target = dyn Predictor;

    fn deref(&self) -> &Self::Target {
        match &self.kind {
            Kind::Failure(curves) => curves,
            Kind::Product(curves) => curves,
            Kind::SinceEntry(curves) => curves,
            Kind::EntryWeight(curves) => curves,
            Kind::Moved(curves) => curves,
            Kind::Given(curves) => curves,
        }
    }
}

impl Source {
    pub(crate) fn new(kind: Kind) -> Shared<Source> {
        Source { kind, kept: Mutex::default(), predicting: Mutex::default() }.into()
    }

    pub(crate) fn kind(&self) -> &Kind {
        &self.kind
    }

    /// Whether the curves are the caller's own, and no model's.
    pub fn is_given(&self) -> bool {
        matches!(self.kind, Kind::Given(_))
    }

    /// Fails unless the curves are of subjects in these folds.
    pub(crate) fn of(&self, folds: &Folds) -> Result<()> {
        let own = self.folds();
        require(own.count() == folds.count() && own.by_row() == folds.by_row(), "the curves are of other folds")
    }

    pub(crate) fn subject_count(&self) -> usize {
        self.folds().by_row().len()
    }

    /// The values that a tile holds for each of its subjects.
    pub(crate) fn cells_a_subject(&self, fold: usize) -> usize {
        let rows = self.episodes().map_or(self.subject_count(), Episodes::count);
        (self.cells_a_row(fold) * rows).div_ceil(self.subject_count())
    }

    /// As `predict`, but from what is kept if that will do.
    pub(crate) fn tile(&self, control: &Control, fold: usize, rows: &[usize], arm: Option<usize>) -> Result<Tile> {
        let kept = locked(&self.kept).predictions.clone().filter(|_| arm.is_none());
        match kept.as_ref().and_then(|kept| Some((kept.by_fold[fold].as_ref()?, &kept.place))) {
            Some((tile, place)) => Ok(tile.take(&take(place, rows))),
            None => self.predict(control, fold, rows, arm),
        }
    }

    /// Every subject's curves are about to be read. If they are held, and there is room, they are kept for next time.
    pub(crate) fn predict_if_held(&self, control: &Control) -> Result<()> {
        let folds = 0..self.folds().count();
        // Even a curve that is computed as the sweep goes has a place and a risk score to keep.
        let rows = self.episodes().map_or(self.subject_count(), Episodes::count);
        let cells = rows * folds.clone().map(|fold| self.cells_a_row(fold)).fold(CELLS_OF_A_SCORE, usize::max);
        let is_wanted = || {
            let kept = locked(&self.kept);
            kept.predictions.is_none() && cells < kept.most_cells
        };
        if !is_wanted() {
            return Ok(());
        }
        let _turn = locked(&self.predicting);
        if !is_wanted() {
            return Ok(());
        }

        let mut members = self.folds().members();
        if let Some(episodes) = self.episodes() {
            members.iter_mut().for_each(|own| *own = own.iter().flat_map(|&subject| episodes.of(subject)).collect());
        }
        let mut place = vec![0; members.iter().map(Vec::len).sum()];
        members.iter().for_each(|rows| rows.iter().enumerate().for_each(|(own, &row)| place[row] = own));
        let by_fold = control.try_map(folds, self.cost(cells), |control, fold| {
            (!members[fold].is_empty()).then(|| self.predict(control, fold, &members[fold], None)).transpose()
        })?;
        let mut kept = locked(&self.kept);
        kept.predictions = (kept.holds > 0).then(|| Arc::new(Predictions { by_fold, place }));
        Ok(())
    }

    /// Of predicting that many values.
    fn cost(&self, cells: usize) -> usize {
        if self.is_foreign() { ON_THIS_THREAD } else { 10 * cells }
    }

    /// Cuts `subjects` into tiles. `work` gets a fold and its subjects, and `collect` their places and its result.
    pub(crate) fn by_tile<T: Send>(
        &self,
        control: &Control,
        subjects: &[usize],
        work: impl Fn(&Control, usize, &[usize]) -> Result<T> + Sync,
        mut collect: impl FnMut(&[usize], T) + Send,
    ) -> Result<()> {
        let by_fold = self.folds().places_among(subjects.iter().copied());
        let tiles = by_fold.iter().enumerate().flat_map(|(fold, places)| {
            places.chunks(subjects_in_a_tile(control, [self], fold)).map(move |places| (fold, places))
        });
        let cells = by_fold.iter().enumerate().map(|(fold, own)| own.len() * (self.cells_a_subject(fold) + 4)).sum();
        control.for_each(
            tiles,
            self.cost(cells),
            |control, (fold, places)| Ok((places, work(control, fold, &take(subjects, places))?)),
            |(places, found)| collect(places, found),
        )
    }
}

/// How many subjects make a tile of the widest of some sources. That is a whole number of strips.
pub(crate) fn subjects_in_a_tile<'a>(
    control: &Control,
    sources: impl IntoIterator<Item = &'a Source>,
    fold: usize,
) -> usize {
    let thresholds = &control.thresholds;
    let (mut cells, mut is_foreign) = (1, false);
    for source in sources {
        cells = source.cells_a_subject(fold).max(cells);
        is_foreign |= source.is_foreign();
    }
    let subjects = if is_foreign {
        thresholds.large_tile_cells / cells
    } else {
        (thresholds.tile_cells / cells).min(thresholds.block_subjects)
    };
    (subjects / (2 * LANES)).max(1) * 2 * LANES
}

/// How often curves are about to be read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// As for a fit, or for one output.
    FewSweeps,
    /// As for a report, which is worth four times the memory.
    ManySweeps,
}

/// While it lives, some sources may keep their predictions. That changes no value, only the cost.
#[must_use]
pub struct Hold(Vec<Shared<Source>>);

impl Hold {
    /// Curves that the caller could have changed are checked, unless they are held already.
    pub fn new(control: &Control, sources: Vec<Shared<Source>>, planned: Use) -> Result<Hold> {
        for source in sources.iter().filter(|source| locked(&source.kept).holds == 0) {
            source.check(control)?;
        }
        Ok(Hold::unchecked(control, sources, planned))
    }

    pub(crate) fn unchecked(control: &Control, sources: Vec<Shared<Source>>, planned: Use) -> Hold {
        for source in &sources {
            let times = source.worth_keeping().max(if planned == Use::ManySweeps { 4 } else { 1 });
            let mut kept = locked(&source.kept);
            kept.holds += 1;
            kept.most_cells = kept.most_cells.max(times * control.thresholds.kept_cells);
        }
        Hold(sources)
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        for source in &self.0 {
            let mut kept = locked(&source.kept);
            kept.holds -= 1;
            if kept.holds == 0 {
                *kept = Kept::default();
            }
        }
    }
}
