"""A screen of many exposures: one fit, a score test for each, and a full fit of the top hits."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drcox._errors import DataError, DataWarning, FitWarning, Note, keeps_its_result, recording, warn
from drcox._options import check_count, shown
from drcox._runtime import progress_bar, threads
from drcox._types import Array, FilePath, Frame, Progress
from drcox.batch.runner import Outcome, attempt, check_estimator, outcomes_of
from drcox.data.analysed.rows import Rows
from drcox.data.survival_data import SurvivalData, from_rows, rows_of
from drcox.estimators.aipcw import AIPCW
from drcox.estimators.base import Estimator, is_native
from drcox.estimators.mple import with_sampling_weights
from drcox.inference import intervals
from drcox.inference.contents.figures_and_tables import description
from drcox.inference.estimates import conditioned_on
from drcox.inference.fit import Fit
from drcox.inference.saddlepoint_tests import saddlepoint_terms
from drcox.inference.tables import Screened
from drcox.presentation import screen_text
from drcox.screening.blocks import Block, Part, parts_of
from drcox.screening.matching import Match, Matcher, id_name_of
from drcox.screening.null_fit import ABOUT_ONE_TERM, NullFit, null_fit, with_exposure
from drcox.working.solving import Fitting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In the order of the core's `Untested`.
_UNTESTED = (
    "all of its values are missing",
    "it has an infinite value, such as the logarithm of 0",
    "it is constant",
    "it is collinear with the adjusters or the strata, among those at risk",
    "too few of the subjects who have a value had the event",
)
_CHANGING = "it changes between the rows of one subject; give its baseline value"
_ROUGH = "the hazard ratio is rough, since a few subjects or a large effect decide it"
# One Newton step is rough if it moves some subject's log hazard by more than this.
_MOST_REACH = 2.0


class Screen:
    """A score test for each exposure.

    Attributes
    ----------
    table : pandas.DataFrame
        A row an exposure.
    inflation : float
        The genomic inflation factor.
    """

    def __init__(self, found: Screened) -> None:
        self._found = found

    @property
    def table(self) -> pd.DataFrame:
        """A row an `exposure`, in the order given.

        `n` counts the subjects who have a value. `coef`, `se` and `hazard_ratio` are for one unit more: one Newton
        step from 0, which is rough for a large effect, or if `refitted` those of a full fit. `p_value` is always the
        score test's, so that all rows compare, and `q_value` is Benjamini and Hochberg's over all that were tested.
        `note` says why a ratio is rough, or why there is no test, as for an exposure that is constant, missing, text
        or collinear.
        """
        return self._found.table.copy()

    @property
    def inflation(self) -> float:
        """The median chi-squared over its expectation. It is about 1 if most exposures have no effect."""
        return self._found.inflation

    def plot_qq(self, ax: Axes | None = None) -> Axes:
        """The p-values against those expected of no effect, with the top hits labelled.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import screen_plots

        return screen_plots.qq(self._found, ax)

    def plot_volcano(self, ax: Axes | None = None) -> Axes:
        """The p-values against the log hazard ratios, with the top hits labelled.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import screen_plots

        return screen_plots.volcano(self._found, ax)

    def __repr__(self) -> str:
        return screen_text.as_text(self._found, self._found.warnings)


def found_by(screen: Screen) -> Screened:
    return screen._found


class _Hit(NamedTuple):
    rank: tuple[float, float]
    place: int
    values: Array
    """By row of the analysis."""


def _tested(null: NullFit, block: Block, match: Match, first: int) -> pd.DataFrame:
    found = null.tests.test(block.values, match.row)
    notes = np.array([*_UNTESTED, ""], object)[found["untested"]]
    notes[found["reach"] > _MOST_REACH] = _ROUGH
    faults = block.faults | dict.fromkeys(np.flatnonzero(match.changing(block.values)).tolist(), _CHANGING)
    for place, fault in faults.items():
        notes[place] = fault
        found["coef"][place] = found["se"][place] = found["p_value"][place] = np.nan
    names = range(first, first + len(notes)) if block.names is None else pd.Series(block.names, dtype=object)
    figures = {name: found[name] for name in ("coef", "se", "p_value")}
    return pd.DataFrame({"exposure": names, "n": found["count"], **figures, "note": pd.Series(notes, dtype=object)})


def _with_hits_of(
    hits: list[_Hit], most: int, table: pd.DataFrame, block: Block, match: Match, first: int
) -> list[_Hit]:
    """The `most` smallest p-values so far. Of those that are too small for a float, the largest z comes first."""
    p_values, sizes = table["p_value"].to_numpy(), -np.abs(table["coef"] / table["se"]).to_numpy()
    best = [place for place in np.lexsort((sizes, p_values))[:most].tolist() if not np.isnan(p_values[place])]
    for place in best:
        values = np.where(match.row < 0, np.nan, block.values[match.row, place].astype(float))
        hits.append(_Hit((p_values[place], sizes[place]), first + place, values))
    return sorted(hits, key=lambda hit: hit[:2])[:most]


def _all_tested(null: NullFit, parts: Iterable[Part], refit: int, show: Any) -> tuple[pd.DataFrame, list[_Hit]]:
    matcher, tables, hits, done = Matcher(null.fit.rows), [], list[_Hit](), 0
    for part in parts:
        match = matcher.match(part)
        for block in part.blocks:
            tables.append(_tested(null, block, match, done))
            hits = _with_hits_of(hits, refit, tables[-1], block, match, done) if refit else hits
            done += len(tables[-1])
            if show:
                show(done)
    if not tables:
        raise DataError("there are no exposures; give a column for each, and a generator that is not yet used up")
    return pd.concat(tables, ignore_index=True), hits


def _warn_if_concentrated(fit: Fit) -> None:
    if fit.rows.layout.treatment_terms - 1 in saddlepoint_terms(fit):
        message = "its information lies in a few events, so the standard error is rough"
        warn(Note("concentrated-terms", message), FitWarning)


def _refitting(estimator: Any, rows: Rows, duplicates: Array, exposure: Array) -> Fitting[Outcome]:
    return attempt(estimator, lambda: from_rows(with_exposure(rows, duplicates, exposure)), check=_warn_if_concentrated)


def _refit(
    table: pd.DataFrame, hits: list[_Hit], estimator: Any, null: NullFit, n_jobs: int | None, progress: Any
) -> None:
    """Their warnings become notes, but for those that the fit without an exposure gave too."""
    known = {message.code for message in null.fit.messages} - set(ABOUT_ONE_TERM)
    term = null.fit.rows.layout.treatment_terms
    tasks = [(estimator, null.fit.rows, null.duplicates, hit.values) for hit in hits]
    outcomes = outcomes_of(_refitting, tasks, is_native(estimator), n_jobs, progress, "top hits")
    for hit, outcome in zip(hits, outcomes, strict=True):
        if outcome.error is not None:
            cause = outcome.error.partition(": ")[2] or outcome.error
            table.at[hit.place, "note"] = f"a full fit failed, so the hazard ratio is rough: {cause}"
            continue
        notes = [str(each) for each in outcome.warnings if each.code not in known and each not in null.fit.messages]
        found = {"coef": outcome.coef[term], "se": outcome.se[term], "refitted": True, "note": "; ".join(notes)}
        for column, value in found.items():
            table.at[hit.place, column] = value


def q_values(p_values: Array) -> Array:
    """Benjamini and Hochberg's, among those that are not missing."""
    tested = np.flatnonzero(~np.isnan(p_values))
    descending = tested[np.argsort(-p_values[tested])]
    found = np.full(len(p_values), np.nan)
    found[descending] = np.minimum.accumulate(p_values[descending] * len(tested) / np.arange(len(tested), 0, -1))
    return found


def _inflation(p_values: Array) -> float:
    if len(tested := p_values[~np.isnan(p_values)]) == 0:
        return np.nan
    quantile = NormalDist().inv_cdf
    return (quantile(max(float(np.median(tested)) / 2, 1e-300)) / quantile(0.25)) ** 2


def _finished(table: pd.DataFrame) -> pd.DataFrame:
    table["exposure"] = table["exposure"].infer_objects()
    table.insert(4, "hazard_ratio", intervals.exp(table["coef"].to_numpy()))
    table.insert(6, "q_value", q_values(table["p_value"].to_numpy()))
    if len(untested := table[table["p_value"].isna()]):
        message = (
            f"{len(untested):,} of the {len(table):,} exposures have no test; see the column 'note'. The first is "
            f"{shown(untested['exposure'].iloc[0])}: {untested['note'].iloc[0]}"
        )
        warn(Note("untested-exposures", message), DataWarning)
    return table


@keeps_its_result
def screen(
    data: SurvivalData,
    exposures: Frame | ArrayLike | FilePath | Iterable[Frame | ArrayLike],
    estimator: Estimator | None = None,
    *,
    refit: int = 10,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Screen:
    """Test each of many exposures against one outcome, adjusted for `adjust` and for any treatment of the data.

    One fit has no exposure in any model. Each exposure then gets a score test, which assumes that the covariates
    explain dropout without it. A full fit does not assume that.

    Parameters
    ----------
    data : SurvivalData
        The outcome, with any `adjust` and `covariates`. It needs no treatment.
    exposures : table, array, path or iterable
        A column an exposure. A table that has the data's `id`, as a column or its index, is matched by it, and the
        unmatched are counted. Otherwise the rows are those of the data as given, before any were dropped. An array may
        be sparse, and float32 and int8 are read where they lie. A memory map, a Parquet file or an iterable of blocks
        of columns may be larger than the memory. Blocks change no result.
    estimator : AIPCW, IPCW or MPLE, optional
        By default `AIPCW()`; `MPLE()` gives the ordinary screen.
    refit : int, default 10
        How many of the top hits get a full fit.
    n_jobs : int, optional
        The number of threads; by default every core, or `OMP_NUM_THREADS`. It never changes the result.
    progress : bool or "auto", default "auto"
        Whether to show a bar on stderr; "auto" does so for slow work on a terminal.

    Returns
    -------
    Screen
        A test for each exposure.

    Examples
    --------
    >>> import drcox, numpy as np
    >>> genes = np.random.default_rng(0).normal(size=(500, 100))
    >>> len(drcox.screen(drcox.simulation.paper_trial(500), genes, refit=1).table)
    100
    """
    rows, refit = rows_of(data), check_count("refit", refit, 0)
    estimator = AIPCW() if estimator is None else with_sampling_weights(estimator)
    check_estimator(estimator)
    with threads(n_jobs), recording() as messages:
        parts, total = parts_of(exposures, id_name_of(rows))
        null = null_fit(estimator, rows, progress)
        with progress_bar(total, "exposures", progress) as show:
            table, hits = _all_tested(null, parts, refit, show)
        table.insert(5, "refitted", False)
        if hits:
            _refit(table, hits, estimator, null, n_jobs, progress)
        table = _finished(table)
    settings = null.fit.settings
    found = Screened(
        estimator=settings["estimator"],
        hazard=settings.get("hazard"),
        data=description(*null.fit.observed),
        conditioned_on=conditioned_on(rows, of_an_exposure=True),
        table=table,
        inflation=_inflation(table["p_value"].to_numpy()),
        warnings=[*rows.layout.notes, *messages],
    )
    return Screen(found)
