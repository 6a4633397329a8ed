//! The split rules. Each gives every row of a node a residual u and a size e, with Σ u = 0.

use std::mem::replace;

/// One row of a node. Nodes keep their rows sorted by outcome.
#[derive(Clone, Copy, Default)]
pub struct Member {
    pub row: u32,
    pub outcome: u16,
    pub weight: f64,
}

impl Member {
    #[inline(always)]
    pub fn event_weight(&self) -> f64 {
        self.weight * f64::from(self.outcome & 1)
    }

    #[inline(always)]
    pub fn is_event(&self) -> bool {
        self.outcome & 1 == 1
    }
}

#[derive(Clone, Copy, Default, Debug, PartialEq)]
pub struct Residual {
    /// u.
    pub value: f64,
    /// e.
    pub size: f64,
}

/// How a forest scores a split.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SplitRule {
    /// u = δ - γ and e = γ, with γ the node's Nelson–Aalen estimate at the row's time
    /// (Sverdrup, Yang and LeBlanc, arXiv:2510.03665).
    LogRank,
    /// A regression split on the gradient of the Brier score at one horizon.
    Brier,
}

impl SplitRule {
    /// Fills `out` for each member, and returns Σ e. `ties` is room to work in.
    #[inline(never)]
    pub(super) fn residuals(self, members: &[Member], ties: &mut Vec<Tie>, out: &mut [Residual]) -> f64 {
        match self {
            SplitRule::LogRank => log_rank(members, ties, out),
            SplitRule::Brier => {
                brier(members, out);
                out.iter().map(|residual| residual.size).sum()
            }
        }
    }
}

/// The members of a node that share an outcome.
#[derive(Clone, Copy, Default)]
pub struct Tie {
    /// The weight of these and of all later ones.
    at_risk: f64,
    /// δ.
    event: f64,
    /// For a weight of 1.
    residual: Residual,
}

/// No pass has a branch, since ties and events fall at random.
fn log_rank(members: &[Member], ties: &mut Vec<Tie>, out: &mut [Residual]) -> f64 {
    let last_outcome = members.last().map_or(0, |last| usize::from(last.outcome));
    ties.clear();
    if last_outcome < members.len() {
        // In a large node every outcome has a tie, even if it is empty, and so no member need look for its own.
        let empty = |from_last: usize| Tie { event: ((last_outcome - from_last) % 2) as f64, ..Tie::default() };
        ties.extend((0..=last_outcome).map(empty));
        let (place_of, mut at_risk) = (|member: &Member| last_outcome - usize::from(member.outcome), 0.0);
        for member in members.iter().rev() {
            at_risk += member.weight;
            ties[place_of(member)].at_risk = at_risk;
        }
        for place in 1..ties.len() {
            ties[place].at_risk = ties[place].at_risk.max(ties[place - 1].at_risk);
        }
        return by_nelson_aalen(ties, members, place_of, out);
    }

    ties.resize(members.len(), Tie::default());
    let (mut place, mut at_risk, mut neighbour) = (0, 0.0, last_outcome as u16);
    for member in members.iter().rev() {
        place += usize::from(member.outcome != replace(&mut neighbour, member.outcome));
        at_risk += member.weight;
        (ties[place].at_risk, ties[place].event) = (at_risk, f64::from(member.outcome & 1));
    }
    ties.truncate(place + 1);
    let place_of_next = |member: &Member| {
        place -= usize::from(member.outcome != replace(&mut neighbour, member.outcome));
        place
    };
    by_nelson_aalen(ties, members, place_of_next, out)
}

/// The ties run from the last outcome to the first, and `place_of` takes the members in their order.
#[inline(always)]
fn by_nelson_aalen(
    ties: &mut [Tie],
    members: &[Member],
    mut place_of: impl FnMut(&Member) -> usize,
    out: &mut [Residual],
) -> f64 {
    let (mut cumulative_hazard, mut total_expected) = (0.0, 0.0); // γ, and Σ e
    for place in (0..ties.len()).rev() {
        let outlasting = place.checked_sub(1).map_or(0.0, |later| ties[later].at_risk);
        let tie = &mut ties[place];
        cumulative_hazard += tie.event * (1.0 - outlasting / tie.at_risk);
        total_expected += (tie.at_risk - outlasting) * cumulative_hazard;
        tie.residual = Residual { value: tie.event - cumulative_hazard, size: cumulative_hazard };
    }
    for (member, out) in members.iter().zip(out) {
        let Residual { value, size } = ties[place_of(member)].residual;
        *out = Residual { value: member.weight * value, size: member.weight * size };
    }
    total_expected
}

/// The horizon is the last event time with Kaplan–Meier above this, or else the first.
const SURVIVAL_AT_HORIZON: f64 = 0.1;

/// A row's residual is its inverse censoring weight times 1{X > horizon}, less the weighted mean of that.
///
/// The mean is Kaplan–Meier at the horizon, and an event's weight is proportional to the step that
/// Kaplan–Meier takes at it. So, up to a common factor, an event up to the horizon has minus its
/// step, and the rows beyond share out the sum of those steps.
fn brier(members: &[Member], out: &mut [Residual]) {
    let total_weight = |members: &[Member]| members.iter().map(|member| member.weight).sum::<f64>();

    // Kaplan–Meier's steps, up to the outcome at which it falls too low.
    let mut at_risk = total_weight(members);
    let mut survival = 1.0;
    let mut too_low_from = members.len();
    for (place, member) in members.iter().enumerate() {
        let step = survival * (member.event_weight() / at_risk);
        out[place] = Residual { value: -step, size: member.weight };
        at_risk -= member.weight;
        survival -= step;
        if survival <= SURVIVAL_AT_HORIZON {
            too_low_from = members.partition_point(|other| other.outcome < member.outcome).min(place);
            break;
        }
    }

    let beyond_from = match members[..too_low_from].iter().rposition(Member::is_event) {
        Some(last_event) => last_event + 1,
        None => {
            // The very first events take it too low, and are the horizon all the same.
            let Some(first) = members.get(too_low_from) else { return };
            let beyond_from = members.partition_point(|member| member.outcome <= first.outcome);
            let at_risk = total_weight(&members[too_low_from..]);
            for place in too_low_from..beyond_from {
                let weight = members[place].weight;
                out[place] = Residual { value: -weight / at_risk, size: weight };
            }
            beyond_from
        }
    };

    let (within, beyond) = out.split_at_mut(beyond_from);
    if beyond.is_empty() {
        within.iter_mut().for_each(|residual| residual.value = 0.0);
        return;
    }
    let fallen: f64 = within.iter().map(|residual| -residual.value).sum();
    let per_weight = fallen / total_weight(&members[beyond_from..]);
    for (member, out) in members[beyond_from..].iter().zip(beyond) {
        *out = Residual { value: member.weight * per_weight, size: member.weight };
    }
}
