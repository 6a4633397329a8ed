use super::*;

// Three times; arms 0 and 1. The second time has two tied failures.
const AT_RISK: [f64; 6] = [3.0, 3.0, 2.0, 3.0, 1.0, 1.0];
const EVENTS: [f64; 6] = [1.0, 0.0, 1.0, 1.0, 0.0, 1.0];
const EQUATION: Equation = Equation { sums: Sums::Arms { at_risk: &AT_RISK, events: &EVENTS }, ties: &[1, 2, 1] };

fn at(beta: f64) -> Evaluation {
    EQUATION.evaluate(&Control::with_threads(1), &[beta], &[1.0; 3]).unwrap()
}

#[test]
fn score_and_information_at_zero_worked_by_hand() {
    // The means are 3/6, then 3/5 and 2.5/4, then 1/2.
    let means = [0.5, 0.6, 0.625, 0.5];
    assert!((at(0.0).score[0] - (2.0 - means.iter().sum::<f64>())).abs() < 1e-15);
    assert!((at(0.0).information[0] - means.iter().map(|m| m * (1.0 - m)).sum::<f64>()).abs() < 1e-15);
}

#[test]
fn derivatives_match_finite_differences() {
    let (here, up, down) = (at(0.3), at(0.3 + 1e-5), at(0.3 - 1e-5));
    assert!(((up.value - down.value) / 2e-5 - here.score[0]).abs() < 1e-9);
    assert!(((down.score[0] - up.score[0]) / 2e-5 - here.information[0]).abs() < 1e-9);
}

#[test]
fn the_solver_finds_the_root() {
    let (beta, _) = SOLVER.maximize(vec![0.0], |beta| Ok(at(beta[0]))).unwrap();
    assert!(at(beta[0]).score[0].abs() < 1e-13);
}

#[test]
fn the_baseline_hazard_follows_efron() {
    let tables = EQUATION.residual_tables(&Control::with_threads(1), &[0.0]).unwrap();
    assert!((tables.hazard[2] - (1.0 / 5.0 + 1.0 / 4.0)).abs() < 1e-15);
}

#[test]
fn outer_sum_is_symmetric() {
    assert_eq!(outer_sum(&Control::with_threads(1), &[1.0, 2.0, 3.0, 4.0], 2).unwrap(), [10.0, 14.0, 14.0, 20.0]);
}
