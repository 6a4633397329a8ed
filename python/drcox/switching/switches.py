"""Who switched and when, in a trial that is followed through its switches."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DataError, DataWarning, Note, warn
from drcox._labels import find_label
from drcox._options import listing, one_or_several, shown, suggest
from drcox._types import Array
from drcox.data.analysed.rows import Rows, by_appearance
from drcox.data.histories.tallies import Tally
from drcox.data.meanings.outcome import ROUNDING, merge_rounded


class Switches(NamedTuple):
    rows: Rows
    """Followed through them."""
    name: str
    time: Array
    """By row; infinite unless it comes ahead of the exit, in an arm whose switches count."""
    arms: tuple[int, ...]
    """Those arms."""
    tau: float
    """As it was given; otherwise infinite."""

    def cutoffs(self, method: str) -> Array:
        """By row: the latest time to which it could have been followed."""
        if self.rows.cutoff is None:
            raise DataError(
                f"{method} re-censors at each subject's end of the data; give that to SurvivalData as cutoff. "
                "recensor=False does without, at the price of informative censoring"
            )
        return np.minimum(self.rows.cutoff, self.tau)

    def resample(self, copies: Array) -> "Switches":
        return self._replace(rows=self.rows.resample(copies), time=np.repeat(self.time, copies))


def _refuse_what_it_cannot_do(rows: Rows, method: str) -> None:
    lacks = {
        "an emulated trial": rows.layout.emulation is not None,
        "linear treatment terms": not rows.layout.arms,
        "competing causes": rows.cause is not None,
        "delayed entry": rows.entry is not None,
    }
    for what in (what for what, is_so in lacks.items() if is_so):
        raise DataError(f"{method} cannot handle {what}; use AIPCW, with the switch in censor_at")


def _entry_of(rows: Rows, switch: Any) -> int:
    names = [] if rows.reasons is None or rows.layout.follow_through is None else list(rows.reasons.imposed)
    if not names:
        raise DataError("the data have no switch; give its times to SurvivalData, as in censor_at={'switch': 'column'}")
    if switch is None and len(names) > 1:
        raise DataError(f"censor_at has {listing(names)}; say which is the switch, as in switch={shown(names[0])}")
    if not (found := [0] if switch is None else find_label(names, switch)):
        raise DataError(f"switch={shown(switch)} is not in censor_at; {suggest(switch, names)}")
    return found[0]


def _arms_of(rows: Rows, switch_arms: Any) -> tuple[int, ...]:
    labels, places = list(rows.layout.arms), set()
    for arm in labels[:1] if switch_arms is None else one_or_several(switch_arms):
        if not (found := find_label(labels, arm)):
            raise DataError(f"switch_arms has {shown(arm)}, which is not an arm; {suggest(arm, labels)}")
        places.add(found[0])
    return tuple(sorted(places))


def _with_tally(rows: Rows, tally: Tally) -> Rows:
    """In the place of that of the `censor_at` of its name."""
    tallies = (tally if (own.role, own.name) == ("censor_at", tally.name) else own for own in rows.layout.tallies)
    return replace(rows, layout=replace(rows.layout, tallies=tuple(tallies)))


def switches_of(rows: Rows, method: str, switch: Any, switch_arms: Any, is_strict: bool = True) -> Switches:
    """Unless `is_strict`, the data need only have arms."""
    if is_strict or not rows.layout.arms:
        _refuse_what_it_cannot_do(rows, method)
    entry, arms, source = _entry_of(rows, switch), _arms_of(rows, switch_arms), rows.layout.follow_through
    assert rows.reasons is not None
    followed, name = source.rows(rows, entry), rows.reasons.imposed[entry]
    time = source.times(entry)[followed.position]
    has_switched, is_counted = time < followed.time * (1 - ROUNDING), np.isin(followed.arm, arms)
    if switch_arms is None and (ignored := has_switched & ~is_counted).any():
        labels = rows.layout.arms
        others = [labels[arm] for arm in np.unique(followed.arm[ignored])]
        message = (
            f"{ignored.sum():,} subject(s) of arm(s) {listing(others)} have a time of {shown(name)}, and are taken to "
            "stay on their own treatment, as in open-label use. To confirm that, give "
            f"switch_arms=[{shown(labels[0])}]; if they left it, give switch_arms=[{listing([labels[0], *others])}]"
        )
        warn(Note("switches-not-counted", message), DataWarning)
    is_used = has_switched & is_counted
    counts = {"adjusted for": int(is_used.sum()), "in other arms": int(np.sum(has_switched & ~is_counted))}
    followed = _with_tally(followed, Tally("switch", name, counts))
    return Switches(followed, name, np.where(is_used, time, np.inf), arms, source.tau)


def censored_in_arms(rows: Rows, switch: Any, switch_arms: Any) -> Rows:
    """Only the switches of these arms censor."""
    entry, source = _entry_of(rows, switch), rows.layout.follow_through
    is_passed = np.zeros(len(rows.layout.index), bool)
    is_passed[rows.position] = ~np.isin(rows.arm, _arms_of(rows, switch_arms))
    if not np.isfinite(source.times(entry)[is_passed]).any():
        return rows
    own = source.rows(rows, entry, is_passed)
    assert own.reasons is not None
    counts = {"censored": int(np.sum(own.censored & (own.reasons.code == entry)))}
    counts["in other arms, followed on"] = int(np.isfinite(source.times(entry)[is_passed]).sum())
    own = _with_tally(own, Tally("censor_at", own.reasons.imposed[entry], counts))
    return replace(own, layout=replace(own.layout, follow_through=source))


def with_outcomes(rows: Rows, time: Array, failed: Array, tau: float) -> Rows:
    """With these in the place of its own, cut at `tau`, and sorted anew."""
    failed, time = failed & (time <= tau), np.minimum(time, tau)
    by_time = np.argsort(time, kind="stable")
    time[by_time] = merge_rounded(time[by_time])
    layout = replace(rows.layout, tau=float(time.max()), follow_through=None)
    rows = replace(rows, layout=layout, time=time, failed=failed, uncut=None, labelled_rank=None)
    rows = rows.take(np.lexsort((~failed, time)))
    cluster, unit = (None if own is None else by_appearance(own) for own in (rows.cluster, rows.unit))
    return replace(rows, cluster=cluster, unit=unit)


def without_records(rows: Rows) -> Rows:
    """For the ordinary Cox model."""
    return replace(rows, history=None, reasons=None)
