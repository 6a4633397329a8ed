use super::*;

fn fit_to(time: &[f64], event: &[bool], columns: &[f64]) -> CoxFit {
    fit(&Control::with_threads(1), Observations { start: None, time, event, weights: &vec![1.0; time.len()], columns })
        .unwrap()
}

#[test]
fn three_failures_worked_by_hand() {
    // L = r / (2r + 1) × 1 / (r + 1) peaks at r = 1 / √2. The second and third columns add nothing.
    let fitted = fit_to(&[1.0, 2.0, 3.0], &[true; 3], &[1.0, 0.0, 1.0, 2.0, 0.0, 2.0, 0.0, 0.0, 0.0]);
    assert!((fitted.coefficients[0] + 0.5 * 2f64.ln()).abs() < 1e-12);
    assert_eq!(fitted.coefficients[1..], [0.0, 0.0]);
    assert!(
        (fitted.jumps[0] * (-fitted.coefficients[0] * fitted.center[0]).exp() - 1.0 / (2f64.sqrt() + 1.0)).abs()
            < 1e-12
    );
}

/// Weighted rows that are at risk for one or two periods of ten, with tied times.
struct Periods {
    start: Vec<f64>,
    time: Vec<f64>,
    event: Vec<bool>,
    weights: Vec<f64>,
    x: Vec<f64>,
}

impl Periods {
    fn new() -> Periods {
        let noise = |row: usize, seed: f64| (1e4 * (seed * (row + 1) as f64).sin()).rem_euclid(1.0);
        let rows = || 0..1000;
        let x: Vec<f64> = rows().map(|row| 2.0 * noise(row, 1.0)).collect();
        Periods {
            start: rows().map(|row| (row / 100) as f64 - f64::from(noise(row, 2.0) < 0.3)).collect(),
            time: rows().map(|row| (row / 4 + 1) as f64 / 25.0).collect(),
            event: rows().map(|row| noise(row, 3.0) < 0.1 * x[row].exp()).collect(),
            weights: rows().map(|row| 0.5 + noise(row, 4.0)).collect(),
            x,
        }
    }

    fn sample(&self) -> Observations<'_> {
        let Periods { start, time, event, weights, x } = self;
        Observations { start: Some(start), time, event, weights, columns: x }
    }

    /// Efron's log likelihood, score and information, each risk set summed afresh.
    fn plain(&self, beta: f64) -> [f64; 3] {
        let Periods { start, time, event, weights, x } = self;
        let mut out = [0.0; 3];
        for failure in (0..time.len()).filter(|&row| event[row]) {
            let now = time[failure];
            let at_risk: Vec<usize> = (0..time.len()).filter(|&row| start[row] < now && now <= time[row]).collect();
            let tied: Vec<usize> = at_risk.iter().copied().filter(|&row| event[row] && time[row] == now).collect();
            let mass = tied.iter().map(|&row| weights[row]).sum::<f64>() / tied.len() as f64;
            let share = tied.partition_point(|&row| row < failure) as f64 / tied.len() as f64;
            let top = at_risk.iter().map(|&row| beta * x[row]).fold(f64::MIN, f64::max);
            let sum = |of: &dyn Fn(f64) -> f64| {
                let term = |&row: &usize| weights[row] * (beta * x[row] - top).exp() * of(x[row]);
                at_risk.iter().map(term).sum::<f64>() - share * tied.iter().map(term).sum::<f64>()
            };
            let total = sum(&|_| 1.0);
            let mean = sum(&|x| x) / total;
            out[0] += weights[failure] * beta * x[failure] - mass * (top + total.ln());
            out[1] += weights[failure] * x[failure] - mass * mean;
            out[2] += mass * sum(&|x| (x - mean).powi(2)) / total;
        }
        out
    }

    fn assert_fits_as_plain_sums_do(&self) {
        let control = Control::with_threads(1);
        let found = Problem::new(self.sample()).evaluate(&control, &[1.0]).unwrap();
        for (found, plain) in [found.value, found.score[0], found.information[0]].iter().zip(self.plain(1.0)) {
            assert!((found / plain - 1.0).abs() < 1e-8, "{found} for {plain}");
        }
        let [_, score, information] = self.plain(fit(&control, self.sample()).unwrap().coefficients[0]);
        assert!((score / information).abs() < 1e-8, "{score} / {information}");
    }
}

#[test]
fn a_late_outlier_leaves_the_earlier_risk_sets_whole() {
    for value in [1.0, 10.0, 25.0, 40.0, 999.0] {
        let mut rows = Periods::new();
        rows.start[900] = 9.0;
        rows.event[900..904].copy_from_slice(&[true, false, false, false]);
        rows.x[900] = value;
        rows.assert_fits_as_plain_sums_do();
    }
}

#[test]
fn a_code_that_takes_a_row_out_of_every_risk_set_leaves_the_maximum_where_it_was() {
    let slope_with = |code: f64| {
        let mut rows = Periods::new();
        (rows.event[500], rows.x[500]) = (false, code);
        fit(&Control::with_threads(1), rows.sample()).unwrap().coefficients[0]
    };
    for code in [-9999.0, -99999.0, -1e9] {
        assert!((slope_with(code) - slope_with(-99.0)).abs() < 1e-9, "{code}");
    }
}

#[test]
fn scores_may_drift_either_way() {
    for slope in [-40.0, -5.0, 5.0, 40.0] {
        let mut rows = Periods::new();
        rows.start = (0..rows.x.len()).map(|row| (row / 100) as f64).collect();
        rows.x.iter_mut().zip(&rows.start).for_each(|(x, start)| *x += slope * start);
        rows.assert_fits_as_plain_sums_do();
    }
}

#[test]
fn a_separating_column_gets_a_ridge() {
    let fitted = fit_to(&[1.0, 2.0, 3.0, 4.0], &[true; 4], &[1.0, 1.0, 0.0, 0.0]);
    assert!((1.0..6.0).contains(&fitted.coefficients[0]));
}
