"""The fit under the assumption that dropouts fail δ times as fast. No working model is refitted."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drcox._core import Process
from drcox._errors import DataError, FitWarning, Note, recording, warn
from drcox._labels import find_label
from drcox._options import check_number, listing, shown, suggest
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.reasons import ADMINISTRATIVE, OTHER
from drcox.inference.checks.common import warn_of
from drcox.inference.checks.every_fit import check_shift
from drcox.inference.estimates import why_not_marginal
from drcox.inference.fit import Fit
from drcox.inference.shifts.dropouts import Choice, choose, with_dropout

_LARGEST_DELTA = 1e6


def why_not_shiftable(fit: Fit) -> str | None:
    """The cause and the way out, where the formula does not reach."""
    if fit.switching is not None:
        return f"{fit.settings['estimator']} has no tipping point; use AIPCW, with the switch in censor_at"
    if fit.settings["estimator"] != "AIPCW":
        return f"{fit.settings['estimator']} has no failure model to say how dropouts would have fared; use AIPCW"
    if fit.rows.layout.arms and (cause := why_not_marginal(fit.rows, "a shift")):
        return cause
    if fit.rows.linear_terms is not None:
        return "delta is set by arm, but the treatment terms are linear; give the treatment as one column name"
    if fit.rows.cause is not None:
        return "one delta does not say what becomes of each competing cause; give all causes as the event instead"
    if fit.rows.entry is not None:
        return "under delayed entry, the shifted hazard would depend on when subjects entered; leave out the late ones"
    if fit.assumption is not None:
        return "this result is shifted already; start from the result of fit, and give every arm's delta at once"
    return None


def find_arm(rows: Rows, label: Any) -> int:
    found = find_label(list(rows.layout.arms), label)
    if len(found) != 1:
        raise DataError(f"{shown(label)} is not an arm; {suggest(label, rows.layout.arms)}")
    return found[0]


def check_delta(name: str, delta: Any) -> float:
    return check_number(name, delta, 0, _LARGEST_DELTA)


@dataclass(frozen=True)
class Shifter:
    """Solves one fit again, for any δ of each arm."""

    fit: Fit
    choice: Choice
    processes: list[Process]
    """By split, with every δ at 1; empty if nobody dropped out."""
    messages: list[Note]
    """The warnings of any further censoring models."""

    @classmethod
    def of(cls, fit: Fit, reasons: Any) -> "Shifter":
        if cause := why_not_shiftable(fit):
            raise DataError(f"the dropouts cannot be shifted: {cause}")
        choice = choose(fit, reasons)
        if choice.names not in fit.known_shifts:
            with recording(quiet=True) as messages:
                processes = [with_dropout(each, choice) for each in fit.splits if choice.dropped_out.any()]
            fit.known_shifts[choice.names] = (processes, [each for each in messages if each not in fit.messages])
        return cls(fit, choice, *fit.known_shifts[choice.names])

    @property
    def groups(self) -> list[str]:
        return list(self.choice.names)

    @contextmanager
    def held(self) -> Iterator[None]:
        """A block for several values of δ, within which predictions may be kept."""
        with ExitStack() as stack:
            for process in self.processes:
                stack.enter_context(process.held(for_many_sweeps=True))
            yield

    def at(self, deltas: Array) -> Fit:
        """With no new warning or description."""
        if not self.processes:
            return self.fit
        with self.held():
            splits = [
                replace(split, solution=split.solution.shifted(process, deltas))
                for split, process in zip(self.fit.splits, self.processes, strict=True)
            ]
        return Fit(splits, self.fit.settings, self.fit.messages)

    def count(self, arm: int) -> int:
        rows = self.fit.rows
        return int(np.sum(self.choice.dropped_out & (rows.arm == arm) & ~rows.is_moved))

    def _why_censored(self) -> str:
        unshifted = self.choice.unshifted
        if not unshifted:
            return "before tau"
        if unshifted == [ADMINISTRATIVE]:
            return "for non-administrative reasons"
        words = [f"{name} reasons" if name in (OTHER, ADMINISTRATIVE) else shown(name) for name in self.groups]
        return f"for {' or '.join(words)}"

    def who(self, arm: int) -> str:
        label = shown(self.fit.rows.layout.arms[arm])
        return f"the subjects of arm {label} who were censored {self._why_censored()} (n = {self.count(arm):,})"

    def _takes_more_than_the_value(self, group: str) -> bool:
        """Whether a value of `reason` is spelt as this shifted group is, and is only a part of it."""
        reasons = self.fit.rows.reasons
        if reasons is None or not self.choice.unshifted or group not in self.groups or group not in reasons.labels:
            return False
        codes = reasons.code[self.choice.groups.censored_by(group)]
        return bool(np.any(codes != reasons.labels.index(group)))

    @property
    def caveat(self) -> str | None:
        for name in (OTHER, ADMINISTRATIVE):
            if self._takes_more_than_the_value(name):
                return f"delta applies to the whole group {name!r}; for that value of reason alone, relabel it."
        if ADMINISTRATIVE in self.fit.groups.names or OTHER not in self.groups:
            return None
        which = "every censoring before tau" if self.choice.names == self.choice.groups.names else "all of 'other'"
        way_out = "to spare those, give reason and administrative to SurvivalData"
        return f"delta applies to {which}, administrative ones too; {way_out}."


def shifted_fit(fit: Fit, given: Any, reasons: Any) -> Fit:
    shifter, rows = Shifter.of(fit, reasons), fit.rows
    if not isinstance(given, Mapping) or not given:
        raise DataError(
            f"give each shifted arm its delta, as in {{{shown(rows.layout.arms[-1])}: 2}}, not {shown(given)}"
        )
    by_arm = {
        find_arm(rows, label): check_delta(f"delta of arm {shown(label)}", delta) for label, delta in given.items()
    }
    if len(by_arm) < len(given):
        raise DataError(f"{listing(given)} name one arm twice; give each arm one delta")
    by_arm = dict(sorted(by_arm.items()))
    found = shifter.at(np.array([by_arm.get(arm, 1.0) for arm in range(rows.arm_count)]))
    with recording() as messages:
        for message in shifter.messages:
            warn(message, FitWarning)
        warn_of(*(check_shift(split) for split in found.splits))

    clauses = [f"{shifter.who(arm)} fail {delta:g} times as fast" for arm, delta in by_arm.items()]
    assumption = f"Assumed: {', and '.join(clauses)} as similar subjects who stayed."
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
