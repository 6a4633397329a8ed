"""The one fit that has no exposure in it, and the rows of a full fit that has one."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drcox import _core
from drcox._errors import DataError, FitWarning, Note, recording, warn
from drcox._types import Array
from drcox.data.analysed.adjusting import Terms, independent_terms
from drcox.data.analysed.ordering import digest
from drcox.data.analysed.rows import MANY_CLUSTERS, Rows, by_appearance
from drcox.estimators.base import null_fitting
from drcox.inference.fit import Fit
from drcox.working.solving import carried_out

# What a full fit calls its term.
_EXPOSURE = "exposure"
# These are about the intervals of the terms that the exposures are adjusted for.
ABOUT_ONE_TERM = ("concentrated-terms", "influential-subject")
_ABOUT_INTERVALS = (*ABOUT_ONE_TERM, "few-clusters", "uncorrected-clusters")
# The variance of a residual follows the covariates only if there are so many subjects for each.
_SUBJECTS_A_COVARIATE = 20
# One subject dominates if it holds this share of the squared residuals, and as much as so many events would.
_DOMINANT_SHARE, _DOMINANT_EVENTS = 0.15, 10


class NullFit(NamedTuple):
    fit: Fit
    tests: _core.Screen
    duplicates: Array
    """By row: an ascending code, which rows share if they are alike in all that the data hold."""


def _with_linear_terms(rows: Rows) -> Rows:
    if rows.linear_terms is not None:
        return rows
    return replace(rows, linear_terms=(rows.arm == np.arange(1, rows.arm_count)[:, None]).astype(float))


def _duplicates(rows: Rows) -> Array:
    """The rows are sorted by all of these, so that duplicates follow each other."""
    keys = [rows.time, rows.status, rows.stratum, rows.weights, rows.cluster, rows.entry, rows.cutoff]
    keys += [*rows.covariates, *(() if rows.linear_terms is None else rows.linear_terms), *(rows.uncut or ())]
    keys += [] if rows.reasons is None else [rows.reasons.code * rows.censored]
    keys += [] if rows.history is None else [digest(rows.history, rows.history.columns)]
    is_new = np.zeros(len(rows), bool)
    for key in (key for key in keys if key is not None):
        is_new[1:] |= key[1:] != key[:-1]
    return np.cumsum(is_new)


def _predictors_of_variance(rows: Rows) -> Array:
    """What is known at baseline, besides the terms: the covariates, and how long each subject could be followed."""
    covariates = rows.covariates[: len(rows.layout.as_labelled)]
    predictors = list(covariates) if _SUBJECTS_A_COVARIATE * len(covariates) <= len(rows) else []
    predictors += [] if rows.entry is None else [rows.entry]
    predictors += [] if rows.cutoff is None else [np.sqrt(rows.cutoff.clip(max=rows.layout.tau))]
    return np.reshape(predictors, (len(predictors), len(rows)))


def _warn_of_few_groups(rows: Rows) -> None:
    count = int(rows.independent_group.max()) + 1
    if count < MANY_CLUSTERS and (rows.cluster is not None or rows.small_strata is not None):
        message = (
            f"with only {count} {'clusters' if rows.small_strata is None else 'small strata'}, the screen's smallest "
            "p-values are too large, so that it can miss real effects"
        )
        warn(Note("few-clusters-to-screen", message), FitWarning)


def _warn_of_a_dominant_subject(rows: Rows, share: float) -> None:
    if share > max(_DOMINANT_SHARE, _DOMINANT_EVENTS / rows.has_event.sum()):
        way_out = "look for an outlier among the adjusters or the weights, or raise censoring_floor"
        way_out = way_out if rows.small_strata is None else "in strata this small, use IPCW(), or give them as cluster"
        message = f"one subject holds {share:.0%} of the residuals' variance, so the screen has little power; {way_out}"
        warn(Note("dominant-residual", message), FitWarning)


def null_fit(estimator: Any, rows: Rows, progress: Any) -> NullFit:
    if rows.layout.emulation is not None:
        raise DataError("an emulated trial has several clones of each person, so it cannot be screened")
    if getattr(estimator, "propensity", None) is not None:
        raise DataError("a screen gives conditional hazard ratios, which take no propensity; use adjust in its place")
    if getattr(estimator, "variance", None) == "calibrated":
        raise DataError("a screen has a variance of its own, and takes no variance='calibrated'; leave that out")
    rows.require_ratio()
    rows = _with_linear_terms(rows)
    with recording(ignored=_ABOUT_INTERVALS):
        fit = carried_out(null_fitting(estimator, rows), progress)
    _warn_of_few_groups(rows)
    duplicates = _duplicates(rows)
    tests = _core.Screen(fit.solutions, _predictors_of_variance(rows), duplicates)
    _warn_of_a_dominant_subject(rows, tests.largest_share)
    return NullFit(fit, tests, duplicates)


def _refuse_one_sided(exposure: Array, has_event: Array) -> None:
    """Augmentation would give it a finite ratio, which only the failure model has made."""
    for end in (exposure.min(), exposure.max()):
        if np.all(exposure[has_event] == end):
            raise DataError(
                f"none of the {np.sum(exposure != end):,} subjects whose value is not {end:g} had the event"
            )


def with_exposure(rows: Rows, duplicates: Array, exposure: Array) -> Rows:
    """The subjects who have a value, with that as the last term of the treatment. `exposure` is by row."""
    order = np.lexsort((exposure, duplicates))
    order = order[~np.isnan(exposure[order])]
    rows, layout = rows.take(order), rows.layout
    _refuse_one_sided(exposure[order], rows.has_event)
    assert rows.linear_terms is not None
    own = layout.treatment_terms
    treatment = Terms(np.vstack([rows.linear_terms[:own], exposure[order]]), (*layout.terms[:own], _EXPOSURE))
    adjusters = Terms(rows.linear_terms[own:], layout.terms[own:])
    terms = independent_terms(treatment, adjusters, rows.stratum)[0]
    cluster = None if rows.cluster is None else by_appearance(rows.cluster)
    layout = replace(layout, terms=terms.names, treatment_terms=own + 1, notes=())
    return replace(rows, layout=layout, linear_terms=terms.values, cluster=cluster, unit=cluster)
