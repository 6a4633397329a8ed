use super::*;
use crate::simd::Level;

fn supplied<'a>(source: Source<'a>, floor: Floor, steps: &'a [f64]) -> Option<Supplied<'a>> {
    Some(Supplied { curves: Curves::new(source, floor), steps, common: None })
}

/// The drops of one row that fails at `time`, with curves that step at 1 and 2.
fn drops(time: f64, failure: Option<&[f64]>, censoring: &[f64]) -> Result<Vec<f64>> {
    let dense =
        |values| supplied(Source::Dense { values, width: 2, rows: &[0], columns: &[0, 1] }, Floor::NONE, &[1.0, 2.0]);
    let (failure, censoring) = (failure.and_then(dense), dense(censoring));
    let block = Block {
        failure,
        censoring,
        competing: None,
        chances: None,
        predicted: false,
        arm: 0,
        subjects: &[0],
        episodes: None,
        load: &[1.0],
        slots: &[0, 1, 2],
        shift: None,
    };
    let (control, mut out) = (Control::with_threads(1), vec![0.0; 3]);
    let observed = Observed { time: &[time], failed: &[true], stratum: &[0] };
    Pass::new(&control, observed, &[block], 3, HazardScale::NONE)?.sums(&control, None, &mut out, 1, &mut [1.0])?;
    Ok(out)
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
    assert_close(&drops(2.0, Some(&[0.5, 0.25]), &[0.8, 0.4]).unwrap(), &[0.0, -0.125, -0.125], 1e-15);
}

#[test]
fn without_a_failure_model_the_process_is_the_inverse_weight() {
    assert_close(&drops(3.0, None, &[0.8, 0.4]).unwrap(), &[-0.25, -1.25, 0.0], 1e-15);
}

#[test]
fn a_dropout_fails_at_the_shifted_rate() {
    // The row drops out at the first knot, where S = 0.5 and G = 0.8; then S halves again, which δ = 2 makes a quarter.
    let dense = |values| Source::Dense { values, width: 2, rows: &[0], columns: &[0, 1] };
    let staying = supplied(dense(&[0.8; 2]), Floor::NONE, &[1.0, 2.0]);
    let shift = Shift {
        delta: 2.0,
        staying: staying.unwrap(),
        chances: None,
        others: supplied(dense(&[1.0; 2]), Floor::NONE, &[1.0, 2.0]),
        is_failure_step: &[true; 2],
        transfer: &[1.0],
        rank: &[0],
    };
    let block = Block {
        failure: supplied(dense(&[0.5, 0.25]), Floor::NONE, &[1.0, 2.0]),
        censoring: staying,
        competing: None,
        chances: None,
        predicted: false,
        arm: 0,
        subjects: &[0],
        episodes: None,
        load: &[1.0],
        slots: &[0, 1, 2],
        shift: Some(shift),
    };
    for level in Level::available() {
        let (control, mut out) = (Control::new(1, level, &|| false), vec![0.0; 3]);
        let observed = Observed { time: &[1.0], failed: &[false], stratum: &[0] };
        let pass = Pass::new(&control, observed, &[block], 3, HazardScale::NONE).unwrap();
        pass.sums(&control, None, &mut out, 1, &mut [1.0]).unwrap();
        assert_close(&out, &[0.0, 0.75, 0.25], 1e-15);
    }
}

/// The drops of a row that is censored at 0.5, with a cause that steps at 1 and 2 and another at `other_steps`.
fn competing_drops(other_steps: &[f64], other: &[f64]) -> Result<Vec<f64>> {
    let dense = |values| Source::Dense { values, width: 2, rows: &[0], columns: &[0, 1] };
    let failures = Vec::from_iter(supplied(dense(other), Floor::NONE, other_steps));
    let block = Block {
        failure: supplied(dense(&[0.5, 0.25]), Floor::NONE, &[1.0, 2.0]),
        competing: Some(Competing { failures: &failures, knots: &[1.0, 2.0, 3.0], is_weighted: false, start: &[] }),
        censoring: None,
        chances: None,
        predicted: false,
        arm: 0,
        subjects: &[0],
        episodes: None,
        load: &[1.0],
        slots: &[0, 1, 2, 3, 4],
        shift: None,
    };
    let (control, mut out) = (Control::with_threads(1), vec![0.0; 5]);
    let observed = Observed { time: &[0.5], failed: &[false], stratum: &[0] };
    Pass::new(&control, observed, &[block], 5, HazardScale::NONE)?.sums(&control, None, &mut out, 1, &mut [1.0])?;
    Ok(out)
}

#[test]
fn causes_share_what_drops() {
    // At time 2, H = 0.5 loses a half to one cause and a quarter to the other, which halves the rest at time 3.
    assert_close(&competing_drops(&[2.0, 3.0], &[0.75, 0.375]).unwrap(), &[0.5, 0.25, 0.125, 0.0625, 0.0625], 1e-15);
    // Hazards of 0.5 and 0.75 become 0.4 and 0.6.
    assert_close(&competing_drops(&[2.0, 3.0], &[0.25, 0.125]).unwrap(), &[0.5, 0.2, 0.3, 0.0, 0.0], 1e-15);
    assert!(competing_drops(&[2.5, 3.0], &[0.75, 0.375]).is_err());
}

#[test]
fn an_index_out_of_range_is_an_error() {
    assert!(drops(3.0, None, &[0.8]).is_err());
}

#[test]
fn sources_and_instruction_sets_agree_and_threads_change_nothing() {
    let (count, width) = (3001, 203);
    let steps: Vec<f64> = (1..=width).map(|k| k as f64).collect();
    let cumulative: Vec<f64> = steps.iter().map(|t| t.powf(1.3) / 700.0).collect();
    let risk: Vec<f64> = (0..count).map(|i| (i as f64).sin().exp()).collect();
    let values: Vec<f64> = risk.iter().flat_map(|r| cumulative.iter().map(move |hazard| (-hazard * r).exp())).collect();
    let time: Vec<f64> = (0..count).map(|i| (i % 1000) as f64 / 4.0).collect();
    let failed: Vec<bool> = (0..count).map(|i| i % 3 == 0).collect();
    let (rows, slots): (Vec<i64>, Vec<i64>) = ((0..count as i64).collect(), (0..2 * (width as i64 + 1)).collect());
    let stratum: Vec<i64> = rows.iter().map(|i| i / 2000).collect();
    let table: Vec<f64> = (0..2 * slots.len()).map(|k| (k as f64).cos()).collect();
    let proportional = Source::Proportional { cumulative: &cumulative, risk: &risk };
    let dense = Source::Dense { values: &values, width, rows: &rows, columns: &rows[..width] };
    for floor in [Floor::NONE, Floor { shrink: 1.0, least: 0.2 }, Floor { shrink: 0.9, least: 0.0 }] {
        let run = |source, threads, level| {
            let (control, curves) = (Control::new(threads, level, &|| false), supplied(source, floor, &steps));
            let block = Block {
                failure: curves,
                censoring: curves,
                competing: None,
                chances: None,
                predicted: false,
                arm: 0,
                subjects: &rows,
                episodes: None,
                load: &risk,
                slots: &slots,
                shift: None,
            };
            let observed = Observed { time: &time, failed: &failed, stratum: &stratum };
            let pass = Pass::new(&control, observed, &[block], slots.len(), HazardScale::NONE).unwrap();
            let (mut sums, mut projected) = (vec![0.0; slots.len()], vec![0.0; 2 * count]);
            pass.sums(&control, None, &mut sums, 1, &mut vec![1.0; count]).unwrap();
            pass.project(&control, &[(0, &table[..])].into(), &mut projected, 2).unwrap();
            [sums, projected].concat()
        };
        let expected = run(proportional, 1, Level::SCALAR);
        for (level, source) in Level::available().into_iter().flat_map(|level| [(level, proportional), (level, dense)])
        {
            assert_close(&run(source, 1, level), &expected, 1e-11);
            assert_eq!(run(source, 1, level), run(source, 3, level));
        }
    }
}

#[test]
fn running_sums_restart_in_each_segment() {
    let mut table = [1.0, 2.0, 3.0, 4.0, 5.0];
    accumulate(&mut table, 1, &[0, 3], true).unwrap();
    assert_eq!(table, [6.0, 5.0, 3.0, 9.0, 5.0]);
}

#[test]
fn the_inverse_weight_jumps_in_the_slot_of_a_subjects_own_moment() {
    // G steps to 0.8 at 1 and to 0.4 at 2, and halves at the moments 1.5 and 2.5, which have the slots 3 and 4.
    let source = Source::Dense { values: &[0.8, 0.4], width: 2, rows: &[0], columns: &[0, 1] };
    let block = Block {
        failure: None,
        censoring: supplied(source, Floor::NONE, &[1.0, 2.0]),
        competing: None,
        chances: Some(Chances { first: &[0, 2], time: &[1.5, 2.5], staying: &[0.5, 0.25], slot: &[3, 4] }),
        predicted: false,
        arm: 0,
        subjects: &[0],
        episodes: None,
        load: &[1.0],
        slots: &[0, 1, 2],
        shift: None,
    };
    let (control, mut out) = (Control::with_threads(1), vec![0.0; 5]);
    let observed = Observed { time: &[3.0], failed: &[true], stratum: &[0] };
    let pass = Pass::new(&control, observed, &[block], 5, HazardScale::NONE).unwrap();
    pass.sums(&control, None, &mut out, 1, &mut [1.0]).unwrap();
    assert_close(&out, &[-0.25, -2.5, 0.0, -1.25, -5.0], 1e-15);
    assert!(Pass::new(&control, observed, &[block], 4, HazardScale::NONE).is_err());
}
