//! The terms of the log hazard, and the hierarchy between them.

use serde::{Deserialize, Serialize};

/// A function of one variable.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
pub enum Factor {
    One,
    /// z_j.
    Linear(usize),
    /// (z_j - knot)₊.
    Hinge(usize, f64),
    /// (knot - t)₊.
    Time(f64),
}

/// A product of two factors of different variables, the lesser first. Time thus comes last.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Term(pub Factor, pub Factor);

impl Factor {
    pub fn column(self) -> Option<usize> {
        match self {
            Factor::Linear(j) | Factor::Hinge(j, _) => Some(j),
            Factor::One | Factor::Time(_) => None,
        }
    }

    /// Multiplies `out` by this factor, unless it is one of time.
    #[inline(always)]
    pub fn scale<'a>(self, out: &mut [f64], column: impl Fn(usize) -> &'a [f64]) {
        match self {
            Factor::Linear(j) => {
                for (out, z) in out.iter_mut().zip(column(j)) {
                    *out *= z;
                }
            }
            Factor::Hinge(j, knot) => {
                for (out, &z) in out.iter_mut().zip(column(j)) {
                    *out *= if z > knot { z - knot } else { 0.0 };
                }
            }
            Factor::One | Factor::Time(_) => {}
        }
    }
}

impl Term {
    pub const INTERCEPT: Term = Term(Factor::One, Factor::One);

    pub fn single(factor: Factor) -> Term {
        Term(Factor::One, factor)
    }

    pub fn product(a: Factor, b: Factor) -> Term {
        if a <= b { Term(a, b) } else { Term(b, a) }
    }

    pub fn time_knot(self) -> Option<f64> {
        if let Factor::Time(knot) = self.1 { Some(knot) } else { None }
    }

    /// The terms that must be in a model before this one: a linear term precedes its knots, alone
    /// and in products, and a product needs its factors.
    pub fn parents(self) -> impl Iterator<Item = Term> {
        [(self.0, self.1), (self.1, self.0)].into_iter().filter(|&(a, _)| a != Factor::One).flat_map(|(a, b)| {
            let linear = if let Factor::Hinge(j, _) = a { Some(Term::product(Factor::Linear(j), b)) } else { None };
            [Some(Term::single(b)), linear].into_iter().flatten()
        })
    }
}

/// The linear terms and products that `terms` could take next.
pub fn admissible(terms: &[Term], columns: usize) -> Vec<Term> {
    let factors: Vec<Factor> = terms.iter().filter(|term| term.0 == Factor::One).map(|term| term.1).skip(1).collect();
    let mut found: Vec<Term> = (0..columns).map(|j| Term::single(Factor::Linear(j))).collect();
    for (i, &a) in factors.iter().enumerate() {
        found.extend(factors[..i].iter().filter(|b| b.column() != a.column()).map(|&b| Term::product(a, b)));
    }
    found.retain(|term| !terms.contains(term) && term.parents().all(|parent| terms.contains(&parent)));
    found
}

/// The distinct time knots of `terms`, ascending.
pub fn time_knots<'a>(terms: impl IntoIterator<Item = &'a Term>) -> Vec<f64> {
    let mut knots: Vec<f64> = terms.into_iter().filter_map(|term| term.time_knot()).collect();
    knots.sort_by(f64::total_cmp);
    knots.dedup();
    knots
}

/// The position of a term's time knot in `knots`, or one past the end if it has none.
pub fn time_class(term: &Term, knots: &[f64]) -> usize {
    term.time_knot().map_or(knots.len(), |knot| knots.partition_point(|&other| other < knot))
}
