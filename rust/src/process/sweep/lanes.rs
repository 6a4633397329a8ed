//! The shape of the work: a strip of rows side by side in vector lanes, taken a run of knots at a time.

use std::ops::Range;

/// Rows in a strip: enough independent recurrences to fill the vector units.
pub const LANES: usize = 32;
/// Knots in a run: few enough that the working set stays in the first-level cache.
pub const DEPTH: usize = 32;

/// One value for each row of a strip.
pub type Lanes = [f64; LANES];

/// One value for each row of a strip at each knot of a run.
#[repr(align(64))]
pub struct Run(pub [Lanes; DEPTH]);

impl Run {
    pub const ZEROS: Run = Run([[0.0; LANES]; DEPTH]);
}

/// Under a shift: what a strip of episodes leaves for the next episodes of its subjects.
pub struct Handed {
    /// How many knots have passed at the hand-over, and G_d and Σ σ then.
    pub knots_passed: Lanes,
    pub staying: Lanes,
    pub odds: Lanes,
    /// Σ σ after each later knot.
    pub odds_by_knot: Vec<Lanes>,
}

/// Room for one run, which the strips use in turn.
pub struct Scratch {
    pub survival_ratios: Run,
    pub inverse_weights: Run,
    pub drops: Run,
    pub by_cause: Vec<Run>,
    pub handed: Handed,
}

impl Scratch {
    #[inline(always)]
    pub fn new() -> Scratch {
        let zeros = [0.0; LANES];
        let handed = Handed { knots_passed: zeros, staying: zeros, odds: zeros, odds_by_knot: Vec::new() };
        Scratch {
            survival_ratios: Run::ZEROS,
            inverse_weights: Run::ZEROS,
            drops: Run::ZEROS,
            by_cause: Vec::new(),
            handed,
        }
    }
}

pub fn pieces(range: &Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> + use<> {
    let end = range.end;
    range.clone().step_by(length).map(move |start| start..end.min(start + length))
}
