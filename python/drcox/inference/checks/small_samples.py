"""Whether there are too few events, clusters or subjects in a stratum for the intervals to hold."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drcox._core import Equation, Solution
from drcox._errors import DrcoxError
from drcox._options import listing, shown
from drcox.data.analysed.clones import once_a_person
from drcox.data.analysed.rows import MANY_CLUSTERS, Rows
from drcox.data.analysed.strata import arms_present
from drcox.inference.checks.common import FailedCheck, effective_size
from drcox.inference.fit import SplitFit
from drcox.inference.saddlepoint_tests import FEW_EFFECTIVE_EVENTS, is_concentrated

FEW_EVENTS, FEW_CLUSTERS, _FEW_SMALL_STRATA = 5, 20, 10
# With the correction for few clusters, intervals hold their level from this many on, and so many in an arm.
FEW_CORRECTED_CLUSTERS, _FEW_CLUSTERS_IN_ARM = 12, 3
# Many clusters that count for fewer than this are as bad as a few.
_FEW_EFFECTIVE_CLUSTERS = 30
# An arm is rare if it has under this share of the largest one's subjects.
_RARE_ARM = 0.25
# The share of the variance that one row may hold.
_ONE_ROW = 0.5


def small_strata(solution: Solution, settings: dict[str, Any]) -> Iterator[FailedCheck]:
    small = solution.rows.small_strata
    if small is None or not solution.is_robust:
        return
    if small.crossed:
        message = (
            "the strata are small and the clusters cut across them, so the sandwich variance runs small; "
            "use clusters that hold whole strata, or coarser strata"
        )
        yield FailedCheck("crossed-strata", message)
    if not (solution.process.censoring or solution.process.is_augmented) or not solution.rows.layout.terms:
        return
    # A risk set of a few subjects is a ratio of their own weights, so the weights do only part of their work.
    process = solution.process.ordinary()
    try:
        ordinary = Equation.over(process, settings["ties"]).root(np.ones(len(process.timeline)))
    except DrcoxError:
        return
    shift = np.abs(solution.beta - ordinary) / solution.equation.scale / solution.se
    if shift.max() > 0.5:
        message = (
            f"the estimate is {shift.max():.1f} standard errors from the ordinary Cox estimate, and in strata this "
            "small such a correction is itself biased. Give the strata as cluster instead, or use coarser strata; "
            "the hazard ratio is then that of the merged strata, which is nearer 1 if they differ in risk"
        )
        yield FailedCheck("bias-in-small-strata", message)


def small_sample(split: SplitFit) -> Iterator[FailedCheck]:
    solution, rows = split.solution, split.solution.rows
    events, subjects = split.checks.events, split.checks.subjects
    if rows.layout.emulation is not None:
        # The clones of one person repeat one event.
        counted = (once_a_person(rows, each) for each in (rows.has_event, ~rows.is_moved))
        events, subjects = (np.bincount(rows.arm[each], minlength=rows.arm_count).tolist() for each in counted)
    rare_below = _RARE_ARM * max(subjects)
    rare = [arm for arm, count in enumerate(subjects) if count < rare_below and events[arm] < FEW_EFFECTIVE_EVENTS]
    # As a linear term, a rare arm has a test of its own.
    if rare and rows.linear_terms is None:
        arm = min(rare, key=events.__getitem__)
        way_out = "Report the difference in risk, whose interval allows for few events"
        if not solution.process.has_propensity and rows.layout.emulation is None:
            way_out = "Code the arm as 0 or 1 and give it to AIPCW or IPCW in a list, as a linear term, "
            way_out += "for a saddlepoint test"
        message = (
            f"arm {shown(rows.layout.arms[arm])} has only {events[arm]} event(s), and {subjects[arm]:,} of the "
            f"{sum(subjects):,} subjects, so its hazard ratio's p-value can be far too small, and its interval too "
            f"narrow. {way_out}"
        )
        yield FailedCheck("few-events", message)
    elif (fewest := min(events)) < FEW_EVENTS:
        where = "an arm has" if rows.layout.arms else "there are"
        yield FailedCheck(
            "few-events", f"{where} only {fewest} event(s), too few for the normal interval to be reliable"
        )
    if solution.leverage is not None:
        yield from _too_few_to_correct(rows)
    elif solution.is_robust and not rows.has_few_clusters:
        narrow = "the sandwich variance runs small; treat the interval as too narrow"
        if rows.cluster is not None and (clusters := rows.cluster.max() + 1) < FEW_CLUSTERS:
            yield FailedCheck("few-clusters", f"with only {clusters} clusters {narrow}")
        elif rows.cluster is not None and (effective := _effective_clusters(rows)) < _FEW_EFFECTIVE_CLUSTERS:
            message = (
                f"a few clusters hold most subjects, so the {clusters:,} have an effective number of only "
                f"{effective:.0f}, and {narrow}. Merge small ones until there are under {MANY_CLUSTERS}, which AIPCW "
                "and IPCW correct for"
            )
            yield FailedCheck("few-clusters", message)
        elif rows.small_strata and (count := len(rows.small_strata.correction)) < _FEW_SMALL_STRATA:
            yield FailedCheck("few-clusters", f"with only {count} small strata {narrow}")


def _effective_clusters(rows: Rows) -> float:
    """Kish's count. The clones of a person are one subject here."""
    assert rows.cluster is not None
    emulation = rows.layout.emulation
    people = slice(None) if emulation is None else np.unique(emulation.person[rows.position], return_index=True)[1]
    sizes = np.bincount(rows.cluster[people])
    return effective_size(sizes) if len(sizes) >= MANY_CLUSTERS else np.inf


def _too_few_to_correct(rows: Rows) -> Iterator[FailedCheck]:
    assert rows.cluster is not None
    rough = "the variance is rough, though corrected for them; treat the interval as approximate"
    clusters = int(rows.cluster.max()) + 1
    by_arm = arms_present(rows.cluster, rows.arm, clusters, rows.arm_count).sum(axis=0)
    if clusters < FEW_CORRECTED_CLUSTERS:
        yield FailedCheck("few-clusters", f"with only {clusters} clusters {rough}")
    elif by_arm.min() < _FEW_CLUSTERS_IN_ARM:
        arm = shown(rows.layout.arms[by_arm.argmin()])
        yield FailedCheck("few-clusters", f"with only {by_arm.min()} cluster(s) in arm {arm} {rough}")


def as_coxph(solution: Solution) -> Iterator[FailedCheck]:
    """Where the other estimators correct for a small sample, and MPLE keeps R's numbers."""
    rows = solution.rows
    if not solution.as_coxph:
        return
    if rows.cluster is not None and rows.has_few_clusters:
        message = (
            f"with only {rows.cluster.max() + 1} clusters the sandwich variance runs small, and MPLE keeps it, as R's "
            "coxph does, so its intervals are too narrow. Use AIPCW or IPCW, which correct for few clusters"
        )
        yield FailedCheck("uncorrected-clusters", message)
    if rows.linear_terms is not None and (terms := np.flatnonzero(is_concentrated(solution, solution.beta)).tolist()):
        message = (
            f"the information on {listing([rows.layout.terms[term] for term in terms])} lies in a few events, and MPLE "
            "keeps Wald's test, as R's coxph does, so a small p-value can be far too small. "
            "Use AIPCW or IPCW, which give a saddlepoint test"
        )
        yield FailedCheck("concentrated-terms", message)


def one_row(solution: Solution) -> Iterator[FailedCheck]:
    """Whether one row, cluster or small stratum holds most of the variance."""
    rows = solution.rows
    group, term, share, shift = solution.largest_influence
    if share <= _ONE_ROW:
        return
    members = np.flatnonzero(rows.independent_group == group)
    row = members[np.abs(solution.influence[members, term]).argmax()]
    emulation, noun, owners = rows.layout.emulation, rows.layout.noun, members
    if emulation is not None:
        noun, owners = "person", np.unique(emulation.person[rows.position[members]])
    who = f"{noun} {shown(rows.layout.index[rows.position[row]])}"
    message = (
        f"the estimate of {rows.layout.terms[term]} depends on {who if len(owners) == 1 else f'the group of {who}'}, "
        f"which moves it by {shift:.1f} standard errors. "
        f"Check that {noun}, and see result.diagnostics.influential"
    )
    yield FailedCheck("influential-subject", message)
