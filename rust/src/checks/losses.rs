//! How well a working model predicts rows that it did not see, beside pooled Kaplan–Meier.

use crate::control::Control;
use crate::crossfit::CrossFit;
use crate::data::Subjects;
use crate::error::Result;
use crate::learners::Scorer;
use crate::sorted::Side;
use crate::table::{Table, inner_product};

/// Mean log losses.
pub struct Losses {
    /// The model's.
    pub model: f64,
    /// That of a baseline that ignores the covariates.
    pub baseline: f64,
    /// The standard error of their difference.
    pub se: f64,
}

impl Losses {
    /// From the losses by row.
    fn new(model: &[f64], baseline: &[f64], weights: &[f64]) -> Losses {
        let total: f64 = weights.iter().sum();
        let (mean, baseline_mean) = (inner_product(model, weights) / total, inner_product(baseline, weights) / total);
        let influence = |row: usize| weights[row] / total * (model[row] - baseline[row] - (mean - baseline_mean));
        Losses {
            model: mean,
            baseline: baseline_mean,
            se: (0..weights.len()).map(|row| influence(row).powi(2)).sum::<f64>().sqrt(),
        }
    }

    /// Of the probabilities of the arms that were received. The baseline is the arms' overall shares.
    pub(crate) fn of_propensities(subjects: &Subjects, received: &[f64]) -> Losses {
        let by_arm = subjects.total_by_arm(|subject| subjects.weights[subject]);
        let by_share = Vec::from_iter(by_arm.iter().map(|own| -(own / by_arm.iter().sum::<f64>()).ln()));
        let model = Vec::from_iter(received.iter().map(|probability| -probability.ln()));
        Losses::new(&model, &crate::array::take(&by_share, &subjects.arm), &subjects.weights)
    }
}

impl CrossFit {
    /// Those of a systematic sample of about `most_rows` rows. Without cross-fitting they are in-sample.
    pub fn losses(&self, control: &Control, most_rows: usize) -> Result<Losses> {
        let used = self.sample.used_rows();
        let sample = self.sample.take(&Vec::from_iter(used.clone()));
        if !sample.event.contains(&true) {
            return Ok(Losses { model: 0.0, baseline: 0.0, se: 0.0 });
        }
        let scored = Vec::from_iter((0..sample.count()).step_by(self.sample.count().div_ceil(most_rows.max(1))));
        let scorer = Scorer::new(&sample, &scored);
        let times = scorer.times();

        let (mut predicted, mut pooled) =
            (Table::zeros(scored.len(), times.len()), Table::zeros(scored.len(), times.len()));
        for (fold, places) in self.folds.places_among(scored.iter().map(|row| used.start + row)).into_iter().enumerate()
        {
            let rows = Vec::from_iter(places.iter().map(|&place| used.start + scored[place]));
            predicted.put_rows(&places, &self.curves(control, fold, &rows, times)?);
            let curve =
                sample.risk_table(|row| self.folds.trains(fold, used.start + row)).curve().read(times, Side::At);
            places.into_iter().for_each(|place| pooled.row_mut(place).copy_from_slice(&curve));
        }
        // The Poisson loss is given by subject.
        let rows_a_subject =
            sample.start.as_ref().map_or(1.0, |_| sample.count() as f64 / sample.subject_count(|_| true) as f64);
        let losses = |curves: &Table| Vec::from_iter(scorer.terms(curves).losses().map(|loss| rows_a_subject * loss));
        Ok(Losses::new(
            &losses(&predicted),
            &losses(&pooled),
            &crate::array::take(&sample.unit_mean_weights(), &scored),
        ))
    }
}
