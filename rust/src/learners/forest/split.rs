//! Split rules. Each gives every row of a node a residual u and a size e, with Σ u = 0; the best
//! split then maximizes U² (1 / E_left + 1 / E_right), with U and E summed from a histogram.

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

#[derive(Clone, Copy)]
pub enum Rule {
    /// u = δ - γ and e = γ, with γ the node's Nelson–Aalen estimate at the row's time
    /// (Sverdrup, Yang and LeBlanc, arXiv:2510.03665).
    LogRank,
    /// A regression split on the gradient of the Brier score at one horizon.
    Brier,
}

impl Rule {
    /// Fills `out` with (u, e) for each member.
    pub fn residuals(self, members: &[Member], out: &mut [[f64; 2]]) {
        match self {
            Rule::LogRank => log_rank(members, out),
            Rule::Brier => brier(members, out),
        }
    }
}

/// Both passes are free of branches, since ties and events fall at random.
fn log_rank(members: &[Member], out: &mut [[f64; 2]]) {
    // Going backwards, each member learns the weight that outlasts its outcome.
    let (mut at_risk, mut outlasting, mut later_outcome) = (0.0, 0.0, u16::MAX);
    for (member, out) in members.iter().zip(out.iter_mut()).rev() {
        outlasting = choose(member.outcome == later_outcome, outlasting, at_risk);
        (at_risk, later_outcome) = (at_risk + member.weight, member.outcome);
        out[0] = 1.0 - outlasting / at_risk;
    }
    // For the first member of an outcome, that left the outcome's hazard.
    let (mut cumulative, mut earlier_outcome) = (0.0, u16::MAX);
    for (member, out) in members.iter().zip(out) {
        cumulative += choose((member.outcome != earlier_outcome) & member.is_event(), out[0], 0.0);
        earlier_outcome = member.outcome;
        let expected = member.weight * cumulative;
        *out = [member.event_weight() - expected, expected];
    }
}

/// The horizon is the last event time with Kaplan–Meier above 0.1, or else the first. A row's
/// residual is its inverse censoring weight times 1{X > horizon} less the weighted mean of that.
///
/// The mean is Kaplan–Meier at the horizon, and an event's weight is proportional to the step that
/// Kaplan–Meier takes at it. So, up to a common factor, an event up to the horizon has minus its
/// step, and the rows beyond share out the sum of those steps.
fn brier(members: &[Member], out: &mut [[f64; 2]]) {
    let (mut at_risk, mut survival) = (members.iter().map(|member| member.weight).sum::<f64>(), 1.0);
    let mut reached = members.len();
    for (i, (member, out)) in members.iter().zip(out.iter_mut()).enumerate() {
        let step = survival * (member.event_weight() / at_risk);
        (at_risk, survival, *out) = (at_risk - member.weight, survival - step, [-step, member.weight]);
        if survival <= 0.1 {
            reached = members.partition_point(|other| other.outcome < member.outcome).min(i);
            break;
        }
    }
    let past = match members[..reached].iter().rposition(Member::is_event) {
        Some(last) => last + 1,
        None => {
            let Some(first) = members.get(reached) else { return };
            let past = members.partition_point(|member| member.outcome <= first.outcome);
            let at_risk: f64 = members[reached..].iter().map(|member| member.weight).sum();
            (reached..past).for_each(|i| out[i] = [-members[i].weight / at_risk, members[i].weight]);
            past
        }
    };
    let fallen: f64 = out[..past].iter().map(|[u, _]| -u).sum();
    let share = fallen / members[past..].iter().map(|member| member.weight).sum::<f64>();
    for (member, out) in members[past..].iter().zip(&mut out[past..]) {
        *out = [member.weight * share, member.weight];
    }
    if past == members.len() {
        out.iter_mut().for_each(|out| out[0] = 0.0);
    }
}

/// A choice between floats that compiles to a conditional move.
#[inline(always)]
fn choose(condition: bool, yes: f64, no: f64) -> f64 {
    let mask = u64::from(condition).wrapping_neg();
    f64::from_bits(yes.to_bits() & mask | no.to_bits() & !mask)
}

/// Sums of (u, e, rows) by bin. It is empty between searches.
pub struct Histogram([[f64; 4]; 256]);

impl Histogram {
    pub fn new() -> Histogram {
        Histogram([[0.0; 4]; 256])
    }

    /// The best score for `column` and the last bin that goes left, if any split leaves `min_leaf`
    /// rows a side. `total` is Σ e.
    #[inline(never)]
    pub fn best_split(
        &mut self,
        column: &[u8],
        members: &[Member],
        residuals: &[[f64; 2]],
        total: f64,
        min_leaf: usize,
    ) -> Option<(f64, u8)> {
        // Small nodes touch few bins, so the scan visits only those.
        let mut touched = [0u8; 256];
        for (member, [u, e]) in members.iter().zip(residuals) {
            let bin = usize::from(column[member.row as usize]);
            let cell = &mut self.0[bin];
            *cell = [cell[0] + u, cell[1] + e, cell[2] + 1.0, 0.0];
            touched[bin] = 1;
        }
        let (fewest, most) = (min_leaf as f64, (members.len() - min_leaf) as f64);
        let (mut u, mut e, mut rows) = (0.0, 0.0, 0.0);
        let (mut best, mut best_bin) = (-1.0, 0);
        for (word, flags) in touched.as_chunks::<64>().0.iter().enumerate() {
            let mut bits = pack(flags);
            while bits != 0 {
                let bin = word * 64 + bits.trailing_zeros() as usize;
                bits &= bits - 1;
                let cell = std::mem::take(&mut self.0[bin]);
                (u, e, rows) = (u + cell[0], e + cell[1], rows + cell[2]);
                if rows >= fewest && rows <= most {
                    let spread = e * (total - e);
                    let score = if spread > 1e-12 * total * total { u * u / spread } else { -1.0 };
                    // Requiring a clear gain keeps rounding from choosing between equal splits.
                    if score > best * (1.0 + 1e-9) && score >= 0.0 {
                        (best, best_bin) = (score, bin);
                    }
                }
            }
        }
        // Cut halfway to the next bin that holds a row.
        let gap = touched[best_bin + 1..].iter().position(|&flag| flag == 1)?;
        (best >= 0.0).then_some((best, (best_bin + gap / 2) as u8))
    }
}

/// Packs 64 flags of 0 or 1 into bits: the product gathers the low bit of each byte in the top one.
#[inline(always)]
fn pack(flags: &[u8; 64]) -> u64 {
    let gather = |bytes: &[u8; 8]| u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks::<8>().0.iter().enumerate().fold(0, |bits, (i, bytes)| bits | gather(bytes) << (8 * i))
}
