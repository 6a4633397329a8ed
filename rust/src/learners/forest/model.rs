//! The forest's settings, and its model on the scale of the data.

use serde::{Deserialize, Serialize};

use super::predict::{Binned, Times, predict, predict_relative_hazards};
use super::{Bagging, DENSE_FROM_ONE_IN, DENSE_STEP, Exposure, Settings, SplitRule, Training, Trees};
use crate::array::{Array, take};
use crate::control::Control;
use crate::error::{Result, require};
use crate::learners::event_clock::EventClock;
use crate::learners::{HazardTable, Query, Sample, TimeBins, Window};
use crate::simd::Math;
use crate::sorted::{Side, after, distinct, passed, passed_by};
use crate::table::Table;

const SUBSAMPLE: f64 = 0.632;

/// Where there are too many distinct event times for each to be a bin, they share this many, which keeps leaves small.
const COARSE_BINS: usize = 48;

/// With starts: the most bins of time, and the fewest events for each.
const RATE_BINS: usize = 8;
const EVENTS_A_BIN: usize = 25;

const NODE_BYTES: f64 = size_of::<super::Node>() as f64;
const OUTCOME_BYTES: f64 = 6.0;

/// Survival trees on subsamples; a row's curve is Kaplan–Meier on the rows that share its leaves.
///
/// With starts, those rows' events over their exposure instead scale the pooled hazard, in a few spans of time.
#[derive(Clone, Copy, Debug)]
pub struct Forest {
    /// The number of trees.
    pub trees: usize,
    /// The fewest rows in a leaf; by default it grows with the rows in a tree.
    pub min_leaf: Option<usize>,
    /// How a split is scored.
    pub split: SplitRule,
    /// How many columns a node tries; by default the square root of their number, rounded up.
    pub columns_per_split: Option<usize>,
}

fn share_in_a_tree(control: &Control, rows: usize) -> f64 {
    SUBSAMPLE.min(control.thresholds.forest_rows_a_tree as f64 / rows as f64)
}

fn bin_count(control: &Control, event_times: &[f64]) -> usize {
    let count = event_times.chunk_by(|a, b| a == b).count();
    if count <= control.thresholds.forest_exact_times { count } else { COARSE_BINS }
}

impl Forest {
    fn leaf_size(&self, control: &Control, rows: usize) -> usize {
        let by_rows = 0.6 * (share_in_a_tree(control, rows) * rows as f64).sqrt();
        self.min_leaf.unwrap_or((by_rows.round_ties_even() as usize).max(5))
    }

    /// About the memory of a forest that is grown on so many rows, with these ascending event times.
    pub fn bytes(&self, control: &Control, rows: usize, event_times: &[f64]) -> f64 {
        let in_a_tree = share_in_a_tree(control, rows) * rows as f64;
        // A leaf holds about one and a half times the least number of rows. A dense one has a place for every outcome up to its last.
        let leaves = 1.0 + in_a_tree / (1.5 * self.leaf_size(control, rows) as f64);
        let outcomes = 1.0 + 2.0 * bin_count(control, event_times) as f64;
        let places = outcomes.min(DENSE_FROM_ONE_IN as f64 * in_a_tree / leaves) + DENSE_STEP as f64 / 2.0;
        self.trees as f64 * leaves * (2.0 * NODE_BYTES + places * OUTCOME_BYTES)
    }
}

/// Observed values that end a column's bins, so that only its ranks matter.
fn cuts(column: &[f64]) -> Vec<f64> {
    let mut ascending = column.to_vec();
    ascending.sort_unstable_by(f64::total_cmp);
    let bins = (column.len() / 25).clamp(64, 256);
    let mut values = distinct(ascending.iter().copied());
    if values.len() > bins {
        values =
            distinct((1..=bins as u64).map(|bin| ascending[(bin * column.len() as u64 / bins as u64) as usize - 1]));
    }
    values.pop();
    values
}

fn bins_of(cuts: &[f64], values: &[f64]) -> impl Iterator<Item = u8> + use<> {
    passed_by(cuts, values, Side::Before).into_iter().map(|bin| bin as u8)
}

/// For rows with a start, whose leaves' risk sets would be empty at most times.
#[derive(Serialize, Deserialize)]
struct Rates {
    clock: EventClock,
    /// Its reading at 0, and at the end of each bin of time.
    edges: Vec<f64>,
}

impl Rates {
    /// A reading as a number of bins.
    fn in_bins(&self, reading: f64) -> f64 {
        let bin = passed(&self.edges[1..], reading, Side::At);
        let part = self.edges.get(bin + 1).map_or(0.0, |end| (reading - self.edges[bin]) / (end - self.edges[bin]));
        bin as f64 + part
    }

    /// For each bin: the pooled cumulative hazard within it, at each of `times`.
    fn pooled_by_bin(&self, times: &[f64]) -> Table {
        let readings = self.clock.read(times);
        let within =
            |bin: usize, step: usize| readings[step].clamp(self.edges[bin], self.edges[bin + 1]) - self.edges[bin];
        Table::from_fn(self.edges.len() - 1, times.len(), within)
    }
}

/// A fitted forest.
#[derive(Serialize, Deserialize)]
pub struct ForestModel {
    /// The fewest rows in a leaf.
    pub min_leaf: usize,
    pub(in crate::learners) times: Array<f64>,
    /// By column.
    cuts: Vec<Vec<f64>>,
    time_bins: TimeBins,
    rates: Option<Rates>,
    bagging: Bagging,
    trees: Trees,
}

impl ForestModel {
    pub(crate) fn new(control: &Control, forest: &Forest, sample: &Sample) -> Result<ForestModel> {
        require(forest.trees > 0, "a forest needs a tree")?;
        let (count, event_times) = (sample.count(), sample.event_times());
        let times = distinct(event_times.iter().copied()).into();
        let most_bins = match sample.start {
            None => bin_count(control, &event_times),
            Some(_) => (event_times.len() / EVENTS_A_BIN).clamp(1, RATE_BINS),
        };
        let time_bins = TimeBins::new(event_times, most_bins);
        let rates = sample.start.as_ref().map(|_| {
            let clock = EventClock::new(sample);
            Rates { edges: [vec![0.0], clock.read(time_bins.ends())].concat(), clock }
        });

        let mut outcomes = time_bins.outcomes(&sample.time, &sample.event);
        if rates.is_some() {
            outcomes.iter_mut().zip(&*sample.event).for_each(|(outcome, &event)| *outcome *= usize::from(event));
        }
        let order = crate::array::places_by_code(outcomes.iter().copied(), 2 * time_bins.count() + 1).concat();
        let cuts = control.map(sample.columns.each(), 40 * sample.columns.values().len(), cuts)?;
        let bins = sample.columns.each().zip(&cuts).flat_map(|(column, cuts)| bins_of(cuts, &take(column, &order)));
        let spans = rates.as_ref().zip(sample.start.as_ref()).map(|(rates, start)| {
            let exits = rates.clock.exits(sample);
            let entry = Vec::from_iter(order.iter().map(|&row| rates.in_bins(rates.clock.entry(start[row]))));
            let exit = Vec::from_iter(order.iter().map(|&row| rates.in_bins(exits[row])));
            (entry, exit, Vec::from_iter(rates.edges.windows(2).map(|ends| ends[1] - ends[0])))
        });
        let training = Training {
            outcomes: &Vec::from_iter(order.iter().map(|&row| outcomes[row] as u16)),
            weights: &take(&sample.unit_mean_weights(), &order),
            units: &take(&sample.units, &order),
            bins: &Vec::from_iter(bins),
            exposure: spans.as_ref().map(|(entry, exit, widths)| Exposure { entry, exit, widths }),
        };

        let settings = Settings {
            trees: forest.trees,
            min_leaf: forest.leaf_size(control, count),
            columns_per_split: forest.columns_per_split.unwrap_or((cuts.len() as f64).sqrt().ceil() as usize),
            rule: forest.split,
            bagging: Bagging { seed: sample.seed, fraction: share_in_a_tree(control, count) },
        };
        let trees = super::fit(control, &training, settings)?;
        Ok(ForestModel { min_leaf: settings.min_leaf, times, cuts, time_bins, rates, bagging: settings.bagging, trees })
    }

    pub(in crate::learners) fn is_of_rates(&self) -> bool {
        self.rates.is_some()
    }

    /// Fills a table with a row for each of the query's, and that many columns.
    fn predicted(
        &self,
        query: &Query,
        columns: usize,
        fill: impl FnOnce(&Binned, &mut [f64]) -> Result<()>,
    ) -> Result<Table> {
        let mut bins = vec![0; query.count() * self.cuts.len()];
        for (j, (column, cuts)) in query.columns.each().zip(&self.cuts).enumerate() {
            bins.iter_mut()
                .skip(j)
                .step_by(self.cuts.len())
                .zip(bins_of(cuts, column))
                .for_each(|(bin, own)| *bin = own);
        }
        let out_of_bag = query.units.as_deref().map(|units| (units, self.bagging));
        let mut table = Table::zeros(query.count(), columns);
        fill(
            &Binned { bins: &bins, rows: query.count(), out_of_bag, time_bins: self.time_bins.count() },
            table.values_mut(),
        )?;
        Ok(table)
    }

    /// Rows × bins of time.
    fn relative_hazards(&self, control: &Control, query: &Query) -> Result<Table> {
        self.predicted(query, self.time_bins.count(), |rows, out| {
            predict_relative_hazards(control, &self.trees, rows, out)
        })
    }

    pub(in crate::learners) fn curves(&self, control: &Control, query: &Query, times: &[f64]) -> Result<Table> {
        if let Some(rates) = &self.rates {
            let mut curves = self.relative_hazards(control, query)?.times(&rates.pooled_by_bin(times));
            dispatch!(control.level, to_survival(curves.values_mut()));
            return Ok(curves);
        }
        let (whole, part) = self.time_bins.locate(times);
        self.predicted(query, times.len(), |rows, out| {
            predict(control, &self.trees, rows, &Times { whole: &whole, part: &part }, out)
        })
    }

    pub(in crate::learners) fn add_hazards(
        &self,
        control: &Control,
        query: &Query,
        windows: &[Window],
        weight: f64,
        table: &mut HazardTable,
    ) -> Result<()> {
        let relative = self.relative_hazards(control, query)?;
        let pooled = self.rates.as_ref().map_or(Table::zeros(0, 0), |rates| rates.pooled_by_bin(table.times));
        for (bin, cumulative) in pooled.each_row().enumerate() {
            let hazards =
                Vec::from_iter((0..cumulative.len()).map(|step| cumulative[step] - after(cumulative, step, 0.0)));
            let first = hazards.iter().position(|&hazard| hazard > 0.0).unwrap_or(0);
            let end = hazards.iter().rposition(|&hazard| hazard > 0.0).map_or(0, |last| last + 1);
            let factors = Vec::from_iter(relative.each_row().map(|by_bin| weight * by_bin[bin]));
            table.add_proportional(control, windows, &factors, &hazards, first..end);
        }
        Ok(())
    }
}

#[inline(always)]
fn to_survival<M: Math>(cumulative_hazards: &mut [f64]) {
    for value in cumulative_hazards {
        *value = M::exp(-*value);
    }
}
