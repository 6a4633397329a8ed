"""The checks that run with every fit, and warn when there is reason to doubt it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DrcoxError, DrcoxWarning, FitWarning, PositivityWarning, warn
from drcox._options import listing, shown
from drcox._types import Array
from drcox.data.analysed.emulation import TIME_OF_ENTRY
from drcox.data.analysed.rows import Rows
from drcox.data.analysed.strata import arms_present
from drcox.data.meanings.reasons import ADMINISTRATIVE
from drcox.engine.process import Process
from drcox.engine.solution import Solution, equation_for, exit_weights
from drcox.engine.subdistribution import ordinary_subdistribution
from drcox.engine.variance import by_independent_group, variances
from drcox.inference.checks.losses import propensity_losses, working_losses
from drcox.inference.checks.represented import represented
from drcox.inference.checks.sensitivity import floor_may_matter, with_floor
from drcox.inference.checks.weights import (
    censoring_curves,
    effective_size,
    failure_quantiles,
    negative_share,
)
from drcox.inference.concentration import FEW_EFFECTIVE_EVENTS, is_concentrated
from drcox.inference.fit import SplitFit

# Positivity fails at a time when over a tenth of all subjects have G below 0.05 there.
_LOW, _TOO_MANY = 0.05, 0.1
_ROWS_CHECKED, _TIMES_CHECKED = 250, 20
# An arm's represented share is in doubt if it lacks this much, and this many standard errors. Those take G as known,
# and so are about twice too large.
_LEAST_LACK, _SES_OF_LACK = 0.075, 1.25
# A lack beyond this many is no chance. It then matters if it is this share of the arm's failures, who may be the ones
# that are lacking. An excess that is no chance shows a wrong model.
_CLEAR_SES, _SHARE_OF_FAILURES = 3.0, 0.15
# A few weights dominate if the failures count for under this share of their number.
_DOMINATED = 0.2
# The floor sets the result if a quarter of it multiplies the standard error by this, or moves by this many.
_FLOORED_GROWTH, _FLOORED_SHIFT = 1.75, 1.5
_ROWS_SCORED = 4_000
# Whole-number weights that go down to this are more likely counts than a survey's.
_SMALL_COUNT = 5
FEW_EVENTS, FEW_CLUSTERS, _FEW_SMALL_STRATA = 5, 20, 10
# With the correction for few clusters, intervals hold their level from this many on, and so many in an arm.
FEW_CORRECTED_CLUSTERS, _FEW_CLUSTERS_IN_ARM = 12, 3
# An arm is rare if it has under this share of the largest one's subjects.
_RARE_ARM = 0.25
# The share of the events that may meet a negative risk set.
NEGATIVE_SHARE = 0.05
# With this many events a column, a model that contains Kaplan–Meier cannot do clearly worse than it.
_AMPLE_EVENTS = 10
# The share of the variance that one row may hold, and the seed's noise as a share of the standard error.
_ONE_ROW, _SEED_NOISE = 0.5, 0.25


class Doubt(NamedTuple):
    kind: str
    """Doubts of one kind from several splits are reported once."""
    message: str
    category: type[DrcoxWarning] = FitWarning


def warn_of(*by_split: Iterable[Doubt]) -> None:
    """Warn once of each kind of doubt, in the words of the first split that raised it."""
    seen = set()
    for split, doubts in enumerate(by_split, 1):
        for doubt in doubts:
            if doubt.kind not in seen:
                seen.add(doubt.kind)
                warn(doubt.message + (f" (found in split {split})" if split > 1 else ""), doubt.category)


def doubts_about(split: SplitFit, settings: dict[str, Any]) -> list[Doubt]:
    """Every doubt about one split."""
    solution = split.solution
    doubts = [
        *_censoring_positivity(solution),
        *_nobody_stands_for_them(split),
        *_dominant_weights(solution, settings),
        *_binding_floor(solution, settings),
        *_propensity(split),
        *_late_entrants(split, settings),
        *_negative_risk_sets(solution),
        *_whole_weights(solution),
        *_working_models(split),
    ]
    if cause := solution.rows.why_no_ratio:
        curves = "survival curves" if solution.rows.cause is None else "incidences"
        return [Doubt("no ratio", f"there are {curves}, but no hazard ratio: {cause}"), *doubts, *_as_coxph(solution)]
    doubts += [*_absent_causes(solution.rows), *_as_coxph(solution)]
    return [*doubts, *_small_strata(solution, settings), *(list(_small_sample(solution)) or _one_row(solution))]


def doubts_about_shift(solution: Solution) -> list[Doubt]:
    """Those that a shift can add. It leans on the failures of subjects like those who left."""
    if solution.rows.why_no_ratio:
        message = "the hazard of an arm with no events is about 0 under any delta, so a shift of that arm tests nothing"
        return [*_negative_risk_sets(solution), Doubt("no hazard to shift", message)]
    doubts = [*_negative_risk_sets(solution), *(() if list(_small_sample(solution)) else _one_row(solution))]
    weights = exit_weights(solution)[solution.rows.has_event]
    if effective_size(weights) < _DOMINATED * len(weights):
        message = (
            f"a few failures stand for the dropouts, so the {len(weights):,} failures count for only "
            f"{effective_size(weights):.0f}. Treat the interval as rough"
        )
        doubts.append(Doubt("dominant weights", message))
    return doubts


def _absent_causes(rows: Rows) -> Iterator[Doubt]:
    """One that no arm has is noted with the data."""
    for cause in range(1, rows.cause_count if rows.layout.arms else 0):
        counts = np.bincount(rows.arm[rows.failed_of(cause)], minlength=rows.arm_count)
        if counts.any() and not counts.all():
            message = (
                f"arm {shown(rows.layout.arms[counts.argmin()])} has no event {shown(rows.layout.causes[cause])}, "
                "so the interval of that incidence rests on the numbers at risk alone"
            )
            yield Doubt(f"absent cause {cause}", message)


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
        solution.until(tau)
    except DrcoxError:
        return None
    return tau


def _censoring_positivity(solution: Solution) -> Iterator[Doubt]:
    """Looks at all subjects, not those at risk: where G is near 0, they are exactly the ones not seen."""
    censoring = solution.process.censoring
    if not censoring or censoring.source.ends_at_exit or censoring.source.weight is not None:
        return
    times, weights = failure_quantiles(solution, _TIMES_CHECKED)
    share = (censoring_curves(solution, times, _ROWS_CHECKED)[1] < _LOW).mean(axis=1)
    failing = share > _TOO_MANY
    if weights[failing].sum() <= 0.1 * weights.sum():
        return
    first = int(failing.argmax())
    tau = _usable_tau(solution, times[first - 1]) if first >= _TIMES_CHECKED // 5 else None
    if tau is None:
        advice = "A smaller tau would leave too few events; restrict the analysis to subjects who can be followed"
    else:
        advice = f"End follow-up earlier with tau={tau:.6g}"
    message = (
        f"positivity: by time {times[first]:.4g}, {share[first]:.0%} of subjects have under a {_LOW:.0%} chance of "
        f"still being observed ({share[-1]:.0%} by the last event), so the data say little about them from then on. "
        f"{advice}, and compare the estimates in result.diagnostics.sensitivity"
    )
    yield Doubt("censoring positivity", message, PositivityWarning)


def _nobody_stands_for_them(split: SplitFit) -> Iterator[Doubt]:
    """This needs no curve after a subject's exit, so it holds where G follows later values."""
    rows, is_augmented = split.solution.rows, split.solution.process.augmented
    share, se, _ = represented(split)
    if len(share) == 0:
        return
    failed = np.bincount(rows.arm, rows.weights * rows.failed) / np.bincount(rows.arm, rows.weights)
    large = np.maximum(_LEAST_LACK, _SES_OF_LACK * se)
    clear = np.maximum(_SHARE_OF_FAILURES * failed, _CLEAR_SES * se)

    def standing(is_doubted: Array) -> str:
        arm = int((np.abs(share - 1) * is_doubted).argmax())
        who = f"arm {shown(rows.layout.arms[arm])}" if rows.layout.arms else "the subjects"
        return f"{share[arm]:.0%} of {who} (SE {se[arm]:.1%})"

    if (lacks := 1 - share > np.minimum(large, clear)).any():
        rests = "rests on the failure model alone" if is_augmented else "has no data"
        message = (
            f"positivity: those who were not censored stand for only {standing(lacks)}. Either the rest had no chance "
            f"to stay, and for them the estimate {rests}, or the censoring model is wrong. "
            "See result.diagnostics.represented and sensitivity; try a smaller tau or, if they leave early, "
            "restrict the analysis to subjects who can be followed"
        )
        yield Doubt("represented", message, PositivityWarning)
    elif (exceeds := share - 1 > np.maximum(_LEAST_LACK, _CLEAR_SES * se)).any():
        result = "leans on the failure model" if is_augmented else "may be biased; use AIPCW"
        message = (
            f"those who were not censored stand for {standing(exceeds)}, so the censoring model is wrong, "
            f"and the estimate {result}. Check that the model has what drives the censoring"
        )
        yield Doubt("represented", message)


def _dominant_weights(solution: Solution, settings: dict[str, Any]) -> Iterator[Doubt]:
    weights = exit_weights(solution)[solution.rows.has_event]
    if effective_size(weights) >= _DOMINATED * len(weights):
        return
    remedies = [] if settings["stabilize"] else ["stabilize=True"]
    remedies += ["a higher censoring_floor"] if solution.process.censoring else []
    remedies += [] if settings["propensity"] in (None, "randomized") else ["a higher propensity_clip"]
    message = (
        f"positivity: a few weights dominate, so the {len(weights):,} failures count for only "
        f"{effective_size(weights):.0f}. Use {' or '.join([*remedies, 'a smaller tau'])}"
    )
    yield Doubt("dominant weights", message, PositivityWarning)


def _binding_floor(solution: Solution, settings: dict[str, Any]) -> Iterator[Doubt]:
    rows, floor = solution.rows, settings.get("censoring_floor", 0.0)
    lower = floor / 4
    if not solution.process.censoring or rows.why_no_ratio or not floor_may_matter(solution, floor, lower):
        return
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
        f"positivity: the floor sets the {what}. {np.sum(solution.equation.sums.uncensored < floor):,} subject(s) "
        f"stayed with a chance under censoring_floor={floor:.3g}, and with a floor of {lower:.3g} {change}. "
        "Report result.diagnostics.sensitivity beside the estimate, or end follow-up earlier with a smaller tau"
    )
    yield Doubt("binding floor", message, PositivityWarning)


def _propensity(split: SplitFit) -> Iterator[Doubt]:
    rows, propensities = split.solution.rows, split.propensities
    if propensities is None or propensities.clip is None:
        return
    if rows.layout.measured_later:
        message = (
            f"the propensity model lacks the values of {listing(rows.layout.measured_later, 3)} that were recorded "
            "after time 0, so it does not adjust for those. If they were known when the arm was decided, "
            "give them as covariates"
        )
        yield Doubt("measured later", message)
    least = max(propensities.clip, 0.02 / rows.arm_count)
    is_rare = (propensities.chances < least) & rows.open_arms[rows.stratum]
    members = np.flatnonzero(propensities.target.is_member)
    if len(members) < len(rows):
        # In the population of one arm, it does no harm to have been unlikely to get that arm.
        is_rare[:, rows.arm[members[0]]] = False
    share = np.mean(is_rare[members].any(axis=1))
    if share > 0.05:
        message = (
            f"positivity: {share:.0%} of subjects have a propensity under {least:g} for some arm, so the arms "
            "overlap poorly. Keep only subjects who could get any arm; see result.diagnostics.overlap"
        )
        yield Doubt("overlap", message, PositivityWarning)
    losses = propensity_losses(rows, propensities.received)
    if losses.clearly_worse:
        loss, baseline = losses.means
        message = (
            f"the propensity model predicts the arms worse than their overall shares do (log loss {loss:.3f} against "
            f"{baseline:.3f}), so its weights are mostly noise. Use a smoother classifier, or fewer covariates"
        )
        yield Doubt("propensity loss", message)


def _late_entrants(split: SplitFit, settings: dict[str, Any]) -> Iterator[Doubt]:
    """In sequential trials, no weight can stand for those who enter too late to be followed up to tau."""
    rows, groups = split.solution.rows, split.groups
    if split.propensities is None or rows.layout.emulation is None or ADMINISTRATIVE not in groups.names:
        return
    share = groups.censored_by(ADMINISTRATIVE)[split.propensities.target.is_member].mean()
    if share > _TOO_MANY and TIME_OF_ENTRY not in settings.get("failure_covariates", []):
        message = (
            f"{share:.0%} of the starters meet the end of the data before tau, and are taken to fare as those who "
            f"entered earlier. If the risk changes over time, use a smaller tau, or AIPCW with {TIME_OF_ENTRY!r} "
            "among the failure_covariates, as it is by default"
        )
        yield Doubt("late entrants", message)


def _negative_risk_sets(solution: Solution) -> Iterator[Doubt]:
    if (share := negative_share(solution)) > NEGATIVE_SHARE:
        # Among a few subjects, even modest weights turn a risk set negative.
        floor = "" if solution.rows.small_strata else " a higher censoring_floor,"
        message = (
            f"the augmented risk set is negative at times that hold {share:.0%} of the events, and was left out there. "
            f"Use a smaller tau,{floor} or fewer strata or arms"
        )
        yield Doubt("negative risk sets", message)


def _whole_weights(solution: Solution) -> Iterator[Doubt]:
    """Whole numbers may be counts of subjects or sampling weights, and the two give very different intervals."""
    rows = solution.rows
    if not rows.layout.weighted or np.any(rows.weights % 1) or np.all(rows.weights == 1):
        return
    if not solution.robust:
        message = (
            "the weights are whole numbers, so MPLE reads them as counts in the hazard ratios' variance, as R's coxph "
            "does; the curves and every other estimator read them as sampling weights. Give counts as frequency "
            "instead; for sampling weights, use drcox.compare(data, [drcox.MPLE()])"
        )
        yield Doubt("whole weights", message)
    elif rows.weights.min() <= _SMALL_COUNT:
        message = "the weights look like counts, but are read as sampling weights; give counts as frequency instead"
        yield Doubt("whole weights", message)


def _working_models(split: SplitFit) -> Iterator[Doubt]:
    for title, model in split.models.items():
        role = model.role
        if model.events_per_column >= _AMPLE_EVENTS and model.traits.contains_kaplan_meier:
            continue
        if model.events_per_column < 1 and model.traits.can_overfit:
            message = (
                f"the {title} model has {model.events} event(s) for {len(model.design.columns)} columns, "
                f"so its curves are mostly chance. Use fewer {role}_covariates, or {role}='auto'"
            )
            yield Doubt(f"{title} events", message)
        losses = working_losses(model, _ROWS_SCORED)
        if losses.clearly_worse:
            loss, baseline = losses.means
            message = (
                f"the {title} model predicts worse than Kaplan–Meier, which ignores the covariates (log loss "
                f"{loss:.3f} against {baseline:.3f}), so it may add error instead of removing it. "
                f"Use fewer {role}_covariates, or another learner such as {role}='stack'"
            )
            yield Doubt(f"{title} loss", message)


def _small_strata(solution: Solution, settings: dict[str, Any]) -> Iterator[Doubt]:
    rows, small = solution.rows, solution.rows.small_strata
    if small is None or not solution.robust:
        return
    if small.crossed:
        message = (
            "the strata are small and the clusters cut across them, so the sandwich variance runs small; "
            "use clusters that hold whole strata, or coarser strata"
        )
        yield Doubt("crossed strata", message)
    if not (solution.process.censoring or solution.process.augmented):
        return
    # A risk set of a few subjects is a ratio of their own weights, so the weights do only part of their work.
    process = Process(
        rows, subdistribution=ordinary_subdistribution(rows) if solution.process.subdistribution else None
    )
    try:
        ordinary = equation_for(process, settings["ties"]).solve(np.ones(len(process.timeline))).beta
    except DrcoxError:
        return
    shift = np.abs(solution.beta - ordinary) / solution.equation.scale / solution.se
    if shift.max() > 0.5:
        message = (
            f"the estimate is {shift.max():.1f} standard errors from the ordinary Cox estimate, and in strata this "
            "small such a correction is itself biased. Give the strata as cluster instead, or use coarser strata; "
            "the hazard ratio is then that of the merged strata, which is nearer 1 if they differ in risk"
        )
        yield Doubt("bias in small strata", message)


def _small_sample(solution: Solution) -> Iterator[Doubt]:
    rows = solution.rows
    events, subjects = np.bincount(rows.arm[rows.has_event]), np.bincount(rows.arm)
    is_rare = (subjects < _RARE_ARM * subjects.max()) & (events < FEW_EFFECTIVE_EVENTS)
    if is_rare.any():
        arm = int(np.where(is_rare, events, np.inf).argmin())
        message = (
            f"arm {shown(rows.layout.arms[arm])} has only {events[arm]} event(s), and {subjects[arm]:,} of the "
            f"{len(rows):,} subjects, so its hazard ratio's p-value can be far too small, and its interval too narrow. "
            "Code the arm as 0 or 1 and give it to AIPCW or IPCW in a list, as a linear term, for a saddlepoint test"
        )
        yield Doubt("few events", message)
    elif (fewest := events.min()) < FEW_EVENTS:
        where = "an arm has" if rows.layout.arms else "there are"
        yield Doubt("few events", f"{where} only {fewest} event(s), too few for the normal interval to be reliable")
    if solution.leverage is not None:
        yield from _too_few_to_correct(rows)
    elif solution.robust and not rows.has_few_clusters:
        narrow = "the sandwich variance runs small; treat the interval as too narrow"
        if rows.cluster is not None and (clusters := rows.cluster.max() + 1) < FEW_CLUSTERS:
            yield Doubt("few clusters", f"with only {clusters} clusters {narrow}")
        elif rows.small_strata and (count := len(rows.small_strata.stretch)) < _FEW_SMALL_STRATA:
            yield Doubt("few clusters", f"with only {count} small strata {narrow}")


def _too_few_to_correct(rows: Rows) -> Iterator[Doubt]:
    assert rows.cluster is not None
    rough = "the variance is rough, though corrected for them; treat the interval as approximate"
    clusters = int(rows.cluster.max()) + 1
    by_arm = arms_present(rows.cluster, rows.arm, clusters, rows.arm_count).sum(axis=0)
    if clusters < FEW_CORRECTED_CLUSTERS:
        yield Doubt("few clusters", f"with only {clusters} clusters {rough}")
    elif by_arm.min() < _FEW_CLUSTERS_IN_ARM:
        arm = shown(rows.layout.arms[by_arm.argmin()])
        yield Doubt("few clusters", f"with only {by_arm.min()} cluster(s) in arm {arm} {rough}")


def _as_coxph(solution: Solution) -> Iterator[Doubt]:
    """Where the other estimators correct for a small sample, and MPLE keeps R's numbers."""
    rows = solution.rows
    if not solution.as_coxph:
        return
    if rows.cluster is not None and rows.has_few_clusters:
        message = (
            f"with only {rows.cluster.max() + 1} clusters the sandwich variance runs small, and MPLE keeps it, as R's "
            "coxph does, so its intervals are too narrow. Use AIPCW or IPCW, which correct for few clusters"
        )
        yield Doubt("uncorrected clusters", message)
    if rows.linear_terms is not None and (terms := np.flatnonzero(is_concentrated(solution, solution.beta)).tolist()):
        message = (
            f"the information on {listing([rows.layout.terms[term] for term in terms])} lies in a few events, and MPLE "
            "keeps Wald's test, as R's coxph does, so a small p-value can be far too small. "
            "Use AIPCW or IPCW, which give a saddlepoint test"
        )
        yield Doubt("concentrated terms", message)


def _one_row(solution: Solution) -> Iterator[Doubt]:
    """Whether one row, cluster or small stratum holds most of the variance."""
    rows = solution.rows
    summed = by_independent_group(rows, solution.influence)
    shares = summed**2 / np.maximum(variances(summed), 1e-300)
    group, term = divmod(int(shares.argmax()), shares.shape[1])
    if shares[group, term] <= _ONE_ROW:
        return
    members = np.flatnonzero(rows.independent_group == group)
    row = members[np.abs(solution.influence[members, term]).argmax()]
    who = f"{rows.layout.noun} {shown(rows.layout.index[rows.position[row]])}"
    shift = abs(summed[group, term]) / solution.equation.scale[term] / solution.se[term]
    message = (
        f"the estimate of {rows.layout.terms[term]} hangs on {who if len(members) == 1 else f'the group of {who}'}, "
        f"which moves it by {shift:.1f} standard errors. "
        f"Check that {rows.layout.noun}, and see result.diagnostics.influential"
    )
    yield Doubt("one row", message)


def seed_doubts(reported: Sequence[Solution], trial_splits: Sequence[Solution | None]) -> Iterator[Doubt]:
    """Whether another seed would give another answer.

    The estimate is the median of the `reported` splits. The `trial_splits` were fitted only for this
    check, and are `None` where the equation had no root.
    """
    solved = [*reported, *(solution for solution in trial_splits if solution is not None)]
    count = len(reported) + len(trial_splits)
    advice = "Use fewer covariates or the default learners"
    if len(solved) < count:
        # More repeats would take in a split that fails, and so give no estimate at all.
        yield Doubt("seed", f"the fit hangs on its seed: {count - len(solved)} of {count} splits fail. {advice}")
        return
    if count == 1:
        return
    estimates = np.array([solution.coef for solution in solved])
    least_se = np.min([solution.se for solution in solved], axis=0)
    # The median of r normal draws has an SD of about 1.25 / √r times theirs.
    noise = estimates.std(axis=0, ddof=1) * min(1.0, 1.25 / np.sqrt(len(reported))) / least_se
    term = int(noise.argmax())
    if noise[term] > _SEED_NOISE:
        message = (
            f"the fit hangs on its seed: over {count} splits, the estimate of {solved[0].rows.layout.terms[term]} "
            f"runs from {estimates[:, term].min():.3g} to {estimates[:, term].max():.3g}. {advice}, or raise repeats"
        )
        yield Doubt("seed", message)
