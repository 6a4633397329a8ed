"""The fit under the assumption that dropouts fail δ times as fast. No working model is refitted."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drcox._errors import DataError, recording
from drcox._labels import find_label
from drcox._options import check_number, listing, shown, suggest
from drcox._types import Array
from drcox.data.reasons import ADMINISTRATIVE, OTHER
from drcox.data.rows import Rows
from drcox.engine.shift import Factor, Shift
from drcox.engine.solution import Solution, equation_for, solve
from drcox.inference.doubts import doubts_about_shift, warn_of
from drcox.inference.fit import Fit
from drcox.working.censoring_product import CensoringProduct
from drcox.working.curves import Source, holding

_LARGEST_DELTA = 1e6
_TIME_VARYING = (
    "a working model follows covariates or visits after baseline, whose course after a dropout is unknown; "
    "fit again with only baseline covariates in failure_covariates and censoring_covariates, "
    "though that fit is biased if censoring depends on the later values"
)


def why_not_shiftable(fit: Fit) -> str | None:
    """The cause and the way out, where the formula does not reach."""
    sources = fit.solutions[0].process.blocks.sources
    if fit.settings["estimator"] != "AIPCW":
        return f"{fit.settings['estimator']} has no failure model to say how dropouts would have fared; use AIPCW"
    if fit.rows.linear_terms is not None:
        return "δ is set by arm, but the treatment terms are linear; give the treatment as one column name"
    if fit.rows.cause is not None:
        return "one δ does not say what becomes of each competing cause; give all causes as the event, and shift that"
    if fit.rows.entry is not None:
        return "under delayed entry, the shifted hazard would depend on when subjects entered; leave out the late ones"
    if any(source.episodes is not None or source.ends_at_exit for source in sources):
        return _TIME_VARYING
    if fit.assumption is not None:
        return "this result is shifted already; start from the result of fit, and give every arm's δ at once"
    return None


def find_arm(rows: Rows, label: Any) -> int:
    found = find_label(list(rows.layout.arms), label)
    if len(found) != 1:
        raise DataError(f"{shown(label)} is not an arm; {suggest(label, rows.layout.arms)}")
    return found[0]


def check_delta(name: str, delta: Any) -> float:
    return check_number(name, delta, 0, _LARGEST_DELTA)


def _chosen_groups(fit: Fit, reasons: Any) -> list[str]:
    groups = fit.groups
    if reasons is None:
        return [name for name in groups.names if name != ADMINISTRATIVE]
    listed = list(reasons) if isinstance(reasons, list | tuple | set) else [reasons]
    if not listed:
        raise DataError(f"reasons is empty; name some of the groups {listing(groups.names)}, or leave it out")
    try:
        named = {groups.named(reason, "reasons") for reason in listed}
    except DataError as error:
        raise DataError(f"{error} (a value of reason is a group only if the estimator's censoring names it)") from None
    return [name for name in groups.names if name in named]


def _factors(fit: Fit, source: Source, chosen: list[str]) -> tuple[Factor, Factor]:
    """G_d and G_a."""
    if not isinstance(source, CensoringProduct):
        if not set(fit.groups.occurring()) <= set(chosen):
            raise DataError(
                "the given censoring curves cannot be split by reason; "
                f"name all of {listing(fit.groups.occurring())} in reasons, or use fit"
            )
        return Factor(source, None), Factor(None, None)

    def factor(groups: set[str]) -> Factor:
        modelled = {each.group for each in source.modelled}
        own = None
        if modelled & groups:
            # The source itself may have its predictions to hand.
            own = source if modelled <= groups else source.only(*(modelled & groups))
        return Factor(own, source if groups & set(source.pooled) else None)

    return factor(set(chosen)), factor(set(fit.groups.names) - set(chosen))


@dataclass(frozen=True)
class Shifter:
    """Solves one fit again, for any δ of each arm."""

    fit: Fit
    groups: list[str]
    dropped_out: Array
    shifts: list[Shift]
    """By split; empty if nobody dropped out."""

    @classmethod
    def of(cls, fit: Fit, reasons: Any) -> "Shifter":
        if cause := why_not_shiftable(fit):
            raise DataError(f"the dropouts cannot be shifted: {cause}")
        groups = _chosen_groups(fit, reasons)
        dropped_out = np.any([fit.groups.censored_by(name) for name in groups], axis=0)
        curves = [solution.process.censoring for solution in fit.solutions] if dropped_out.any() else []
        unshifted = np.ones(fit.rows.arm_count)
        shifts = [Shift(unshifted, dropped_out, *_factors(fit, each.source, groups)) for each in curves if each]
        return cls(fit, groups, dropped_out, shifts)

    @contextmanager
    def held(self) -> Iterator[None]:
        """A block for several values of δ, within which predictions may be kept."""
        fitted = [source for solution in self.fit.solutions for source in solution.process.blocks.sources]
        with holding([*fitted, *(source for shift in self.shifts for source in shift.sources)], for_many_sweeps=True):
            yield

    def _solved(self, solution: Solution, shift: Shift) -> Solution:
        equation = equation_for(solution.process.with_shift(shift), self.fit.settings["ties"])
        return solve(equation, solution.time_weights, solution.robust)

    def at(self, deltas: Array) -> Fit:
        """With no new warning or description."""
        if not self.shifts:
            return self.fit
        with self.held():
            splits = [
                replace(split, solution=self._solved(split.solution, replace(shift, deltas=deltas)))
                for split, shift in zip(self.fit.splits, self.shifts, strict=True)
            ]
        return Fit(splits, self.fit.settings, self.fit.messages)

    def _why_censored(self) -> str:
        occurring = self.fit.groups.occurring()
        spared = [name for name in occurring if name not in self.groups]
        if not spared:
            return "before tau"
        if spared == [ADMINISTRATIVE]:
            return "for non-administrative reasons"
        words = [f"{name} reasons" if name in (OTHER, ADMINISTRATIVE) else shown(name) for name in self.groups]
        return f"for {' or '.join(words)}"

    def who(self, arm: int) -> str:
        rows = self.fit.rows
        count = np.sum(self.dropped_out & (rows.arm == arm))
        label = shown(rows.layout.arms[arm])
        return f"the subjects of arm {label} who were censored {self._why_censored()} (n = {count:,})"

    @property
    def caveat(self) -> str | None:
        if ADMINISTRATIVE in self.fit.groups.names or OTHER not in self.groups:
            return None
        which = "every censoring before tau" if self.groups == list(self.fit.groups.names) else "all of 'other'"
        way_out = "to spare those, give reason and administrative to SurvivalData"
        return f"δ applies to {which}, administrative ones too; {way_out}."


def shifted_fit(fit: Fit, given: Any, reasons: Any) -> Fit:
    shifter, rows = Shifter.of(fit, reasons), fit.rows
    if not isinstance(given, Mapping) or not given:
        raise DataError(f"give each shifted arm its δ, as in {{{shown(rows.layout.arms[-1])}: 2}}, not {shown(given)}")
    by_arm = {find_arm(rows, label): check_delta(f"δ of arm {shown(label)}", delta) for label, delta in given.items()}
    if len(by_arm) < len(given):
        raise DataError(f"{listing(given)} name one arm twice; give each arm one δ")
    by_arm = dict(sorted(by_arm.items()))
    found = shifter.at(np.array([by_arm.get(arm, 1.0) for arm in range(rows.arm_count)]))
    with recording() as messages:
        warn_of(*(doubts_about_shift(split.solution) for split in found.splits))

    clauses = [f"{shifter.who(arm)} fail {delta:g} times as fast" for arm, delta in by_arm.items()]
    assumption = f"Assumed: {', and '.join(clauses)} as like subjects who stayed."
    settings = {
        "delta": {rows.layout.arms[arm]: delta for arm, delta in by_arm.items()},
        "delta_reasons": shifter.groups,
    }
    return Fit(
        found.splits,
        fit.settings | settings,
        list(dict.fromkeys([*fit.messages, *messages])),
        fit.estimator,
        assumption=" ".join(filter(None, [assumption, shifter.caveat])),
    )
