"""Whether every kind of subject had a chance to stay, and to get each arm."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drcox._core import LOW_PROBABILITY, LOWER_FLOOR, Solution
from drcox._errors import DrcoxError, PositivityWarning
from drcox._options import listing, shown
from drcox._types import Array
from drcox.data.analysed.emulation import DEADLINE, TIME_OF_ENTRY
from drcox.data.meanings.reasons import ADMINISTRATIVE
from drcox.inference.checks.common import FailedCheck
from drcox.inference.checks.sensitivity import with_floor
from drcox.inference.checks.small_samples import FEW_EVENTS
from drcox.inference.fit import SplitFit
from drcox.working.solving import Losses

# Positivity fails at a time when over this share of all subjects have a low G there.
_TOO_MANY = 0.1
# A model is clearly worse than its baseline if it loses by all of these: an amount, a share of the baseline's
# loss, and a number of standard errors. Any model that is given useless covariates loses a little.
_LEAST_EXCESS, _LEAST_SHARE, _LEAST_Z = 0.02, 0.05, 1.65
# An arm's mean weight is in doubt if it lacks this much, and this many standard errors. Those take G as known,
# and so are about twice too large.
_LEAST_LACK, _SES_OF_LACK = 0.075, 1.25
# A lack beyond this many is no chance. It then matters if it is this share of the arm's failures, who may be the ones
# that are lacking. An excess that is no chance shows a wrong model.
_CLEAR_SES, _SHARE_OF_FAILURES = 3.0, 0.15
# The odds at a deadline are in doubt if their total is off by this share, and by this many standard errors.
_ODDS_OFF, _SES_OF_ODDS = 0.25, 2.0
# A few weights dominate if the failures count for under this share of their number.
DOMINATED = 0.2
# The floor sets the result if a quarter of it multiplies the standard error by this, or moves by this many.
_FLOORED_GROWTH, _FLOORED_SHIFT = 1.75, 1.5


def is_clearly_worse(losses: Losses) -> bool:
    return losses.model - losses.baseline > max(_LEAST_EXCESS, _LEAST_SHARE * losses.baseline, _LEAST_Z * losses.se)


def _usable_tau(solution: Solution, time: float) -> float | None:
    """`time` rounded down to three digits, if the hazard ratios can be estimated with that as tau."""
    if time <= 0:
        return None
    last_digit = 10.0 ** (np.floor(np.log10(time)) - 2)
    tau = float(f"{np.floor(time / last_digit) * last_digit:.6g}")
    rows = solution.rows
    events = np.bincount(rows.arm[rows.has_event & (rows.time <= tau)], minlength=rows.arm_count)
    if events.min() < FEW_EVENTS:
        return None
    try:
        if rows.cluster is None and rows.small_strata is None and rows.linear_terms is None:
            # With so many independent events the variance exists, and it would cost another sweep.
            solution.equation.root(solution.time_weights * (solution.process.timeline.time <= tau))
        else:
            solution.until(tau)
    except DrcoxError:
        return None
    return tau


def censoring_positivity(split: SplitFit) -> Iterator[FailedCheck]:
    """Looks at all subjects, not those at risk: where G is near 0, they are exactly the ones not seen."""
    if split.checks.positivity is None:
        return
    times, weights, share = split.checks.positivity
    failing = share > _TOO_MANY
    if not np.count_nonzero(failing) or weights[failing].sum() <= 0.1 * weights.sum():
        return
    first = int(failing.argmax())
    tau = _usable_tau(split.solution, times[first - 1]) if first >= len(times) // 5 else None
    if tau is None:
        advice = "A smaller tau would leave too few events; restrict the analysis to subjects who can be followed"
    else:
        advice = f"End follow-up earlier with tau={tau:.6g}"
    message = (
        f"positivity: by time {times[first]:.4g}, {share[first]:.0%} of subjects have under a {LOW_PROBABILITY:.0%} "
        f"chance of still being observed ({share[-1]:.0%} by the last event), so the data say little about them from "
        f"then on. {advice}, and compare the estimates in result.diagnostics.sensitivity"
    )
    yield FailedCheck("censoring-positivity", message, PositivityWarning)


def mean_weight(split: SplitFit) -> Iterator[FailedCheck]:
    """This needs no curve after a subject's exit, so it holds where G follows later values."""
    rows, is_augmented = split.solution.rows, split.solution.process.is_augmented
    if split.checks.mean_weight is None:
        return
    share, se, _, failed = split.checks.mean_weight
    if np.abs(share - 1).max() <= min(_LEAST_LACK, _CLEAR_SES * min(se.tolist())):
        return
    large = np.maximum(_LEAST_LACK, _SES_OF_LACK * se)
    clear = np.maximum(_SHARE_OF_FAILURES * failed, _CLEAR_SES * se)

    def described(is_off: Array) -> str:
        arm = int((np.abs(share - 1) * is_off).argmax())
        where = f" in arm {shown(rows.layout.arms[arm])}" if rows.layout.arms else ""
        return f"the mean censoring weight{where} is {share[arm]:.2f} (SE {se[arm]:.3f}), where it should be 1"

    if (lacks := 1 - share > np.minimum(large, clear)).any():
        rests = "rests on the failure model alone" if is_augmented else "has no data"
        message = (
            f"positivity: {described(lacks)}. Either some subjects had no chance to remain "
            f"uncensored, and for them the estimate {rests}, or the censoring model is wrong. "
            "See result.diagnostics.represented and sensitivity; try a smaller tau or, if they leave early, "
            "restrict the analysis to subjects who can be followed"
        )
        yield FailedCheck("mean-weight", message, PositivityWarning)
    elif (exceeds := share - 1 > np.maximum(_LEAST_LACK, _CLEAR_SES * se)).any():
        result = "leans on the failure model" if is_augmented else "may be biased; use AIPCW"
        message = (
            f"{described(exceeds)}, so the censoring model is wrong, "
            f"and the estimate {result}. Check that the model has what drives the censoring"
        )
        yield FailedCheck("mean-weight", message)


def deadline_weights(split: SplitFit) -> Iterator[FailedCheck]:
    """Whether the odds of the moved clones add up to about the weight of those who miss each deadline."""
    rows = split.solution.rows
    groups = [task.request.group for task in split.tasks.values() if task.request.discrete_time == DEADLINE]
    for group, (missed, moved, se) in zip(groups, split.checks.deadlines, strict=True):
        for arm in np.flatnonzero(np.abs(moved - missed) > np.maximum(_ODDS_OFF * missed, _SES_OF_ODDS * se)):
            message = (
                f"positivity: in strategy {shown(rows.layout.arms[arm])}, those who acted late are weighted to "
                f"{moved[arm] / missed[arm]:.0%} of those who miss the deadline, whom they represent. Either some who "
                "miss it are unlike any who acted late, or a covariate tells the two apart by time alone. "
                f"Raise late_share, or leave such a covariate out of censoring_covariates for {shown(group)}"
            )
            yield FailedCheck("deadline-weights", message, PositivityWarning, (group, arm))


def dominant_weights(split: SplitFit, settings: dict[str, Any]) -> Iterator[FailedCheck]:
    solution, events = split.solution, sum(split.checks.events)
    if solution.effective_events >= DOMINATED * events:
        return
    remedies = [] if settings["stabilize"] else ["stabilize=True"]
    remedies += ["a higher censoring_floor"] if solution.process.censoring else []
    remedies += [] if settings["propensity"] in (None, "randomized") else ["a higher propensity_clip"]
    message = (
        f"positivity: a few weights dominate, so the {events:,} failures have an effective number of only "
        f"{solution.effective_events:.0f}. Use {' or '.join([*remedies, 'a smaller tau'])}"
    )
    yield FailedCheck("dominant-weights", message, PositivityWarning)


def binding_floor(split: SplitFit, settings: dict[str, Any]) -> Iterator[FailedCheck]:
    solution, rows = split.solution, split.solution.rows
    if not split.checks.floor_may_matter or rows.why_no_ratio:
        return
    floor = settings["censoring_floor"]
    lower = LOWER_FLOOR * floor
    try:
        other = with_floor(solution, settings, lower)
    except DrcoxError:
        what, change = "estimate", "there would be none"
    else:
        growth = other.se / solution.se / _FLOORED_GROWTH
        shift = np.abs(other.coef - solution.coef) / solution.se / _FLOORED_SHIFT
        term = int(np.maximum(growth, shift).argmax())
        if max(growth[term], shift[term]) <= 1:
            return
        what = "standard error" if growth[term] > 1 else "estimate"
        change = (
            f"the estimate of {rows.layout.terms[term]} would be {other.coef[term]:.3g} (SE {other.se[term]:.3g}), "
            f"not {solution.coef[term]:.3g} (SE {solution.se[term]:.3g})"
        )
    message = (
        f"positivity: the truncation of the weights sets the {what}. "
        f"{np.sum(solution.equation.sums.uncensored < floor):,} subject(s) remained with a probability under "
        f"censoring_floor={floor:.3g}, and with a floor of {lower:.3g} {change}. Report "
        "result.diagnostics.sensitivity beside the estimate, or end follow-up earlier with a smaller tau"
    )
    yield FailedCheck("binding-floor", message, PositivityWarning)


def propensity_overlap(split: SplitFit) -> Iterator[FailedCheck]:
    rows, propensities = split.solution.rows, split.propensities
    if propensities is None or propensities.clip is None:
        return
    if rows.layout.measured_later:
        message = (
            f"the propensity model lacks the values of {listing(rows.layout.measured_later, 3)} that were recorded "
            "after time 0, so it does not adjust for those. If they were known when the arm was decided, "
            "give them as covariates"
        )
        yield FailedCheck("measured-later", message)
    least = max(propensities.clip, 0.02 / rows.arm_count)
    is_rare = (propensities.probabilities < least) & rows.open_arms[rows.stratum]
    members = np.flatnonzero(propensities.is_member)
    if len(members) < len(rows):
        # In the population of one arm, it does no harm to have been unlikely to get that arm.
        is_rare[:, rows.arm[members[0]]] = False
    share = np.mean(is_rare[members].any(axis=1))
    if share > 0.05:
        message = (
            f"positivity: {share:.0%} of subjects have a propensity under {least:g} for some arm, so the arms "
            "overlap poorly. Keep only subjects who could get any arm; see result.diagnostics.overlap"
        )
        yield FailedCheck("propensity-overlap", message, PositivityWarning)
    if is_clearly_worse(propensities.losses):
        loss, baseline, _ = propensities.losses
        message = (
            f"the propensity model predicts the arms worse than their overall shares do (log loss {loss:.3f} against "
            f"{baseline:.3f}), so its weights are mostly noise. Use a smoother classifier, or fewer covariates"
        )
        yield FailedCheck("propensity-loss", message)


def late_entrants(split: SplitFit, settings: dict[str, Any]) -> Iterator[FailedCheck]:
    """In sequential trials, no weight can make up for those who enter too late to be followed up to tau."""
    rows, groups = split.solution.rows, split.groups
    if split.propensities is None or rows.layout.emulation is None or ADMINISTRATIVE not in groups.names:
        return
    share = groups.censored_by(ADMINISTRATIVE)[split.propensities.is_member].mean()
    if share > _TOO_MANY and TIME_OF_ENTRY not in settings.get("failure_covariates", []):
        message = (
            f"{share:.0%} of the starters meet the end of the data before tau, and are taken to fare as those who "
            f"entered earlier. If the risk changes over time, use a smaller tau, or AIPCW with {TIME_OF_ENTRY!r} "
            "among the failure_covariates, as it is by default"
        )
        yield FailedCheck("late-entrants", message)
