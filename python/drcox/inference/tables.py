"""What the presentation is given: plain tables and values, with nothing left to compute."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from drcox._errors import Note
from drcox._types import Array
from drcox.inference.intervals import Test


class Unavailable(NamedTuple):
    """Stands in for something that these data cannot give."""

    reason: str


@dataclass(frozen=True)
class Description:
    """The data as analysed."""

    time: str
    time_unit: str | None
    treatment: str
    arms: tuple[Any, ...]
    """With the reference first; empty for linear terms."""
    covariates: tuple[str, ...]
    """Those that are not in the Cox model too."""
    adjusted: tuple[str, ...]
    """Those that are."""
    conditioned_on: tuple[str, ...]
    """What the hazard ratio is conditional on, in words; nothing if it is marginal."""
    treatment_terms: int
    """How many leading terms are the treatment's."""
    tau: float
    counts: pd.DataFrame
    """`rows`, `events` and `censored` by `arm`."""
    causes: tuple[Any, ...]
    """Labels, with the event of interest first."""
    competing: pd.DataFrame | None
    """A column for each competing cause, and a row for each arm."""
    late_entries: int
    censoring_values: dict[Any, int]
    """If the event's value was named: the others, with their counts."""
    strata: int
    """0 if none were given; likewise the clusters."""
    clusters: int
    weighted: bool
    rows_of_counts: int | None
    """The rows that `frequency` was expanded from."""
    dropped: int
    noun: str
    """What is counted: a row, a subject, or in an emulated trial a clone."""
    people: int | None
    """Those whom the clones are of."""
    people_with_events: int
    people_with_events_by_arm: list[int] | None
    """If one person's event can be in several clones of an arm."""
    changes: int
    """The records after baseline that change a covariate."""
    terminations: int
    """The early-termination visits, which no model sees."""
    tallies: dict[str, dict[str, Any]]
    """What each column of times came to: a line of text, and the same as values."""
    censored_at: tuple[str, ...]
    """The names of `censor_at`."""
    censored_by_group: pd.DataFrame | None
    """A column for each group and a row for each arm, if the data give reasons or later values."""


class Estimand(NamedTuple):
    """What a hazard ratio is of."""

    conditioned_on: tuple[str, ...]
    hazard: str | None
    """The kind of hazard, if events compete."""
    event: Any
    population: Any
    """The arm whose kind of subject it is about; `None` for everyone."""
    condition: str | None
    """What becomes of switches and dropout, in words. An emulated trial has its protocol instead."""


@dataclass(frozen=True)
class Estimates:
    """One estimator's hazard ratios."""

    estimator: str
    level: float
    summary: pd.DataFrame
    hazard: str | None
    """The kind of hazard, if events compete."""
    note: str | None = None
    """What it does about `censor_at`, if it is the ordinary estimate."""

    @property
    def label(self) -> str:
        return self.estimator if self.note is None else f"{self.estimator}, {self.note}"


@dataclass(frozen=True)
class Risks:
    """Of the event of interest."""

    by_arm: pd.DataFrame
    differences: pd.DataFrame
    ratios: pd.DataFrame


@dataclass(frozen=True)
class Emulated:
    """What a trial that is emulated from a cohort leads with."""

    protocol: dict[str, str]
    flow: dict[str, int]
    outcome: str
    """The column of events."""
    is_cloned: bool
    late_share: float | None
    horizon: float
    risks: Risks
    """At the horizon."""


@dataclass(frozen=True)
class AdjustedTimes:
    """Of RPSFTM, or of two stages."""

    switch: str
    censored_at: tuple[str, ...]
    """The other entries of `censor_at`."""
    onset: str | None
    acceleration: pd.DataFrame
    switches: pd.DataFrame
    first_stage: pd.DataFrame
    events: int
    """Ahead of any re-censoring."""
    compared_until: float
    """The last time at which the reference and another arm are both observed."""


@dataclass(frozen=True)
class SearchForPsi:
    time_name: str
    arms: tuple[Any, ...]
    level: float
    critical: float
    psi: pd.Series
    """With its `lower` and `upper` limit."""
    profile: pd.DataFrame
    """`z` by `psi`."""
    untreated: list[pd.DataFrame]
    """For each arm, the `estimate` of survival by `time`."""


@dataclass(frozen=True)
class Extrapolations:
    estimator: str
    is_likelihood: bool
    level: float
    time_name: str
    time_unit: str | None
    arms: tuple[Any, ...]
    table: pd.DataFrame
    parameters: pd.DataFrame
    cov: pd.DataFrame
    means: pd.DataFrame
    differences: pd.DataFrame
    curves: pd.DataFrame
    observed: list[pd.DataFrame]
    """For each arm, the `estimate` with no model by `time`."""
    observed_hazards: list[pd.DataFrame | None]
    """For each arm that has failures, the `hazard` in the span `until` each time."""
    assumption: str | None
    warnings: list[Note]


@dataclass(frozen=True)
class WholeCurves:
    estimator: str
    time_name: str
    arms: tuple[Any, ...]
    curves: list[pd.DataFrame]
    """For each arm, the `estimate` of survival by `time`."""


@dataclass(frozen=True)
class AllMethods:
    table: pd.DataFrame
    level: float
    hazard: str | None
    """The kind of hazard, if events compete."""
    switch: str
    switch_arms: list[Any]
    totals: list[float]
    """They tell whether a result is of the same data."""
    warnings: list[Note]


@dataclass(frozen=True)
class Overview:
    """What a printout shows."""

    data: Description
    estimates: Estimates
    cov: pd.DataFrame
    settings: dict[str, Any]
    warnings: list[Note]
    assumption: str | None
    """About the dropouts, if the fit is shifted."""
    models: list["ModelInWords"]
    emulated: Emulated | None
    adjusted_times: AdjustedTimes | None
    estimand: Estimand


@dataclass(frozen=True)
class NotProportional:
    """What stands beside a hazard ratio that is clearly an average over time."""

    p_value: float
    unstabilized: Estimates | Unavailable | None
    """`None` if the fit has no time weights to leave out."""
    restricted_means: pd.DataFrame | None
    """The differences; `None` for linear terms."""


class Medians(NamedTuple):
    by_arm: list[float]
    """Missing where not reached, and empty for linear terms."""
    warnings: list[Note]
    until: float | None = None
    """Where the curves end, if that is because some arm is followed for less long than another."""


@dataclass(frozen=True)
class Curves:
    """Survival, or the incidence of one cause."""

    estimator: str
    level: float
    time_name: str
    treatment: str
    arms: tuple[Any, ...]
    curves: list[pd.DataFrame]
    """For each arm: `estimate`, `lower`, `upper` and the `ordinary` estimate by `time`, over all of follow-up."""
    follow_up: list[pd.DataFrame]
    """For each arm, its subjects' `start` and `time`."""
    has_competing: bool
    cause: Any
    """`None` for survival."""
    is_band: bool
    """The limits are then missing at the times that the band leaves out."""
    censored_at: tuple[str, ...]
    """What cuts follow-up short by design. The ordinary estimate takes it for any other censoring."""
    is_adjusted: bool
    """For switching, by a model of time. The ordinary estimate is then that of the intention to treat."""


@dataclass(frozen=True)
class WeightSpread:
    time_name: str
    stabilized: bool
    weights: pd.DataFrame
    """By `time`, among those at risk: `largest`, `95%`, `75%`, `median`, `25%` and `5%`."""


@dataclass(frozen=True)
class RatioOverTime:
    time_name: str
    level: float
    has_arms: bool
    constant: pd.Series
    """The log hazard ratio by term."""
    smoothed: pd.DataFrame


@dataclass(frozen=True)
class Incidences:
    curves: list[Curves]
    table: pd.DataFrame
    differences: pd.DataFrame
    time_lost: pd.DataFrame


@dataclass(frozen=True)
class ArmOutcomes:
    warnings: list[Note]
    curves: Curves
    survival: pd.DataFrame
    medians: pd.DataFrame
    restricted_means: pd.DataFrame
    restricted_mean_differences: pd.DataFrame
    incidences: Incidences | None
    whole: WholeCurves


@dataclass(frozen=True)
class Compared:
    """What a tipping point is about: the effect of `later` against `reference`, as `arm` is shifted."""

    arm: Any
    other: Any
    later: Any
    reference: Any
    horizon: float | None
    """For a difference in restricted mean; `None` for the hazard ratio."""
    time_unit: str | None
    level: float
    margin: float | None
    """The ratio or difference that the interval is held against, in the place of no effect."""
    null: float
    """The same on the scale of the estimate, or 0."""
    margin_is_a_loss: bool
    """For the later arm, as one of non-inferiority is."""
    estimand: Estimand


@dataclass(frozen=True)
class Tipping:
    compared: Compared
    who: str
    """The subjects that δ applies to, in words."""
    is_anyone_shifted: bool
    caveat: str | None
    reasons: list[str]
    unshifted: pd.Series
    """A row like those of `table`."""
    was_significant: bool
    delta: float | None
    holds_until: float
    """If it does not tip: the last δ that was tried with success."""
    search_ended_early: bool
    lost_by: float | None
    """If it tips where the equation has no root: a δ further out at which the conclusion is known to be lost."""
    table: pd.DataFrame
    jump_to_reference: float
    risk_ratio: float
    warnings: list[Note]


@dataclass(frozen=True)
class TippingMap:
    compared: Compared
    deltas: Array
    estimate: Array
    """The other arm's δ × the shifted arm's; likewise the interval's ends."""
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Subgroups:
    table: pd.DataFrame
    overall: Estimates
    arms: tuple[Any, ...]
    warnings: list[Note]
    assumption: str | None
    """For a shifted fit, in words."""
    estimand: Estimand


@dataclass(frozen=True)
class Screened:
    """What a screen found."""

    estimator: str
    hazard: str | None
    data: Description
    conditioned_on: tuple[str, ...]
    """What each exposure's hazard ratio is conditional on, in words."""
    table: pd.DataFrame
    inflation: float
    warnings: list[Note]


@dataclass(frozen=True)
class ModelInWords:
    role: str
    group: str | None
    """The cause of failure or the group of censorings, if there are several."""
    discrete_time: str | None
    """The kind of discrete time, if it is a model of the probability of being censored at those."""
    title: str
    words: str
    covariates: list[str] | None
    features: list[str]
    """The history features that `memory` made for it."""
    members: dict[str, str]
    """For a stack: from each learner's repr to its words."""


@dataclass(frozen=True)
class Balance:
    time_name: str
    table: pd.DataFrame


@dataclass(frozen=True)
class Analysis:
    """What a report shows."""

    overview: Overview
    beside: list[Estimates]
    contrasts: pd.DataFrame | None
    tests: list[Test | Unavailable]
    outcomes: ArmOutcomes | None
    weights: WeightSpread | None
    over_time: RatioOverTime | Unavailable
    diagnostics: dict[str, Any]
    tipping: tuple[Tipping, TippingMap] | Unavailable | None
    subgroups: Subgroups | None
    not_proportional: NotProportional | None
    balance: Balance | None
    """Where the arms were not randomized."""
    risks: tuple[Risks, Curves] | None
    """Over the follow-up of an emulated trial; likewise the next."""
    late_shares: pd.DataFrame | None
    """The difference in risk at the horizon, under each of several."""
    estimator: str
    """As the user made it."""
    data_hash: str
    search_for_psi: SearchForPsi | None
    extrapolations: Extrapolations | None
    all_methods: AllMethods | None
