//! The two-state recurrence, for dropouts who fail δ times as fast as like subjects who stayed.
//!
//! H = H⁰ + H¹, for on study and for dropped out but alive. G_d is the chance of not having dropped out,
//! with hazard μ, and G_a that of the other censorings. The odds ρ of having dropped out among the living
//! grow without bound as G_d falls, so σ = ρ G_d is carried instead. At each knot:
//!
//! ```text
//! r  = (dN - Y λ) / G(t-)
//! σ  ← (1 - λ)^(δ - 1) σ
//! H⁰ ← (1 - λ) H⁰ - G_d r,          H¹ ← (1 - λ)^δ H¹ - δ σ r
//! f  = μ H⁰ + (dN_d - (Y - dN) μ) / G_a(t-)
//! H⁰ ← H⁰ - f,    H¹ ← H¹ + f,      σ ← σ + μ G_d,    G_d ← (1 - μ) G_d
//! ```
//!
//! A failure, and a dropout's own move from H⁰ to H¹, both come to an exit ahead of the next knot.
//! At δ = 1, G_d + σ stays 1, and H is that of the plain sweep.

use std::ops::Range;

use super::curves::{Curves, Reader};
use super::input::{Exits, Shift, Sweep};
use super::lanes::{DEPTH, LANES, Lanes, Run, Scratch, pieces};
use crate::simd::Math;

/// Keeps (1 - λ)^(δ - 1) finite where S reaches 0.
const LEAST_SURVIVAL: f64 = 1e-100;
/// For δ < 1, σ grows without bound as S falls, and a survivor whom S thought impossible would decide
/// the estimate. So δ σ stops here. With δ = 0.5, that binds only where S is under 1 / 64.
const MOST_LEVERAGE: f64 = 4.0;

struct State {
    on_study: Lanes,
    dropped_out: Lanes,
    staying: Lanes,
    odds: Lanes,
    most_odds: f64,
    transfer: Lanes,
    /// G_d + δ σ at each row's exit: what its exit drop is multiplied by.
    exit_factor: Lanes,
}

impl State {
    #[inline(always)]
    fn take_exits(&mut self, exits: &Exits, knot: usize, delta: f64) {
        for lane in 0..LANES {
            let exits_here = exits.exits_before(lane, knot);
            let weight = exits.drop_before(lane, knot);
            let transfer = if exits_here { self.transfer[lane] } else { 0.0 };
            self.on_study[lane] -= self.staying[lane] * weight + transfer;
            self.dropped_out[lane] -= delta * self.odds[lane] * weight - transfer;
            let factor = self.staying[lane] + delta * self.odds[lane];
            self.exit_factor[lane] = if weight > 0.0 { factor } else { self.exit_factor[lane] };
        }
    }

    /// The failure part of one knot for one row, given λ and Y / G(t-). Returns its drop.
    #[inline(always)]
    fn fail<M: Math>(&mut self, lane: usize, hazard: f64, weighted_at_risk: f64, delta: f64) -> f64 {
        let survival = 1.0 - hazard;
        let growth = M::exp((delta - 1.0) * M::ln(if survival > LEAST_SURVIVAL { survival } else { LEAST_SURVIVAL }));
        let odds = self.odds[lane] * growth;
        self.odds[lane] = if odds < self.most_odds { odds } else { self.most_odds };
        let expected = hazard * weighted_at_risk; // -r
        let lost_on_study = hazard * self.on_study[lane] - self.staying[lane] * expected;
        let lost_dropped_out = (1.0 - survival * growth) * self.dropped_out[lane] - delta * self.odds[lane] * expected;
        self.on_study[lane] -= lost_on_study;
        self.dropped_out[lane] -= lost_dropped_out;
        lost_on_study + lost_dropped_out
    }

    /// The dropout part, given μ and (Y - dN) / G_a(t-).
    #[inline(always)]
    fn drop_out(&mut self, lane: usize, hazard: f64, weighted_at_risk: f64) {
        let moved = hazard * (self.on_study[lane] - weighted_at_risk); // f
        self.on_study[lane] -= moved;
        self.dropped_out[lane] += moved;
        let leaving = hazard * self.staying[lane];
        self.odds[lane] += leaving;
        self.staying[lane] -= leaving;
    }
}

/// As the plain sweep of one strip. Returns what each row's exit drop is multiplied by.
#[inline(always)]
pub fn shifted<M: Math>(
    sweep: &Sweep,
    scratch: &mut Scratch,
    (failure, shift): (Curves, Shift),
    strip: Range<usize>,
    mut consume: impl FnMut(usize, &[Lanes]),
) -> Lanes {
    let knots = sweep.censoring.knots();
    let exits = Exits::of(sweep, &strip);
    let (mut failure, mut staying) = (Reader::new(failure, &strip), Reader::new(shift.staying, &strip));
    let (censoring, others) = (Reader::new(sweep.censoring, &strip), Reader::new(shift.others, &strip));
    let (mut staying_ratios, mut others_inverses) = (Run::ZEROS, Run::ZEROS);
    let (zeros, ones) = ([0.0; LANES], [1.0; LANES]);
    let mut state = State {
        on_study: ones,
        dropped_out: zeros,
        staying: ones,
        odds: zeros,
        most_odds: (MOST_LEVERAGE / shift.delta).max(2.0),
        transfer: zeros,
        exit_factor: ones,
    };
    state.transfer[..strip.len()].copy_from_slice(&shift.transfer[strip.clone()]);

    for run in pieces(&(0..knots), DEPTH) {
        let survival_ratios = &mut scratch.survival_ratios.0[..run.len()];
        let inverse_weights = &mut scratch.inverse_weights.0[..run.len()];
        let drops = &mut scratch.drops.0[..run.len()];
        failure.ratios::<M>(run.start, survival_ratios);
        staying.ratios::<M>(run.start, &mut staying_ratios.0[..run.len()]);
        // Once every row has left, the weights are not read, and what is in the buffers is not used.
        if run.start < exits.latest {
            sweep.inverse_weights::<M>(&censoring, run.start, inverse_weights);
            others.inverses::<M>(run.start, &mut others_inverses.0[..run.len()]);
        }
        for (i, knot) in run.clone().enumerate() {
            if knot <= exits.latest {
                state.take_exits(&exits, knot, shift.delta);
            }
            let if_at_risk = |lane: usize, weight: f64| if exits.is_at_risk(lane, knot) { weight } else { 0.0 };
            drops[i] = zeros;
            if shift.is_failure_step[knot] {
                for lane in 0..LANES {
                    let hazard = sweep.hazard_scale.of(0) * (1.0 - survival_ratios[i][lane]);
                    let weighted_at_risk = if_at_risk(lane, inverse_weights[i][lane]);
                    drops[i][lane] = state.fail::<M>(lane, hazard, weighted_at_risk, shift.delta);
                }
            }
            let (common_ratio, common_inverse) = (shift.common_staying_ratio[knot], shift.common_others_inverse[knot]);
            for lane in 0..LANES {
                let hazard = 1.0 - common_ratio * staying_ratios.0[i][lane];
                state.drop_out(lane, hazard, if_at_risk(lane, common_inverse * others_inverses.0[i][lane]));
            }
        }
        consume(run.start, drops);
    }

    state.take_exits(&exits, knots, shift.delta);
    let final_drop = &mut scratch.drops.0[..1];
    final_drop[0] = std::array::from_fn(|lane| state.on_study[lane] + state.dropped_out[lane]);
    consume(knots, final_drop);
    state.exit_factor
}
