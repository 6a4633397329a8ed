use super::*;
use crate::simd::Level;

fn dense<'a>(values: &'a [f64], columns: &'a [i64]) -> Curves<'a> {
    Curves { source: Source::Dense { values, width: 2, rows: &[0], columns }, floor: Floor::NONE }
}

fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert!((a - b).abs() <= tolerance * (1.0 + b.abs()), "{a} is not {b}");
    }
}

#[test]
fn a_row_failing_at_the_second_knot() {
    // S = 0.5, 0.25 and G = 0.8, 0.4. H is 1 after the first knot, then (1 - 1 / 0.8) / 2.
    let (failure, censoring) = (Some(dense(&[0.5, 0.25], &[0, 1])), dense(&[0.8, 0.4], &[-1, 0]));
    let sweep = Sweep { failure, censoring, exit: &[1], exit_drop: &[1.25], stratum: &[0], strata: 1 };
    assert_close(&sweep.sums(&Control::with_threads(1), &[1.0], 1).unwrap(), &[0.0, -0.125, -0.125], 1e-15);
}

#[test]
fn without_a_failure_model_the_process_is_the_inverse_weight() {
    let censoring = dense(&[0.8, 0.4], &[0, 1]);
    let sweep = Sweep { failure: None, censoring, exit: &[2], exit_drop: &[2.5], stratum: &[0], strata: 1 };
    assert_close(&sweep.sums(&Control::with_threads(1), &[1.0], 1).unwrap(), &[-0.25, -1.25, 0.0], 1e-15);
}

#[test]
fn an_index_out_of_range_is_an_error() {
    let censoring = dense(&[0.8, 0.4], &[0, 2]);
    let sweep = Sweep { failure: None, censoring, exit: &[2], exit_drop: &[1.0], stratum: &[0], strata: 1 };
    assert!(sweep.sums(&Control::with_threads(1), &[1.0], 1).is_err());
}

#[test]
fn instruction_sets_agree_and_threads_change_nothing() {
    let (rows, knots) = (3001, 203);
    let cumulative: Vec<f64> = (1..=knots).map(|k| f64::from(k).powf(1.3) / 700.0).collect();
    let risk: Vec<f64> = (0..rows).map(|i| f64::from(i).sin().exp()).collect();
    let exit: Vec<i64> = (0..rows).map(|i| i64::from(i % 1000 * (knots + 1) / 1000)).collect();
    let stratum: Vec<i64> = (0..rows).map(|i| i64::from(i / 2000)).collect();
    let values: Vec<f64> = (0..4 * (knots + 1)).map(|k| f64::from(k).cos()).collect();
    for floor in [Floor::NONE, Floor { shrink: 1.0, least: 0.2 }, Floor { shrink: 0.9, least: 0.0 }] {
        let curves = Curves { source: Source::Proportional { cumulative: &cumulative, risk: &risk }, floor };
        let sweep = Sweep {
            failure: Some(curves),
            censoring: curves,
            exit: &exit,
            exit_drop: &risk,
            stratum: &stratum,
            strata: 2,
        };
        let run = |threads, level| {
            let control = Control::new(threads, level, &|| false);
            [sweep.sums(&control, &risk, 1).unwrap(), sweep.project(&control, &values, 2).unwrap()].concat()
        };
        for level in Level::available() {
            assert_close(&run(1, level), &run(1, Level::SCALAR), 1e-11);
            assert_eq!(run(1, level), run(3, level));
        }
    }
}

#[test]
fn running_sums_restart_in_each_segment() {
    let mut table = [1.0, 2.0, 3.0, 4.0, 5.0];
    accumulate(&mut table, 1, &[0, 3], true).unwrap();
    assert_eq!(table, [6.0, 5.0, 3.0, 9.0, 5.0]);
}
