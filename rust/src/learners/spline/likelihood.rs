//! The likelihood ℓ = Σ w (δ log λ(X) - ∫ λ) and its derivatives, in closed form. The integral
//! runs from the row's start, or 0, to X.
//!
//! A term is B(z) T(t), with T either 1 or (k - t)₊, so log λ is linear in t between time knots.
//! The information between two terms is Σ w B B' ∫ T T' λ, and each such integral is a combination
//! of the moments ∫ t^r λ, r = 0, 1, 2, taken up to the smaller knot.

use super::basis::{Term, time_class, time_knots};
use super::moments::{CHUNK, Chunk, Column, Moments, ZEROS, integrate};
use crate::control::Control;
use crate::error::Result;
use crate::learners::Observations;
use crate::linalg::mirror;
use crate::newton::Evaluation;
use crate::simd::{Math, add_scaled, dot};

/// Rows in one task.
const SPAN: usize = 32 * CHUNK;

/// For each probe term: its score, its own information, and its information with each model term.
pub struct Probed {
    pub log_likelihood: f64,
    pub score: Vec<f64>,
    pub own: Vec<f64>,
    pub cross: Vec<f64>,
}

impl Probed {
    fn add(&mut self, other: &Probed) {
        let add = |sums: &mut [f64], parts: &[f64]| sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
        self.log_likelihood += other.log_likelihood;
        add(&mut self.score, &other.score);
        add(&mut self.own, &other.own);
        add(&mut self.cross, &other.cross);
    }
}

/// A term's time class is the place of its time knot in `knots`, or one past the end if it is constant in time.
struct Job<'a> {
    sample: Observations<'a>,
    terms: &'a [Term],
    beta: &'a [f64],
    probes: &'a [Term],
    /// The probes are the model's terms, so only the lower triangle is wanted.
    triangular: bool,
    knots: Vec<f64>,
    term_classes: Vec<usize>,
    probes_by_class: Vec<Vec<usize>>,
}

pub fn evaluate(control: &Control, sample: Observations, terms: &[Term], beta: &[f64]) -> Result<Evaluation> {
    let Probed { log_likelihood, score, mut cross, .. } = probe(control, sample, terms, beta, None)?;
    mirror(&mut cross, terms.len());
    Ok(Evaluation { value: log_likelihood, score, information: cross })
}

/// Probes the model with `candidates`, or else with its own terms.
pub fn probe(
    control: &Control,
    sample: Observations,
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
    let level = control.level;
    let cost = sample.rows() * terms.len() * probes.len() / 8;
    let spans = (0..sample.rows()).step_by(SPAN);
    let mut total = job.zeros();
    for part in control.map(spans, cost, |first_row| dispatch!(level, probe_span(&job, first_row)))? {
        total.add(&part);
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

    /// B(z) for the chunk that begins at `first_row`.
    #[inline(always)]
    fn basis(&self, term: &Term, first_row: usize, out: &mut Column) {
        out.0 = [1.0; CHUNK];
        term.0.scale(&mut out.0, |j| &self.sample.column(j)[first_row..]);
        term.1.scale(&mut out.0, |j| &self.sample.column(j)[first_row..]);
    }

    /// T(t) of a time class, where that is positive.
    #[inline(always)]
    fn line(&self, class: usize) -> Line {
        match self.knots.get(class) {
            Some(&knot) => Line { at_zero: knot, slope: -1.0 },
            None => Line { at_zero: 1.0, slope: 0.0 },
        }
    }

    /// w ∫ T_a T_b λ for time classes a and b. The product is a quadratic up to the smaller knot, and then 0.
    #[inline(always)]
    fn integral<M: Math>(&self, moments: &[Moments], a: usize, b: usize, out: &mut Column) {
        let [zeroth, first, second] = &moments[a.min(b)];
        let (a, b) = (self.line(a), self.line(b));
        let constant = a.at_zero * b.at_zero;
        let linear = a.at_zero * b.slope + a.slope * b.at_zero;
        let quadratic = a.slope * b.slope;
        for i in 0..CHUNK {
            out.0[i] = M::fma(constant, zeroth.0[i], M::fma(linear, first.0[i], quadratic * second.0[i]));
        }
    }
}

#[derive(Clone, Copy)]
struct Line {
    at_zero: f64,
    slope: f64,
}

/// What is known of one chunk of rows, and scratch for the rest.
struct Scratch {
    /// By term of the model: B.
    bases: Vec<Column>,
    /// By time class: Σ β B over its terms.
    coefficients: Vec<Column>,
    moments: Vec<Moments>,
    /// By time class: w ∫ T T_c λ, where c is the class that is being probed.
    integrals: Vec<Column>,
    /// By term of the model: B times the integral of its class.
    weighted_bases: Vec<Column>,
}

#[inline(always)]
fn probe_span<M: Math>(job: &Job, first_row: usize) -> Probed {
    let classes = job.knots.len() + 1;
    let mut scratch = Scratch {
        bases: vec![ZEROS; job.terms.len()],
        coefficients: vec![ZEROS; classes],
        moments: vec![[ZEROS; 3]; classes],
        integrals: vec![ZEROS; classes],
        weighted_bases: vec![ZEROS; job.terms.len()],
    };
    let mut out = job.zeros();
    for first_row in (first_row..job.sample.rows().min(first_row + SPAN)).step_by(CHUNK) {
        let chunk = Chunk::of(job.sample, first_row);
        scratch.coefficients.fill(ZEROS);
        for (j, term) in job.terms.iter().enumerate() {
            job.basis(term, first_row, &mut scratch.bases[j]);
            add_scaled::<M>(&mut scratch.coefficients[job.term_classes[j]].0, job.beta[j], &scratch.bases[j].0);
        }
        out.log_likelihood += match job.sample.start {
            Some(_) => integrate::<M, true>(&job.knots, &scratch.coefficients, &chunk, &mut scratch.moments),
            None => integrate::<M, false>(&job.knots, &scratch.coefficients, &chunk, &mut scratch.moments),
        };
        for class in 0..classes {
            probe_class::<M>(job, &chunk, class, &mut scratch, &mut out);
        }
    }
    out
}

/// Adds a chunk's part for the probes of one time class. With T their function of time and B a probe's basis:
///
/// ```text
/// score = Σ B (w δ T(X) - w ∫ T λ)      own = Σ B² w ∫ T² λ      cross_j = Σ B B_j w ∫ T T_j λ
/// ```
#[inline(always)]
fn probe_class<M: Math>(job: &Job, chunk: &Chunk, class: usize, scratch: &mut Scratch, out: &mut Probed) {
    let probes = &job.probes_by_class[class];
    let Some(&last_probe) = probes.last() else { return };
    let terms_crossed = |probe: usize| if job.triangular { probe + 1 } else { job.terms.len() };
    let crossed_classes = &job.term_classes[..terms_crossed(last_probe)];
    let constant_class = job.knots.len();
    for (other, integral) in scratch.integrals.iter_mut().enumerate() {
        if other == class || other == constant_class || crossed_classes.contains(&other) {
            job.integral::<M>(&scratch.moments, other, class, integral);
        }
    }
    for (j, &own_class) in crossed_classes.iter().enumerate() {
        multiply(&mut scratch.weighted_bases[j], &scratch.bases[j], &scratch.integrals[own_class]);
    }

    let line = job.line(class);
    let mut residual = ZEROS;
    for i in 0..CHUNK {
        let at_exit = M::fma(line.slope, chunk.time.0[i], line.at_zero);
        let observed = chunk.failed.0[i] * if at_exit > 0.0 { at_exit } else { 0.0 };
        residual.0[i] = observed - scratch.integrals[constant_class].0[i];
    }

    let mut own_basis = ZEROS;
    let mut squared = ZEROS;
    for &probe in probes {
        let basis = if job.triangular {
            &scratch.bases[probe]
        } else {
            job.basis(&job.probes[probe], chunk.first_row, &mut own_basis);
            multiply(&mut squared, &own_basis, &own_basis);
            out.own[probe] += dot::<M>(&squared.0, &scratch.integrals[class].0);
            &own_basis
        };
        out.score[probe] += dot::<M>(&basis.0, &residual.0);
        let cross = &mut out.cross[probe * job.terms.len()..];
        for (cross, weighted) in cross.iter_mut().zip(&scratch.weighted_bases[..terms_crossed(probe)]) {
            *cross += dot::<M>(&basis.0, &weighted.0);
        }
    }
}

#[inline(always)]
fn multiply(out: &mut Column, a: &Column, b: &Column) {
    for i in 0..CHUNK {
        out.0[i] = a.0[i] * b.0[i];
    }
}
