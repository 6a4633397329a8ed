//! The two-state recurrence, for dropouts who fail δ times as fast as similar subjects who stayed.
//!
//! H = H⁰ + H¹, for on study and for dropped out but alive. G_d is the probability of not having dropped out,
//! with hazard μ, and G_a that of the other censorings. The odds ρ of having dropped out among the living
//! grow without bound as G_d falls, so σ = ρ G_d is carried instead. At each knot:
//!
//! ```text
//! r  = (dN - Y λ) / G(t-)
//! σ  ← (1 - λ)^(δ - 1) σ
//! H⁰ ← (1 - λ) H⁰ - G_d r,          H¹ ← (1 - λ)^δ H¹ - δ σ r
//! f  = dN_d / G_a(t-) + μ (H⁰ - (Y - dN) / G_a(t-))
//! H⁰ ← H⁰ - f,    H¹ ← H¹ + f,      σ ← σ + μ G_d,    G_d ← (1 - μ) G_d
//! ```
//!
//! A failure, and a dropout's own move from H⁰ to H¹, both come to an exit ahead of the next knot.
//! At δ = 1, G_d + σ stays 1, and H is that of the plain sweep.
//!
//! The second term of f stands for the dropouts that other censorings hide. It needs μ after a row's exit, and
//! so is left out where the models follow later values. Only the fall in G_d between knots is needed then.
//!
//! Each episode runs this recurrence with its own S, from σ = 0, and its σ goes on after it has handed over.
//! What is learnt later corrects the prediction for those who would have dropped out earlier. So with h an
//! episode's plain process, it also gets
//!
//! ```text
//! δ h(t) Σ σ(t),    over its subject's earlier episodes
//! ```

use std::ops::Range;

use super::input::{Exits, Shift, Sweep, Weights};
use super::lanes::{DEPTH, Handed, LANES, Lanes, Run, Scratch, pieces};
use super::reader::Reader;
use crate::curves::Curves;
use crate::simd::Math;

/// Keeps (1 - λ)^(δ - 1) finite where S reaches 0.
const LEAST_SURVIVAL: f64 = 1e-100;
/// For δ < 1, σ grows without bound as S falls, and a survivor whom S thought impossible would decide
/// the estimate. So δ Σ σ stops here, or Σ σ at 2 if that is later. With δ = 0.5, that binds only where S is under 1 / 64.
const MOST_SCALED_ODDS: f64 = 4.0;

const ZEROS: Lanes = [0.0; LANES];
const ONES: Lanes = [1.0; LANES];

/// A strip's part of a table by row.
#[inline(always)]
fn lanes_of(table: &[f64], strip: &Range<usize>) -> Lanes {
    let mut lanes = ZEROS;
    lanes[..strip.len()].copy_from_slice(&table[strip.clone()]);
    lanes
}

/// Both values are worked out ahead of the choice, which leaves the compiler no branch in a loop over lanes.
#[inline(always)]
fn choose(condition: bool, a: f64, b: f64) -> f64 {
    if condition { a } else { b }
}

#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

struct State {
    delta: f64,
    most_odds: f64,
    /// h, H⁰ and H¹.
    plain: Lanes,
    on_study: Lanes,
    dropped_out: Lanes,
    /// G_d and σ, and the earlier episodes' Σ σ.
    staying: Lanes,
    odds: Lanes,
    earlier_odds: Lanes,
    /// Σ σ at each row's exit, with its own.
    odds_at_exit: Lanes,
    /// G_d + δ Σ σ there: what its exit drop is multiplied by.
    exit_factor: Lanes,
}

impl State {
    /// G_d falls to `staying`. Returns the fall.
    #[inline(always)]
    fn drop_out(&mut self, lane: usize, staying: f64) -> f64 {
        let leaving = self.staying[lane] - lesser(staying, self.staying[lane]);
        self.odds[lane] += leaving;
        self.staying[lane] = lesser(staying, self.staying[lane]);
        leaving
    }

    /// Likewise with the second term of f, given (Y - dN) / G_a(t-).
    #[inline(always)]
    fn drop_out_unseen(&mut self, lane: usize, staying: f64, followed: f64) {
        let before = self.staying[lane];
        let share = self.drop_out(lane, staying) / before;
        let hazard = if before > 0.0 { share } else { 1.0 }; // μ
        let moved = hazard * (self.on_study[lane] - followed);
        self.on_study[lane] -= moved;
        self.dropped_out[lane] += moved;
    }

    #[inline(always)]
    fn take_exits(&mut self, exits: &Exits, transfer: &Lanes, knot: usize) {
        for lane in 0..LANES {
            let exits_here = exits.exits_before(lane, knot);
            let weight = exits.drop_before(lane, knot);
            let transfer = choose(exits_here, transfer[lane], 0.0);
            self.plain[lane] -= weight;
            self.on_study[lane] -= self.staying[lane] * weight + transfer;
            self.dropped_out[lane] -= self.delta * self.odds[lane] * weight - transfer;
            let all_odds = self.earlier_odds[lane] + self.odds[lane];
            self.odds_at_exit[lane] = choose(exits_here, all_odds, self.odds_at_exit[lane]);
            let factor = self.staying[lane] + self.delta * all_odds;
            self.exit_factor[lane] = choose(weight > 0.0, factor, self.exit_factor[lane]);
        }
    }

    /// (1 - λ)^(δ - 1).
    #[inline(always)]
    fn growth<M: Math>(&self, hazard: &Lanes) -> Lanes {
        let mut growth = ZEROS;
        for lane in 0..LANES {
            let survival = 1.0 - hazard[lane];
            growth[lane] = M::ln(if survival > LEAST_SURVIVAL { survival } else { LEAST_SURVIVAL });
        }
        for value in &mut growth {
            *value = M::exp((self.delta - 1.0) * *value);
        }
        growth
    }

    /// The failure part of one knot for one row, given λ, Y / G(t-) and the earlier Σ σ after it. Returns its drop.
    #[inline(always)]
    fn fail(&mut self, lane: usize, (hazard, growth): (f64, f64), weighted_at_risk: f64, earlier_odds: f64) -> f64 {
        let delta = self.delta;
        let survival = 1.0 - hazard;
        let room = self.most_odds - lesser(earlier_odds, self.most_odds);
        self.odds[lane] = lesser(self.odds[lane] * growth, room);
        let expected = hazard * weighted_at_risk; // -r

        let lost_on_study = hazard * self.on_study[lane] - self.staying[lane] * expected;
        let lost_dropped_out = (1.0 - survival * growth) * self.dropped_out[lane] - delta * self.odds[lane] * expected;
        self.on_study[lane] -= lost_on_study;
        self.dropped_out[lane] -= lost_dropped_out;

        let plain = survival * self.plain[lane] + expected;
        let lost_of_earlier = delta * (self.earlier_odds[lane] * self.plain[lane] - earlier_odds * plain);
        self.plain[lane] = plain;
        self.earlier_odds[lane] = earlier_odds;
        lost_on_study + lost_dropped_out + lost_of_earlier
    }

    #[inline(always)]
    fn level(&self, lane: usize) -> f64 {
        self.on_study[lane] + self.dropped_out[lane] + self.delta * self.earlier_odds[lane] * self.plain[lane]
    }
}

/// As the plain sweep of one strip. Returns what each row's exit drop is multiplied by.
#[inline(always)]
pub fn shifted<M: Math>(
    sweep: &Sweep,
    scratch: &mut Scratch,
    (failure, shift, scale): (&Curves, &Shift, f64),
    strip: Range<usize>,
    mut consume: impl FnMut(usize, &[Lanes]),
) -> Lanes {
    let knots = sweep.knots.len();
    let exits = Exits::of(sweep, &strip);
    let (transfer, staying_at_exit) = (lanes_of(&shift.transfer, &strip), lanes_of(&shift.staying_at_exit, &strip));
    let mut failure = Reader::new(failure, &strip);
    let censoring = Weights::new(sweep, &sweep.censoring, &strip);
    let staying = Weights::new(sweep, &shift.staying, &strip);
    let others = shift.others.as_ref().map(|others| Weights::new(sweep, others, &strip));
    let (mut staying_inverses, mut others_inverses) = (Run::ZEROS, Run::ZEROS);

    let (has_earlier, has_later) = (sweep.continues(strip.start), sweep.continues(strip.end));
    let Handed { knots_passed: entry, staying: staying_at_entry, odds: odds_at_entry, odds_by_knot } =
        &mut scratch.handed;
    if !has_earlier {
        (*entry, *staying_at_entry, *odds_at_entry) = (ZEROS, ONES, ZEROS);
    }
    if has_earlier || has_later {
        odds_by_knot.resize(knots, ZEROS);
    }
    let entry_value = lanes_of(&sweep.passages.entry_value, &strip);
    let mut state = State {
        delta: shift.delta,
        most_odds: (MOST_SCALED_ODDS / shift.delta).max(2.0),
        plain: entry_value,
        on_study: std::array::from_fn(|lane| staying_at_entry[lane] * entry_value[lane]),
        dropped_out: ZEROS,
        staying: *staying_at_entry,
        odds: ZEROS,
        earlier_odds: *odds_at_entry,
        odds_at_exit: ZEROS,
        exit_factor: ONES,
    };

    // Before its entry a row has λ = 0 and just waits, so the runs before every entry can be skipped.
    let earliest_entry = entry[..strip.len()].iter().fold(knots as f64, |least, &knot| least.min(knot)) as usize;
    let mut followed = ZEROS; // (Y - dN) / G_a(t-), at the knot before
    for run in pieces(&(earliest_entry / DEPTH * DEPTH..knots), DEPTH) {
        let survival_ratios = &mut scratch.survival_ratios.0[..run.len()];
        let inverse_weights = &mut scratch.inverse_weights.0[..run.len()];
        let drops = &mut scratch.drops.0[..run.len()];
        failure.ratios::<M>(run.start, survival_ratios);
        // Once every row has left, the weights are not read, and what is in the buffers is not used.
        if run.start < exits.latest {
            censoring.read::<M>(run.start, inverse_weights);
            if let Some(others) = &others {
                others.read::<M>(run.start, &mut others_inverses.0[..run.len()]);
            }
        }
        if run.start < exits.latest || others.is_some() {
            staying.read::<M>(run.start, &mut staying_inverses.0[..run.len()]);
        }
        for (i, knot) in run.clone().enumerate() {
            let if_at_risk = |lane: usize, value: f64, or: f64| if exits.is_at_risk(lane, knot) { value } else { or };
            if others.is_some() {
                for lane in 0..LANES {
                    state.drop_out_unseen(lane, 1.0 / staying_inverses.0[i][lane], followed[lane]);
                    followed[lane] = if_at_risk(lane, others_inverses.0[i][lane], 0.0);
                }
            } else if knot <= exits.latest {
                for lane in 0..LANES {
                    state.drop_out(lane, if_at_risk(lane, 1.0 / staying_inverses.0[i][lane], staying_at_exit[lane]));
                }
            }
            if exits.any_before(knot) {
                state.take_exits(&exits, &transfer, knot);
            }

            drops[i] = ZEROS;
            if shift.is_failure_step[knot] {
                let mut earlier_odds = ZEROS;
                if has_earlier {
                    let handed = odds_by_knot[knot];
                    for lane in 0..LANES {
                        earlier_odds[lane] = choose(knot as f64 >= entry[lane], handed[lane], odds_at_entry[lane]);
                    }
                }
                let (mut hazard, mut weighted_at_risk, mut lost) = (survival_ratios[i], inverse_weights[i], ZEROS);
                for lane in 0..LANES {
                    hazard[lane] = scale * (1.0 - hazard[lane]);
                    weighted_at_risk[lane] = if_at_risk(lane, weighted_at_risk[lane], 0.0);
                }
                let growth = state.growth::<M>(&hazard);
                for lane in 0..LANES {
                    lost[lane] =
                        state.fail(lane, (hazard[lane], growth[lane]), weighted_at_risk[lane], earlier_odds[lane]);
                }
                drops[i] = lost;
            }
            if has_later {
                odds_by_knot[knot] = std::array::from_fn(|lane| state.earlier_odds[lane] + state.odds[lane]);
            }
        }
        consume(run.start, drops);
    }

    for lane in 0..LANES {
        state.drop_out(lane, staying_at_exit[lane]);
    }
    state.take_exits(&exits, &transfer, knots);
    let final_drop = &mut scratch.drops.0[..1];
    final_drop[0] = std::array::from_fn(|lane| state.level(lane));
    consume(knots, final_drop);
    (*entry, *staying_at_entry, *odds_at_entry) = (exits.knots_at_risk, state.staying, state.odds_at_exit);
    state.exit_factor
}
