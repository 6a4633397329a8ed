use super::*;
use crate::simd::Scalar;

const TERMS: [Term; 6] = [
    Term::INTERCEPT,
    Term(Factor::One, Factor::Linear(0)),
    Term(Factor::One, Factor::Time(0.9)),
    Term(Factor::One, Factor::Hinge(0, 0.2)),
    Term(Factor::One, Factor::Time(0.4)),
    Term(Factor::Linear(0), Factor::Time(0.9)),
];
const BETA: [f64; 6] = [-0.3, 0.5, 1.0, -0.7, -2.0, 0.6];

fn with_sample(test: impl Fn(&Control, Observations)) {
    let time: Vec<f64> = (0..300).map(|i| f64::from(i) / 200.0).collect();
    let event: Vec<bool> = (0..300).map(|i| i % 3 != 0).collect();
    let columns: Vec<f64> = (0..300).map(|i| f64::from(i).sin()).collect();
    test(
        &Control::with_threads(1),
        Observations { start: None, time: &time, event: &event, weights: &[1.5; 300], columns: &columns },
    );
}

#[test]
fn unit_moments_match_quadrature() {
    for x in [-30.0, -0.11, -0.09, 0.0, 1e-9, 0.5, 4.0] {
        for (r, found) in moments::unit_moments::<Scalar>(0.3, x).into_iter().enumerate() {
            let midpoints = (0..100_000).map(|i| (f64::from(i) + 0.5) / 1e5);
            let expected = midpoints.map(|u| u.powi(r as i32) * (0.3 + x * u).exp()).sum::<f64>() / 1e5;
            assert!((found / expected - 1.0).abs() < 1e-7, "r = {r}, x = {x}");
        }
    }
}

#[test]
fn derivatives_match_finite_differences() {
    with_sample(|control, sample| {
        let at = |j: usize, step: f64| {
            let mut beta = BETA;
            beta[j] += step;
            likelihood::evaluate(control, sample, &TERMS, &beta).unwrap()
        };
        let here = at(0, 0.0);
        for j in 0..6 {
            let (up, down) = (at(j, 1e-5), at(j, -1e-5));
            assert!(((up.value - down.value) / 2e-5 - here.score[j]).abs() < 1e-6);
            for l in 0..6 {
                assert!(((down.score[l] - up.score[l]) / 2e-5 - here.information[j * 6 + l]).abs() < 1e-6);
            }
        }
    });
}

#[test]
fn a_probe_sees_what_the_larger_model_would() {
    with_sample(|control, sample| {
        let larger = likelihood::evaluate(control, sample, &TERMS[..5], &[&BETA[..4], &[0.0]].concat()).unwrap();
        let probed = likelihood::probe(control, sample, &TERMS[..4], &BETA[..4], Some(&TERMS[4..5])).unwrap();
        let found = [&probed.cross[..], &probed.own, &probed.score].concat();
        let expected = [&larger.information[20..], &larger.score[4..]].concat();
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-10));
    });
}

#[test]
fn predicted_curves_give_back_the_likelihood() {
    with_sample(|control, sample| {
        let censored = Observations { event: &[false; 300], ..sample };
        let mut out = vec![0.0; 300 * 300];
        predict(control, &TERMS, &BETA, sample.columns, sample.time, &mut out).unwrap();
        let expected: f64 = (0..300).map(|i| 1.5 * out[i * 301].ln()).sum();
        assert!((likelihood::evaluate(control, censored, &TERMS, &BETA).unwrap().value - expected).abs() < 1e-9);
    });
}

#[test]
fn a_hinge_enters_a_product_only_after_its_linear_term() {
    let next = basis::admissible(&TERMS, 1);
    assert!(next.contains(&Term(Factor::Hinge(0, 0.2), Factor::Time(0.9))));
    assert!(!next.contains(&Term(Factor::Hinge(0, 0.2), Factor::Time(0.4))));
}
