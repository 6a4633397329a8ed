use super::*;
use crate::curves::{Curves, Floor, Tile};
use crate::simd::Level;
use crate::table::Table;

fn curve(values: &[f64]) -> Curves {
    Curves { tile: Tile::dense(Table::new(1, values.len(), values.to_vec()).unwrap()), floor: Floor::NONE, lag: None }
}

fn uncensored(curves: Curves) -> Uncensored<'static> {
    Uncensored { curves, discrete: None, common_inverse: None }
}

/// The drops of one row, which is at risk at so many knots. G is given at the knots, which are 1, 2, and so on.
fn drops(recurrence: Recurrence, censoring: &[f64], knots_at_risk: usize, exit_drop: f64) -> Vec<f64> {
    let sweep = Sweep {
        recurrence,
        censoring: uncensored(curve(censoring)),
        subjects: vec![0],
        knots: (1..=censoring.len()).map(|knot| knot as f64).collect(),
        passages: Passages { entry_value: vec![1.0], knots_at_risk: vec![knots_at_risk], exit_drop: vec![exit_drop] },
    };
    let at = |level: Level| dispatch!(level, sum_rows(&sweep, HazardScale::NONE, &(0..1), |_, _| 1.0, 1)).sums;
    Level::available().into_iter().for_each(|level| assert_close(&at(level), &at(Level::SCALAR), 1e-15));
    at(Level::SCALAR)
}

fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert!((a - b).abs() <= tolerance * (1.0 + b.abs()), "{a} is not {b}");
    }
}

#[test]
fn a_row_failing_at_the_second_knot() {
    // S = 0.5, 0.25 and G(t-) = 1, 0.8. H is 1 after the first knot, then (1 - 1 / 0.8) / 2.
    let found = drops(Recurrence::Augmented(curve(&[0.5, 0.25])), &[1.0, 0.8], 1, 1.25);
    assert_close(&found, &[0.0, -0.125, -0.125], 1e-15);
}

#[test]
fn without_a_failure_model_the_process_is_the_inverse_weight() {
    assert_close(&drops(Recurrence::Weighted, &[0.8, 0.4], 2, 2.5), &[-0.25, -1.25, 0.0], 1e-15);
}

#[test]
fn a_dropout_fails_at_the_shifted_rate() {
    // The row drops out at the first knot, where S = 0.5 and G = 0.8; then S halves again, which δ = 2 makes a quarter.
    let shift = Shift {
        delta: 2.0,
        is_failure_step: vec![true; 2],
        rank: vec![0],
        staying: uncensored(curve(&[1.0, 0.8])),
        others: Some(uncensored(curve(&[1.0; 2]))),
        staying_at_exit: vec![1.0],
        transfer: vec![1.0],
    };
    let found = drops(Recurrence::Shifted(curve(&[0.5, 0.25]), shift.into()), &[1.0, 0.8], 1, 0.0);
    assert_close(&found, &[0.0, 0.75, 0.25], 1e-15);
}

#[test]
fn causes_share_what_drops() {
    // The row has left by the first knot. One cause steps at the knots 1 and 2, and the other at 2 and 3.
    let with_other = |other: &[f64]| {
        let first = Cause { curves: curve(&[0.5, 0.25]), steps_before: vec![0, 1, 2, 2], is_weight: false };
        let second = Cause { curves: curve(other), steps_before: vec![0, 0, 1, 2], is_weight: false };
        drops(Recurrence::Competing { causes: vec![first, second], knots_waited: Vec::new() }, &[1.0; 3], 0, 0.0)
    };
    // At time 2, H = 0.5 loses a half to one cause and a quarter to the other, which halves the rest at time 3.
    assert_close(&with_other(&[0.75, 0.375]), &[0.5, 0.25, 0.125, 0.0625, 0.0625], 1e-15);
    // Hazards of 0.5 and 0.75 become 0.4 and 0.6.
    assert_close(&with_other(&[0.25, 0.125]), &[0.5, 0.2, 0.3, 0.0, 0.0], 1e-15);
}

#[test]
fn an_index_out_of_range_is_an_error() {
    let tile =
        |row, column| Tile::Dense { values: [0.5; 4].into(), width: 2, rows: [row].into(), columns: [column].into() };
    assert!(tile(1, 1).validate().is_ok() && tile(2, 1).validate().is_err() && tile(1, 2).validate().is_err());
}

#[test]
fn both_forms_of_tile_and_all_instruction_sets_agree() {
    let (count, width) = (301, 203);
    let cumulative: Vec<f64> = (1..=width).map(|step| (step as f64).powf(1.3) / 700.0).collect();
    let risk: Vec<f64> = (0..count).map(|row| (row as f64).sin().exp()).collect();
    let dense = Tile::dense(Table::from_fn(count, width, |row, step| (-cumulative[step] * risk[row]).exp()));
    let proportional = Tile::Proportional { cumulative: cumulative.into(), risk: risk.clone().into() };

    for floor in [Floor::NONE, Floor::clip(0.2), Floor { shrink: 0.9, least: 0.0 }] {
        let run = |tile: &Tile, level: Level| {
            let curves = Curves { tile: tile.clone(), floor, lag: None };
            let sweep = Sweep {
                recurrence: Recurrence::Augmented(curves.clone()),
                censoring: uncensored(curves),
                subjects: (0..count).collect(),
                knots: (0..width).map(|knot| knot as f64).collect(),
                passages: Passages {
                    entry_value: vec![1.0; count],
                    knots_at_risk: (0..count).map(|row| row % (width + 1)).collect(),
                    exit_drop: (0..count).map(|row| f64::from(row % 3 == 0)).collect(),
                },
            };
            let value = |step: usize, column: usize| ((2 * step + column) as f64).cos();
            let summed = dispatch!(level, sum_rows(&sweep, HazardScale::NONE, &(0..count), |row, _| risk[row], 1));
            [summed.sums, dispatch!(level, project_rows(&sweep, &(0..count), value, 2))].concat()
        };
        let expected = run(&proportional, Level::SCALAR);
        for level in Level::available() {
            assert_close(&run(&proportional, level), &expected, 1e-11);
            assert_close(&run(&dense, level), &expected, 1e-11);
        }
    }
}
