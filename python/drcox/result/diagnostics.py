"""The public face of the diagnostics."""

from collections.abc import Iterator, Mapping
from typing import Any

from drcox.inference.checks.diagnostics import DIAGNOSTICS, diagnostic
from drcox.inference.contents import figures_and_tables
from drcox.inference.fit import Fit
from drcox.presentation import diagnostics_text


class Diagnostics(Mapping[str, Any]):
    """Whether to believe a fit. Printing it gives an overview.

    Each entry is an attribute and a key, and is computed when first asked for. With `repeats`, all but `splits`
    describe the first split. Past 20,000 rows, `losses`, `weights` and `censoring_survival` use a systematic sample.
    G is the probability of remaining uncensored.

    Attributes
    ----------
    warnings, warning_codes : list of str
        The warnings of this fit, and their codes.
    losses, stack_weights : pandas.DataFrame
        Each working model's out-of-fold log loss beside pooled Kaplan–Meier's, and a stack's weights.
    censoring_survival : pandas.DataFrame
        Quantiles of G among those at risk, at five times.
    censorings : pandas.DataFrame
        By arm and group: how many were censored, and the quartiles of their times.
    moments : pandas.DataFrame
        By group and kind of discrete time, such as a visit: how many were censored `at` one, their `share` of the
        group, and whether they have their `own_model`.
    represented : pandas.DataFrame
        A positivity check, by arm: the mean censoring weight, as `share`, up to the time `until`, with its `se`. It
        should be 1.
    weights : pandas.DataFrame
        By arm, over those at risk at the failure times: the range, mean and coefficient of variation of each group's 1
        / G, and under "all" of the weight as used. Past 2,000,000 subjects × times it uses a sample.
    censoring_coefficients : pandas.DataFrame
        A Cox model of each group, fitted to all subjects: over the arms if "cox" is the learner, and otherwise by arm.
        With one group and baseline covariates, it is given only for a Cox learner. A kind of discrete time has its own
        rows. `se` is from the information, and is blank with weights, clusters or clones.
    switches, first_stage : pandas.DataFrame
        For `RPSFTM` and `TwoStage`, by arm: how many switched and, for the second, the delays from the onset and the
        first stage's coefficients.
    floored_share : float
        The proportion of rows whose G, at their own time, is truncated.
    effective_sample_size, effective_events : float
        Kish's (Σw)² / Σw², over all rows and over the failures.
    negative_risk_times, negative_risk_share : array and float
        Where a risk set was negative, and the proportion of events there.
    influential : pandas.DataFrame
        The five rows that move an estimate most, in standard errors. In an emulated trial they are people, with all
        their clones; the other columns are of the clone that moves it most, which may have been `moved` to a deadline.
    balance : pandas.DataFrame
        By `time`, baseline `covariate` and pair of arms: the standardized difference `before` and `after` weighting.
    overlap : pandas.DataFrame
        Quantiles of each arm's propensity.
    splits : pandas.DataFrame
        The estimate in each of the `repeats`.
    sensitivity : pandas.DataFrame
        The estimate under other values of `tau` and of the truncation, with no learner refitted.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def __getitem__(self, key: str) -> Any:
        return diagnostic(self._fit, key)

    def __getattr__(self, key: str) -> Any:
        if key not in DIAGNOSTICS:
            raise AttributeError(f"there is no diagnostic {key!r}; there are {', '.join(DIAGNOSTICS)}")
        return self[key]

    def __iter__(self) -> Iterator[str]:
        return iter(DIAGNOSTICS)

    def __len__(self) -> int:
        return len(DIAGNOSTICS)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *DIAGNOSTICS]

    def __repr__(self) -> str:
        data = figures_and_tables.description(*self._fit.observed)
        models = list(figures_and_tables.models_in_words(self._fit))
        return diagnostics_text.as_text(data, figures_and_tables.quick_diagnostics(self._fit), models)
