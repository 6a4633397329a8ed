"""The checks that run with every fit, and warn when there is reason to doubt it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from drcox._core import Solution
from drcox._options import shown
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.outcome import ROUNDING
from drcox.inference.checks.common import FailedCheck
from drcox.inference.checks.positivity import (
    DOMINATED,
    binding_floor,
    censoring_positivity,
    deadline_weights,
    dominant_weights,
    is_clearly_worse,
    late_entrants,
    mean_weight,
    propensity_overlap,
)
from drcox.inference.checks.small_samples import as_coxph, one_row, small_sample, small_strata
from drcox.inference.fit import SplitFit
from drcox.working.solving import Losses

_ROWS_SCORED = 4_000
# Whole-number weights that go down to this are more likely counts than a survey's.
_SMALL_COUNT = 5
# The share of the events that may meet a negative risk set.
NEGATIVE_SHARE = 0.05
# With this many events a column, a model that contains Kaplan–Meier cannot do clearly worse than it.
_AMPLE_EVENTS = 10
# The most that a column may move over follow-up, in its standard deviations at one time.
_MOST_DRIFT = 200
# The most noise of the seed, as a share of the standard error.
_SEED_NOISE = 0.25


def check_fit(split: SplitFit, settings: dict[str, Any]) -> list[FailedCheck]:
    """Every doubt about one split."""
    solution = split.solution
    failed_checks = [
        *censoring_positivity(split),
        *mean_weight(split),
        *(deadline_weights(split) if split.checks.deadlines else ()),
        *dominant_weights(split, settings),
        *binding_floor(split, settings),
        *propensity_overlap(split),
        *late_entrants(split, settings),
        *_negative_risk_sets(solution),
        *_whole_weights(solution),
        *_working_models(split),
        *_drifting_columns(split),
    ]
    if cause := solution.rows.why_no_ratio:
        curves = "survival curves" if solution.rows.cause is None else "incidences"
        return [
            FailedCheck("no-ratio", f"there are {curves}, but no hazard ratio: {cause}"),
            *failed_checks,
            *as_coxph(solution),
        ]
    failed_checks += [*_absent_causes(solution.rows), *as_coxph(solution)]
    return [*failed_checks, *small_strata(solution, settings), *(list(small_sample(split)) or one_row(solution))]


def check_shift(split: SplitFit) -> list[FailedCheck]:
    """Those that a shift can add. It leans on the failures of subjects like those who left."""
    solution, events = split.solution, sum(split.checks.events)
    if solution.rows.why_no_ratio:
        message = "the hazard of an arm with no events is about 0 under any delta, so a shift of that arm tests nothing"
        return [*_negative_risk_sets(solution), FailedCheck("no-hazard-to-shift", message)]
    failed_checks = [*_negative_risk_sets(solution), *(() if list(small_sample(split)) else one_row(solution))]
    if solution.effective_events < DOMINATED * events:
        message = (
            f"a few weights dominate, so the {events:,} failures have an effective number of only "
            f"{solution.effective_events:.0f}. Treat the interval as rough"
        )
        failed_checks.append(FailedCheck("dominant-weights", message))
    return failed_checks


def _absent_causes(rows: Rows) -> Iterator[FailedCheck]:
    """One that no arm has is noted with the data."""
    for cause in range(1, rows.cause_count if rows.linear_terms is None else 0):
        counts = np.bincount(rows.arm[rows.failed_of(cause)], minlength=rows.arm_count)
        if counts.any() and not counts.all():
            message = (
                f"arm {shown(rows.layout.arms[counts.argmin()])} has no event {shown(rows.layout.causes[cause])}, "
                "so the interval of that incidence rests on the numbers at risk alone"
            )
            yield FailedCheck("absent-cause", message, about=cause)


def _negative_risk_sets(solution: Solution) -> Iterator[FailedCheck]:
    if (share := solution.equation.negative_share) > NEGATIVE_SHARE:
        # Among a few subjects, even modest weights turn a risk set negative.
        floor = "" if solution.rows.small_strata else " a higher censoring_floor,"
        message = (
            f"the augmented risk set is negative at times that hold {share:.0%} of the events, and was left out there. "
            f"Use a smaller tau,{floor} or fewer strata or arms"
        )
        yield FailedCheck("negative-risk-sets", message)


def _whole_weights(solution: Solution) -> Iterator[FailedCheck]:
    """Whole numbers may be counts of subjects or sampling weights, and the two give very different intervals."""
    rows = solution.rows
    if not rows.layout.weighted or np.any(rows.weights % 1) or np.all(rows.weights == 1):
        return
    if not solution.is_robust:
        message = (
            "the weights are whole numbers, so MPLE reads them as counts in the hazard ratios' variance, as R's coxph "
            "does; the curves and every other estimator read them as sampling weights. Give counts as frequency "
            "instead; for sampling weights, use drcox.compare(data, [drcox.MPLE()])"
        )
        yield FailedCheck("whole-weights", message)
    elif rows.weights.min() <= _SMALL_COUNT:
        message = "the weights look like counts, but are read as sampling weights; give counts as frequency instead"
        yield FailedCheck("whole-weights", message)


def _working_models(split: SplitFit) -> Iterator[FailedCheck]:
    for title, model in split.tasks.items():
        role = model.role
        if model.events_per_column >= _AMPLE_EVENTS and model.traits.contains_kaplan_meier:
            continue
        if model.events_per_column < 1 and model.traits.can_overfit:
            message = (
                f"the {title} model has {model.events} event(s) for {len(model.training.design.columns)} columns, "
                f"so its curves are mostly chance. Use fewer {role}_covariates, or {role}='auto'"
            )
            yield FailedCheck("model-events", message, about=title)
        losses = Losses(*split.cross_fit(title).losses(_ROWS_SCORED))
        if is_clearly_worse(losses):
            loss, baseline, _ = losses
            message = (
                f"the {title} model predicts worse than Kaplan–Meier, which ignores the covariates (log loss "
                f"{loss:.3f} against {baseline:.3f}), so it may add error instead of removing it. "
                f"Use fewer {role}_covariates, or another learner such as {role}='stack'"
            )
            yield FailedCheck("model-loss", message, about=title)


def _drifting_columns(split: SplitFit) -> Iterator[FailedCheck]:
    """Under such a trend, the risk scores of early and of late rows cannot all be held in floats."""
    for title, model in split.tasks.items():
        sample = model.training.sample
        if sample.start is None or not model.traits.uses_covariates or not sample.event.any():
            continue
        rows, event_times = sample.systematic_sample(_ROWS_SCORED), sample.time[sample.event]
        first, last = event_times[len(event_times) // 10], event_times[-1 - len(event_times) // 10]
        risk_sets = [rows[(sample.start[rows] < time) & (time <= sample.time[rows])] for time in (first, last)]
        if min(map(len, risk_sets)) < _AMPLE_EVENTS:
            continue
        early, late = (sample.columns[:, each] for each in risk_sets)
        spread = np.maximum(early.std(axis=1), late.std(axis=1))
        drift = np.abs(late.mean(axis=1) - early.mean(axis=1))
        drifts = (drift > _MOST_DRIFT * spread) & (spread > ROUNDING * drift)
        if drifts.any():
            message = (
                f"{shown(sample.names[drifts.argmax()])} drifts so far over time, beside its spread at one time, that "
                f"the {title} model may have lost its effect. Take the common trend out of it"
            )
            yield FailedCheck("drifting-covariate", message)


def check_seed(reported: Sequence[Solution], trial_splits: Sequence[Solution | None]) -> Iterator[FailedCheck]:
    """Whether another seed would give another answer.

    The estimate is the median of the `reported` splits. The `trial_splits` were fitted only for this
    check, and are `None` where the equation had no root.
    """
    solved = [*reported, *(solution for solution in trial_splits if solution is not None)]
    count = len(reported) + len(trial_splits)
    advice = "Use fewer covariates or the default learners"
    if len(solved) < count:
        # More repeats would take in a split that fails, and so give no estimate at all.
        yield FailedCheck(
            "seed-matters", f"the fit depends on its seed: {count - len(solved)} of {count} splits fail. {advice}"
        )
        return
    if count == 1 or not solved[0].rows.layout.terms:
        return
    estimates = np.array([solution.coef for solution in solved])
    least_se = np.min([solution.se for solution in solved], axis=0)
    # The median of r normal draws has an SD of about 1.25 / √r times theirs.
    noise = estimates.std(axis=0, ddof=1) * min(1.0, 1.25 / np.sqrt(len(reported))) / least_se
    term = int(noise.argmax())
    if noise[term] > _SEED_NOISE:
        message = (
            f"the fit depends on its seed: over {count} splits, the estimate of {solved[0].rows.layout.terms[term]} "
            f"runs from {estimates[:, term].min():.3g} to {estimates[:, term].max():.3g}. {advice}, or raise repeats"
        )
        yield FailedCheck("seed-matters", message)
