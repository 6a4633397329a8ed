use super::predict::{Binned, Times, predict};
use super::residuals::{Member, Residual};
use super::*;

fn members(outcomes: &[u16]) -> Vec<Member> {
    outcomes.iter().map(|&outcome| Member { row: 0, outcome, weight: 1.0 }).collect()
}

fn assert_residuals(rule: SplitRule, outcomes: &[u16], expected: &[f64]) {
    let mut out = vec![Residual::default(); outcomes.len()];
    rule.residuals(&members(outcomes), &mut Vec::new(), &mut out);
    assert!(out.iter().zip(expected).all(|(found, expected)| (found.value - expected).abs() < 1e-14), "{out:?}");
}

#[test]
fn log_rank_residuals_worked_by_hand() {
    // Two of five fail together, one leaves, then one of two fails: Nelson–Aalen is 0.4, then 0.9.
    assert_residuals(SplitRule::LogRank, &[1, 1, 2, 3, 4], &[0.6, 0.6, -0.4, 0.1, -0.9]);
    // The same with gaps between the outcomes, in a node that is large beside them, and in one that is small.
    assert_residuals(
        SplitRule::LogRank,
        &[1, 1, 1, 1, 2, 2, 5, 5, 8, 8],
        &[0.6, 0.6, 0.6, 0.6, -0.4, -0.4, 0.1, 0.1, -0.9, -0.9],
    );
    assert_residuals(SplitRule::LogRank, &[3, 3, 6, 9, 20], &[0.6, 0.6, -0.4, 0.1, -0.9]);
}

#[test]
fn brier_residuals_worked_by_hand() {
    // Kaplan–Meier ends at 0.3, and G is 2/3 after the censoring. The common factor is 5 rows × 0.3.
    assert_residuals(SplitRule::Brier, &[1, 1, 2, 3, 4], &[-0.3, -0.3, 0.0, -0.45, 1.05].map(|u| u / 1.5));
}

#[test]
fn a_forest_separates_two_groups_on_any_number_of_threads() {
    let outcomes: Vec<u16> = (0..400).map(|row| if row < 200 { 1 } else { 3 }).collect();
    let bins: Vec<u8> = (0..800).map(|i| if i < 400 { (i * 7 % 256) as u8 } else { u8::from(i >= 600) }).collect();
    let units: Vec<u32> = (0..400).collect();
    let training = Training { outcomes: &outcomes, weights: &[1.0; 400], units: &units, bins: &bins, exposure: None };
    for rule in [SplitRule::LogRank, SplitRule::Brier] {
        let bagging = Bagging { seed: 1, fraction: 0.632 };
        let settings = Settings { trees: 50, min_leaf: 5, columns_per_split: 2, rule, bagging };
        let control = Control::with_threads(1);
        let forest = fit(&control, &training, settings).unwrap();
        assert_eq!(forest, fit(&Control::with_threads(3), &training, settings).unwrap());
        let query = Binned { bins: &[9, 0, 9, 1], rows: 2, out_of_bag: None, time_bins: 2 };
        let mut out = [0.5; 4];
        predict(&control, &forest, &query, &Times { whole: &[1, 2], part: &[0.0; 2] }, &mut out).unwrap();
        assert_eq!(out, [0.0, 0.0, 1.0, 0.0]);
    }
}
