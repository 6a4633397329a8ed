//! The risk set of Fine and Gray, 1 - F₁: those who failed of a competing cause stay in it.

use serde::{Deserialize, Serialize};

use super::Timeline;
use crate::data::{CensoringGroups, Subjects};
use crate::table::Table;

/// One who failed of a competing cause at s counts at each later t by K(t-) / K(s-).
///
/// K is the pooled Kaplan–Meier curve of the censorings that the process does not correct for, which would have thinned
/// them out as it does the rest.
#[derive(Clone, Serialize, Deserialize)]
pub struct FineGrayWeights {
    groups: CensoringGroups,
    unweighted: Vec<usize>,
    /// K by slot.
    followed: Vec<f64>,
}

impl FineGrayWeights {
    pub(crate) fn new(
        subjects: &Subjects,
        timeline: &Timeline,
        groups: CensoringGroups,
        unweighted: Vec<usize>,
    ) -> Self {
        let weights = FineGrayWeights { groups, unweighted, followed: Vec::new() };
        FineGrayWeights { followed: weights.followed(subjects, &timeline.time), ..weights }
    }

    /// K(t-). Once it is 0, nobody is left to fail.
    pub fn followed(&self, subjects: &Subjects, times: &[f64]) -> Vec<f64> {
        self.groups.still_followed(subjects, &self.unweighted, times).into_iter().map(|k| k.max(1e-100)).collect()
    }

    /// What the competing failures, as slots × columns, add to the risk sets.
    pub(crate) fn at_risk(&self, timeline: &Timeline, competing: &[Table]) -> Table {
        let mut earlier = Table::zeros(timeline.slot_count(), competing.first().map_or(0, Table::columns));
        for slot in timeline.strata().flat_map(|slots| slots.start + 1..slots.end) {
            for (column, cell) in earlier.row_mut(slot).iter_mut().enumerate() {
                *cell = competing.iter().map(|own| own[[slot - 1, column]]).sum::<f64>() / self.followed[slot - 1];
            }
        }
        timeline.sum_to(&mut earlier);
        earlier.scale_rows(|slot| self.followed[slot]);
        earlier
    }

    /// The transpose: what a competing failure in each slot gathers of `on_risk`.
    pub(crate) fn per_failure(&self, timeline: &Timeline, on_risk: &Table) -> Table {
        let mut later = Table::zeros(on_risk.rows(), on_risk.columns());
        for slot in timeline.strata().flat_map(|slots| slots.start + 1..slots.end) {
            crate::table::add_multiple(later.row_mut(slot - 1), self.followed[slot], on_risk.row(slot));
        }
        timeline.sum_from(&mut later);
        later.scale_rows(|slot| 1.0 / self.followed[slot]);
        later
    }
}
