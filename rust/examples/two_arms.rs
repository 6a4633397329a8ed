//! A trial in which the frail drop out of one arm, fitted with no Python: `cargo run --example two_arms`.

use drcox::censoring::Censoring;
use drcox::crossfit::{Task, WorkingModel};
use drcox::data::{Folds, Subjects};
use drcox::learners::{Learner, Sample};
use drcox::table::Columns;
use drcox::{Control, Problem, Result};

const PATIENTS: usize = 20_000;
const LOG_HAZARD_RATIO: f64 = -0.5;
const END_OF_STUDY: f64 = 1.5;

struct Patient {
    arm: usize,
    frailty: f64,
    time: f64,
    failed: bool,
}

/// A uniform number between 0 and 1, from a linear congruential generator.
fn uniform(state: &mut u64) -> f64 {
    *state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
    ((*state >> 11) as f64 + 0.5) / (1u64 << 53) as f64
}

/// Within an arm, the time to failure is exponential. Frailty is a noisy sign of how early in its arm a patient fails.
fn patient(arm: usize, state: &mut u64) -> Patient {
    let rank = uniform(state);
    let failure = -rank.ln() / (LOG_HAZARD_RATIO * arm as f64).exp();
    let frailty = rank + 0.5 * uniform(state);
    let dropout = -uniform(state).ln() / (0.1 * (2.5 * frailty * arm as f64).exp());
    let time = failure.min(dropout).min(END_OF_STUDY);
    Patient { arm, frailty, time, failed: time == failure }
}

/// The ordinary Cox model, and the doubly robust estimator.
fn problems() -> Result<[Problem; 2]> {
    let mut state = 1;
    let mut patients: Vec<Patient> = (0..PATIENTS).map(|number| patient(number % 2, &mut state)).collect();
    patients.sort_by(|a, b| a.time.total_cmp(&b.time));
    let subjects = Subjects::new(
        patients.iter().map(|patient| patient.time).collect(),
        patients.iter().map(|patient| patient.failed).collect(),
        patients.iter().map(|patient| patient.arm).collect(),
    );

    // Both working models see the arm and then the frailty, and are fitted to each arm on its own.
    let arm = patients.iter().map(|patient| patient.arm as f64);
    let frailty = patients.iter().map(|patient| patient.frailty);
    let columns = Columns::new(2, PATIENTS, arm.chain(frailty).collect())?;
    let folds = Folds::random(PATIENTS, 5, 0);
    let task = |name, event| {
        let sample = Sample::new(subjects.time.clone(), event, columns.clone(), 1);
        Task::of_subjects(name, Learner::ByArm(Box::new(Learner::Cox)), sample, &folds)
    };
    let dropped_out = patients.iter().map(|patient| !patient.failed && patient.time < END_OF_STUDY).collect();
    let failure = WorkingModel::Failure(task("the failure model", subjects.failed.clone())?);
    let censoring =
        WorkingModel::Censoring(Censoring::of_one_group(&subjects, task("the dropout model", dropped_out)?));

    let ordinary = Problem::new(subjects.clone(), folds.clone(), None, None);
    let mut doubly_robust = Problem::new(subjects, folds, Some(failure), Some(censoring));
    doubly_robust.options.grid.knots = Some(256);
    Ok([ordinary, doubly_robust])
}

fn main() -> Result<()> {
    println!("{:<14}{LOG_HAZARD_RATIO:.3}", "truth");
    for (name, problem) in ["ordinary Cox", "AIPCW"].into_iter().zip(problems()?) {
        let solution = drcox::fit(&Control::default(), &problem)?.solution;
        println!("{name:<14}{:.3} (SE {:.3})", solution.coef[0], solution.se()[0]);
    }
    Ok(())
}

#[test]
fn only_the_doubly_robust_interval_holds_the_truth() {
    let errors = problems().unwrap().map(|problem| {
        let solution = drcox::fit(&Control::default(), &problem).unwrap().solution;
        (solution.coef[0] - LOG_HAZARD_RATIO).abs() / solution.se()[0]
    });
    assert!(errors[0] > 10.0 && errors[1] < 1.96, "{errors:?}");
}

#[test]
fn a_batch_has_the_bits_of_single_fits_and_a_bad_problem_costs_only_its_own() {
    let [ordinary, doubly_robust] = problems().unwrap();
    let bad = Problem { folds: Folds::single(3), ..ordinary.clone() };
    let batch = [doubly_robust, bad, ordinary];
    let estimate = |fit: Result<drcox::Fit>| fit.ok().map(|fit| (fit.solution.coef[0], fit.solution.se()[0]));
    let singly = Vec::from_iter(batch.iter().map(|problem| estimate(drcox::fit(&Control::with_threads(1), problem))));
    assert_eq!(Vec::from_iter(singly.iter().map(Option::is_some)), [true, false, true]);
    let together = drcox::fit_many(&Control::with_threads(3), &batch).unwrap();
    assert_eq!(Vec::from_iter(together.into_iter().map(estimate)), singly);
}
