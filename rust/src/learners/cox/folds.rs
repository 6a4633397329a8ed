//! The Cox fits outside every fold, in one call and on one set of steps.

use super::{CoxFit, fit};
use crate::control::Control;
use crate::error::{Result, require};
use crate::learners::Sample;

impl CoxFit {
    /// The same fit, with its baseline at ascending times that include its own.
    fn at(self, times: &[f64]) -> CoxFit {
        let mut steps = self.times.iter().zip(&self.cumulative_hazard).peekable();
        let mut reached = 0.0;
        let hazard_by = |time: &f64| {
            reached = steps.next_if(|&(own, _)| own == time).map_or(reached, |(_, &hazard)| hazard);
            reached
        };
        CoxFit { cumulative_hazard: times.iter().map(hazard_by).collect(), times: times.to_vec(), ..self }
    }
}

/// The fits outside each fold.
pub struct CrossFit {
    /// Each has the event times of all folds as its `times`.
    pub fits: Vec<CoxFit>,
    /// Each row's out-of-fold risk score.
    pub risk: Vec<f64>,
}

/// It uses the rows with times of at least 0. A single fit cannot be interrupted, so this is for small samples.
pub fn cross_fit(control: &Control, sample: Sample, fold: &[u16], folds: usize) -> Result<CrossFit> {
    sample.validate()?;
    require(fold.len() == sample.rows() && fold.iter().all(|&own| usize::from(own) < folds), "fold out of range")?;
    let fits = control.try_map(0..folds, 50 * folds * sample.columns.len(), |control, held_out| {
        let rows: Vec<usize> =
            (0..sample.rows()).filter(|&row| usize::from(fold[row]) != held_out && sample.time[row] >= 0.0).collect();
        let take = |values: &[f64]| rows.iter().map(|&row| values[row]).collect::<Vec<_>>();
        let event: Vec<bool> = rows.iter().map(|&row| sample.event[row]).collect();
        if !event.contains(&true) {
            let zeros = vec![0.0; sample.width()];
            return Ok(CoxFit { center: zeros.clone(), coefficients: zeros, times: vec![], cumulative_hazard: vec![] });
        }
        let columns = sample.columns.chunks(sample.rows()).map(take).collect::<Vec<_>>().concat();
        let (start, time, mut weights) = (sample.start.map(take), take(sample.time), take(sample.weights));
        // A ridge is measured against weights whose mean is 1.
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        weights.iter_mut().for_each(|weight| *weight /= mean);
        fit(
            control,
            Sample { start: start.as_deref(), time: &time, event: &event, weights: &weights, columns: &columns },
        )
    })?;
    let is_event = |&row: &usize| sample.event[row] && sample.time[row] >= 0.0;
    let mut times: Vec<f64> = (0..sample.rows()).filter(is_event).map(|row| sample.time[row]).collect();
    times.dedup();
    let fits = fits.into_iter().map(|fit| fit.at(&times)).collect::<Vec<_>>();
    let risk = (0..sample.rows())
        .map(|row| fits[fold[row] as usize].risk(|j| sample.columns[j * sample.rows() + row]))
        .collect();
    Ok(CrossFit { fits, risk })
}
