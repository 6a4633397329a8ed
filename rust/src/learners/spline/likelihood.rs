//! The likelihood ℓ = Σ w (δ log λ(X) - ∫ λ) and its derivatives, in closed form. The integral
//! runs from the row's start, or 0, to X.
//!
//! A term is B(z) T(t), with T either 1 or (k - t)₊, so log λ is linear in t between time knots.
//! The information between two terms is Σ w B B' ∫ T T' λ, and each such integral is a combination
//! of the moments ∫ t^r λ, r = 0, 1, 2, taken up to the smaller knot.

use super::basis::{Term, time_class, time_knots};
use crate::control::Control;
use crate::error::Result;
use crate::learners::Sample;
use crate::linalg::mirror;
use crate::newton::Evaluation;
use crate::simd::{INVERSE_FACTORIALS, Math, add_scaled, dot};

const CHUNK: usize = 128;
const SPAN: usize = 32 * CHUNK;

/// The values of a chunk of rows; rows past the end have weight 0.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Column([f64; CHUNK]);

const ZEROS: Column = Column([0.0; CHUNK]);

/// For each probe term: its score, its own information, and its information with each model term.
pub struct Probed {
    pub log_likelihood: f64,
    pub score: Vec<f64>,
    pub own: Vec<f64>,
    pub cross: Vec<f64>,
}

struct Job<'a> {
    sample: Sample<'a>,
    terms: &'a [Term],
    beta: &'a [f64],
    probes: &'a [Term],
    /// The probes are the model's terms, so only the lower triangle is wanted.
    triangular: bool,
    knots: Vec<f64>,
    term_classes: Vec<usize>,
    probes_by_class: Vec<Vec<usize>>,
}

pub fn evaluate(control: &Control, sample: Sample, terms: &[Term], beta: &[f64]) -> Result<Evaluation> {
    let Probed { log_likelihood, score, mut cross, .. } = probe(control, sample, terms, beta, None)?;
    mirror(&mut cross, terms.len());
    Ok(Evaluation { value: log_likelihood, score, information: cross })
}

/// Probes the model with `candidates`, or else with its own terms.
pub fn probe(
    control: &Control,
    sample: Sample,
    terms: &[Term],
    beta: &[f64],
    candidates: Option<&[Term]>,
) -> Result<Probed> {
    let probes = candidates.unwrap_or(terms);
    let knots = time_knots(terms.iter().chain(probes));
    let term_classes = terms.iter().map(|term| time_class(term, &knots)).collect();
    let mut probes_by_class = vec![Vec::new(); knots.len() + 1];
    probes.iter().enumerate().for_each(|(i, term)| probes_by_class[time_class(term, &knots)].push(i));
    let job =
        Job { sample, terms, beta, probes, triangular: candidates.is_none(), knots, term_classes, probes_by_class };
    let (level, cost) = (control.level, sample.rows() * terms.len() * probes.len() / 8);
    let parts =
        control.map((0..sample.rows()).step_by(SPAN), cost, |start| dispatch!(level, probe_span(&job, start)))?;
    let mut total = job.zeros();
    for part in parts {
        total.log_likelihood += part.log_likelihood;
        for (sum, part) in [(&mut total.score, part.score), (&mut total.own, part.own), (&mut total.cross, part.cross)]
        {
            sum.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
        }
    }
    Ok(total)
}

impl Job<'_> {
    fn zeros(&self) -> Probed {
        let count = self.probes.len();
        Probed {
            log_likelihood: 0.0,
            score: vec![0.0; count],
            own: vec![0.0; count],
            cross: vec![0.0; count * self.terms.len()],
        }
    }

    #[inline(always)]
    fn basis(&self, term: &Term, start: usize, out: &mut Column) {
        out.0 = [1.0; CHUNK];
        term.0.scale(&mut out.0, |j| &self.sample.column(j)[start..]);
        term.1.scale(&mut out.0, |j| &self.sample.column(j)[start..]);
    }

    /// w ∫ T_a T_b λ for time classes a and b.
    #[inline(always)]
    fn integral<M: Math>(&self, moments: &[[Column; 3]], a: usize, b: usize, out: &mut Column) {
        let line = |class: usize| self.knots.get(class).map_or((1.0, 0.0), |&knot| (knot, -1.0));
        let ((a0, a1), (b0, b1), [m0, m1, m2]) = (line(a), line(b), &moments[a.min(b)]);
        let (c0, c1, c2) = (a0 * b0, a0 * b1 + a1 * b0, a1 * b1);
        for i in 0..CHUNK {
            out.0[i] = M::fma(c0, m0.0[i], M::fma(c1, m1.0[i], c2 * m2.0[i]));
        }
    }
}

#[inline(always)]
fn probe_span<M: Math>(job: &Job, first: usize) -> Probed {
    let Job { sample, terms, knots, .. } = job;
    let (size, constant) = (terms.len(), knots.len());
    let mut out = job.zeros();
    let (mut bases, mut scaled) = (vec![ZEROS; size], vec![ZEROS; size]);
    let (mut coefficients, mut integrals) = (vec![ZEROS; constant + 1], vec![ZEROS; constant + 1]);
    let mut moments = vec![[ZEROS; 3]; constant + 1];
    let (mut basis, mut residual, mut squared) = (ZEROS, ZEROS, ZEROS);
    for start in (first..sample.rows().min(first + SPAN)).step_by(CHUNK) {
        let (mut entry, mut time, mut weight, mut failed) = (ZEROS, ZEROS, ZEROS, ZEROS);
        let length = CHUNK.min(sample.rows() - start);
        if let Some(starts) = sample.start {
            entry.0[..length].copy_from_slice(&starts[start..][..length]);
        }
        time.0[..length].copy_from_slice(&sample.time[start..][..length]);
        weight.0[..length].copy_from_slice(&sample.weights[start..][..length]);
        for ((failed, weight), &event) in failed.0.iter_mut().zip(&weight.0).zip(&sample.event[start..]) {
            *failed = weight * f64::from(u8::from(event));
        }
        coefficients.fill(ZEROS);
        for j in 0..size {
            job.basis(&terms[j], start, &mut bases[j]);
            add_scaled::<M>(&mut coefficients[job.term_classes[j]].0, job.beta[j], &bases[j].0);
        }
        let latest = time.0[length - 1];
        let rows = [&entry, &time, &weight, &failed];
        out.log_likelihood += match sample.start {
            Some(_) => integrate::<M, true>(knots, &coefficients, rows, latest, &mut moments),
            None => integrate::<M, false>(knots, &coefficients, rows, latest, &mut moments),
        };

        for (class, probes) in job.probes_by_class.iter().enumerate() {
            let Some(&last) = probes.last() else { continue };
            let needed = if job.triangular { last + 1 } else { size };
            for (other, integral) in integrals.iter_mut().enumerate() {
                if other == class || other == constant || job.term_classes[..needed].contains(&other) {
                    job.integral::<M>(&moments, other, class, integral);
                }
            }
            for j in 0..needed {
                multiply(&mut scaled[j], &bases[j], &integrals[job.term_classes[j]]);
            }
            let (intercept, slope) = knots.get(class).map_or((1.0, 0.0), |&knot| (knot, -1.0));
            for i in 0..CHUNK {
                let at_exit = M::fma(slope, time.0[i], intercept);
                residual.0[i] = failed.0[i] * if at_exit > 0.0 { at_exit } else { 0.0 } - integrals[constant].0[i];
            }
            for &index in probes {
                let basis = if job.triangular {
                    &bases[index]
                } else {
                    job.basis(&job.probes[index], start, &mut basis);
                    multiply(&mut squared, &basis, &basis);
                    out.own[index] += dot::<M>(&squared.0, &integrals[class].0);
                    &basis
                };
                out.score[index] += dot::<M>(&basis.0, &residual.0);
                for (j, scaled) in scaled[..if job.triangular { index + 1 } else { size }].iter().enumerate() {
                    out.cross[index * size + j] += dot::<M>(&basis.0, &scaled.0);
                }
            }
        }
    }
    out
}

#[inline(always)]
fn multiply(out: &mut Column, a: &Column, b: &Column) {
    for i in 0..CHUNK {
        out.0[i] = a.0[i] * b.0[i];
    }
}

/// Sets `moments[s][r]` to w ∫ t^r λ up to the row's time or the end of segment s, and returns the
/// chunk's log likelihood. `coefficients` holds each row's coefficient of every time class.
#[inline(always)]
fn integrate<M: Math, const HAS_STARTS: bool>(
    knots: &[f64],
    coefficients: &[Column],
    [entry, time, weight, failed]: [&Column; 4],
    latest: f64,
    moments: &mut [[Column; 3]],
) -> f64 {
    // On the current segment, log λ = level + slope × t.
    let (mut level, mut slope) = (coefficients[knots.len()], ZEROS);
    let mut at_exit = level;
    for (&knot, coefficient) in knots.iter().zip(coefficients) {
        for i in 0..CHUNK {
            level.0[i] = M::fma(knot, coefficient.0[i], level.0[i]);
            slope.0[i] -= coefficient.0[i];
            at_exit.0[i] =
                M::fma(coefficient.0[i], if knot > time.0[i] { knot - time.0[i] } else { 0.0 }, at_exit.0[i]);
        }
    }
    let (mut low, mut sums) = (0.0, [ZEROS; 3]);
    for (segment, moments) in moments.iter_mut().enumerate() {
        let high = knots.get(segment).copied().unwrap_or(f64::INFINITY);
        if latest > low {
            let [m0, m1, m2] = &mut sums;
            for i in 0..CHUNK {
                let end = if time.0[i] < high { time.0[i] } else { high };
                let begin = if HAS_STARTS && entry.0[i] > low { entry.0[i] } else { low };
                let length = if end > begin { end - begin } else { 0.0 };
                // Rows that are not at risk here add nothing, however large their hazard would be.
                let log_hazard = if end > begin { M::fma(slope.0[i], begin, level.0[i]) } else { 0.0 };
                let [p0, p1, p2] = unit_moments::<M>(log_hazard, slope.0[i] * length);
                let mass = weight.0[i] * length;
                let (j0, j1, j2) = (mass * p0, mass * length * p1, mass * length * length * p2);
                m0.0[i] += j0;
                m1.0[i] += M::fma(begin, j0, j1);
                m2.0[i] += M::fma(begin, M::fma(begin, j0, 2.0 * j1), j2);
            }
            if segment < knots.len() {
                add_scaled::<M>(&mut level.0, -high, &coefficients[segment].0);
                add_scaled::<M>(&mut slope.0, 1.0, &coefficients[segment].0);
            }
        }
        (*moments, low) = (sums, high);
    }
    dot::<M>(&failed.0, &at_exit.0) - dot::<M>(&sums[0].0, &[1.0; CHUNK])
}

/// ∫₀¹ u^r e^{a + xu} du for r = 0, 1, 2.
///
/// Integration by parts gives x I_r = e^{a+x} - r I_{r-1}. Run upwards that cancels for small x, so
/// there I₂ comes from its series and the recurrence runs downwards.
#[inline(always)]
pub fn unit_moments<M: Math>(a: f64, x: f64) -> [f64; 3] {
    let (start, end) = (M::exp(a), M::exp(a + x));
    let mut series = 0.0;
    for m in (0..9).rev() {
        series = M::fma(series, x, INVERSE_FACTORIALS[m] / (m + 3) as f64);
    }
    let near2 = start * series;
    let near1 = 0.5 * M::fma(-x, near2, end);
    let near0 = M::fma(-x, near1, end);
    let inverse = 1.0 / x;
    let far0 = (end - start) * inverse;
    let far1 = (end - far0) * inverse;
    let far2 = M::fma(-2.0, far1, end) * inverse;
    let near = x.abs() < 0.1;
    [if near { near0 } else { far0 }, if near { near1 } else { far1 }, if near { near2 } else { far2 }]
}
