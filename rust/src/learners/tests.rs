//! What the learners have in common on start–stop rows, also where scores differ by many orders of magnitude.

use super::*;
use crate::sorted::{Side, distinct, passed};
use crate::table::{Columns, Table};

const PERIODS: usize = 20;

/// A lab value is measured at the start of each period, and the hazard is 0.03 exp(lab). The rows' only column is
/// what `recorded` makes of the lab value and the period.
fn lab_rows(has_ties: bool, recorded: impl Fn(f64, f64) -> f64) -> Sample {
    let noise = |row: usize, seed: f64| (1e4 * (seed * (row + 1) as f64).sin()).rem_euclid(1.0);
    let row = |row: usize| {
        let (start, lab) = ((row % PERIODS) as f64, 3.0 * noise(row, 1.0) - 1.5);
        let wait = -noise(row, 2.0).ln() / (0.03 * lab.exp());
        let length = if has_ties { (8.0 * wait).ceil() / 8.0 } else { wait };
        (start, start + length.min(1.0), wait < 1.0, recorded(lab, start))
    };
    let mut rows = Vec::from_iter((0..12_000).map(row));
    rows.sort_by(|a, b| a.1.total_cmp(&b.1));
    let columns = Columns::new(1, rows.len(), rows.iter().map(|row| row.3).collect()).unwrap();
    Sample {
        start: Some(rows.iter().map(|row| row.0).collect()),
        weights: has_ties.then(|| (0..rows.len()).map(|row| (1 + row % 3) as f64).collect()),
        ..Sample::new(rows.iter().map(|row| row.1).collect(), rows.iter().map(|row| row.2).collect(), columns, 0)
    }
}

/// Rows × the event times: each row's hazards within its time at risk.
fn added_hazards(model: &Model, sample: &Sample) -> Table {
    let (times, start) = (distinct(sample.event_times()), sample.start.as_ref().unwrap());
    let window = |row: usize| Window {
        row,
        first: passed(&times, start[row], Side::At),
        end: passed(&times, sample.time[row], Side::At),
    };
    let windows = Vec::from_iter((0..sample.count()).map(window).filter(|window| window.first < window.end));
    let query = Query::new(sample.columns.take(&Vec::from_iter(windows.iter().map(|window| window.row))));
    let mut values = Table::zeros(sample.count(), times.len());
    let mut table = HazardTable { values: values.view_mut(), times: &times };
    model.add_hazards(&Control::default(), &query, &windows, 1.0, &mut table).unwrap();
    values
}

/// By Efron's baseline, with each risk set summed afresh.
fn plain_expected_events(sample: &Sample, risk: &[f64]) -> Vec<f64> {
    let (start, weights) = (sample.start.as_ref().unwrap(), sample.unit_mean_weights());
    let mut expected = vec![0.0; sample.count()];
    for now in distinct(sample.event_times()) {
        let at_risk = Vec::from_iter((0..sample.count()).filter(|&row| start[row] < now && now <= sample.time[row]));
        let tied = Vec::from_iter(at_risk.iter().copied().filter(|&row| sample.event[row] && sample.time[row] == now));
        let total = |rows: &[usize]| rows.iter().map(|&row| weights[row] * risk[row]).sum::<f64>();
        let count = tied.len() as f64;
        let mass = tied.iter().map(|&row| weights[row]).sum::<f64>() / count;
        let jump: f64 = (0..tied.len()).map(|j| mass / (total(&at_risk) - j as f64 / count * total(&tied))).sum();
        at_risk.iter().for_each(|&row| expected[row] += risk[row] * jump);
    }
    expected
}

fn spline(clock: Clock) -> Learner {
    Learner::Spline(Spline { max_terms: None, penalty: None, patience: None, clock })
}

#[test]
fn the_hazards_of_a_window_are_those_of_the_curve() {
    let forest =
        Learner::Forest(Forest { trees: 10, min_leaf: None, split: SplitRule::LogRank, columns_per_split: None });
    let stack = Learner::Stack(Stack { members: vec![Learner::Cox, forest.clone()], folds: InnerFolds::Count(2) });
    let (control, sample) = (Control::default(), lab_rows(false, |lab, _| lab));
    let (times, start) = (distinct(sample.event_times()), sample.start.clone().unwrap());
    let by_arm = Learner::ByArm(Box::new(Learner::Cox));
    let arms = (0..sample.count()).map(|row| (row % 2) as f64);
    let columns =
        Columns::new(2, sample.count(), arms.chain(sample.columns.values().iter().copied()).collect()).unwrap();
    let sample = Sample { columns, arm_columns: 1, ..sample };

    let simple = [Learner::KaplanMeier { by_arm: true }, Learner::Cox, by_arm];
    for learner in simple.into_iter().chain([spline(Clock::Time), spline(Clock::Events), forest, stack]) {
        let model = learner.fit(&control, &sample).unwrap();
        let curves = model.curves(&control, &Query::new(sample.columns.clone()), &times).unwrap();
        for (row, (found, curve)) in added_hazards(&model, &sample).each_row().zip(curves.each_row()).enumerate() {
            for (step, &time) in times.iter().enumerate() {
                let hazard = (crate::sorted::after(curve, step, 1.0) / curve[step]).ln();
                let expected = if start[row] < time && time <= sample.time[row] { hazard } else { 0.0 };
                assert!((found[step] - expected).abs() < 1e-9, "{} for {expected}", found[step]);
            }
        }
    }
}

fn assert_cox_has_the_hazards_of_plain_sums(sample: &Sample) {
    let control = Control::default();
    let model = Learner::Cox.fit(&control, sample).unwrap();
    let cox = model.proportional().unwrap();
    let plain = plain_expected_events(sample, &cox.risks(&control, &sample.columns));
    let added = Vec::from_iter(added_hazards(&model, sample).each_row().map(|row| row.iter().sum::<f64>()));
    for found in [added, cox.expected_events(&control, sample)] {
        assert!(found.iter().zip(&plain).all(|(found, plain)| (found - plain).abs() < 1e-7));
    }
}

#[test]
fn under_a_trend_each_row_has_the_hazard_that_plain_sums_give() {
    for slope in [-2.25, 1.0, 2.25, 10.0] {
        for has_ties in [false, true] {
            assert_cox_has_the_hazards_of_plain_sums(&lab_rows(has_ties, |lab, period| lab + slope * period));
        }
    }
}

#[test]
fn so_it_has_beside_a_late_outlier() {
    for outlier in [40.0, 100.0] {
        let sample = lab_rows(false, |lab, _| lab);
        let late =
            (0..sample.count()).find(|&row| sample.event[row] && sample.time[row] > (PERIODS - 1) as f64).unwrap();
        let mut values = sample.columns.values().to_vec();
        values[late] = outlier;
        let columns = Columns::new(1, sample.count(), values.into()).unwrap();
        assert_cox_has_the_hazards_of_plain_sums(&Sample { columns, ..sample });
    }
}

/// The curve of such a row, taken from time 0, has run out long before the row starts.
#[test]
fn a_spline_gives_late_rows_their_hazard() {
    let (control, sample) = (Control::default(), lab_rows(false, |lab, period| lab + period));
    let late = crate::array::places_where(sample.count(), |row| sample.time[row] > 10.0);
    for clock in [Clock::Time, Clock::Events] {
        let model = spline(clock).fit(&control, &sample).unwrap();
        let curves = model.curves(&control, &Query::new(sample.columns.take(&late)), &[10.0]).unwrap();
        assert!(2 * curves.values().iter().filter(|&&value| value < 1e-100).count() > late.len());
        let hazards = added_hazards(&model, &sample);
        let expected: f64 = late.iter().flat_map(|&row| hazards.row(row)).sum();
        let observed = late.iter().filter(|&&row| sample.event[row]).count() as f64;
        assert!((expected / observed - 1.0).abs() < 0.1, "{expected} for {observed}");
    }
}
