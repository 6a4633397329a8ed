//! Each subject's at-risk and event process, and the two things that are ever asked of them.
//!
//! [`Process::sums`] adds the processes up at each time. [`Process::project`] is its transpose: it integrates functions
//! of time against each subject's process, which gives every influence. With both working models the process is H, the
//! augmented one. With a censoring model alone it is Y / G, and with none it is Y.
//!
//! A late entry is a drop of -1, which cancels the subject's part in every earlier risk set.

mod block;
mod calibration;
mod fine_gray;
mod parts;
mod project;
mod rows;
mod sums;
mod sweep;
mod timeline;

use serde::{Deserialize, Serialize};

pub use calibration::Calibration;
pub use fine_gray::FineGrayWeights;
pub use project::Integrand;
pub(crate) use sums::Summing;
pub use sums::Sums;
pub(crate) use sweep::LANES;
pub use timeline::Timeline;

use crate::array::{Array, Shared};
use crate::control::Control;
use crate::crossfit::{CrossFit, Odds};
use crate::curves::{Floor, Floored, Hold, Source, Use};
use crate::data::{CensoringGroups, Subjects};
use crate::error::{Error, Result, require};
use crate::sorted::union;
use parts::Layout;

/// The floored curves of the working models.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WorkingCurves {
    /// S, by cause; none for IPCW or the ordinary estimate.
    pub failure: Vec<Floored>,
    /// G; without it, G is 1.
    pub censoring: Option<Floored>,
}

/// Whom the arms are weighted to be like. The arrays are by subject.
#[derive(Clone, Serialize, Deserialize)]
pub struct Target {
    /// π of the arm received, over that of the population's arm if there is one. Its inverse is the weight.
    pub propensity: Array<f64>,
    /// Whether the subject belongs to the population.
    pub is_member: Array<bool>,
}

/// The censorings that a tipping point's δ applies to, whatever δ is.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Dropout {
    /// G_d, the curve of those groups.
    pub staying: Floored,
    /// G_a, that of the rest. There is none if a model follows later values, so that G_d is unknown after an exit.
    pub others: Option<Floored>,
    /// By subject: 1 / G_a at its exit if it dropped out, and otherwise 0.
    pub transfer: Array<f64>,
}

/// What a process is besides its curves.
#[derive(Default)]
pub(crate) struct Settings {
    pub target: Option<Target>,
    pub odds: Option<Shared<Odds>>,
    /// Whether influences include the failure model's own share.
    pub is_calibrated: bool,
    /// For a subdistribution hazard: the groups of censorings, and those that the process does not correct for.
    pub subdistribution: Option<(CensoringGroups, Vec<usize>)>,
    pub most_knots: Option<usize>,
}

/// The processes of all subjects. It is cheap to clone.
///
/// With propensities π, a subject counts towards every arm a that is open in its stratum, as
/// S_a + 1{A = a} / π_a (H - S_a). That is its own process with the weight 1 / π, plus the predicted curve of each arm
/// with the weight 1 - 1{A = a} / π_a. For the population of one arm b, π_a / π_b stands in the place of π_a, and
/// 1{A = b} in the place of that 1.
#[derive(Clone, Serialize, Deserialize)]
pub struct Process {
    /// Whose processes they are.
    pub subjects: Shared<Subjects>,
    /// What they are made from.
    pub curves: WorkingCurves,
    /// With a propensity.
    pub target: Option<Target>,
    /// With moved clones.
    pub odds: Option<Shared<Odds>>,
    /// What each subject's process is multiplied by: its case weight, over any propensity or times any odds.
    pub weights: Array<f64>,
    /// Each subject's weight among those whom the estimate is about.
    pub population: Array<f64>,
    /// The rows of every table of sums.
    pub timeline: Shared<Timeline>,
    /// For a subdistribution hazard.
    pub fine_gray: Option<Shared<FineGrayWeights>>,
    is_calibrated: bool,
    /// With each arm's δ.
    shift: Option<(Dropout, Array<f64>)>,
    layout: Shared<Layout>,
}

impl WorkingCurves {
    /// Each cause's S and then, under left truncation, the weight W, which acts as a last cause.
    fn dropping(&self) -> Vec<Floored> {
        let weight = self.censoring.as_ref().and_then(|censoring| censoring.source.entry_weight());
        let weight = weight.filter(|_| !self.failure.is_empty());
        self.failure
            .iter()
            .cloned()
            .chain(weight.map(|own| Floored { source: own.clone(), floor: Floor::NONE }))
            .collect()
    }
}

impl Process {
    pub(crate) fn new(subjects: Shared<Subjects>, curves: WorkingCurves, settings: Settings) -> Result<Process> {
        let is_augmented = !curves.failure.is_empty();
        require(!is_augmented || curves.failure.len() == subjects.cause_count, "one failure model is needed a cause")?;
        // The knots are the steps of S, or failing that of G. With neither model there is nothing to sweep.
        let stepping = if is_augmented { curves.dropping() } else { Vec::from_iter(curves.censoring.clone()) };
        let folds = stepping.first().map_or(0, |first| first.source.folds().count());
        let knots_of = |fold| match &stepping[..] {
            [only] => only.source.steps(fold).clone(),
            several => union(several.iter().map(|each| &each.source.steps(fold)[..])).into(),
        };
        let knots_by_fold: Vec<Array<f64>> = (0..folds).map(knots_of).collect();
        let knots = union(knots_by_fold.iter().map(|knots| &knots[..]));
        if settings.most_knots.is_some_and(|most| knots.len() > most) {
            return Err(Error::TooManyKnots(knots.len()));
        }

        // Without augmentation, a process also drops at a censoring, and jumps at each discrete censoring time.
        let discrete = curves.censoring.as_ref().and_then(|censoring| censoring.source.discrete());
        let jump_times = |subject| discrete.map_or(&[][..], |discrete| &discrete.time[discrete.of(subject)]);
        let timeline = Timeline::new(&subjects, &knots, if is_augmented { None } else { Some(&jump_times) });

        let (mut weights, mut population) = (subjects.weights.clone(), subjects.weights.clone());
        if let Some(Target { propensity, is_member }) = &settings.target {
            weights = weights.iter().zip(&**propensity).map(|(weight, propensity)| weight / propensity).collect();
            population = population.iter().zip(&**is_member).map(|(weight, &is)| weight * f64::from(is)).collect();
        }
        if let Some(odds) = &settings.odds {
            weights = weights.iter().zip(&odds.by_subject).map(|(weight, odds)| weight * odds).collect();
            population = (0..subjects.count()).map(|subject| subjects.weight_as_observed(subject)).collect();
        }
        let fine_gray = |(groups, unweighted)| FineGrayWeights::new(&subjects, &timeline, groups, unweighted).into();
        let mut process = Process {
            fine_gray: settings.subdistribution.map(fine_gray),
            is_calibrated: settings.is_calibrated && is_augmented,
            target: settings.target,
            odds: settings.odds,
            timeline: timeline.into(),
            shift: None,
            layout: Layout::default().into(),
            subjects,
            curves,
            weights,
            population,
        };
        if let Some(first) = stepping.first() {
            process.layout = Layout::new(&process, first.source.folds(), knots_by_fold).into();
        }
        Ok(process)
    }

    /// The same subjects' plain processes, as the ordinary Cox model has them.
    pub fn ordinary(&self) -> Result<Process> {
        let observed = self.subjects.moved.as_ref().map_or(&self.subjects, |moved| &moved.unmoved);
        Process::without_models(observed.clone(), self.fine_gray.is_some())
    }

    /// The plain at-risk and event processes, or with `is_subdistribution` those of Fine and Gray.
    pub fn without_models(subjects: Shared<Subjects>, is_subdistribution: bool) -> Result<Process> {
        let subdistribution = is_subdistribution.then(|| (CensoringGroups::single(&subjects), vec![0]));
        Process::new(subjects, WorkingCurves::default(), Settings { subdistribution, ..Settings::default() })
    }

    /// Whether there is a failure model.
    pub fn is_augmented(&self) -> bool {
        !self.curves.failure.is_empty()
    }

    fn counts_towards_every_arm(&self) -> bool {
        self.is_augmented() && self.target.is_some()
    }

    /// With another floor on G.
    pub(crate) fn with_censoring(&self, censoring: Floored) -> Process {
        let curves = WorkingCurves { censoring: Some(censoring), ..self.curves.clone() };
        Process { curves, ..self.clone() }
    }

    /// Ready for a shift of these dropouts, with every δ at 1.
    pub(crate) fn with_dropout(&self, dropout: Dropout) -> Result<Process> {
        require(self.curves.dropping().len() == 1, "a shift needs a failure model, one cause and no late entry")?;
        require(dropout.transfer.len() == self.subjects.count(), "the dropouts are of other subjects")?;
        Ok(Process { shift: Some((dropout, vec![1.0; self.subjects.arm_count].into())), ..self.clone() })
    }

    /// Under the assumption that each arm's dropouts fail δ times as fast as similar subjects who stayed.
    pub fn with_deltas(&self, deltas: Array<f64>) -> Result<Process> {
        let (dropout, _) = self.shift.clone().ok_or(Error::Invalid("no dropouts were named"))?;
        require(deltas.len() == self.subjects.arm_count, "one delta is needed an arm")?;
        Ok(Process { shift: Some((dropout, deltas)), ..self.clone() })
    }

    /// Those whose δ is not 1.
    pub(crate) fn shifted_arms(&self) -> Vec<usize> {
        self.shift.iter().flat_map(|(_, deltas)| (0..deltas.len()).filter(|&arm| deltas[arm] != 1.0)).collect()
    }

    fn sources(&self) -> Vec<Shared<Source>> {
        let of_shift = self.shift.iter().flat_map(|(dropout, _)| dropout.others.iter().chain([&dropout.staying]));
        let all = self.curves.dropping().into_iter().chain(self.curves.censoring.iter().chain(of_shift).cloned());
        all.map(|floored| floored.source).collect()
    }

    /// The cross-fitted models: each cause's, those of discrete censoring times, of the hazards between, and of
    /// deadlines.
    pub fn models(&self) -> Vec<Shared<CrossFit>> {
        let of_curves = self.curves.failure.iter().chain(&self.curves.censoring).flat_map(|each| each.source.models());
        of_curves.chain(self.odds.iter().flat_map(|odds| odds.models.clone())).collect()
    }

    /// For several sweeps, between which predictions may then be kept.
    pub fn hold(&self, control: &Control, planned: Use) -> Result<Hold> {
        Hold::new(control, self.sources(), planned)
    }

    /// Each subject's total weight in an arm.
    pub fn membership(&self, arm: usize) -> Vec<f64> {
        let Subjects { stratum, arm: own_arm, .. } = &*self.subjects;
        if self.counts_towards_every_arm() {
            let is_open = self.subjects.open_arms();
            return self
                .population
                .iter()
                .zip(&**stratum)
                .map(|(weight, &own)| weight * f64::from(is_open[own][arm]))
                .collect();
        }
        let weights = if self.odds.is_some() { &self.population } else { &self.weights };
        weights.iter().zip(&**own_arm).map(|(weight, &own)| weight * f64::from(own == arm)).collect()
    }
}
