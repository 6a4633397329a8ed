"""The Rust core. Long calls run under `drcox._runtime.runtime()`, and the crate's own documentation has the formulas.

A parameter of type `Any` is one of the package's classes, whose attributes the core reads.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from drcox._types import Array
from drcox.data.analysed.rows import Rows

VERSION: str
LEAST_CURVE: float
"""Stands for 0 in a curve that is divided by."""
LOW_PROBABILITY: float
"""A subject with G under this is hardly ever observed."""
LOWER_FLOOR: float
"""The floor is held against one that is this share of it."""

class Runtime:
    threads: int
    def __init__(self, threads: int, simd: str | None, thresholds: dict[str, int]) -> None: ...
    def cancel(self) -> None: ...

def simd_levels() -> list[str]: ...
def exp_repeatedly(values: Array, repeats: int) -> list[float]:
    """A bare loop of exponentials: the speed limit that the benchmarks hold the sweep against."""

def blame(model: str, fold: str, cause: BaseException) -> BaseException:
    """The error that names a model and a fold."""

def break_ties(order: Array, first: Array, keys: Sequence[Array]) -> None: ...
def inspect_curves(values: Array) -> tuple[list[int], int]:
    """The rows that are not survival curves, and a checksum of all values."""

# The process

class Timeline:
    """One slot for each stratum and time at which a process can drop. Tables are slots × columns."""

    times: Array
    """The distinct times of all strata, from -inf to inf."""
    time: Array
    rank: Array
    stratum: Array
    failures: Array
    """By slot: its time, that time's place in `times`, its stratum, and the number of observed events."""
    exit_slot: Array
    """By subject."""
    first_slots: Array
    """By stratum."""
    def __len__(self) -> int: ...
    def last_slots(self, times: Array) -> Array:
        """Each stratum's last slot at or before each of `times`, as strata × times."""
    def sum_to(self, table: Array) -> Array: ...
    def pool(self, values: Array) -> Array: ...
    def pool_at_risk(self, at_risk: Array) -> Array: ...
    def spread(self, table: Array) -> Array: ...

class Sums:
    at_risk: Array
    event_free: Array
    events: Array
    """Slots × arms."""
    failures: Array
    """Causes × slots × arms."""
    uncensored: Array
    inverse: Array
    """By subject: G(X-) ahead of the floor, and its inverse after."""
    calibrations: list[tuple[Array, Array]]
    """By cause: each subject's influence on ε, and the slope of `failures` in ε."""

class Hold:
    """While it is open, predictions may be kept. That changes no value, only the cost."""

    def __enter__(self) -> None: ...
    def __exit__(self, *error: object) -> None: ...

class Curves:
    """A working model's out-of-fold curves, with their floor. Tables are subjects × times."""

    is_given: bool
    def only(self, groups: list[int]) -> Curves:
        """The G of those groups alone, with no floor."""
    def held(self) -> Hold: ...
    def floored(self, values: Array) -> Array: ...
    def before(self, subjects: Array, times: Array) -> Array:
        """Ahead of the floor."""
    def inverse_before(self, subjects: Array, times: Array) -> Array:
        """The censoring weights."""
    def common_before(self, times: Array) -> Array | None:
        """The factor that each arm's subjects share, as arms × times."""

class Process:
    rows: Rows
    timeline: Timeline
    failure: Curves | None
    """Of the first cause."""
    censoring: Curves | None
    is_augmented: bool
    is_subdistribution: bool
    has_propensity: bool
    weights: Array
    """What each subject's process is multiplied by: its case weight, over any propensity."""
    population: Array
    models: list[CrossFit]
    """Each cause's, then those of discrete censoring times, and then those of the hazards between."""
    @staticmethod
    def without_models(rows: Rows) -> Process: ...
    def ordinary(self) -> Process: ...
    def membership(self, arm: int) -> Array: ...
    def fine_gray_curve(self, times: Array) -> Array | None: ...
    def observed_at_risk(self, values: Array) -> Array: ...
    def terms(self) -> Array: ...
    def expected_failures(self, beta: Array) -> Array: ...
    def held(self, for_many_sweeps: bool = False) -> Hold: ...
    def project(self, sums: Sums, arm: int, on_event: Array, on_risk: Array | None, out: Array) -> None:
        """Add Σ_t (event × `on_event` + at risk × `on_risk`) of each subject's process in an arm to `out`."""
    def project_by_cause(
        self, sums: Sums, arm: int, on_failure: list[Array], on_risk: Array | None, out: Array
    ) -> None:
        """Likewise for each cause's failures, and for being free of every cause."""
    def with_dropouts(self, by_group: Curves | None, groups: Any, shifted: list[int]) -> Process:
        """Ready for a shift of those groups. `by_group` is a G that tells them apart, if the fit's does not."""

# The equation

class ResidualTables:
    mean: Array
    hazard: Array

class Equation:
    """β is per `scale` of a term, and time weights are by slot."""

    process: Process
    sums: Sums
    center: Array
    scale: Array
    negative: Array
    negative_share: float
    usable: Array
    efron_steps: Array
    @staticmethod
    def over(process: Process, ties: str) -> Equation: ...
    def evaluate(self, beta: Array, time_weights: Array) -> tuple[Array, Array]:
        """The score and the information."""
    def residual_tables(self, beta: Array) -> ResidualTables: ...
    def residuals(self, beta: Array, time_weights: Array) -> Array:
        """Each subject's ψ under each column of slots × m time weights, as subjects × m × terms."""
    def root(self, time_weights: Array) -> Array: ...
    def root_in(self, free: list[int], start: Array, time_weights: Array) -> tuple[Array, Equation]: ...
    def proper_at(self, beta: Array) -> Equation: ...
    def counts(self, beta: Array, time_weights: Array) -> tuple[Array, Array, Array, Array]: ...

class Solution:
    """One split's estimate. `beta`, `information` and `influence` are in the equation's units."""

    rows: Rows
    process: Process
    equation: Equation
    coef: Array
    cov: Array
    se: Array
    beta: Array
    information: Array
    inverse_information: Array
    influence: Array
    time_weights: Array
    exit_weights: Array
    """w / (G π) at each subject's own time."""
    is_robust: bool
    as_coxph: bool
    """Whether intervals and tests are R's, with no correction for a small sample."""
    leverage: Leverage | None
    effective_events: float
    """Kish's count, from the events' weights in the equation."""
    largest_influence: tuple[int, int, float, float]
    """The independent group with the largest share of a term's variance: the two, that share, and its shift in SEs."""
    def failure_quantiles(self, count: int) -> tuple[Array, Array]:
        """The times of `count` failures that are evenly spread in order, up to the last, and their time weights."""
    def until(self, tau: float) -> Solution: ...
    def with_time_weights(self, time_weights: Array) -> Solution: ...
    def with_floor(self, least: float, rule: str) -> Solution: ...
    def shifted(self, with_dropout: Process, deltas: Array) -> Solution: ...
    def subgroups(self, members: Array) -> list[tuple[list[int], Array, Array, Array, float] | None]:
        """For each column of a mask: its arms, β, influences, inverse information and share of negative risk sets."""

def fit(problem: Any, progress: Callable[[int], object] | None) -> dict[str, Any]:
    """`progress` is told now and then how many fits of a working model are done."""

def fit_each(next: Callable[[], tuple[Any, Any] | None], finish: Callable[[Any, Any], None]) -> None:
    """`next` gives a label and a problem. `finish` gets the label, and what `fit` would return or raise."""

def cross_fit(rows: Rows, plan: Any, split: Any, grid: Any) -> Curves: ...
def pose(problem: Any) -> Equation: ...

class Screen:
    @property
    def largest_share(self) -> float: ...
    def __init__(self, solutions: Sequence[Solution], predictors: Array, duplicates: Array) -> None:
        """`predictors` has one variable a row."""
    def test(self, values: Array, rows: Array) -> dict[str, Array]:
        """`values` is rows × exposures, and contiguous. `rows` has each subject's row there, or -1.

        By exposure: `count`, `coef`, `se`, `p_value`, `reach`, and `untested`, which is a cause's number or -1.
        """

# Variances

class Leverage:
    def __init__(self, cluster: Array, weights: Array, x: Array, stratum: Array | None) -> None: ...
    def corrected(self, influence: Array, coefficient: int) -> Array: ...
    def influences(self, influence: Array) -> Array: ...
    def df(self, contrasts: Array) -> float: ...

def joint_df(by_split: Sequence[Leverage | None], contrasts: Array) -> float | None: ...
def df_of_each(by_split: Sequence[Leverage | None], contrasts: Array) -> Array | None: ...
def by_cluster(rows: Rows, influence: Array) -> Array: ...
def by_independent_group(rows: Rows, influence: Array, leverage: Leverage | None = None) -> Array: ...
def covariance(rows: Rows, influence: Array, leverage: Leverage | None) -> Array: ...
def score_covariance(rows: Rows, psi: Array, leverage: Leverage | None) -> Array: ...
def variances(summed_influence: Array) -> Array: ...
def outer_sum(table: Array) -> Array: ...
def times_matrix(table: Array, other: Array) -> Array:
    """`table @ other` without BLAS, whose rounding can depend on its threads."""

def add_outer(table: Array, by_row: Array, by_column: Array) -> None: ...
def centred_within(stratum: Array, x: Array, weights: Array) -> Array: ...
def median_of(splits: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]: ...
def joint_median_of(splits: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]: ...

# Learners

_Factor: TypeAlias = tuple[int | None, float, bool]
_Steps: TypeAlias = tuple[Array, Array]

class Model:
    """Each of the last four attributes is `None`, but for a Cox model, a spline, a forest and a stack in turn."""

    step_times: Array | None
    coefficients: Array
    terms: list[tuple[list[_Factor], float]]
    """A factor is its column unless it is of time, its offset or knot, and whether it is a hinge."""
    min_leaf: int
    weights: Array
    @staticmethod
    def fit(fitter: Any, sample: Any) -> Model: ...
    def curves(self, columns: Array, times: Array, units: Array | None) -> Array: ...
    def standard_errors(self, sample: Any) -> Array:
        """Of a Cox model's coefficients."""

class CrossFit:
    models: list[Model]
    """By fold."""
    def losses(self, most_rows: int) -> tuple[float, float, float]: ...

class ScoreTests:
    def __init__(self, sample: Any, arm: Array, arm_count: int) -> None: ...
    def largest(self, values: Array, current: Array) -> float:
        """The largest χ² for a further column, beyond what the `current` value of its own variable says."""

class TimeBins:
    """Bins that hold about equal numbers of events."""

    ends: Array
    middles: Array
    is_one_time: Array
    def __init__(self, event_times: Array, most: int) -> None: ...
    def __len__(self) -> int: ...
    def outcomes(self, time: Array, event: Array) -> Array:
        """2b + 1 for an event in bin b, and 2b for leaving without one after b bins."""
    def locate(self, times: Array) -> tuple[Array, Array]:
        """The whole bins up to each time, and the share of the next bin's events up to it."""

def standardize(columns: Array) -> tuple[Array, Array, Array]: ...
def spline_is_smooth(spline: Any, sample: Any) -> bool: ...
def forest_bytes(forest: Any, rows: int, event_times: Array) -> float: ...
def staggered(exits: Array, knots: int) -> tuple[_Steps, _Steps]:
    """For S and for G: where they step, and where their models are read. There must be over twice as many times."""

def total_at_risk(start: Array | None, time: Array, values: Array, times: Array) -> Array: ...
def kaplan_meier_before(rows: Rows, times: Array) -> Array: ...
def fit_family(name: str, times: Array, failures: Array, at_risk: Array) -> tuple[Array, float, Array]:
    """From an arm's weighted sums by time: the parameters, the objective, and its information."""

def fit_regression(name: str, time: Array, failed: Array, weights: Array, x: Array) -> tuple[Array, float, Array]:
    """Likewise of an accelerated failure time model, with any ln σ last. The objective is a mean over the subjects."""

def family_hazards(name: str, parameters: Array, times: Array) -> tuple[Array, Array]:
    """ln h and H, each as times × (its value, and then its gradient)."""

def psi_of(trial: Any, by_weibull: bool) -> float | None:
    """The root that is nearest to 0, for a `SwitchingTrial`."""

def psi_profile(trial: Any) -> tuple[Array, Array]:
    """Every ψ of the search, and the log-rank statistic at each."""

def psi_limit(trial: Any, critical: float, one: float, other: float) -> float:
    """A ψ between two others at which |Z| passes the critical value."""

def z_at(trial: Any, psi: float) -> float: ...
def outcomes_at(trial: Any, psi: float, untreated: bool) -> tuple[Array, Array]:
    """The times and failures had nobody switched or, if `untreated`, had nobody been treated."""
