//! The split rules. Each gives every row of a node a residual u and a size e, with Σ u = 0.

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
    outcome: u16,
    /// The weight of these and of all later ones.
    at_risk: f64,
    /// γ.
    cumulative_hazard: f64,
}

/// No pass has a branch, since ties and events fall at random.
fn log_rank(members: &[Member], ties: &mut Vec<Tie>, out: &mut [Residual]) -> f64 {
    if ties.len() <= members.len() {
        ties.resize(members.len() + 1, Tie::default());
    }
    // The ties are counted from the last, behind which stands an empty one.
    let (mut place, mut at_risk, mut later_outcome) = (0, 0.0, u16::MAX);
    for member in members.iter().rev() {
        place += usize::from(member.outcome != later_outcome);
        at_risk += member.weight;
        later_outcome = member.outcome;
        (ties[place].outcome, ties[place].at_risk) = (member.outcome, at_risk);
    }

    let (mut cumulative_hazard, mut total_expected) = (0.0, 0.0);
    for place in (1..=place).rev() {
        let (outlasting, tie) = (ties[place - 1].at_risk, &mut ties[place]);
        cumulative_hazard += f64::from(tie.outcome & 1) * (1.0 - outlasting / tie.at_risk);
        total_expected += (tie.at_risk - outlasting) * cumulative_hazard;
        tie.cumulative_hazard = cumulative_hazard;
    }

    let mut earlier_outcome = later_outcome;
    for (member, out) in members.iter().zip(out) {
        place -= usize::from(member.outcome != earlier_outcome);
        earlier_outcome = member.outcome;
        let expected = member.weight * ties[place].cumulative_hazard;
        *out = Residual { value: member.event_weight() - expected, size: expected };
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
